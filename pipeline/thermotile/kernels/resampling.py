"""Values of an image at given positions.

Positions are in pixels from the image's upper left corner, so the first pixel's centre is
(0.5, 0.5). Under every method a result is NaN just where the nearest pixel is, so that flags taken
from the nearest pixel stay true.
"""

import math
from typing import Literal

import numpy as np

from thermotile.kernels.jit import kernel

Resampling = Literal["nearest", "bilinear", "cubic", "average"]

_TIE = 1e-6
"""A position on a pixel's edge goes to the same side whatever its rounding."""


def reach(method: Resampling, footprint: tuple[float, float] = (1.0, 1.0)) -> int:
    """How many pixels from a position `resample` may look."""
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
    """(..., y, x) values at float64 (height, width) positions, as (..., height, width).

    `image` is the part of a larger one that starts at `origin` (row, column). `nearest` keeps the
    type, and gives `outside` off the image; the others give float32. `bilinear` leaves out
    neighbours that are NaN. `cubic` is Keys's (1981) convolution with a = -0.5, and bilinear where
    one of its 16 pixels is missing. `average` weights pixels by their area in a box of `footprint`
    (rows, columns).
    """
    lead = image.shape[:-2]
    dtype = image.dtype if method == "nearest" else np.float32
    bands = np.ascontiguousarray(image, dtype).reshape(math.prod(lead), *image.shape[-2:])
    out = np.empty((len(bands), *columns.shape), dtype)
    if not bands.size:
        out[...] = outside
    elif method == "nearest":
        # Only bits are moved, so one compiled kernel serves every type of a size.
        bits = f"u{out.itemsize}"
        fill = np.array(outside, dtype).view(bits)[()]
        _nearest(bands.view(bits), columns, rows, *origin, fill, out.view(bits))
    elif method == "average":
        _average(bands, columns, rows, *origin, *map(float, footprint), out)
    else:
        _interpolate(bands, columns, rows, *origin, method == "cubic", out)
    return out.reshape(*lead, *columns.shape)


@kernel(inline="always")
def _holder(x: float, y: float, top: int, left: int, height: int, width: int) -> int:
    """The flat index of the pixel that holds a position, or -1."""
    x, y = x + _TIE, y + _TIE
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
            index[j] = _holder(columns[i, j], rows[i, j], top, left, height, width)
        for b in range(count):
            for j in range(index.size):
                out[b, i, j] = flat[b, np.uint64(index[j])] if index[j] >= 0 else fill


@kernel()
def _among_valid(band: np.ndarray, x: float, y: float, top: int, left: int) -> float:
    """Bilinear interpolation among whichever of the four neighbours have values."""
    height, width = band.shape
    holder = _holder(x, y, top, left, height, width)
    if holder < 0 or np.isnan(band[holder // width, holder % width]):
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
def keys(t: np.float32) -> tuple[np.float32, np.float32, np.float32, np.float32]:
    """The cubic weights of four pixels, for a place `t` of the way from the second to the third."""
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
                near = _holder(x, y, top, left, height, width) >= 0
                for b in range(count):
                    out[b, i, j] = _among_valid(bands[b], x, y, top, left) if near else np.nan
                continue
            row, column = int(y - 0.5), int(x - 0.5)
            u, v = np.float32(x - 0.5 - column), np.float32(y - 0.5 - row)
            first = np.uint64((row - top - back) * width + column - left - back)
            holder = np.uint64((int(y + _TIE) - top) * width + int(x + _TIE) - left)
            u0, u1, u2, u3 = keys(u)
            weights = keys(v)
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
                if np.isnan(value) and not np.isnan(flat[b, holder]):
                    value = np.float32(_among_valid(bands[b], x, y, top, left))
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
                holder = _holder(x, y, top, left, height, width)
                if holder < 0 or np.isnan(bands[b, holder // width, holder % width]):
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
