"""A user's raster of emissivity, classes or water vapour, at each of a scene's pixels."""

import math
from typing import NamedTuple

import dask.array as da
import numpy as np

from thermotile import qa
from thermotile.kernels.resampling import Resampling
from thermotile.readers.ancillary.at_points import RasterAt
from thermotile.readers.ancillary.on_grid import raster_on_grid
from thermotile.readers.ancillary.raster_band import RasterBand, as_band
from thermotile.scene import Scene, grid_of, tile_of
from thermotile.steps.output_grid import is_swath
from thermotile.steps.redo import masks_of
from thermotile.tiling import Out, map_tiles, reduce_tiles


class Spread(NamedTuple):
    """The count, sum and range of a raster's values at the usable pixels."""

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


def on_scene(
    scene: Scene, source: str | RasterBand, resampling: Resampling, band: int | None = None
) -> da.Array:
    """Put a raster on the scene's pixels, as float32 physical values with NaN where it has none.

    Parameters
    ----------
    scene
        A scene on a grid, or a swath.
    source
        A band that `find_band` gave, or the URL of a file.
    resampling
        The method for a grid. A swath takes the nearest value.
    band
        The band of the file, counted from 1. Without it, a file of several bands is refused.
    """
    source = as_band(source, band)
    if not is_swath(scene):
        return raster_on_grid(source, grid_of(scene), tile_of(scene), resampling)
    return map_tiles(RasterAt(source), scene["latitude"], scene["longitude"], out=[Out()])[0]


def spread_of(scene: Scene, values: da.Array) -> Spread:
    """Compute the count, sum and range of `values` at the scene's usable pixels."""
    return reduce_tiles(_spread, Spread.merged, values, masks_of(scene))


def _spread(values: np.ndarray, flags: np.ndarray) -> Spread:
    usable = values[flags & qa.UNUSABLE == 0]
    known = usable[~np.isnan(usable)]
    limits = float(known.min(initial=np.inf)), float(known.max(initial=-np.inf))
    return Spread(known.size, usable.size - known.size, float(known.sum(dtype=float)), *limits)
