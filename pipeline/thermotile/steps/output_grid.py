"""Choose the grid of a result."""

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
    """Test whether a CRS is in longitude and latitude."""
    return crs is not None and pyproj.CRS(str(crs)).is_geographic


def is_swath(scene: Scene) -> bool:
    """Test whether the scene has a latitude and longitude for each pixel, and no CRS."""
    return "latitude" in scene and "longitude" in scene and grid_of(scene).crs is None


def outline_in(grid: GeoBox, crs: Any) -> np.ndarray:
    """List (2, n) points around the grid's edge, in `crs`. Longitudes may pass 180 degrees."""
    edge = in_crs(warping.through(grid.affine, *warping.outline(grid.shape.yx)), str(grid.crs), crs)
    if is_geographic(crs):
        edge[0] = np.unwrap(edge[0], period=360)
    return edge


def in_crs(points: Any, source: str | None, target: Any) -> np.ndarray:
    """Transform (2, n) points to the `target` CRS. Raises InputError if any point fails."""
    points = np.array(warping.reproject(points[0], points[1], source, target and str(target)))
    if np.isnan(points).any():
        raise InputError(
            f"the scene lies outside the area of {pyproj.CRS(str(target)).name}; check the CRS of "
            f"the input, or choose another {OPTION.crs}"
        )
    if is_geographic(target):
        points[0] = warping.near_longitude(points[0], points[0, 0])
    return points


def pixel_size_in(grid: GeoBox, crs: Any) -> float:
    """Compute the side of a square with the area of one pixel, in the units of `crs`."""
    if grid.crs == crs:
        return math.sqrt(abs(grid.affine.determinant))
    return pixel_size_within(outline_in(grid, crs), grid.shape.yx)


def pixel_metres(grid: GeoBox) -> float:
    """Compute the pixel size in metres. It is NaN if the grid is not projected."""
    if grid.crs is None or not grid.crs.projected:
        return math.nan
    unit: float = pyproj.CRS(str(grid.crs)).axis_info[0].unit_conversion_factor
    return math.sqrt(abs(grid.affine.determinant)) * unit


def pixel_size_within(outline: np.ndarray, shape: tuple[int, int]) -> float:
    """Choose a rounded pixel size at which an image of `shape` fills a (2, n) outline."""
    size = math.sqrt(_polygon_area(outline) / math.prod(shape))
    return float(f"{size:.2g}" if abs(float(f"{size:.2g}") / size - 1) < 0.01 else f"{size:.3g}")


def _polygon_area(points: np.ndarray) -> float:
    x, y = points - points[:, :1]
    return abs(float(x @ np.roll(y, 1) - y @ np.roll(x, 1))) / 2


def covering(x: np.ndarray, y: np.ndarray, lattice: Affine, crs: Any) -> GeoBox:
    """Make the smallest grid that contains the points, aligned with the pixels of `lattice`."""
    columns, rows = warping.through(~lattice, x, y)
    left, top = (math.floor(part.min() + 0.01) for part in (columns, rows))
    right, bottom = (math.ceil(part.max() - 0.01) for part in (columns, rows))
    shape = max(bottom - top, 1), max(right - left, 1)
    return GeoBox(shape, lattice @ Affine.translation(left, top), crs)


def common_grid(
    grids: Sequence[GeoBox], crs: str | None = None, resolution: float | None = None
) -> GeoBox:
    """Make one grid that covers all the grids.

    Parameters
    ----------
    grids
        The grids to cover. If one of them has the chosen CRS and resolution and is not rotated, the
        result is aligned with its pixels.
    crs
        The result's CRS. By default the most common one.
    resolution
        The pixel size, in the units of the CRS. By default the smallest one.
    """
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
    """Make a grid of the same area with pixels that are `factor` times smaller."""
    height, width = (math.ceil(size * factor - 1e-6) for size in grid.shape)
    return GeoBox((height, width), grid.affine @ Affine.scale(1 / factor), grid.crs)


def check_size(grid: GeoBox) -> None:
    """Raise InputError if the grid has more pixels than the limit."""
    if grid.height * grid.width > MAX_PIXELS:
        size = math.sqrt(abs(grid.affine.determinant))
        raise InputError(
            f"a result of {grid.height:,} x {grid.width:,} pixels of size {size:.4g} is over the "
            f"limit of {MAX_PIXELS:,}; choose a smaller area, or a coarser {OPTION.resolution} "
            "(which is in the units of the CRS)"
        )
