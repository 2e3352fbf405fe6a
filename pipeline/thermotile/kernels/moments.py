"""Compute a cube's means, covariances and column sums tile by tile, and merge them exactly.

    moments = reduce_tiles(tile_moments, merge_moments, image, halo=1, origin=True)

A band with no value anywhere is called dead, and is left out. A pixel is counted if it has a value
in every other band. Neither rule depends on how the cube was cut into tiles.
"""

from dataclasses import dataclass, replace

import numpy as np

from thermotile.kernels.jit import kernel

_BATCH_VALUES = 2**17
"""The number of values given to BLAS at once. 1 MB of them stays in the CPU's cache."""


@dataclass(frozen=True)
class Scatter:
    """The count, mean (band,) and centred sum of products (band, band) of some spectra."""

    count: int
    mean: np.ndarray
    products: np.ndarray

    @property
    def covariance(self) -> np.ndarray:
        """Compute the sample covariance. It is NaN for fewer than two spectra."""
        return self.products / (self.count - 1 if self.count > 1 else np.nan)

    def __add__(self, other: "Scatter") -> "Scatter":
        """Merge two sets of spectra (Chan, Golub & LeVeque 1979)."""
        if not (self.count and other.count):
            return self if self.count else other
        count, gap = self.count + other.count, other.mean - self.mean
        between = np.outer(gap, gap) * (self.count * other.count / count)
        mean = self.mean + gap * (other.count / count)
        return Scatter(count, mean, self.products + other.products + between)


@dataclass(frozen=True)
class Moments:
    """The statistics from one pass over a cube, in float64. All are zero for a dead band."""

    present: np.ndarray
    """(band,): how many valid pixels have a value in the band."""
    data: Scatter
    differences: Scatter
    """The differences between each pixel and the one below. Stripes and smile cancel in them."""
    first_column: int
    column_sums: np.ndarray
    """(band, column), from `first_column` on."""
    column_counts: np.ndarray

    @property
    def count(self) -> int:
        return self.data.count

    @property
    def mean(self) -> np.ndarray:
        return self.data.mean

    @property
    def covariance(self) -> np.ndarray:
        return self.data.covariance

    @property
    def noise_covariance(self) -> np.ndarray:
        """Estimate the noise as half the covariance of the differences (Green et al. 1988)."""
        return self.differences.covariance / 2

    @property
    def column_means(self) -> np.ndarray:
        """Compute the (band, column) means. They are NaN for a column with no counted pixel."""
        return self.column_sums / np.where(self.column_counts, self.column_counts, np.nan)


def tile_moments(
    block: np.ndarray,
    valid: np.ndarray | None = None,
    *,
    halo: int = 1,
    origin: tuple[int, int] | None = None,
    bands: np.ndarray | None = None,
) -> Moments:
    """Compute the moments of one block. NaN and infinity are never counted.

    Parameters
    ----------
    block
        (band, y, x) values.
    valid
        (y, x) booleans: the pixels to count. By default all.
    halo
        The width of the block's margin, which only supplies neighbours. Give 0 for a whole array.
    origin
        The row and column of the block's first pixel in the cube.
    bands
        (band,) booleans: the bands to use. By default all.
    """
    block = np.ascontiguousarray(block, np.float64 if block.dtype == np.float64 else np.float32)
    count, height, width = block.shape
    counted = np.zeros((height, width), bool)
    columns = slice(halo, width - halo)
    counted[halo:, columns] = True if valid is None else valid[halo:, columns]
    present = np.zeros(count, np.int64)
    chosen = np.arange(count) if bands is None else np.flatnonzero(bands)
    gaps = _count_values(block, chosen, counted, height - halo, present)
    live = np.flatnonzero(present)
    for band in live[gaps[live]]:
        counted &= np.isfinite(block[band])

    pairs = np.zeros_like(counted)
    pairs[:-1] = counted[:-1] & counted[1:]
    counted[height - halo :] = pairs[height - halo :] = False
    if not live.size:
        counted[:] = pairs[:] = False
    sums = np.zeros((count, width))
    _sum_columns(block, live, counted, sums)
    return Moments(
        present,
        _scatter(block, live, counted, 0),
        _scatter(block, live, pairs, 1),
        0 if origin is None else origin[1] + halo,
        sums[:, columns],
        counted.sum(axis=0)[columns],
    )


def merge_moments(a: Moments, b: Moments) -> Moments:
    """Merge the moments of two parts of a cube. The order of merging does not matter."""
    present = a.present + b.present
    a, b = (_drop_if_incomplete(part, present > 0) for part in (a, b))
    first = min(a.first_column, b.first_column)
    width = max(part.first_column + part.column_counts.size for part in (a, b)) - first
    sums, counts = np.zeros((present.size, width)), np.zeros(width, np.int64)
    for part in (a, b):
        start = part.first_column - first
        sums[:, start : start + part.column_counts.size] += part.column_sums
        counts[start : start + part.column_counts.size] += part.column_counts
    return Moments(present, a.data + b.data, a.differences + b.differences, first, sums, counts)


def _drop_if_incomplete(part: Moments, live: np.ndarray) -> Moments:
    """Discard a part's sums if it has no value in a band that has values elsewhere."""
    if part.present[live].all():
        return part
    nothing = Scatter(0, np.zeros_like(part.mean), np.zeros_like(part.data.products))
    sums, counts = np.zeros_like(part.column_sums), np.zeros_like(part.column_counts)
    return replace(part, data=nothing, differences=nothing, column_sums=sums, column_counts=counts)


def _scatter(block: np.ndarray, live: np.ndarray, counted: np.ndarray, row_step: int) -> Scatter:
    """Sum the products of the counted pixels, or with `row_step` 1, of their differences."""
    mean, products = np.zeros(len(block)), np.zeros((len(block), len(block)))
    runs = _runs(counted)
    if not runs.size:
        return Scatter(0, mean, products)
    flat, step = block.reshape(len(block), -1), row_step * block.shape[2]
    # Subtracting one of the spectra keeps the sums small, and exactly zero for a constant band.
    centre = flat[live, runs[0, 0]].astype(np.float64)
    if step:
        centre -= flat[live, runs[0, 0] + step]
    # The last row holds ones, so that the same matrix product also gives the count and the sums.
    batch = np.ones((live.size + 1, max(520, _BATCH_VALUES // (live.size + 1)) | 8))
    total = np.zeros((live.size + 1, live.size + 1))
    run = 0
    while run < len(runs):
        run, size = _gather(flat, live, runs, run, step, centre, batch)
        total += batch[:, :size] @ batch[:, :size].T
    count, sums = total[-1, -1], total[-1, :-1]
    mean[live] = centre + sums / count
    products[np.ix_(live, live)] = total[:-1, :-1] - np.outer(sums, sums) / count
    return Scatter(int(count), mean, products)


def _runs(counted: np.ndarray) -> np.ndarray:
    """Find the start and stop of each run of True in the flattened array, as (run, 2)."""
    edges = np.diff(counted.ravel(), prepend=False, append=False)
    return np.flatnonzero(edges).reshape(-1, 2)


@kernel()
def _count_values(
    block: np.ndarray, bands: np.ndarray, valid: np.ndarray, rows: int, present: np.ndarray
) -> np.ndarray:
    """Add each band's count of values in the first `rows` to `present`.

    Returns (band,) booleans: whether the band lacks a value at any valid pixel.
    """
    gaps = np.zeros(block.shape[0], np.bool_)
    for band in bands:
        for row in range(block.shape[1]):
            values, wanted = block[band, row], valid[row]
            found = missed = 0
            for column in range(values.size):
                finite = abs(values[column]) < np.inf
                found += wanted[column] & finite
                missed += wanted[column] & (not finite)
            present[band] += found if row < rows else 0
            gaps[band] |= missed > 0
    return gaps


@kernel()
def _sum_columns(
    block: np.ndarray, bands: np.ndarray, counted: np.ndarray, sums: np.ndarray
) -> None:
    for band in bands:
        total = sums[band]
        for row in range(block.shape[1]):
            values, wanted = block[band, row], counted[row]
            for column in range(values.size):
                value = np.float64(values[column])
                total[column] += value if wanted[column] else 0.0


@kernel()
def _gather(
    flat: np.ndarray,
    bands: np.ndarray,
    runs: np.ndarray,
    run: int,
    step: int,
    centre: np.ndarray,
    batch: np.ndarray,
) -> tuple[int, int]:
    """Fill `batch` with centred values, or with differences of pixels that are `step` apart.

    Pixels are taken from `runs`, starting at the index `run`, and `runs` is shortened in place.
    Returns the next run and the number of pixels in the batch.
    """
    size = 0
    while run < len(runs) and size < batch.shape[1]:
        start = runs[run, 0]
        length = min(runs[run, 1] - start, batch.shape[1] - size)
        for i in range(bands.size):
            values, out, middle = flat[bands[i], start:], batch[i, size:], centre[i]
            if step:
                others = values[step:]
                for j in range(length):
                    out[j] = np.float64(values[j]) - np.float64(others[j]) - middle
            else:
                for j in range(length):
                    out[j] = np.float64(values[j]) - middle
        size += length
        runs[run, 0] += length
        run += runs[run, 0] == runs[run, 1]
    return run, size
