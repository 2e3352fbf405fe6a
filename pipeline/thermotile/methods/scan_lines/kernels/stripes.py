"""Measure how each line's detector differs from the next line's, and correct the difference.

Two neighbouring lines see nearly the same ground, so their moments and histograms should match
(Horn & Woodham 1979; Gadallah et al. 2000). They are compared pixel by pixel, with most weight
where the ground is smooth. A detector's response is a piecewise linear curve: at the true value
`knots[k]` it reads `knots[k] + errors[k]`. With two knots, this is a gain and an offset.
"""

import numpy as np

from thermotile.kernels.jit import kernel

HALO = 3

_FLOOR = 0.15
_WINDOW = 2


@kernel()
def undo_response(
    lines: np.ndarray, knots: np.ndarray, errors: np.ndarray, out: np.ndarray
) -> None:
    """Correct (line, pixel) values for their (line, knot) `errors`, and write them to `out`.

    NaN stays NaN. Zero stays zero, because it is often undeclared fill.
    """
    last = knots.size - 2
    read, slopes = np.empty(last + 2), np.empty(last + 1)
    for r in range(lines.shape[0]):
        for k in range(last + 2):
            read[k] = knots[k] + errors[r, k]
        for k in range(last + 1):
            slopes[k] = (knots[k + 1] - knots[k]) / (read[k + 1] - read[k])
        for c in range(lines.shape[1]):
            value, k = lines[r, c], 0
            for j in range(1, last + 1):
                k += value > read[j]
            out[r, c] = knots[k] + (value - read[k]) * slopes[k] if value != 0 else 0


def pair_weights(raw: np.ndarray, lines: np.ndarray, destriped: bool) -> np.ndarray:
    """Weigh each pixel's difference from the next line by the inverse of the local variance.

    The result is (line, pixel), and serves all bands.

    Parameters
    ----------
    raw
        (band, line, pixel) uncorrected values. A constant area, such as undeclared fill, gets no
        weight.
    lines
        The same values, corrected so far, in units of each band's typical roughness.
    destriped
        Whether a first correction was applied. If not, only differences along the lines are used.
    """
    along, across, changes = (np.zeros(lines.shape[1:], np.float32) for _ in range(3))
    bands = np.zeros((2, *lines.shape[1:]), np.float32)
    for band, values in zip(raw, lines, strict=True):
        _add_roughness(band, values, along, across, changes, bands)
    with np.errstate(invalid="ignore"):
        return np.asarray(_weights(along / bands[0], across / bands[1], changes, destriped))


@kernel()
def _add_roughness(
    raw: np.ndarray,
    lines: np.ndarray,
    along: np.ndarray,
    across: np.ndarray,
    changes: np.ndarray,
    bands: np.ndarray,
) -> None:
    zero, one = np.float32(0), np.float32(1)
    for r in range(lines.shape[0] - 1):
        for c in range(lines.shape[1] - 1):
            step = (lines[r, c + 1] - lines[r, c]) ** 2
            step += (lines[r + 1, c + 1] - lines[r + 1, c]) ** 2
            along[r, c] += step if step == step else zero
            bands[0, r, c] += one if step == step else zero
            step = (lines[r + 1, c] - lines[r, c]) ** 2
            across[r, c] += step if step == step else zero
            bands[1, r, c] += one if step == step else zero
            change = abs(raw[r, c + 1] - raw[r, c]) + abs(raw[r + 1, c] - raw[r, c])
            changes[r, c] += one if change > 0 else zero


@kernel()
def _weights(
    along: np.ndarray, across: np.ndarray, changes: np.ndarray, destriped: bool
) -> np.ndarray:
    weights = np.zeros(along.shape, np.float32)
    for r in range(1, along.shape[0] - 2):
        for c in range(_WINDOW, along.shape[1] - _WINDOW - 1):
            total, count, changed = 0.0, 0, 0.0
            for j in range(c - _WINDOW, c + _WINDOW):
                changed += changes[r, j]
                if along[r, j] == along[r, j]:
                    total, count = total + along[r, j], count + 2
            if destriped and across[r, c] == across[r, c]:
                own = across[r, c]
                for near in (
                    own,
                    own,
                    across[r, c - 1],
                    across[r, c + 1],
                    across[r - 1, c],
                    across[r + 1, c],
                ):
                    if near == near:
                        total, count = total + near, count + 1
            if count and changed:
                weights[r, c] = 1 / (_FLOOR + total / count)
    return weights


@kernel()
def add_pair_sums(
    lines: np.ndarray, weights: np.ndarray, halves: np.ndarray, knots: np.ndarray, sums: np.ndarray
) -> None:
    """Accumulate the regression of the difference between neighbouring lines on their mean.

    Parameters
    ----------
    lines
        (line, pixel) values, with HALO extra lines on each side. NaN is left out.
    weights
        (line, pixel), from `pair_weights`.
    halves
        (pixel,): 0 or 1 for the half of the line, or negative to leave the pixel out.
    knots
        (knot,) values, in the unit of `lines`.
    sums
        (line, half, 3 x knots + 3), which is added to. For each knot it holds the diagonal, the
        off-diagonal and the right side of the normal equations. The last three entries are the
        texture along each of the two lines, and along their difference.
    """
    count = knots.size
    inverse = 1 / (knots[1:] - knots[:-1])
    for r in range(sums.shape[0]):
        first, second = lines[r + HALO], lines[r + HALO + 1]
        for c in range(halves.size):
            half, weight = halves[c], weights[r + HALO, c]
            difference = second[c] - first[c]
            if half < 0 or weight == 0 or difference != difference:
                continue
            level, k = (first[c] + second[c]) / 2, 0
            for j in range(1, count - 1):
                k += level > knots[j]
            high = (level - knots[k]) * inverse[k]
            low = 1 - high
            sums[r, half, k] += weight * low * low
            sums[r, half, k + 1] += weight * high * high
            sums[r, half, count + k] += weight * low * high
            sums[r, half, 2 * count + k] += weight * low * difference
            sums[r, half, 2 * count + k + 1] += weight * high * difference
            one, other = first[c + 1] - first[c], second[c + 1] - second[c]
            if one + other == one + other:
                sums[r, half, 3 * count] += abs(one)
                sums[r, half, 3 * count + 1] += abs(other)
                sums[r, half, 3 * count + 2] += abs(one - other)


def entropy(values: np.ndarray, limits: tuple[float, float]) -> float:
    """Compute Shannon's entropy in bits, over 256 equal bins between `limits`. NaN is left out."""
    counts = np.histogram(np.clip(values[np.isfinite(values)], *limits), 256, limits)[0]
    shares = counts[counts > 0] / counts.sum()
    return float(-(shares * np.log2(shares)).sum())
