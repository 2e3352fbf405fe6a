"""Where each pixel of one grid lies on another.

A `PixelMap` takes float64 columns and rows of the target, counted from its upper left corner, and
gives the source's, with NaN where there are none. It is evaluated on a lattice that is fixed to
the whole target grid, so that a pixel's position is the same to the bit under any tiling.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pyproj
from affine import Affine

from thermotile.kernels.jit import kernel

Pair = tuple[np.ndarray, np.ndarray]
PixelMap = Callable[[np.ndarray, np.ndarray], Pair]
Window = tuple[slice, slice]

_STEP = 8
_CELL = 2 * _STEP
_TOLERANCE = 0.02
"""Source pixels. A cell whose corners do not predict its other nodes this well is done exactly."""


def through(affine: Affine, x: Any, y: Any) -> Pair:
    return affine.a * x + affine.b * y + affine.c, affine.d * x + affine.e * y + affine.f


def reproject(x: np.ndarray, y: np.ndarray, source: str | None, target: str | None) -> Pair:
    """Eastings and northings, or longitudes and latitudes, in another CRS; NaN beyond its reach."""
    if source == target or source is None or target is None:
        return x, y
    x, y = (np.asarray(part) for part in _transformer(source, target).transform(x, y))
    valid = np.isfinite(x) & np.isfinite(y)
    return np.where(valid, x, np.nan), np.where(valid, y, np.nan)


@lru_cache(maxsize=64)
def _transformer(source: str, target: str) -> pyproj.Transformer:
    return pyproj.Transformer.from_crs(source, target, always_xy=True)


def near_longitude(longitudes: np.ndarray, centre: float) -> np.ndarray:
    """The same meridians, numbered within half a turn of `centre`."""
    return longitudes - 360 * np.round((longitudes - centre) / 360)


@dataclass(frozen=True)
class GridMap:
    """The PixelMap from one georeferenced grid to another."""

    target: Affine
    target_crs: str | None
    source: Affine
    source_crs: str | None
    meridian: float | None
    """The middle longitude of a source in degrees, which may run from 0 to 360 or past 180."""

    @classmethod
    def between(cls, target: Any, source: Any) -> "GridMap":
        """From two GeoBoxes."""
        middle = through(source.affine, source.width / 2, source.height / 2)[0]
        meridian = float(middle) if source.crs is not None and source.crs.geographic else None
        names = [None if grid.crs is None else str(grid.crs) for grid in (target, source)]
        same = target.crs == source.crs
        return cls(target.affine, names[same], source.affine, names[1], meridian)

    def __call__(self, columns: np.ndarray, rows: np.ndarray) -> Pair:
        x, y = reproject(*through(self.target, columns, rows), self.target_crs, self.source_crs)
        if self.meridian is not None:
            x = near_longitude(x, self.meridian)
        return through(~self.source, x, y)


@dataclass(frozen=True)
class Chain:
    """Maps and affine transforms, applied in turn."""

    links: tuple[Any, ...]

    def __call__(self, x: np.ndarray, y: np.ndarray) -> Pair:
        for link in self.links:
            x, y = through(link, x, y) if isinstance(link, Affine) else link(x, y)
        return x, y


def positions(to_source: PixelMap, window: Window) -> Pair:
    """The source column and row of each pixel's centre in a window of the target."""
    first = [part.start // _CELL * _CELL for part in window]
    node_rows, node_columns = (
        np.arange(start, -(-part.stop // _CELL) * _CELL + 1, _STEP) + 0.5
        for start, part in zip(first, window, strict=True)
    )
    nodes = to_source(*np.meshgrid(node_columns, node_rows))
    top, left = (part.start - start for part, start in zip(window, first, strict=True))
    shape = [part.stop - part.start for part in window]
    columns, rows = np.empty(shape), np.empty(shape)
    rough = np.zeros((node_rows.size // 2, node_columns.size // 2), bool)
    for values, out in zip(nodes, (columns, rows), strict=True):
        _fill(np.ascontiguousarray(values, np.float64), top, left, out, rough)
    if rough.any():
        exact = rough.repeat(_CELL, 0).repeat(_CELL, 1)[top:, left:][: shape[0], : shape[1]]
        i, j = np.nonzero(exact)
        centres = j + (window[1].start + 0.5), i + (window[0].start + 0.5)
        columns[exact], rows[exact] = to_source(*centres)
    return columns, rows


@kernel()
def _fill(nodes: np.ndarray, top: int, left: int, out: np.ndarray, rough: np.ndarray) -> None:
    """Interpolate the nodes into `out`, and mark the cells where that is not good enough."""
    line = np.empty((nodes.shape[1] - 1) * _STEP)
    for i in range(out.shape[0]):
        row, v = (i + top) // _STEP, (i + top) % _STEP / _STEP
        for k in range(nodes.shape[1] - 1):
            a = nodes[row, k] + v * (nodes[row + 1, k] - nodes[row, k])
            b = nodes[row, k + 1] + v * (nodes[row + 1, k + 1] - nodes[row, k + 1])
            for n in range(_STEP):
                line[k * _STEP + n] = a + n / _STEP * (b - a)
        for j in range(out.shape[1]):
            out[i, j] = line[np.uint64(j + left)]
    for i in range(rough.shape[0]):
        for j in range(rough.shape[1]):
            r, c = 2 * i, 2 * j
            missing, wrong = 0, False
            for m in range(3):
                a = nodes[r, c] + m / 2 * (nodes[r + 2, c] - nodes[r, c])
                b = nodes[r, c + 2] + m / 2 * (nodes[r + 2, c + 2] - nodes[r, c + 2])
                for n in range(3):
                    missing += np.isnan(nodes[r + m, c + n])
                    wrong |= not abs(a + n / 2 * (b - a) - nodes[r + m, c + n]) < _TOLERANCE
            rough[i, j] |= wrong and missing < 9


def source_window(to_source: PixelMap, margin: int, window: Window) -> Window | None:
    """The source pixels within `margin` of those under a window of the target; not clipped."""
    rows, columns = (np.linspace(part.start, part.stop, 33) for part in window)
    parts = []
    for values in to_source(*np.meshgrid(columns, rows))[::-1]:
        if np.isnan(values).all():
            return None
        # Between samples a smooth map strays by less than its second difference; next to a gap
        # it may go a whole step further.
        order = 1 if np.isnan(values).any() else 2
        strays = [np.nan_to_num(np.abs(np.diff(values, order, axis))).max() for axis in (0, 1)]
        slack = sum(strays) + margin + 1
        low, high = np.clip([np.nanmin(values) - slack, np.nanmax(values) + slack], -1e12, 1e12)
        parts.append(slice(math.floor(low), math.ceil(high)))
    return parts[0], parts[1]


def footprint(to_source: PixelMap, shape: tuple[int, int]) -> tuple[float, float]:
    """The typical size of a target pixel in source rows and columns."""
    x, y = np.meshgrid(*(np.linspace(0, size, 7)[1:-1] for size in shape[::-1]))
    here, right, below = (np.array(to_source(x + i, y + j)) for i, j in ((0, 0), (1, 0), (0, 1)))
    sizes = np.hypot(right - here, below - here).reshape(2, -1)
    sizes = sizes[:, np.isfinite(sizes).all(axis=0)]
    width, height = np.median(sizes, axis=1) if sizes.size else (1.0, 1.0)
    return round(float(height), 9), round(float(width), 9)


def outline(shape: tuple[int, int], points: int = 64) -> Pair:
    """Columns and rows around the edge of a grid, clockwise, with `points` on each side."""
    rise = np.arange(points) / points
    side = np.concatenate([rise, np.ones(points), 1 - rise, np.zeros(points)])
    return side * shape[1], np.roll(side, points) * shape[0]


def overlaps(first: Any, second: Any) -> bool:
    """Whether two GeoBoxes share ground, judged by sample points of each."""
    for a, b in ((first, second), (second, first)):
        steps = [np.linspace(0.01, size - 0.01, 65) for size in (a.width, a.height)]
        x, y = np.meshgrid(*steps)
        columns, rows = GridMap.between(a, b)(x, y)
        # A projection may fold the far side of the Earth onto the grid: the way back tells.
        back = GridMap.between(b, a)(columns, rows)
        true = np.hypot(back[0] - x, back[1] - y) < 1 + max(a.shape) / 64
        if (true & (columns > 0) & (columns < b.width) & (rows > 0) & (rows < b.height)).any():
            return True
    return False
