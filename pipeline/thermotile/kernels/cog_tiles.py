"""Arrange the tiles of a COG, and halve a raster's resolution for its overviews."""

import numpy as np

from thermotile.kernels.jit import kernel


@kernel()
def interleave(pixels: np.ndarray, top: int, left: int, differenced: bool, out: np.ndarray) -> None:
    """Copy a square of (band, y, x) unsigned integers to the (y, x, band) TIFF tile `out`.

    The square starts at `top` and `left`. What lies beyond `pixels` becomes 0. If `differenced`,
    each value is stored less the one to its left, as TIFF's predictor 2 asks.
    """
    bands, one = np.uint64(len(pixels)), np.uint64(1)
    if pixels.shape[1] - top < len(out) or pixels.shape[2] - left < len(out):
        out[:] = 0
    lines = out.reshape(len(out), -1)
    for y in range(min(len(out), pixels.shape[1] - top)):
        line = lines[y]
        for band in range(bands):
            source = pixels[band, top + y, left : left + len(out)]
            line[band] = source[0]
            for x in range(one, np.uint64(len(source))):
                line[x * bands + band] = source[x] - source[x - one] if differenced else source[x]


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
        (row, column): the raster's pixels under the block. A line that the block shares with
        the one before it is left out, so its first row and column may then be inexact.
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
    before[0] = 0
    # A zero at each end stands for the column beyond the edge.
    total = np.zeros(pixels.shape[1] + 2, np.float32)
    area = np.zeros_like(total)
    sums, covered = np.empty_like(left), np.empty_like(left)
    for i in range(len(out)):
        lines = pixels[max(2 * i - 1, 0)], pixels[2 * i], pixels[min(2 * i + 1, len(pixels) - 1)]
        _sum_down(lines, before[i], after[i], fill, total[1:], area[1:])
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
