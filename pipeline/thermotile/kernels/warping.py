"""Find where each pixel of a target grid lies on a source grid.

A `PixelMap` takes float64 columns and rows of the target, counted from its upper left corner. It
returns the source's columns and rows, with NaN where there are none. `positions` evaluates it on a
lattice of nodes that is fixed to the whole target grid, so tiling does not change any position.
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
"""In source pixels. A lattice cell with a larger interpolation error is computed pixel by pixel."""


def through(affine: Affine, x: Any, y: Any) -> Pair:
    """Apply an affine transform to arrays of x and y."""
    return affine.a * x + affine.b * y + affine.c, affine.d * x + affine.e * y + affine.f


def reproject(x: np.ndarray, y: np.ndarray, source: str | None, target: str | None) -> Pair:
    """Transform points from the `source` CRS to the `target` CRS. Points that fail become NaN.

    `x` is the easting or longitude. If either CRS is None, the points are returned unchanged.
    """
    if source == target or source is None or target is None:
        return x, y
    x, y = (np.asarray(part) for part in _transformer(source, target).transform(x, y))
    valid = np.isfinite(x) & np.isfinite(y)
    return np.where(valid, x, np.nan), np.where(valid, y, np.nan)


@lru_cache(maxsize=64)
def _transformer(source: str, target: str) -> pyproj.Transformer:
    return pyproj.Transformer.from_crs(source, target, always_xy=True)


def near_longitude(longitudes: np.ndarray, centre: float) -> np.ndarray:
    """Add multiples of 360 to longitudes, to bring them within 180 degrees of `centre`."""
    return longitudes - 360 * np.round((longitudes - centre) / 360)


@dataclass(frozen=True)
class GridMap:
    """The PixelMap from one georeferenced grid to another."""

    target: Affine
    target_crs: str | None
    source: Affine
    source_crs: str | None
    meridian: float | None
    """The source's central longitude, if its CRS is geographic. It may lie beyond 180 degrees."""

    @classmethod
    def between(cls, target: Any, source: Any) -> "GridMap":
        """Make the map from the pixels of one GeoBox to those of another."""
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
    """A PixelMap that applies several maps and affine transforms in order."""

    links: tuple[Any, ...]

    def __call__(self, x: np.ndarray, y: np.ndarray) -> Pair:
        for link in self.links:
            x, y = through(link, x, y) if isinstance(link, Affine) else link(x, y)
        return x, y


def positions(to_source: PixelMap, window: Window) -> Pair:
    """Compute the source column and row of each pixel's centre in a window of the target."""
    first = [part.start // _CELL * _CELL for part in window]
    node_rows, node_columns = (
        np.arange(start, -(-part.stop // _CELL) * _CELL + 1, _STEP) + 0.5
        for start, part in zip(first, window, strict=True)
    )
    nodes = to_source(*np.meshgrid(node_columns, node_rows))
    top, left = (part.start - start for part, start in zip(window, first, strict=True))
    shape = [part.stop - part.start for part in window]
    columns, rows = np.empty(shape), np.empty(shape)
    inexact = np.zeros((node_rows.size // 2, node_columns.size // 2), bool)
    for values, out in zip(nodes, (columns, rows), strict=True):
        _interpolate_nodes(np.ascontiguousarray(values, np.float64), top, left, out, inexact)
    if inexact.any():
        exact = inexact.repeat(_CELL, 0).repeat(_CELL, 1)[top:, left:][: shape[0], : shape[1]]
        i, j = np.nonzero(exact)
        centres = j + (window[1].start + 0.5), i + (window[0].start + 0.5)
        columns[exact], rows[exact] = to_source(*centres)
    return columns, rows


@kernel()
def _interpolate_nodes(
    nodes: np.ndarray, top: int, left: int, out: np.ndarray, inexact: np.ndarray
) -> None:
    """Interpolate the nodes into `out`, and mark the cells whose error is over the tolerance."""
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
    for i in range(inexact.shape[0]):
        for j in range(inexact.shape[1]):
            r, c = 2 * i, 2 * j
            missing, wrong = 0, False
            for m in range(3):
                a = nodes[r, c] + m / 2 * (nodes[r + 2, c] - nodes[r, c])
                b = nodes[r, c + 2] + m / 2 * (nodes[r + 2, c + 2] - nodes[r, c + 2])
                for n in range(3):
                    missing += np.isnan(nodes[r + m, c + n])
                    wrong |= not abs(a + n / 2 * (b - a) - nodes[r + m, c + n]) < _TOLERANCE
            inexact[i, j] |= wrong and missing < 9


def source_window(to_source: PixelMap, margin: int, window: Window) -> Window | None:
    """Find the source window under a window of the target, widened by `margin` pixels.

    The result is not clipped to the source. It is None if no part of the window has a position.
    """
    rows, columns = (np.linspace(part.start, part.stop, 33) for part in window)
    parts = []
    for values in to_source(*np.meshgrid(columns, rows))[::-1]:
        if np.isnan(values).all():
            return None
        # Between samples, a smooth map's error is less than its second difference. Next to a gap,
        # the error may be a whole step.
        order = 1 if np.isnan(values).any() else 2
        errors = [np.nan_to_num(np.abs(np.diff(values, order, axis))).max() for axis in (0, 1)]
        slack = sum(errors) + margin + 1
        low, high = np.clip([np.nanmin(values) - slack, np.nanmax(values) + slack], -1e12, 1e12)
        parts.append(slice(math.floor(low), math.ceil(high)))
    return parts[0], parts[1]


def footprint(to_source: PixelMap, shape: tuple[int, int]) -> tuple[float, float]:
    """Measure the median height and width of a target pixel, in source pixels."""
    x, y = np.meshgrid(*(np.linspace(0, size, 7)[1:-1] for size in shape[::-1]))
    here, right, below = (np.array(to_source(x + i, y + j)) for i, j in ((0, 0), (1, 0), (0, 1)))
    sizes = np.hypot(right - here, below - here).reshape(2, -1)
    sizes = sizes[:, np.isfinite(sizes).all(axis=0)]
    width, height = np.median(sizes, axis=1) if sizes.size else (1.0, 1.0)
    return round(float(height), 9), round(float(width), 9)


def outline(shape: tuple[int, int], points: int = 64) -> Pair:
    """List columns and rows clockwise around a grid's edge, with `points` on each side."""
    rise = np.arange(points) / points
    side = np.concatenate([rise, np.ones(points), 1 - rise, np.zeros(points)])
    return side * shape[1], np.roll(side, points) * shape[0]


def overlaps(first: Any, second: Any) -> bool:
    """Test whether two GeoBoxes overlap, from a sample of points in each."""
    for a, b in ((first, second), (second, first)):
        steps = [np.linspace(0.01, size - 0.01, 65) for size in (a.width, a.height)]
        x, y = np.meshgrid(*steps)
        columns, rows = GridMap.between(a, b)(x, y)
        # A projection may put the far side of the Earth on the grid. Such points do not map back.
        back = GridMap.between(b, a)(columns, rows)
        round_trip = np.hypot(back[0] - x, back[1] - y) < 1 + max(a.shape) / 64
        if (
            round_trip & (columns > 0) & (columns < b.width) & (rows > 0) & (rows < b.height)
        ).any():
            return True
    return False
