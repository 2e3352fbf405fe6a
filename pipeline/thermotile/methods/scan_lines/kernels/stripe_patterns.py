"""Which lines share a detector: the period of the stripes, or their frequencies."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from thermotile.methods.scan_lines.kernels.line_pairs import Pairs
from thermotile.methods.scan_lines.kernels.stripe_fit import fit_lines, fit_pattern, line_spread
from thermotile.methods.scan_lines.options import LONGEST_PERIOD

_MOST_PEAKS = 24
_CLEAR_EVIDENCE = 2.0


class Pattern(NamedTuple):
    """With neither a period nor frequencies, each line has its own detector."""

    period: int | None = None
    frequencies: tuple[float, ...] = ()
    """Cycles a line."""

    def fit(self, pairs: Pairs, current: np.ndarray) -> np.ndarray:
        """The errors (line, band, term)."""
        if not (self.period or self.frequencies):
            return fit_lines(pairs, current)
        lines = np.arange(len(current))
        if not self.period:
            return fit_pattern(pairs, _waves(lines, self.frequencies))
        errors = fit_pattern(pairs, _waves(lines, harmonics(self.period)))
        return np.asarray(errors - _common(errors[: self.period]))


def harmonics(period: int) -> tuple[float, ...]:
    return tuple(k / period for k in range(1, period // 2 + 1))


def _waves(lines: np.ndarray, frequencies: Sequence[float]) -> np.ndarray:
    phases = 2 * np.pi * np.outer(lines, frequencies)
    waves = np.hstack([np.cos(phases), np.sin(phases)[:, np.less(frequencies, 0.5)]])
    return np.asarray(waves / np.sqrt((waves**2).mean(axis=0)))


def _common(errors: np.ndarray) -> np.ndarray:
    """The response to match: the mean detector's, unless most agree and a few are off."""
    median = np.median(errors, axis=0)
    distance = np.linalg.norm(errors - median, axis=-1)
    agree = np.quantile(distance, 0.6, axis=0) < 0.15 * np.sqrt((distance**2).mean(axis=0))
    return np.asarray(median * agree[:, None])


def find_pattern(
    groups: Sequence[Pairs], period: int | str | None, spectral: bool
) -> tuple[Pattern, float]:
    """The pattern of the stripes along these lines, and their power: 0 if there are none.

    `groups` are sets of bands. `period` is a number, `each`, or None to find it. With `spectral`,
    the pattern may be any set of frequencies.
    """
    if period is not None:
        pattern = Pattern(period if isinstance(period, int) else None)
        return pattern, _power(_fit(pattern, groups))
    levels, weights = _levels(groups)
    best = Pattern(_period(levels, weights))
    candidates = [best] if best.period else []
    if spectral and (peaks := _peaks(levels, weights)):
        candidates.append(Pattern(frequencies=peaks))
    for pattern in candidates:
        errors = _fit(pattern, groups)
        rest = [pairs.less(part) for pairs, part in zip(groups, errors, strict=True)]
        left = _power(_fit(Pattern(), rest)) if _evidence(rest) > 1 else 0.0
        tolerated = 0.1 if pattern is candidates[-1] else 0.005
        if left < tolerated * _power(errors):
            return pattern, _power(errors)
    striped = candidates or _evidence(groups) > _CLEAR_EVIDENCE
    return Pattern(), _power(_fit(Pattern(), groups)) if striped else 0.0


def no_errors(pairs: Pairs) -> np.ndarray:
    count, bands, terms = pairs.right.shape[1:]
    return np.zeros((count + 1, bands, terms))


def _fit(pattern: Pattern, groups: Sequence[Pairs]) -> list[np.ndarray]:
    return [pattern.fit(pairs, no_errors(pairs)) for pairs in groups]


def _evidence(groups: Sequence[Pairs]) -> float:
    return max(line_spread(pairs, no_errors(pairs)).evidence for pairs in groups)


def _power(errors: Sequence[np.ndarray]) -> float:
    return float(sum((np.diff(part, axis=0) ** 2).mean(axis=0).sum() for part in errors))


def _levels(groups: Sequence[Pairs]) -> tuple[np.ndarray, np.ndarray]:
    """Each pair's mean step and its weight, (band, pair)."""
    right = np.concatenate([pairs.right[..., 0].sum(axis=0) for pairs in groups], axis=1).T
    weights = np.concatenate([pairs.levels()[1].sum(axis=0) for pairs in groups], axis=1).T
    levels = right / np.maximum(weights, 1e-30)
    return levels, np.minimum(weights, weights.mean(axis=1, keepdims=True))


def _gain(before: np.ndarray, after: np.ndarray, count: np.ndarray, unknowns: int) -> float:
    """A fit's worth over the bands that it helps, by a strict information criterion."""
    explained = count * np.log((before + 1e-30) / (np.maximum(after, 1e-6 * before) + 1e-30))
    return float((explained - 1.5 * (unknowns + 2) * np.log(count + 2)).clip(0).sum())


def _period(levels: np.ndarray, weights: np.ndarray) -> int | None:
    total, count = (weights * levels**2).sum(axis=1), (weights > 0).sum(axis=1)
    gains = {}
    for period in range(2, min(LONGEST_PERIOD, int(count.max() / 2.4)) + 1):
        padded = np.pad(
            [weights * levels, weights], [(0, 0), (0, 0), (0, -levels.shape[1] % period)]
        )
        sums, shares = padded.reshape(2, len(levels), -1, period).sum(axis=2)
        rest = total - (sums**2 / np.maximum(shares, 1e-30)).sum(axis=1)
        gains[period] = _gain(total, rest, count, period - 1)
    return max(gains, key=gains.__getitem__) if any(gains.values()) else None


def _peaks(levels: np.ndarray, weights: np.ndarray) -> tuple[float, ...]:
    """The frequencies that stand out of the steps' spectrum, strongest first."""
    count, lines = (weights > 0).sum(axis=1), np.arange(levels.shape[1])
    rest = levels = levels * (weights > 0)
    size = 2 ** int(np.log2(len(lines)) + 6)
    grid = np.fft.rfftfreq(size)
    found: list[float] = []
    kept = 0
    while len(found) < min(_MOST_PEAKS, len(lines) // 8) and len(found) < kept + 4:
        before = (rest**2).sum(axis=1)
        leading = rest[np.argsort(-before)[:16]]
        power = (np.abs(np.fft.rfft(leading, size)) ** 2).sum(axis=0)
        found.append(float(grid[np.argmax(power * (grid >= 1 / LONGEST_PERIOD))]))
        waves = _waves(lines, found)
        rest = (levels - np.linalg.lstsq(waves, levels.T)[0].T @ waves.T) * (weights > 0)
        if _gain(before, (rest**2).sum(axis=1), count, 1):
            kept = len(found)
    return tuple(found[:kept])
