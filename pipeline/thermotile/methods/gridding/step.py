"""The step `grid`: put a swath on a map, or move a map to another CRS or resolution."""

import math
import operator
from functools import partial
from typing import Any

import numpy as np
from affine import Affine

from thermotile import qa
from thermotile.errors import OPTION, InputError
from thermotile.methods.gridding import kernels
from thermotile.methods.gridding.options import GridOptions
from thermotile.methods.gridding.swath_grid import SwathMap, choose_map, sample_positions
from thermotile.readers.crop import box_window
from thermotile.scene import Scene, grid_of, record, tile_of
from thermotile.steps.base import Step
from thermotile.steps.output_grid import (
    check_size,
    covering,
    is_swath,
    outline_in,
    pixel_size_in,
)
from thermotile.steps.regrid import Planes, onto_grid
from thermotile.tiling import map_windows, reduce_tiles
from thermotile_store.grid import Window, window_shape, windows

_BLOCK = 32
"""The side of a block of swath pixels. Each tile of the map reads only the blocks that cover it."""


class Grid(GridOptions, Step):
    def plan(self, scene: Scene) -> Scene:
        if not is_swath(scene):
            return self.apply(scene)
        swath_map = choose_map(scene, self.crs, self.resolution)
        x, y, _ = swath_map.cells(*sample_positions(scene))
        extent = _extent(
            y - swath_map.limit, y + swath_map.limit, x - swath_map.limit, x + swath_map.limit
        )
        return self._grid_swath(scene, swath_map, np.array([[0, 1, 0, 1, *extent]]))

    def apply(self, scene: Scene) -> Scene:
        if not is_swath(scene):
            return self._regrid(scene) if self.crs or self.resolution else scene
        swath_map = choose_map(scene, self.crs, self.resolution)
        inputs = scene["latitude"], scene["longitude"]
        blocks = reduce_tiles(
            partial(_block_extents, swath_map), operator.add, *inputs, halo=1, origin=True
        )
        return self._grid_swath(scene, swath_map, np.reshape(blocks, (-1, 8)))

    def _grid_swath(self, scene: Scene, swath_map: SwathMap, blocks: np.ndarray) -> Scene:
        window = swath_map.window(blocks[:, 4:])
        if box := scene.attrs.get("bbox"):
            inside = box_window(swath_map.grid(window), tuple(box))
            rows, columns = (
                slice(whole.start + part.start, whole.start + part.stop)
                for whole, part in zip(window, inside, strict=True)
            )
            window = rows, columns
        grid, planes = swath_map.grid(window), Planes.of(scene)
        check_size(grid)
        corner = window[0].start, window[1].start
        arrays = map_windows(
            partial(_grid_tile, swath_map, corner),
            scene["latitude"],
            scene["longitude"],
            *planes.arrays,
            shape=grid.shape.yx,
            tile=tile_of(scene),
            source_window=partial(_source_window, blocks, corner, swath_map.period),
            out=planes.outputs,
        )
        result = planes.rebuild(scene, grid, arrays)
        result.attrs.pop("swath_places", None)
        return self._record(result, swath_shape=list(grid_of(scene).shape))

    def _regrid(self, scene: Scene) -> Scene:
        own = grid_of(scene)
        if own.crs is None:
            raise InputError(
                f"{OPTION.crs} and {OPTION.resolution} need a scene with a CRS; rectify it first"
            )
        crs = self.crs or str(own.crs)
        size = self.resolution or pixel_size_in(own, crs)
        x, y = outline_in(own, crs)
        return self._record(onto_grid(scene, covering(x, y, Affine.scale(size, -size), crs)))

    def _record(self, scene: Scene, **used: Any) -> Scene:
        grid = grid_of(scene)
        used |= {"crs": str(grid.crs), "resolution": grid.affine.a, "resampling": "nearest"}
        return record(scene, self.name, None, **used)


def _extent(*edges: np.ndarray) -> list[float]:
    """Find the outermost top, bottom, left and right. They are NaN if there are no values."""
    picks = (np.fmin, np.fmax) * 2
    return [float(pick.reduce(edge, axis=None)) for pick, edge in zip(picks, edges, strict=True)]


def _block_extents(
    swath_map: SwathMap, latitude: np.ndarray, longitude: np.ndarray, origin: tuple[int, int]
) -> list[list[float]]:
    """List each block's top, bottom, left and right in the swath, then the same on the map."""
    x, y, aspect = swath_map.cells(latitude, longitude)
    reach = kernels.footprint_radii(x, y, aspect, swath_map.period, swath_map.limit)
    sides = y - reach, y + reach, x - reach / aspect, x + reach / aspect
    edges = [side[1:-1, 1:-1] for side in sides]
    top, left = origin[0] + 1, origin[1] + 1
    return [
        [
            *(top + rows.start, top + rows.stop, left + columns.start, left + columns.stop),
            *_extent(*(edge[rows, columns] for edge in edges)),
        ]
        for _, (rows, columns) in windows((x.shape[0] - 2, x.shape[1] - 2), _BLOCK)
    ]


def _source_window(
    blocks: np.ndarray, corner: tuple[int, int], period: float, target: Window
) -> Window | None:
    """Find the window of the swath that holds every block that covers a tile of the map."""
    top, bottom, left, right = (blocks[:, 4:] - np.repeat(corner, 2)).T
    turns = np.array([[-period], [0], [period]])
    across = (left + turns < target[1].stop) & (right + turns > target[1].start)
    near = blocks[(top < target[0].stop) & (bottom > target[0].start) & across.any(axis=0), :4]
    if not len(near):
        return None
    first, last = (
        near.min(axis=0) - kernels.SPACING_WINDOW,
        near.max(axis=0) + kernels.SPACING_WINDOW,
    )
    return slice(int(first[0]), int(last[1])), slice(int(first[2]), int(last[3]))


def _grid_tile(
    swath_map: SwathMap,
    corner: tuple[int, int],
    latitude: np.ndarray,
    longitude: np.ndarray,
    *planes: np.ndarray,
    source: Window | None,
    target: Window,
) -> list[np.ndarray]:
    index = np.empty(window_shape(target), np.int64)
    place = corner[0] + target[0].start, corner[1] + target[1].start
    cells = swath_map.cells(latitude, longitude)
    kernels.nearest_pixels(*cells, swath_map.period, swath_map.limit, *place, index)
    found, results = index >= 0, []
    for number, plane in enumerate(planes):
        outside = qa.FILL if number == 0 else math.nan if plane.dtype.kind == "f" else 0
        lead = plane.shape[:-2]
        results.append(np.full((*lead, *index.shape), outside, plane.dtype))
        results[-1][..., found] = plane.reshape(*lead, latitude.size)[..., index[found]]
    return results
