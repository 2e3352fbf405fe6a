"""Mergeable summaries of a layer's values."""

from typing import Any

import numpy as np

from thermotile.kernels.jit import kernel


@kernel(fastmath={"reassoc"})
def summarise(values: np.ndarray, nodata: float) -> np.ndarray:
    """(band, 5) count, sum, sum of squares, least and greatest of (band, pixel) `values`.

    NaN and `nodata` are left out.
    """
    out = np.empty((values.shape[0], 5))
    for band in range(values.shape[0]):
        count, total, squares, least, greatest = 0.0, 0.0, 0.0, np.inf, -np.inf
        for pixel in range(values.shape[1]):
            value = np.float64(values[band, pixel])
            valid = (value != nodata) & (abs(value) < np.inf)
            kept = value if valid else 0.0
            count += valid
            total += kept
            squares += kept * kept
            least = value if valid & (value < least) else least
            greatest = value if valid & (value > greatest) else greatest
        out[band] = count, total, squares, least, greatest
    return out


@kernel()
def summarise_steps(values: np.ndarray, nodata: int) -> np.ndarray:
    """As `summarise`, several times faster, for uint16 whose `nodata` is the type's largest."""
    out = np.empty((values.shape[0], 5))
    for band in range(values.shape[0]):
        count, total, squares, least, greatest = 0, 0, 0, nodata, 0
        for pixel in range(values.shape[1]):
            value: Any = np.int64(values[band, pixel])
            kept = value if value != nodata else 0
            count += value != nodata
            total += kept
            squares += kept * kept
            least = min(least, value)
            greatest = max(greatest, kept)
        out[band] = float(count), float(total), float(squares), float(least), float(greatest)
    return out


@kernel()
def count_codes(values: np.ndarray) -> np.ndarray:
    """How often each of the 65,536 codes occurs in flat uint16 `values`."""
    counts = np.zeros(65536, np.int64)
    for value in values:
        counts[value] += 1
    return counts


def merge_summaries(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    merged = first + second
    merged[:, 3] = np.minimum(first[:, 3], second[:, 3])
    merged[:, 4] = np.maximum(first[:, 4], second[:, 4])
    return merged


def statistics(summary: np.ndarray, scale: float = 1.0, offset: float = 0.0) -> dict[str, float]:
    """One band's summary in physical units, under STAC's names."""
    count, total, squares, least, greatest = summary.tolist()
    if not count:
        return {"count": 0}
    mean = total / count
    found = {
        "minimum": least * scale + offset,
        "maximum": greatest * scale + offset,
        "mean": mean * scale + offset,
        "stddev": max(squares / count - mean**2, 0.0) ** 0.5 * scale,
    }
    return {"count": int(count), **{name: float(f"{value:.7g}") for name, value in found.items()}}
