"""Estimate column water vapour from two thermal bands, or from a transmittance."""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from thermotile.kernels.jit import kernel

LEAST_SPREAD = 0.5
"""K: a window whose temperatures vary less shows mostly noise."""
LEAST_CORRELATION = 0.97
"""Below it, a window holds cloud, or surfaces of unlike emissivity."""


def window_sums(
    first: np.ndarray, second: np.ndarray, clear: np.ndarray, size: int, origin: tuple[int, int]
) -> np.ndarray:
    """Sum over the `size` x `size` windows of the whole grid that a (y, x) block touches.

    Gives (row, column, 6) float64: the count and the sums of i, j, ii, ij and jj, for the two
    bands' brightness temperatures. NaN is left out. The sums of blocks add up.
    """
    top, left = origin[0] % size, origin[1] % size
    rows, columns = -(-(top + first.shape[0]) // size), -(-(left + first.shape[1]) // size)
    sums = np.zeros((rows, columns, 6))
    _add(first, second, clear, size, top, left, sums)
    return sums


@kernel()
def _add(first: Any, second: Any, clear: Any, size: int, top: int, left: int, sums: Any) -> None:
    for y in range(first.shape[0]):
        for column in range(sums.shape[1]):
            n = si = sj = sii = sij = sjj = 0.0
            start = column * size - left
            for x in range(max(start, 0), min(start + size, first.shape[1])):
                i, j = first[y, x] - 290.0, second[y, x] - 290.0
                if clear[y, x] and i == i and j == j:
                    n, si, sj = n + 1, si + i, sj + j
                    sii, sij, sjj = sii + i * i, sij + i * j, sjj + j * j
            for k, value in enumerate((n, si, sj, sii, sij, sjj)):
                sums[(y + top) // size, column, k] += value


def transmittance_ratio(sums: np.ndarray, least_count: float) -> np.ndarray:
    """Compute each window's covariance(i, j) / variance(i) (Sobrino et al. 1994).

    It is NaN where the window has too few pixels, too little variation, or cloud.
    """
    count = sums[..., 0]
    with np.errstate(all="ignore"):
        i, j, ii, ij, jj = np.moveaxis(sums[..., 1:], -1, 0) / count
        variance, covariance = ii - i * i, ij - i * j
        fit = (count >= least_count) & (variance > LEAST_SPREAD**2)
        fit &= covariance > LEAST_CORRELATION * np.sqrt(variance * (jj - j * j))
        return np.where(fit, covariance / variance, np.nan)


def from_ratio(ratio: ArrayLike, c: ArrayLike, view_zenith: ArrayLike | None = None) -> np.ndarray:
    """Compute c0 + c1 x + c2 x^2 in cm.

    x is the ratio, or cos(zenith) ln(ratio) if the view's zenith is given, in degrees.
    """
    x = np.asarray(ratio, float)
    if view_zenith is not None:
        x = np.cos(np.radians(view_zenith)) * np.log(x)
    return np.asarray(np.polynomial.polynomial.polyval(x, np.asarray(c)))


def smoothed(nodes: np.ndarray, reach: int = 3, weight: int = 8) -> np.ndarray:
    """Smooth the windows' (y, x) estimates to a field with no gaps. NaN is left out.

    One window is noisy, so each node is the median of its neighbourhood, drawn towards the scene's
    median as if that were `weight` more windows.
    """
    padded = np.pad(nodes, reach, constant_values=np.nan)
    around = sliding_window_view(padded, (2 * reach + 1,) * 2).reshape(*nodes.shape, -1)
    counts, overall = np.isfinite(around).sum(axis=-1), np.nanmedian(nodes)
    middles = np.stack([(counts - 1).clip(0) // 2, counts // 2], axis=-1)
    local = np.nan_to_num(np.take_along_axis(np.sort(around), middles, -1).mean(axis=-1))
    return np.asarray((counts * local + weight * overall) / (counts + weight))


def from_transmittance(transmittance: np.ndarray, psi1: ArrayLike) -> np.ndarray:
    """Find the water vapour in cm at which the first atmospheric function is 1 / transmittance."""
    a, b, c = np.asarray(psi1, np.float32)
    with np.errstate(all="ignore"):
        excess = np.maximum(1 / transmittance - c, 0)
        w = (np.sqrt(b * b + 4 * a * excess) - b) / (2 * a) if a else excess / b
    return np.asarray(np.where(np.isfinite(w), w, np.float32(np.nan)))
