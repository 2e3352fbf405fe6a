"""Resample an image at given positions.

Positions are in pixels from the image's upper left corner, so the first pixel's centre is
(0.5, 0.5). With every method, a result is NaN exactly where the nearest pixel is NaN. Flags that
are taken from the nearest pixel therefore stay correct.
"""

import math
from typing import Literal

import numpy as np

from thermotile.kernels.jit import kernel

Resampling = Literal["nearest", "bilinear", "cubic", "average"]

_EDGE_NUDGE = 1e-6
"""Added to positions, so that rounding errors do not decide the side of a pixel's edge."""


def reach(method: Resampling, footprint: tuple[float, float] = (1.0, 1.0)) -> int:
    """Return the farthest distance from a position, in pixels, at which `resample` reads."""
    return math.ceil(max(footprint) / 2) + 1 if method == "average" else 2


def resample(
    image: np.ndarray,
    columns: np.ndarray,
    rows: np.ndarray,
    method: Resampling,
    origin: tuple[int, int] = (0, 0),
    footprint: tuple[float, float] = (1.0, 1.0),
    outside: float = math.nan,
) -> np.ndarray:
    """Resample an image. The result is (..., height, width).

    Parameters
    ----------
    image
        (..., y, x) values. They may be a window of a larger image.
    columns, rows
        (height, width) float64 positions in the larger image. NaN counts as outside it.
    method
        `nearest` keeps the type, and the others give float32. `bilinear` leaves out neighbours that
        are NaN. `cubic` is cubic convolution with a = -0.5 (Keys 1981), and falls back to bilinear
        where one of its 16 pixels is missing. `average` weights pixels by their area in a box.
    origin
        The row and column at which `image` starts in the larger image.
    footprint
        The height and width of the box for `average`, in pixels.
    outside
        The value that `nearest` gives outside the image. The other methods give NaN.
    """
    lead = image.shape[:-2]
    dtype = image.dtype if method == "nearest" else np.float32
    bands = np.ascontiguousarray(image, dtype).reshape(math.prod(lead), *image.shape[-2:])
    out = np.empty((len(bands), *columns.shape), dtype)
    if not bands.size:
        out[...] = outside
    elif method == "nearest":
        # Values are only copied, so one compiled kernel serves all types of the same size.
        bits = f"u{out.itemsize}"
        fill = np.array(outside, dtype).view(bits)[()]
        _nearest(bands.view(bits), columns, rows, *origin, fill, out.view(bits))
    elif method == "average":
        _average(bands, columns, rows, *origin, *map(float, footprint), out)
    else:
        _interpolate(bands, columns, rows, *origin, method == "cubic", out)
    return out.reshape(*lead, *columns.shape)


@kernel(inline="always")
def _containing_pixel(x: float, y: float, top: int, left: int, height: int, width: int) -> int:
    """Return the flat index of the pixel that contains a position, or -1 outside the image."""
    x, y = x + _EDGE_NUDGE, y + _EDGE_NUDGE
    if x >= left and x < left + width and y >= top and y < top + height:
        return (int(y) - top) * width + int(x) - left
    return -1


@kernel()
def _nearest(
    bands: np.ndarray,
    columns: np.ndarray,
    rows: np.ndarray,
    top: int,
    left: int,
    fill: int,
    out: np.ndarray,
) -> None:
    count, height, width = bands.shape
    flat = bands.reshape(count, height * width)
    index = np.empty(columns.shape[1], np.int64)
    for i in range(columns.shape[0]):
        for j in range(index.size):
            index[j] = _containing_pixel(columns[i, j], rows[i, j], top, left, height, width)
        for b in range(count):
            for j in range(index.size):
                out[b, i, j] = flat[b, np.uint64(index[j])] if index[j] >= 0 else fill


@kernel()
def _bilinear_with_gaps(band: np.ndarray, x: float, y: float, top: int, left: int) -> float:
    """Interpolate bilinearly between those of the four neighbours that have values."""
    height, width = band.shape
    containing = _containing_pixel(x, y, top, left, height, width)
    if containing < 0 or np.isnan(band[containing // width, containing % width]):
        return np.nan
    row, column = math.floor(y - 0.5), math.floor(x - 0.5)
    total = weights = 0.0
    for r in range(max(row, top), min(row + 2, top + height)):
        for c in range(max(column, left), min(column + 2, left + width)):
            value = band[r - top, c - left]
            if not np.isnan(value):
                weight = (1 - abs(y - 0.5 - r)) * (1 - abs(x - 0.5 - c))
                total += weight * value
                weights += weight
    return total / weights


@kernel(inline="always")
def cubic_weights(t: np.float32) -> tuple[np.float32, np.float32, np.float32, np.float32]:
    """Weigh four pixels for a position `t`, from 0 at the second to 1 at the third (Keys 1981)."""
    half, one, three = np.float32(0.5), np.float32(1), np.float32(3)
    s = one - t
    ends = half * t * s
    return -ends * s, s + ends * (one + one - three * t), t + ends * (three * t - one), -ends * t


@kernel()
def _interpolate(
    bands: np.ndarray,
    columns: np.ndarray,
    rows: np.ndarray,
    top: int,
    left: int,
    cubic: bool,
    out: np.ndarray,
) -> None:
    count, height, width = bands.shape
    flat = bands.reshape(count, height * width)
    margin = 1.5 if cubic else 0.5
    back = 1 if cubic else 0
    one, two, three, line = np.uint64(1), np.uint64(2), np.uint64(3), np.uint64(width)
    for i in range(columns.shape[0]):
        for j in range(columns.shape[1]):
            x, y = columns[i, j], rows[i, j]
            inside = left + margin <= x < left + width - margin
            if not (inside and top + margin <= y < top + height - margin):
                near = _containing_pixel(x, y, top, left, height, width) >= 0
                for b in range(count):
                    out[b, i, j] = (
                        _bilinear_with_gaps(bands[b], x, y, top, left) if near else np.nan
                    )
                continue
            row, column = int(y - 0.5), int(x - 0.5)
            u, v = np.float32(x - 0.5 - column), np.float32(y - 0.5 - row)
            first = np.uint64((row - top - back) * width + column - left - back)
            containing = np.uint64(
                (int(y + _EDGE_NUDGE) - top) * width + int(x + _EDGE_NUDGE) - left
            )
            u0, u1, u2, u3 = cubic_weights(u)
            weights = cubic_weights(v)
            for b in range(count):
                if cubic:
                    value, k = np.float32(0), first
                    for n in range(4):
                        value += weights[n] * (
                            (u0 * flat[b, k] + u1 * flat[b, k + one])
                            + (u2 * flat[b, k + two] + u3 * flat[b, k + three])
                        )
                        k += line
                else:
                    k = first + line
                    upper = flat[b, first] + u * (flat[b, first + one] - flat[b, first])
                    lower = flat[b, k] + u * (flat[b, k + one] - flat[b, k])
                    value = upper + v * (lower - upper)
                if np.isnan(value) and not np.isnan(flat[b, containing]):
                    value = np.float32(_bilinear_with_gaps(bands[b], x, y, top, left))
                out[b, i, j] = value


@kernel()
def _average(
    bands: np.ndarray,
    columns: np.ndarray,
    rows: np.ndarray,
    top: int,
    left: int,
    box_height: float,
    box_width: float,
    out: np.ndarray,
) -> None:
    count, height, width = bands.shape
    for b in range(count):
        for i in range(columns.shape[0]):
            for j in range(columns.shape[1]):
                x, y = columns[i, j], rows[i, j]
                containing = _containing_pixel(x, y, top, left, height, width)
                if containing < 0 or np.isnan(bands[b, containing // width, containing % width]):
                    out[b, i, j] = np.nan
                    continue
                y0, y1 = max(y - box_height / 2, top), min(y + box_height / 2, top + height)
                x0, x1 = max(x - box_width / 2, left), min(x + box_width / 2, left + width)
                total = weights = 0.0
                for r in range(int(y0), math.ceil(y1)):
                    share = min(r + 1, y1) - max(r, y0)
                    for c in range(int(x0), math.ceil(x1)):
                        value = bands[b, r - top, c - left]
                        if not np.isnan(value):
                            weight = share * (min(c + 1, x1) - max(c, x0))
                            total += weight * value
                            weights += weight
                out[b, i, j] = total / weights
