"""A user's raster of emissivity, classes or water vapour, at each of a scene's pixels."""

import math
from functools import partial
from typing import NamedTuple

import dask.array as da
import numpy as np

from thermotile import qa
from thermotile.kernels.resampling import Resampling
from thermotile.readers.ancillary.at_points import RasterAt
from thermotile.readers.ancillary.on_grid import raster_on_grid
from thermotile.readers.rasters import open_raster
from thermotile.scene import Scene, grid_of, tile_of
from thermotile.steps.output_grid import is_swath
from thermotile.tiling import Out, map_tiles, reduce_tiles


class Spread(NamedTuple):
    """Of a raster's values at the usable pixels."""

    known: int
    missing: int
    total: float
    least: float
    most: float

    @property
    def mean(self) -> float:
        return self.total / self.known if self.known else math.nan

    def merged(self, other: "Spread") -> "Spread":
        sums = self.known + other.known, self.missing + other.missing, self.total + other.total
        return Spread(*sums, min(self.least, other.least), max(self.most, other.most))


def on_scene(scene: Scene, url: str, resampling: Resampling, band: int = 1) -> da.Array:
    """float32 physical values, NaN where the raster has none. A swath takes the nearest."""
    if not is_swath(scene):
        return raster_on_grid(url, grid_of(scene), tile_of(scene), resampling, band)
    with open_raster(url) as dataset:
        line = dataset.scales[band - 1], dataset.offsets[band - 1]
    kernel = partial(_scaled, RasterAt(url, band), *line)
    return map_tiles(kernel, scene["latitude"], scene["longitude"], out=[Out()])[0]


def _scaled(look_up: RasterAt, scale: float, offset: float, *places: np.ndarray) -> np.ndarray:
    return look_up(*places) * np.float32(scale) + np.float32(offset)


def spread_of(scene: Scene, values: da.Array) -> Spread:
    return reduce_tiles(_spread, Spread.merged, values, scene["qa"])


def _spread(values: np.ndarray, flags: np.ndarray) -> Spread:
    usable = values[flags & qa.UNUSABLE == 0]
    known = usable[~np.isnan(usable)]
    limits = float(known.min(initial=np.inf)), float(known.max(initial=-np.inf))
    return Spread(known.size, usable.size - known.size, float(known.sum(dtype=float)), *limits)
