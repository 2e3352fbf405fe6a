"""Find which lines share a detector: the period of the stripes, or their frequencies."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from thermotile.methods.scan_lines.kernels.line_pairs import PairEquations
from thermotile.methods.scan_lines.kernels.stripe_fit import (
    detector_variation,
    fit_lines,
    fit_pattern,
)
from thermotile.methods.scan_lines.options import LONGEST_PERIOD

_MAX_PEAKS = 24
_CLEAR_EVIDENCE = 2.0


class Pattern(NamedTuple):
    """How stripes repeat. With no period and no frequencies, each line has its own detector."""

    period: int | None = None
    frequencies: tuple[float, ...] = ()
    """In cycles per line."""

    def fit(self, pairs: PairEquations, current: np.ndarray) -> np.ndarray:
        """Fit the (line, band, term) errors. `current` is the previous estimate."""
        if not (self.period or self.frequencies):
            return fit_lines(pairs, current)
        lines = np.arange(len(current))
        if not self.period:
            return fit_pattern(pairs, _waves(lines, self.frequencies))
        errors = fit_pattern(pairs, _waves(lines, harmonics(self.period)))
        return np.asarray(errors - _reference_response(errors[: self.period]))


def harmonics(period: int) -> tuple[float, ...]:
    """List the frequencies that make up any pattern of this period, in cycles per line."""
    return tuple(k / period for k in range(1, period // 2 + 1))


def _waves(lines: np.ndarray, frequencies: Sequence[float]) -> np.ndarray:
    phases = 2 * np.pi * np.outer(lines, frequencies)
    waves = np.hstack([np.cos(phases), np.sin(phases)[:, np.less(frequencies, 0.5)]])
    return np.asarray(waves / np.sqrt((waves**2).mean(axis=0)))


def _reference_response(errors: np.ndarray) -> np.ndarray:
    """Choose the error that counts as zero: the mean, or the median if most detectors agree."""
    median = np.median(errors, axis=0)
    distance = np.linalg.norm(errors - median, axis=-1)
    agree = np.quantile(distance, 0.6, axis=0) < 0.15 * np.sqrt((distance**2).mean(axis=0))
    return np.asarray(median * agree[:, None])


def find_pattern(
    groups: Sequence[PairEquations], period: int | str | None, spectral: bool
) -> tuple[Pattern, float]:
    """Find the pattern of the stripes and their power. The power is 0 if there are no stripes.

    Parameters
    ----------
    groups
        The equations of each group of bands.
    period
        A number of lines, `each` for one detector per line, or None to find the period.
    spectral
        Whether the pattern may be any set of frequencies, with no whole period.
    """
    if period is not None:
        pattern = Pattern(period if isinstance(period, int) else None)
        return pattern, _power(_fit_groups(pattern, groups))
    levels, weights = _levels(groups)
    best = Pattern(_best_period(levels, weights))
    candidates = [best] if best.period else []
    if spectral and (peaks := _spectral_peaks(levels, weights)):
        candidates.append(Pattern(frequencies=peaks))
    for pattern in candidates:
        errors = _fit_groups(pattern, groups)
        rest = [pairs.subtract(part) for pairs, part in zip(groups, errors, strict=True)]
        left = _power(_fit_groups(Pattern(), rest)) if _evidence(rest) > 1 else 0.0
        tolerated = 0.1 if pattern is candidates[-1] else 0.005
        if left < tolerated * _power(errors):
            return pattern, _power(errors)
    striped = candidates or _evidence(groups) > _CLEAR_EVIDENCE
    return Pattern(), _power(_fit_groups(Pattern(), groups)) if striped else 0.0


def zero_errors(pairs: PairEquations) -> np.ndarray:
    count, bands, terms = pairs.right.shape[1:]
    return np.zeros((count + 1, bands, terms))


def _fit_groups(pattern: Pattern, groups: Sequence[PairEquations]) -> list[np.ndarray]:
    return [pattern.fit(pairs, zero_errors(pairs)) for pairs in groups]


def _evidence(groups: Sequence[PairEquations]) -> float:
    return max(detector_variation(pairs, zero_errors(pairs)).evidence for pairs in groups)


def _power(errors: Sequence[np.ndarray]) -> float:
    return float(sum((np.diff(part, axis=0) ** 2).mean(axis=0).sum() for part in errors))


def _levels(groups: Sequence[PairEquations]) -> tuple[np.ndarray, np.ndarray]:
    """Compute each pair's mean step and its weight. Both are (band, pair)."""
    right = np.concatenate([pairs.right[..., 0].sum(axis=0) for pairs in groups], axis=1).T
    weights = np.concatenate([pairs.levels()[1].sum(axis=0) for pairs in groups], axis=1).T
    levels = right / np.maximum(weights, 1e-30)
    return levels, np.minimum(weights, weights.mean(axis=1, keepdims=True))


def _fit_score(before: np.ndarray, after: np.ndarray, count: np.ndarray, unknowns: int) -> float:
    """Score a fit by a strict information criterion, summed over the bands that it improves."""
    explained = count * np.log((before + 1e-30) / (np.maximum(after, 1e-6 * before) + 1e-30))
    return float((explained - 1.5 * (unknowns + 2) * np.log(count + 2)).clip(0).sum())


def _best_period(levels: np.ndarray, weights: np.ndarray) -> int | None:
    total, count = (weights * levels**2).sum(axis=1), (weights > 0).sum(axis=1)
    gains = {}
    for period in range(2, min(LONGEST_PERIOD, int(count.max() / 2.4)) + 1):
        padded = np.pad(
            [weights * levels, weights], [(0, 0), (0, 0), (0, -levels.shape[1] % period)]
        )
        sums, shares = padded.reshape(2, len(levels), -1, period).sum(axis=2)
        rest = total - (sums**2 / np.maximum(shares, 1e-30)).sum(axis=1)
        gains[period] = _fit_score(total, rest, count, period - 1)
    return max(gains, key=gains.__getitem__) if any(gains.values()) else None


def _spectral_peaks(levels: np.ndarray, weights: np.ndarray) -> tuple[float, ...]:
    """Find the significant frequencies in the spectrum of the steps, strongest first."""
    count, lines = (weights > 0).sum(axis=1), np.arange(levels.shape[1])
    rest = levels = levels * (weights > 0)
    size = 2 ** int(np.log2(len(lines)) + 6)
    grid = np.fft.rfftfreq(size)
    found: list[float] = []
    kept = 0
    while len(found) < min(_MAX_PEAKS, len(lines) // 8) and len(found) < kept + 4:
        before = (rest**2).sum(axis=1)
        leading = rest[np.argsort(-before)[:16]]
        power = (np.abs(np.fft.rfft(leading, size)) ** 2).sum(axis=0)
        found.append(float(grid[np.argmax(power * (grid >= 1 / LONGEST_PERIOD))]))
        waves = _waves(lines, found)
        rest = (levels - np.linalg.lstsq(waves, levels.T)[0].T @ waves.T) * (weights > 0)
        if _fit_score(before, (rest**2).sum(axis=1), count, 1):
            kept = len(found)
    return tuple(found[:kept])
