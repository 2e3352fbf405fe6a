"""Exact distance to cloud, one tile at a time, and the error that nearby cloud adds to LST.

Seen from outside a tile, the tile's nearest cloud pixel is the first or the last one of its row or
column. So these few pixels, the tile's outline, are all that the other tiles need to know.
"""

import math
from itertools import pairwise

import numpy as np

from thermotile.kernels.jit import kernel

FARTHEST = 100_000.0
"""The largest distance, in metres. It also stands for "no cloud in the scene"."""

_BIN_CENTRES = np.array([500.0, 3_000.0, 7_500.0, 25_000.0, 82_500.0])
# The LST error in K that error propagation left unexplained in the validation of Landsat 7 (Laraby
# and Schott 2018), as USGS's surface temperature code lists it. Rows: the distances above.
# Columns: transmittance of 0.3-0.55, 0.55-0.7, 0.7-0.85 and 0.85-1.
_UNEXPLAINED = np.array([
    [2.3749, 2.6962, 2.5620, 2.1131],
    [1.9912, 1.6789, 1.4471, 1.2739],
    [1.7925, 1.0067, 0.9143, 0.6366],
    [1.9416, 1.3558, 0.7604, 0.6682],
    [1.3861, 0.8269, 0.7404, 0.3125],
])  # fmt: skip
# The last row is the error of humid air alone, which each retrieval states itself. The rest hardly
# depends on transmittance. The third and fourth rows are pooled, so the error never rises.
_VARIANCE = (_UNEXPLAINED**2 - _UNEXPLAINED[-1] ** 2).mean(axis=1)
_VARIANCE[2:4] = _VARIANCE[2:4].mean()
_DISTANCE_STEP = 10.0
"""Metres, as the distance is stored."""
_RAMPS = tuple(
    (np.float32(far), np.float32(far - near), np.float32(fall / (far - near)))
    for (near, far), fall in zip(pairwise(_BIN_CENTRES), -np.diff(_VARIANCE), strict=True)
)
"""The variance, linear between the bins, as a sum of ramps: each one's end, length and slope."""


def with_cloud_error(uncertainty: np.ndarray, distance: np.ndarray) -> np.ndarray:
    """Add the error of nearby cloud to an LST uncertainty, in quadrature.

    The added error is 2.3 K within 500 m, 1.3 K at 3 km, 0.8 K from 7.5 to 25 km, and 0 from
    82.5 km.

    Parameters
    ----------
    uncertainty : (y, x) standard uncertainty in K. NaN stays NaN.
    distance : (y, x) metres to the nearest cloud. NaN adds nothing.
    """
    result = np.empty(np.shape(uncertainty), np.float32)
    given = (np.asarray(values, np.float32).ravel() for values in (uncertainty, distance))
    _add_variance(*given, result.ravel())
    return result


@kernel()
def _add_variance(uncertainty: np.ndarray, distance: np.ndarray, result: np.ndarray) -> None:
    for i in range(result.size):
        metres = np.float32(np.floor(distance[i] / _DISTANCE_STEP + 0.5) * _DISTANCE_STEP)
        variance = uncertainty[i] * uncertainty[i]
        for k in range(len(_RAMPS)):
            end, length, slope = _RAMPS[k]
            variance += slope * min(end - metres, length) if metres < end else np.float32(0)
        result[i] = np.sqrt(variance)


@kernel()
def outline(cloud: np.ndarray) -> np.ndarray:
    """List the first and last cloud pixel of each row and column, as (n, 2) rows and columns.

    A pixel that ends several lines may be listed several times.
    """
    height, width = cloud.shape
    tops, bottoms = np.full(width, height, np.int32), np.full(width, -1, np.int32)
    found, count = np.empty((2 * (height + width), 2), np.int32), 0
    for i in range(height):
        row, left, right = cloud[i], np.int32(width), np.int32(-1)
        for j in range(width):
            tops[j] = min(tops[j], np.int32(i if row[j] else height))
            bottoms[j] = max(bottoms[j], np.int32(i if row[j] else -1))
            left = min(left, np.int32(j if row[j] else width))
            right = max(right, np.int32(j if row[j] else -1))
        if right >= 0:
            found[count, 0], found[count, 1] = i, left
            found[count + 1, 0], found[count + 1, 1] = i, right
            count += 2
    for j in range(width):
        if bottoms[j] >= 0:
            found[count, 0], found[count, 1] = tops[j], j
            found[count + 1, 0], found[count + 1, 1] = bottoms[j], j
            count += 2
    return found[:count]


@kernel()
def nearest_to_line(
    along: np.ndarray, off: np.ndarray, aspect: float
) -> tuple[np.ndarray, np.ndarray]:
    """Index the points that are the nearest to some place on a line, in their order along it.

    Also gives the positions on the line at which each of them gives way to the next.

    Parameters
    ----------
    along, off : (n,) the points' positions along the line, rising, and their distances from it.
    aspect : the square of the unit of `off` over that of `along`.
    """
    centres, heights, count = np.empty(along.size), np.empty(along.size), 0
    kept = np.empty(along.size, np.intp)
    for k in range(along.size):
        height = aspect * off[k] ** 2 + along[k] ** 2
        if count and centres[count - 1] == along[k]:
            if heights[count - 1] <= height:
                continue
            count -= 1
        count = _add_to_envelope(centres, heights, count, along[k], height)
        kept[count - 1] = k
    crossings = np.empty(max(count - 1, 0))
    for k in range(count - 1):
        crossings[k] = _crossing(centres, heights, k)
    return kept[:count], crossings


def cloud_distance(
    cloud: np.ndarray, outside: np.ndarray, pixel_size: tuple[float, float]
) -> np.ndarray:
    """Compute the metres from each pixel's centre to that of the nearest cloud pixel.

    The method is the two-pass transform of Felzenszwalb and Huttenlocher 2012.

    Parameters
    ----------
    cloud : (y, x) bool, the tile's own cloud.
    outside : (n, 2) rows and columns of cloud beyond the tile, counted from its first pixel.
    pixel_size : the metres from one row to the next, and from one column to the next.
    """
    if not (len(outside) or cloud.any()):
        return np.full(cloud.shape, FARTHEST, np.float32)
    columns = np.union1d(np.arange(cloud.shape[1]), outside[:, 1]).astype(np.int64)
    places = np.searchsorted(columns, outside[:, 1])
    first = int(np.searchsorted(columns, 0))
    rows = _rows_to_cloud(cloud, first, columns.size, outside[:, 0].astype(np.int64), places)
    result = np.empty(cloud.shape, np.float32)
    _along_rows(rows, columns, first, *map(float, pixel_size), result)
    return result


_NONE = 2**30
"""A count of rows that stands for a column without cloud."""
_LANES = 16
"""A run of pixels is written in whole vectors of this many. The next run overwrites the excess."""


@kernel()
def _rows_to_cloud(
    cloud: np.ndarray, first: int, count: int, outside_rows: np.ndarray, outside_places: np.ndarray
) -> np.ndarray:
    """Count the rows from each of the tile's rows to the nearest cloud in each of `count` columns.

    The tile's own columns begin at `first`.
    """
    height, width = cloud.shape
    rows = np.full((height, count), _NONE, np.int32)
    for row, place in zip(outside_rows, outside_places):  # noqa: B905 - numba has no `strict`
        nearest = min(max(row, 0), height - 1)
        rows[nearest, place] = min(rows[nearest, place], abs(row - nearest))
    for i in range(height):
        line, above, own = rows[i], rows[max(i - 1, 0)], rows[i, first : first + width]
        for j in range(width):
            own[j] *= not cloud[i, j]
        for j in range(count):
            line[j] = min(line[j], np.int32(above[j] + 1))
    for i in range(height - 2, -1, -1):
        line, below = rows[i], rows[i + 1]
        for j in range(count):
            line[j] = min(line[j], np.int32(below[j] + 1))
    return rows


@kernel(inline="always")
def _add_to_envelope(
    centres: np.ndarray, heights: np.ndarray, count: int, centre: float, height: float
) -> int:
    """Add a parabola of squared distance to the right of a lower envelope. Give the new count.

    With x * x taken out, each parabola is a line, and the envelope is a convex hull.
    """
    while count > 1:
        a, b = np.uintp(count - 2), np.uintp(count - 1)
        rise, run = heights[b] - heights[a], centres[b] - centres[a]
        if rise * (centre - centres[b]) < (height - heights[b]) * run:
            break
        count -= 1
    centres[np.uintp(count)], heights[np.uintp(count)] = centre, height
    return count + 1


@kernel(inline="always")
def _crossing(centres: np.ndarray, heights: np.ndarray, k: int) -> float:
    """Find where parabola `k` of an envelope gives way to the next."""
    a, b = np.uintp(k), np.uintp(k + 1)
    return float((heights[b] - heights[a]) / (2 * (centres[b] - centres[a])))


@kernel(inline="always")
def _rule_out(squares: np.ndarray, wanted: np.ndarray) -> None:
    """Clear `wanted` for most of the columns whose cloud is not the nearest to any clear pixel.

    `squares` are the squared distances from one row to the cloud in each of the tile's columns.
    These tests vectorise, so they cost far less than the envelope.
    """
    for shift in (1, 2, 5, 12, 30, 80):
        left, middle, right, marks = squares, squares[shift:], squares[2 * shift :], wanted[shift:]
        for k in range(right.size):  # a parabola that is nowhere below both of two others
            marks[k] &= left[k] + right[k] + 2 * shift**2 > 2 * middle[k]
    left, middle, right, marks = squares, squares[1:], squares[2:], wanted[1:]
    for k in range(right.size):  # the inside of a cloud
        marks[k] &= left[k] + middle[k] + right[k] > 0


@kernel()
def _along_rows(
    rows: np.ndarray, columns: np.ndarray, first: int, down: float, across: float, out: np.ndarray
) -> None:
    """Take the lower envelope, along each row, of the parabolas of squared distance."""
    height, width = out.shape
    aspect, size = (down / across) ** 2, columns.size
    centres, heights, squares = np.empty(size), np.empty(size), np.empty(size)
    wanted, chosen = np.empty(size, np.bool_), np.empty(size, np.uint32)
    least = np.empty(width + _LANES, np.float32)
    for i in range(height):
        line = rows[i]
        for k in range(size):
            squares[k], wanted[k] = aspect * float(line[k]) ** 2, line[k] < _NONE
        _rule_out(squares[first : first + width], wanted[first : first + width])
        left = 0
        for k in range(size):
            chosen[np.uintp(left)] = k
            left += wanted[k]
        count = 0
        for k in chosen[:left]:
            x = float(columns[k])
            count = _add_to_envelope(centres, heights, count, x, squares[k] + x * x)
        start = 0
        for k in range(count):
            end = _crossing(centres, heights, k) if k + 1 < count else math.inf
            stop = math.ceil(min(max(end, 0.0), width))
            centre, square = np.float32(centres[k]), np.float32(heights[k] - centres[k] ** 2)
            length = (stop - start + _LANES - 1) // _LANES * _LANES
            for j in range(np.uintp(start), np.uintp(start + length)):
                step = np.float32(np.int32(j)) - centre
                least[j] = step * step + square
            start = stop
        own, result = line[first:], out[i]
        for j in range(width):
            metres = np.float32(across) * np.sqrt(least[j])
            result[j] = min(metres, np.float32(FARTHEST)) if own[j] else np.float32(0)


def distance_to_nearest(places: np.ndarray, targets: np.ndarray, most: float) -> np.ndarray:
    """Compute the distance, up to `most`, from each of (n, 2) places to the nearest of `targets`.

    There must be a target. The search is fastest if each place is near the one before it.
    """
    ys, xs = (np.array(targets[:, axis], float) for axis in (0, 1))
    side = 3 * max(np.ptp(ys), np.ptp(xs), 1.0) / math.sqrt(len(targets))
    rows, columns = (((x - x.min()) / side).astype(np.intp) for x in (ys, xs))
    height, width = rows.max() + 1, columns.max() + 1
    cells = rows * width + columns
    order = np.argsort(cells)
    starts = np.cumsum(np.bincount(cells + 1, minlength=height * width + 1)).astype(np.uintp)
    places = np.ascontiguousarray(places, float)
    grid = ys.min(), xs.min(), side, height, width
    return np.asarray(_search_cells(places, ys[order], xs[order], starts, grid, float(most)))


@kernel()
def _search_cells(
    places: np.ndarray,
    ys: np.ndarray,
    xs: np.ndarray,
    starts: np.ndarray,
    grid: tuple[float, float, float, int, int],
    most: float,
) -> np.ndarray:
    """Search targets that are sorted into the square cells of `grid`, where each cell `starts`."""
    top, left, side, height, width = grid
    result, nearest, per_side = np.empty(len(places)), np.uintp(0), 1 / side
    for i in range(len(places)):
        y, x = places[i, 0], places[i, 1]
        least = min((ys[nearest] - y) ** 2 + (xs[nearest] - x) ** 2, most**2)
        row, column = (y - top) * per_side, (x - left) * per_side
        own = min(max(int(row), 0), height - 1)
        for rows in (range(own, height, 1), range(own - 1, -1, -1)):
            for r in rows:
                room = least * per_side**2 - max(r - row, row - r - 1, 0.0) ** 2
                if room <= 0:
                    break
                first = min(max(int(column - math.sqrt(room)), 0), width)
                stop = min(max(int(column + math.sqrt(room)) + 1, 0), width)
                for k in range(starts[r * width + first], starts[r * width + stop]):
                    square = (ys[k] - y) ** 2 + (xs[k] - x) ** 2
                    nearest, least = (np.uintp(k), square) if square < least else (nearest, least)
        result[i] = math.sqrt(least)
    return result
