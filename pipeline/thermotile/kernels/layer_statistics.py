"""Summarise a layer tile by tile, and merge the summaries into its statistics."""

from typing import Any

import numpy as np

from thermotile.kernels.jit import kernel


@kernel(fastmath={"reassoc"})
def summarise(values: np.ndarray, nodata: float) -> np.ndarray:
    """Summarise (band, pixel) values. NaN, infinity and `nodata` are left out.

    The result is (band, 5): count, sum, sum of squares, minimum and maximum.
    """
    out = np.empty((values.shape[0], 5))
    for band in range(values.shape[0]):
        count, total, squares, minimum, maximum = 0.0, 0.0, 0.0, np.inf, -np.inf
        for pixel in range(values.shape[1]):
            value = np.float64(values[band, pixel])
            valid = (value != nodata) & (abs(value) < np.inf)
            kept = value if valid else 0.0
            count += valid
            total += kept
            squares += kept * kept
            minimum = value if valid & (value < minimum) else minimum
            maximum = value if valid & (value > maximum) else maximum
        out[band] = count, total, squares, minimum, maximum
    return out


@kernel()
def summarise_steps(values: np.ndarray, nodata: int) -> np.ndarray:
    """Summarise uint16 values whose `nodata` is 65535. Several times faster than `summarise`."""
    out = np.empty((values.shape[0], 5))
    for band in range(values.shape[0]):
        count, total, squares, minimum, maximum = 0, 0, 0, nodata, 0
        for pixel in range(values.shape[1]):
            value: Any = np.int64(values[band, pixel])
            kept = value if value != nodata else 0
            count += value != nodata
            total += kept
            squares += kept * kept
            minimum = min(minimum, value)
            maximum = max(maximum, kept)
        out[band] = float(count), float(total), float(squares), float(minimum), float(maximum)
    return out


@kernel()
def count_codes(values: np.ndarray) -> np.ndarray:
    """Count how often each of the 65,536 codes occurs in a flat uint16 array."""
    counts = np.zeros(65536, np.int64)
    for value in values:
        counts[value] += 1
    return counts


def merge_summaries(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Merge two (band, 5) summaries."""
    merged = first + second
    merged[:, 3] = np.minimum(first[:, 3], second[:, 3])
    merged[:, 4] = np.maximum(first[:, 4], second[:, 4])
    return merged


def statistics(summary: np.ndarray, scale: float = 1.0, offset: float = 0.0) -> dict[str, float]:
    """Convert one band's summary to STAC statistics, in units of `scale` x value + `offset`."""
    count, total, squares, minimum, maximum = summary.tolist()
    if not count:
        return {"count": 0}
    mean = total / count
    found = {
        "minimum": minimum * scale + offset,
        "maximum": maximum * scale + offset,
        "mean": mean * scale + offset,
        "stddev": max(squares / count - mean**2, 0.0) ** 0.5 * scale,
    }
    return {"count": int(count), **{name: float(f"{value:.7g}") for name, value in found.items()}}
