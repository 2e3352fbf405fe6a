"""Statistics of each pixel over time. NaN is no observation, and the result where there is none."""

import numpy as np

from thermotile.kernels.jit import kernel


def percentile(stack: np.ndarray, share: float) -> np.ndarray:
    """Compute a percentile of (time, pixel) float32 values. It is interpolated, as numpy's is."""
    found: np.ndarray = percentile_above(stack, share, np.zeros(stack.shape[1], np.int64))
    return found


@kernel()
def percentile_above(stack: np.ndarray, share: float, skipped: np.ndarray) -> np.ndarray:
    """Compute `percentile` without each pixel's `skipped` smallest values."""
    dates, pixels = stack.shape
    out = np.empty(pixels, np.float32)
    # A pixel's values lie far apart in memory, so a run of pixels is gathered at once.
    series, counts = np.empty((64, dates), np.float32), np.empty(64, np.int64)
    for start in range(0, pixels, 64):
        run = min(64, pixels - start)
        counts[:] = 0
        for t in range(dates):
            for j in range(run):
                value = stack[t, start + j]
                series[j, counts[j]] = value
                counts[j] += not np.isnan(value)
        for j in range(run):
            skip = skipped[start + j]
            if counts[j] <= skip:
                out[start + j] = np.nan
                continue
            values, rank = series[j, : counts[j]], skip + share * (counts[j] - 1 - skip)
            below = int(rank)
            _select(values, below)
            above = values[below + 1 :].min() if rank > below else values[below]
            out[start + j] = values[below] + (rank - below) * (above - values[below])
    return out


@kernel(inline="always")
def _select(values: np.ndarray, rank: int) -> None:
    """Put the value of this rank in its place, with none smaller after it (Hoare 1961)."""
    low, high = 0, values.size - 1
    while low < high:
        pivot, i, j = values[(low + high) // 2], low, high
        while i <= j:
            while values[i] < pivot:
                i += 1
            while values[j] > pivot:
                j -= 1
            if i <= j:
                values[i], values[j] = values[j], values[i]
                i, j = i + 1, j - 1
        if j < rank:
            low = i
        if rank < i:
            high = j


@kernel()
def add_to_sum(total: np.ndarray, count: np.ndarray, values: np.ndarray) -> None:
    """Add (pixel,) values to a running float64 `total` and its `count`."""
    for j in range(values.size):
        if not np.isnan(values[j]):
            total[j] += values[j]
            count[j] += 1


@kernel()
def add_to_line(sums: np.ndarray, time: float, values: np.ndarray) -> None:
    """Add the (pixel,) values of one time to the (5, pixel) sums of 1, t, t t, v and t v."""
    for j in range(values.size):
        if not np.isnan(values[j]):
            sums[0, j] += 1
            sums[1, j] += time
            sums[2, j] += time * time
            sums[3, j] += values[j]
            sums[4, j] += time * values[j]


def slope(sums: np.ndarray) -> np.ndarray:
    """Compute the least-squares slope from `add_to_line`'s sums; NaN for fewer than two times."""
    n, t, tt, v, tv = sums
    spread = n * tt - t * t
    return (n * tv - t * v) / np.where(spread > 1e-12 * n * tt, spread, np.nan)
