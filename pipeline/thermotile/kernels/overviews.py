"""Halve a raster's resolution, for the overviews of a COG."""

import numpy as np

from thermotile.kernels.jit import kernel


@kernel()
def halve(
    pixels: np.ndarray,
    top: int,
    first: int,
    height: int,
    width: int,
    nodata: float,
    out: np.ndarray,
) -> None:
    """Compute one block of an overview, as area-weighted means of the valid pixels.

    An overview covers the same ground as the raster. So along a side of odd length, an odd line is
    shared between two lines of the overview. NaN and infinity are never valid.

    Parameters
    ----------
    pixels
        (row, column): the raster's pixels under the block, with one more row above and one more
        column to the left. At the raster's edge, those may hold anything.
    top, first
        The block's first row and first column in the overview.
    height, width
        The size of the whole raster.
    nodata
        The value that marks no data. A pixel with nothing valid under it also gets this value.
    out
        (row, column): receives the block.
    """
    fill, is_integer = np.float32(nodata), out.dtype.type(0.5) == 0
    before, after = _neighbour_weights(height, top, len(out))
    left, right = _neighbour_weights(width, first, out.shape[1])
    # A zero at the end stands for the column beyond the edge.
    total = np.zeros(pixels.shape[1] + 1, np.float32)
    area = np.zeros_like(total)
    sums, covered = np.empty_like(left), np.empty_like(left)
    for i in range(len(out)):
        lines = pixels[2 * i], pixels[2 * i + 1], pixels[min(2 * i + 2, len(pixels) - 1)]
        _sum_down(lines, before[i], after[i], fill, total, area)
        _sum_across(total, left, right, sums)
        _sum_across(area, left, right, covered)
        line = out[i]
        for j in range(len(line)):
            mean = sums[j] / covered[j]
            line[j] = (np.rint(mean) if is_integer else mean) if covered[j] > 0 else fill


@kernel()
def _neighbour_weights(size: int, first: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Weigh the raster's lines 2i - 1 and 2i + 1, for `count` overview lines i from `first`."""
    before, after = np.zeros(count, np.float32), np.ones(count, np.float32)
    half = (size + 1) // 2
    for i in range(count * (size % 2)):
        before[i], after[i] = (first + i) / half, (half - 1 - first - i) / half
    return before, after


@kernel()
def _sum_down(
    lines: tuple[np.ndarray, ...],
    before: np.float32,
    after: np.float32,
    fill: np.float32,
    total: np.ndarray,
    area: np.ndarray,
) -> None:
    above, middle, below = lines
    for j in range(len(middle)):
        a, a_area = _weighted(above[j], before, fill)
        b, b_area = _weighted(middle[j], np.float32(1), fill)
        c, c_area = _weighted(below[j], after, fill)
        total[j], area[j] = a + b + c, a_area + b_area + c_area


@kernel()
def _weighted(stored: float, weight: np.float32, fill: np.float32) -> tuple[np.float32, np.float32]:
    value, zero = np.float32(stored), np.float32(0)
    valid = (abs(value) < np.inf) & (value != fill) & (weight > 0)
    return (weight * value if valid else zero), (weight if valid else zero)


@kernel()
def _sum_across(values: np.ndarray, left: np.ndarray, right: np.ndarray, out: np.ndarray) -> None:
    for j in range(len(out)):
        at = np.uint64(2 * j)  # an unsigned index lets the compiler vectorise the loop
        middle, after = values[at + np.uint64(1)], values[at + np.uint64(2)]
        out[j] = left[j] * values[at] + middle + right[j] * after
