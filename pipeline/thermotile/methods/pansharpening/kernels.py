"""Pan-sharpening of a block of coarse bands, on a fine grid whose axes are parallel to theirs."""

import math
from typing import NamedTuple

import numpy as np

from thermotile.kernels.jit import kernel
from thermotile.kernels.resampling import keys

_RADIUS = 4
"""Gains are fitted over 9 x 9 coarse pixels."""
_BOOST = 0.08
"""Undoes the blur of taking pixels' means for point values, so that the means are kept."""
_GROWTH = 3
HALO = 7
"""Coarse pixels that a block must reach beyond those that are sharpened."""


class Taps(NamedTuple):
    """Along one axis, result `i` is the sum of `weights[i] * values[first[i]:]`."""

    first: np.ndarray
    weights: np.ndarray


def interpolating(positions: np.ndarray, method: str, start: int = 0) -> Taps:
    """Taps for positions in pixels from an axis's edge, on a block that begins at `start`.

    `method` is nearest, bilinear, cubic, or `conserving`: cubic that keeps each pixel's mean.
    """
    if method == "nearest":
        first = np.floor(positions + 1e-6).astype(np.int64)
        return Taps(first - start, np.ones((positions.size, 1), np.float32))
    below = np.floor(positions - 0.5)
    t = positions - 0.5 - below
    weights = np.column_stack((1 - t, t) if method == "bilinear" else keys.py_func(t))
    if method == "conserving":
        wide = np.pad(weights, [(0, 0), (2, 2)])
        weights = (1 + 2 * _BOOST) * wide[:, 1:-1] - _BOOST * (wide[:, :-2] + wide[:, 2:])
    first = below.astype(np.int64) - (weights.shape[1] // 2 - 1)
    return Taps(first - start, weights.astype(np.float32))


def averaging(edges: np.ndarray, start: int = 0) -> Taps:
    """Taps for the area means between successive `edges`, which are evenly spaced and rise."""
    edges = np.round(edges, 6)
    first = np.floor(edges[:-1])
    cells = first[:, None] + np.arange(math.ceil(edges[1] - edges[0] + 1e-5) + 1)
    shares = np.minimum(cells + 1, edges[1:, None]) - np.maximum(cells, edges[:-1, None])
    weights = np.maximum(shares, 0) / np.diff(edges)[:, None]
    return Taps(first.astype(np.int64) - start, weights.astype(np.float32))


def apply_taps(plane: np.ndarray, rows: Taps, columns: Taps) -> np.ndarray:
    """A float32 (y, x) plane resampled along both axes."""
    for taps, size in zip((rows, columns), plane.shape, strict=True):
        if taps.first.min() < 0 or taps.first.max() + taps.weights.shape[1] > size:
            raise ValueError("the taps reach beyond the block")
    if rows.first.size < plane.shape[0]:
        return _across(_down(plane, *rows), *columns)
    return _down(_across(plane, *columns), *rows)


def _across(plane: np.ndarray, first: np.ndarray, weights: np.ndarray) -> np.ndarray:
    # Whole rows vectorise and single values do not, so much that two transposes are cheaper.
    return _transposed(_down(_transposed(plane), first, weights))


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
def _row(plane: np.ndarray, first: int, weights: np.ndarray, out: np.ndarray) -> None:
    line, weight = plane[first], weights[0]
    for j in range(out.size):
        out[j] = weight * line[j]
    for k in range(1, weights.size):
        line, weight = plane[first + k], weights[k]
        for j in range(out.size):
            out[j] += weight * line[j]


@kernel()
def _down(plane: np.ndarray, first: np.ndarray, weights: np.ndarray) -> np.ndarray:
    out = np.empty((first.size, plane.shape[1]), np.float32)
    for i in range(first.size):
        _row(plane, first[i], weights[i], out[i])
    return out


@kernel()
def grown(plane: np.ndarray) -> np.ndarray:
    """A (y, x) plane whose gaps take their neighbours' mean for three pixels, and then 0."""
    height, width = plane.shape
    out = plane.copy()
    for _ in range(_GROWTH):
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
    """Each sum is made afresh, so that it does not depend on where the block begins."""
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


def _detail(plane: np.ndarray) -> np.ndarray:
    """Each pixel less the mean around it; 0 next to a gap."""
    detail = plane - _box_sum(plane, 1) * np.float32(1 / 9)
    np.copyto(detail, 0, where=np.isnan(detail))
    return detail


@kernel()
def _gain(covariance: np.ndarray, pan_variance: np.ndarray, variance: np.ndarray) -> np.ndarray:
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
    gain = np.empty(out.shape[1], np.float32)
    for i in range(out.shape[0]):
        line, floor, fine = out[i], floors[floor_rows[i]], detail[i]
        _row(values, value_taps.first[i], value_taps.weights[i], line)
        _row(gains, gain_taps.first[i], gain_taps.weights[i], gain)
        for j in range(line.size):
            value = line[j] + gain[j] * fine[j]
            line[j] = value if value > floor[j] else floor[j]


@kernel()
def _floors(band: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The least that a result may be: 0 under a value of 0 or more, and NaN under NaN."""
    out = np.empty((band.shape[0], columns.size), np.float32)
    for i in range(out.shape[0]):
        for j in range(columns.size):
            value = band[i, np.uint64(columns[j])]
            out[i, j] = np.float32(-np.inf) if value < 0 else value * np.float32(0)
    return out


class Fusion:
    """The fine pixels of one tile, placed on a coarse block that reaches `HALO` beyond them.

    `rows` and `columns` are their centres in coarse pixels, and `origin` is the block's corner.
    Results are NaN just where the coarse pixel under them is, and not negative unless it is.
    """

    def __init__(self, rows: np.ndarray, columns: np.ndarray, origin: tuple[int, int]) -> None:
        self.taps = {
            method: (
                interpolating(rows, method, origin[0]),
                interpolating(columns, method, origin[1]),
            )
            for method in ("nearest", "bilinear", "cubic", "conserving")
        }
        self.shape = rows.size, columns.size

    def nearest(self, block: np.ndarray) -> np.ndarray:
        rows, columns = self.taps["nearest"]
        return block.take(columns.first, axis=-1).take(rows.first, axis=-2)

    def upsample(self, bands: np.ndarray, method: str, out: np.ndarray) -> None:
        """Put a (y, x) coarse band in `out`, with no detail from the pan."""
        flat = np.zeros_like(bands)
        self._band(bands, flat, np.zeros(self.shape, np.float32), method, out)

    def adaptive(
        self,
        bands: list[np.ndarray],
        pan: np.ndarray,
        coarse_pan: np.ndarray,
        out: list[np.ndarray],
    ) -> None:
        """Add the pan's detail to each (y, x) band, as far as it suits that band locally.

        This is a generalised Laplacian pyramid with context-based gains (Aiazzi et al. 2002).
        The detail is the pan less `coarse_pan`, its own mean over each coarse pixel. Its gain is
        the slope of the band's coarse detail on the pan's, times their absolute correlation.
        Where the pan is NaN nothing is added.
        """
        detail = pan - apply_taps(_whole(coarse_pan), *self.taps["conserving"])
        np.copyto(detail, 0, where=np.isnan(detail))
        pan_detail = _detail(coarse_pan)
        pan_variance = _box_sum(pan_detail * pan_detail, _RADIUS)
        # Rounding leaves a trace of detail in a flat pan, which must not be taken for a signal.
        pan_variance[pan_variance < 1e-10 * coarse_pan * coarse_pan] = np.inf
        for band, result in zip(bands, out, strict=True):
            own = _detail(band)
            sums = _box_sum(own * pan_detail, _RADIUS), pan_variance, _box_sum(own * own, _RADIUS)
            self._band(band, _gain(*sums), detail, "conserving", result)

    def _band(
        self, band: np.ndarray, gains: np.ndarray, detail: np.ndarray, method: str, out: np.ndarray
    ) -> None:
        smooth, linear, nearest = (self.taps[name] for name in (method, "bilinear", "nearest"))
        values, gains = _across(_whole(band), *smooth[1]), _across(gains, *linear[1])
        floors = _floors(band, nearest[1].first)
        _inject(out, detail, values, smooth[0], gains, linear[0], floors, nearest[0].first)


def _whole(plane: np.ndarray) -> np.ndarray:
    return grown(plane) if np.isnan(plane.sum()) else plane


def block_means(pan: np.ndarray, rows: Taps, columns: Taps) -> np.ndarray:
    """The pan's mean over each coarse pixel, of whatever part of it has values."""
    gaps = np.isnan(pan)
    if not gaps.any():
        return apply_taps(pan, rows, columns)
    totals = apply_taps(np.where(gaps, np.float32(0), pan), rows, columns)
    missing = apply_taps(gaps.astype(np.float32), rows, columns)
    return totals / np.where(missing < 0.999, 1 - missing, np.float32(np.nan))


def substitute(bands: list[np.ndarray], pan: np.ndarray, by_sum: bool) -> None:
    """Scale (y, x) bands in place, so that their sum (Brovey) or maximum (RGBI) is the pan.

    The second keeps hue and saturation. A pixel with no pan, or with a band missing, is left as it
    is; a black one becomes grey.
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
