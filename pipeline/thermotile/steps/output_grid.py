"""Choosing the grid of a result."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyproj
from affine import Affine
from odc.geo.geobox import GeoBox

from thermotile.errors import OPTION, InputError
from thermotile.kernels import warping
from thermotile.readers.product import MAX_PIXELS
from thermotile.scene import Scene, grid_of


def is_geographic(crs: Any) -> bool:
    return crs is not None and pyproj.CRS(str(crs)).is_geographic


def is_swath(scene: Scene) -> bool:
    """Whether the pixels are placed by their own latitudes and longitudes, and not by a CRS."""
    return "latitude" in scene and "longitude" in scene and grid_of(scene).crs is None


def outline_in(grid: GeoBox, crs: Any) -> np.ndarray:
    """(2, n) points around the grid's edge, in `crs`. Longitudes run on past 180 degrees."""
    edge = in_crs(warping.through(grid.affine, *warping.outline(grid.shape.yx)), str(grid.crs), crs)
    if is_geographic(crs):
        edge[0] = np.unwrap(edge[0], period=360)
    return edge


def in_crs(points: Any, source: str | None, target: Any) -> np.ndarray:
    """(2, n) points in the `target` CRS, all of which must have a place in it."""
    points = np.array(warping.reproject(points[0], points[1], source, target and str(target)))
    if np.isnan(points).any():
        raise InputError(
            f"the scene lies beyond the reach of {pyproj.CRS(str(target)).name}; check the CRS of "
            f"the input, or choose another {OPTION.crs}"
        )
    if is_geographic(target):
        points[0] = warping.near_longitude(points[0], points[0, 0])
    return points


def pixel_size_in(grid: GeoBox, crs: Any) -> float:
    """The edge of a square in `crs` that has the area of one of the grid's pixels."""
    if grid.crs == crs:
        return math.sqrt(abs(grid.affine.determinant))
    return pixel_size_within(outline_in(grid, crs), grid.shape.yx)


def pixel_metres(grid: GeoBox) -> float:
    """The size of a pixel, whatever the projection's unit; NaN on any other grid."""
    if grid.crs is None or not grid.crs.projected:
        return math.nan
    unit: float = pyproj.CRS(str(grid.crs)).axis_info[0].unit_conversion_factor
    return math.sqrt(abs(grid.affine.determinant)) * unit


def pixel_size_within(outline: np.ndarray, shape: tuple[int, int]) -> float:
    """A round size for pixels of which an image of `shape` fills a (2, n) outline."""
    size = math.sqrt(area_within(outline) / math.prod(shape))
    return float(f"{size:.2g}" if abs(float(f"{size:.2g}") / size - 1) < 0.01 else f"{size:.3g}")


def area_within(points: np.ndarray) -> float:
    x, y = points - points[:, :1]
    return abs(float(x @ np.roll(y, 1) - y @ np.roll(x, 1))) / 2


def covering(x: np.ndarray, y: np.ndarray, lattice: Affine, crs: Any) -> GeoBox:
    """The smallest grid with the pixels of `lattice` that holds the points."""
    columns, rows = warping.through(~lattice, x, y)
    left, top = (math.floor(part.min() + 0.01) for part in (columns, rows))
    right, bottom = (math.ceil(part.max() - 0.01) for part in (columns, rows))
    shape = max(bottom - top, 1), max(right - left, 1)
    return GeoBox(shape, lattice @ Affine.translation(left, top), crs)


def common_grid(
    grids: Sequence[GeoBox], crs: str | None = None, resolution: float | None = None
) -> GeoBox:
    """The grid that holds them all: in the commonest CRS, on the pixels of the finest there."""
    crs = crs or Counter(str(grid.crs) for grid in grids).most_common(1)[0][0]
    grids = list(dict.fromkeys(grids))
    sizes = [pixel_size_in(grid, crs) for grid in grids]
    size = resolution or min(sizes)
    lattice = Affine.scale(size, -size)
    for grid, own in zip(grids, sizes, strict=True):
        upright = not (grid.affine.b or grid.affine.d)
        fine = own == size if resolution else own < 1.01 * size
        if grid.crs == crs and upright and fine:
            lattice = grid.affine
            break
    outlines = [outline_in(grid, crs) for grid in grids]
    for x, _ in outlines if is_geographic(crs) else ():
        x -= 360 * round((x.mean() - outlines[0][0].mean()) / 360)
    x, y = np.concatenate(outlines, axis=1)
    return covering(x, y, lattice, crs)


def subdivided(grid: GeoBox, factor: float) -> GeoBox:
    """The same ground in pixels `factor` times smaller."""
    height, width = (math.ceil(size * factor - 1e-6) for size in grid.shape)
    return GeoBox((height, width), grid.affine @ Affine.scale(1 / factor), grid.crs)


def check_size(grid: GeoBox) -> None:
    if grid.height * grid.width > MAX_PIXELS:
        size = math.sqrt(abs(grid.affine.determinant))
        raise InputError(
            f"a result of {grid.height:,} x {grid.width:,} pixels of size {size:.4g} is over the "
            f"limit of {MAX_PIXELS:,}; choose a smaller area, or a coarser {OPTION.resolution} "
            "(which is in the units of the CRS)"
        )
