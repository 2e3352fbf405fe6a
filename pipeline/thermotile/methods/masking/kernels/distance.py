"""Exact distance to cloud, one tile at a time, and the error that nearby cloud adds to LST.

Seen from outside a tile, the tile's nearest cloud pixel is the first or the last one of its row or
column. So these few pixels, the tile's outline, are all that the other tiles need to know.
"""

import math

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
_TABLE_STEP = 10.0
_VARIANCE_TABLE = np.interp(np.arange(0, FARTHEST + 1, _TABLE_STEP), _BIN_CENTRES, _VARIANCE)


def with_cloud_error(uncertainty: np.ndarray, distance: np.ndarray) -> np.ndarray:
    """Add the error of nearby cloud to an LST uncertainty, in quadrature.

    The added error is 2.3 K within 500 m, 1.3 K at 3 km, 0.8 K from 7.5 to 25 km, and 0 from
    82.5 km.

    Parameters
    ----------
    uncertainty : (y, x) standard uncertainty in K. NaN stays NaN.
    distance : (y, x) metres to the nearest cloud. NaN adds nothing.
    """
    result = np.array(uncertainty, np.float32, order="C")
    _add_variance(result.ravel(), np.asarray(distance, np.float32).ravel(), _VARIANCE_TABLE)
    return result


@kernel()
def _add_variance(uncertainty: np.ndarray, distance: np.ndarray, table: np.ndarray) -> None:
    for i in range(uncertainty.size):
        if 0 <= distance[i] < FARTHEST:
            variance = table[int(distance[i] / _TABLE_STEP + 0.5)]
            uncertainty[i] = math.sqrt(uncertainty[i] ** 2 + variance)


def outline(cloud: np.ndarray) -> np.ndarray:
    """List the first and last cloud pixel of each row and column, as (n, 2) rows and columns."""
    found = []
    for axis in (0, 1):
        lines = np.flatnonzero(cloud.any(axis))
        last = cloud.shape[axis] - 1 - np.flip(cloud, axis).argmax(axis)
        for ends in (cloud.argmax(axis)[lines], last[lines]):
            found.append(
                np.ravel_multi_index((lines, ends) if axis else (ends, lines), cloud.shape)
            )
    return np.column_stack(np.unravel_index(np.unique(np.concatenate(found)), cloud.shape))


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
    rows = _rows_to_cloud(cloud, outside[:, 0], np.searchsorted(columns, outside[:, 1]), columns)
    result: np.ndarray = _along_rows(rows, columns, cloud.shape[1], *map(float, pixel_size))
    return result


_NONE = 2**30
"""A count of rows that stands for a column without cloud."""


@kernel()
def _rows_to_cloud(
    cloud: np.ndarray, outside_rows: np.ndarray, outside_places: np.ndarray, columns: np.ndarray
) -> np.ndarray:
    """Count the rows from each of the tile's rows to the nearest cloud in each of `columns`."""
    height, width = cloud.shape
    first = np.searchsorted(columns, 0)
    rows = np.full((height, columns.size), _NONE, np.int32)
    for i in range(height):
        own = rows[i, first : first + width]
        for j in range(width):
            own[j] = 0 if cloud[i, j] else _NONE
    for row, place in zip(outside_rows, outside_places):  # noqa: B905 - numba has no `strict`
        nearest = min(max(row, 0), height - 1)
        rows[nearest, place] = min(rows[nearest, place], abs(row - nearest))
    for i in range(1, height):
        for j in range(columns.size):
            rows[i, j] = min(rows[i, j], rows[i - 1, j] + 1)
    for i in range(height - 2, -1, -1):
        for j in range(columns.size):
            rows[i, j] = min(rows[i, j], rows[i + 1, j] + 1)
    return rows


@kernel()
def _along_rows(
    rows: np.ndarray, columns: np.ndarray, width: int, down: float, across: float
) -> np.ndarray:
    """Take the lower envelope, along each row, of the parabolas of squared distance."""
    result = np.empty((rows.shape[0], width), np.float32)
    aspect = (down / across) ** 2
    centres, heights = np.empty(columns.size), np.empty(columns.size)
    for i in range(rows.shape[0]):
        # With x * x taken out, each parabola is a line, and the envelope is a convex hull.
        count = 0
        for k in range(columns.size):
            if rows[i, k] >= _NONE:
                continue
            x = float(columns[k])
            height = aspect * float(rows[i, k]) ** 2 + x * x
            while count > 1 and (heights[count - 1] - heights[count - 2]) * (
                x - centres[count - 1]
            ) >= (height - heights[count - 1]) * (centres[count - 1] - centres[count - 2]):
                count -= 1
            centres[count], heights[count] = x, height
            count += 1
        k = 0
        for j in range(width):
            while k + 1 < count and heights[k + 1] - heights[k] <= 2 * j * (
                centres[k + 1] - centres[k]
            ):
                k += 1
            squared = heights[k] + j * (j - 2 * centres[k])
            result[i, j] = min(across * math.sqrt(max(squared, 0.0)), FARTHEST)
    return result
