"""Pan-sharpen a block of coarse bands onto a fine grid with parallel axes."""

import math
from typing import NamedTuple

import numpy as np

from thermotile.kernels.jit import kernel
from thermotile.kernels.resampling import cubic_weights

_RADIUS = 4
"""Gains are fitted over 9 x 9 coarse pixels."""
_SHARPENING = 0.08
"""Interpolation treats pixel means as point values, which blurs them. This weight undoes that."""
_FILL_DISTANCE = 3
HALO = 7
"""The margin that a block needs around the pixels to sharpen, in coarse pixels."""


class Taps(NamedTuple):
    """Weights for one axis. Result `i` is the sum of `weights[i] * values[first[i]:]`."""

    first: np.ndarray
    weights: np.ndarray


def interpolation_taps(positions: np.ndarray, method: str, start: int = 0) -> Taps:
    """Make the taps that interpolate along one axis.

    Parameters
    ----------
    positions
        (n,) positions, in pixels from the start of the axis.
    method
        `nearest`, `bilinear`, `cubic`, or `conserving`, which is a cubic that keeps each pixel's
        mean.
    start
        The block's first pixel on the axis.
    """
    if method == "nearest":
        first = np.floor(positions + 1e-6).astype(np.int64)
        return Taps(first - start, np.ones((positions.size, 1), np.float32))
    below = np.floor(positions - 0.5)
    t = positions - 0.5 - below
    weights = np.column_stack((1 - t, t) if method == "bilinear" else cubic_weights.py_func(t))
    if method == "conserving":
        wide = np.pad(weights, [(0, 0), (2, 2)])
        weights = (1 + 2 * _SHARPENING) * wide[:, 1:-1] - _SHARPENING * (wide[:, :-2] + wide[:, 2:])
    first = below.astype(np.int64) - (weights.shape[1] // 2 - 1)
    return Taps(first - start, weights.astype(np.float32))


def averaging_taps(edges: np.ndarray, start: int = 0) -> Taps:
    """Make the taps that average between successive `edges`, which rise in even steps."""
    edges = np.round(edges, 6)
    first = np.floor(edges[:-1])
    cells = first[:, None] + np.arange(math.ceil(edges[1] - edges[0] + 1e-5) + 1)
    shares = np.minimum(cells + 1, edges[1:, None]) - np.maximum(cells, edges[:-1, None])
    weights = np.maximum(shares, 0) / np.diff(edges)[:, None]
    return Taps(first.astype(np.int64) - start, weights.astype(np.float32))


def apply_taps(plane: np.ndarray, rows: Taps, columns: Taps) -> np.ndarray:
    """Resample a float32 (y, x) plane along both axes. NaN spreads to every result that uses it."""
    for taps, size in zip((rows, columns), plane.shape, strict=True):
        if taps.first.min() < 0 or taps.first.max() + taps.weights.shape[1] > size:
            raise ValueError("the taps reach beyond the block")
    if rows.first.size < plane.shape[0]:
        return _resample_columns(_resample_rows(plane, *rows), *columns)
    return _resample_rows(_resample_columns(plane, *columns), *rows)


def _resample_columns(plane: np.ndarray, first: np.ndarray, weights: np.ndarray) -> np.ndarray:
    # Operations on whole rows vectorise, which saves more time than the two transposes cost.
    return _transposed(_resample_rows(_transposed(plane), first, weights))


@kernel()
def _transposed(plane: np.ndarray) -> np.ndarray:
    height, width = plane.shape
    out = np.empty((width, height), np.float32)
    for top in range(0, height, 16):
        for j in range(width):
            for i in range(top, min(top + 16, height)):
                out[j, np.uint64(i)] = plane[np.uint64(i), j]
    return out


@kernel(inline="always")
def _weighted_row(plane: np.ndarray, first: int, weights: np.ndarray, out: np.ndarray) -> None:
    line, weight = plane[first], weights[0]
    for j in range(out.size):
        out[j] = weight * line[j]
    for k in range(1, weights.size):
        line, weight = plane[first + k], weights[k]
        for j in range(out.size):
            out[j] += weight * line[j]


@kernel()
def _resample_rows(plane: np.ndarray, first: np.ndarray, weights: np.ndarray) -> np.ndarray:
    out = np.empty((first.size, plane.shape[1]), np.float32)
    for i in range(first.size):
        _weighted_row(plane, first[i], weights[i], out[i])
    return out


@kernel()
def _fill_gaps(plane: np.ndarray) -> np.ndarray:
    """Fill NaN in a (y, x) plane with the mean of its neighbours. Beyond three pixels, use 0."""
    height, width = plane.shape
    out = plane.copy()
    for _ in range(_FILL_DISTANCE):
        last = out.copy()
        for i in range(height):
            above, here, below = last[max(i - 1, 0)], last[i], last[min(i + 1, height - 1)]
            for j in range(width):
                if np.isnan(here[j]):
                    total, count = np.float32(0), np.float32(0)
                    for k in range(max(j - 1, 0), min(j + 2, width)):
                        for value in (above[k], here[k], below[k]):
                            if not np.isnan(value):
                                total, count = total + value, count + np.float32(1)
                    out[i, j] = total / count
    return np.where(np.isnan(out), np.float32(0), out)


@kernel()
def _box_sum(plane: np.ndarray, radius: int) -> np.ndarray:
    """Sum over a square window. No running sum is used, so tiling cannot change the rounding."""
    height, width = plane.shape
    out = np.zeros((height, width), np.float32)
    line = np.empty(width, np.float32)
    for i in range(radius, height - radius):
        line[:] = 0
        for k in range(i - radius, i + radius + 1):
            row = plane[k]
            for j in range(width):
                line[j] += row[j]
        inner = out[i, radius : width - radius]
        for k in range(2 * radius + 1):
            shifted = line[k:]
            for j in range(inner.size):
                inner[j] += shifted[j]
    return out


def _high_pass(plane: np.ndarray) -> np.ndarray:
    """Subtract the 3 x 3 mean from each pixel. The result is 0 next to NaN."""
    detail = plane - _box_sum(plane, 1) * np.float32(1 / 9)
    np.copyto(detail, 0, where=np.isnan(detail))
    return detail


@kernel()
def _gain(covariance: np.ndarray, pan_variance: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Multiply the regression slope by the absolute correlation. Undefined gains are 0."""
    out = np.empty_like(covariance)
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            c, p = covariance[i, j], pan_variance[i, j]
            gain = c / p * (abs(c) / (np.sqrt(p) * np.sqrt(variance[i, j])))
            out[i, j] = gain if abs(gain) < np.inf else 0
    return out


@kernel()
def _inject(
    out: np.ndarray,
    detail: np.ndarray,
    values: np.ndarray,
    value_taps: Taps,
    gains: np.ndarray,
    gain_taps: Taps,
    floors: np.ndarray,
    floor_rows: np.ndarray,
) -> None:
    """Interpolate `values` and `gains` to the fine rows, add gain x detail, and apply `floors`."""
    gain = np.empty(out.shape[1], np.float32)
    for i in range(out.shape[0]):
        line, floor, fine = out[i], floors[floor_rows[i]], detail[i]
        _weighted_row(values, value_taps.first[i], value_taps.weights[i], line)
        _weighted_row(gains, gain_taps.first[i], gain_taps.weights[i], gain)
        for j in range(line.size):
            value = line[j] + gain[j] * fine[j]
            line[j] = value if value > floor[j] else floor[j]


@kernel()
def _lower_limits(band: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Compute the lowest allowed result: 0, no limit for a negative pixel, and NaN for NaN."""
    out = np.empty((band.shape[0], columns.size), np.float32)
    for i in range(out.shape[0]):
        for j in range(columns.size):
            value = band[i, np.uint64(columns[j])]
            out[i, j] = np.float32(-np.inf) if value < 0 else value * np.float32(0)
    return out


class Fusion:
    """Sharpens the fine pixels of one tile, from a coarse block with a margin of HALO.

    A result is NaN exactly where its coarse pixel is NaN, and negative only if that pixel is.

    Parameters
    ----------
    rows, columns
        The centres of the fine pixels, in coarse pixels of the whole scene.
    origin
        The row and column of the coarse block's first pixel.
    """

    def __init__(self, rows: np.ndarray, columns: np.ndarray, origin: tuple[int, int]) -> None:
        self.taps = {
            method: (
                interpolation_taps(rows, method, origin[0]),
                interpolation_taps(columns, method, origin[1]),
            )
            for method in ("nearest", "bilinear", "cubic", "conserving")
        }
        self.shape = rows.size, columns.size

    def nearest(self, block: np.ndarray) -> np.ndarray:
        """Upsample a (..., y, x) coarse block by nearest neighbour."""
        rows, columns = self.taps["nearest"]
        return block.take(columns.first, axis=-1).take(rows.first, axis=-2)

    def upsample(self, bands: np.ndarray, method: str, out: np.ndarray) -> None:
        """Interpolate a (y, x) coarse band into `out`, without any detail from the pan."""
        flat = np.zeros_like(bands)
        self._upsample_with_detail(bands, flat, np.zeros(self.shape, np.float32), method, out)

    def adaptive(
        self,
        bands: list[np.ndarray],
        pan: np.ndarray,
        coarse_pan: np.ndarray,
        out: list[np.ndarray],
    ) -> None:
        """Add the pan's detail to each band, with a gain that is fitted locally.

        This is a generalised Laplacian pyramid with context-based gains (Aiazzi et al. 2002). The
        detail is `pan` minus the interpolated `coarse_pan`. Its gain is the slope of the band's
        coarse detail against the pan's, times their absolute correlation.

        Parameters
        ----------
        bands
            (y, x) coarse bands.
        pan
            (y, x) pan on the fine pixels. No detail is added where it is NaN.
        coarse_pan
            (y, x) mean of the pan over each coarse pixel.
        out
            One fine (y, x) array for each band, which receives the result.
        """
        detail = pan - apply_taps(_without_gaps(coarse_pan), *self.taps["conserving"])
        np.copyto(detail, 0, where=np.isnan(detail))
        pan_detail = _high_pass(coarse_pan)
        pan_variance = _box_sum(pan_detail * pan_detail, _RADIUS)
        # A flat pan has tiny rounding errors, which must not be treated as detail.
        pan_variance[pan_variance < 1e-10 * coarse_pan * coarse_pan] = np.inf
        for band, result in zip(bands, out, strict=True):
            own = _high_pass(band)
            sums = _box_sum(own * pan_detail, _RADIUS), pan_variance, _box_sum(own * own, _RADIUS)
            self._upsample_with_detail(band, _gain(*sums), detail, "conserving", result)

    def _upsample_with_detail(
        self, band: np.ndarray, gains: np.ndarray, detail: np.ndarray, method: str, out: np.ndarray
    ) -> None:
        smooth, linear, nearest = (self.taps[name] for name in (method, "bilinear", "nearest"))
        values, gains = (
            _resample_columns(_without_gaps(band), *smooth[1]),
            _resample_columns(gains, *linear[1]),
        )
        floors = _lower_limits(band, nearest[1].first)
        _inject(out, detail, values, smooth[0], gains, linear[0], floors, nearest[0].first)


def _without_gaps(plane: np.ndarray) -> np.ndarray:
    return _fill_gaps(plane) if np.isnan(plane.sum()) else plane


def block_means(pan: np.ndarray, rows: Taps, columns: Taps) -> np.ndarray:
    """Average the pan over each coarse pixel. NaN is left out, unless the whole pixel is NaN."""
    gaps = np.isnan(pan)
    if not gaps.any():
        return apply_taps(pan, rows, columns)
    totals = apply_taps(np.where(gaps, np.float32(0), pan), rows, columns)
    missing = apply_taps(gaps.astype(np.float32), rows, columns)
    return totals / np.where(missing < 0.999, 1 - missing, np.float32(np.nan))


def substitute_intensity(bands: list[np.ndarray], pan: np.ndarray, by_sum: bool) -> None:
    """Scale (y, x) bands in place, so that their sum (Brovey) or maximum (RGBI) equals the pan.

    RGBI keeps hue and saturation. A pixel with NaN in the pan or in any band is left unchanged. A
    black pixel becomes grey.
    """
    intensity = bands[0].copy()
    for band in bands[1:]:
        (np.add if by_sum else np.maximum)(intensity, band, out=intensity)
    with np.errstate(divide="ignore", invalid="ignore"):
        factor = pan / intensity
    black = (intensity == 0) & ~np.isnan(pan)
    np.copyto(factor, 1, where=~np.isfinite(factor))
    for band in bands:
        band *= factor
        if black.any():
            band[black] = pan[black] / (len(bands) if by_sum else 1)
