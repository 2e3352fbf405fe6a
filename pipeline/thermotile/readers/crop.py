"""Cut a product or a scene down to a window, so that nothing outside it is read."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pyproj
import shapely
from odc.geo.geobox import GeoBox
from shapely import affinity

from thermotile.errors import OPTION, InputError
from thermotile.readers.product import Product, Raster
from thermotile.scene import Scene, grid_of, tile_of, without_pan
from thermotile_store.boxes import Box
from thermotile_store.footprint import footprint
from thermotile_store.grid import Window, clip_window, grid_coords


class OutsideBoxError(InputError):
    """The scene is not among those asked for: by its place, its time or its cloud cover."""


def crop_product(product: Product, window: Window) -> Product:
    grid = product.grid[window]
    rasters = tuple(_crop_raster(raster, grid) for raster in product.rasters)
    return replace(product, grid=grid, rasters=rasters)


def crop_scene(scene: Scene, window: Window) -> Scene:
    grid, (rows, columns) = grid_of(scene), window
    cut = without_pan(scene).isel(y=rows, x=columns).assign_coords(grid_coords(grid[rows, columns]))
    return cut.chunk(y=tile_of(scene), x=tile_of(scene))


def box_window(grid: GeoBox, box: Box) -> Window:
    """The smallest window that holds all of the grid that lies in the box."""
    place = footprint(grid, np.empty((0, 2)))
    if place is None or grid.crs is None:
        raise InputError(f"{OPTION.bbox} needs a place on Earth, and the scene has no CRS")
    west, south, east, north = box
    asked = shapely.box(west, south, east + 360 * (east < west), north)
    asked = asked | affinity.translate(asked, -360)
    # Only the part near the scene is projected: far from its zone, a projection folds over.
    outline = shapely.geometry.shape(place[0])
    near = asked & outline.buffer(math.sqrt(outline.area) / 20)
    window = None
    if (asked & outline).area:
        to_grid = pyproj.Transformer.from_crs("EPSG:4326", grid.crs.wkt, always_xy=True)
        x, y = to_grid.transform(*shapely.get_coordinates(near.segmentize(near.length / 200)).T)
        if grid.crs.geographic:
            left = (grid.boundingbox.left + grid.boundingbox.right) / 2 - 180
            x = (x - left) % 360 + left
        known = np.isfinite(x) & np.isfinite(y)
        window = covering_window(grid, x[known], y[known])
    if window is None:
        bounds = ",".join(f"{value:.3f}" for value in place[1])
        raise OutsideBoxError(f"the scene, at {bounds}, lies outside {OPTION.bbox}")
    return window


def covering_window(grid: GeoBox, x: np.ndarray, y: np.ndarray) -> Window | None:
    columns, rows = ~grid.affine @ (x, y)
    down, across = (
        slice(math.floor(v.min() + 1e-6), math.ceil(v.max() - 1e-6)) for v in (rows, columns)
    )
    return clip_window((down, across), grid.shape.yx)


def _crop_raster(raster: Raster, grid: GeoBox) -> Raster:
    # A finer band keeps a margin for the filters that bring it to the scene's grid.
    margin = 2 if raster.target == "pan" else 0
    corners = np.array([[0, 1, 1, 0], [0, 0, 1, 1]]) * [
        [grid.width + 2 * margin],
        [grid.height + 2 * margin],
    ]
    x, y = grid.affine @ tuple(corners - margin)
    window = covering_window(raster.grid, x, y) or (slice(0, 1), slice(0, 1))
    read = _Shifted(raster.read, window[0].start, window[1].start)
    return replace(raster, grid=raster.grid[window], read=read)


@dataclass(frozen=True)
class _Shifted:
    read: Callable[[Window], np.ndarray]
    top: int
    left: int

    def __call__(self, window: Window) -> np.ndarray:
        rows, columns = window
        rows = slice(rows.start + self.top, rows.stop + self.top)
        return self.read((rows, slice(columns.start + self.left, columns.stop + self.left)))
