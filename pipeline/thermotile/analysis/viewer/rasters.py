"""Read a catalog's rasters for the viewer, and no other file."""

import contextlib
import math
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from affine import Affine
from odc.geo.geobox import GeoBox
from rasterio.io import DatasetReader
from rio_tiler.models import ImageData

from thermotile.analysis.maps.dates import ShownScene
from thermotile.errors import InputError
from thermotile.kernels import warping
from thermotile.readers.rasters import open_raster
from thermotile.report.ground import DEGREES
from thermotile.report.layers import read_overview
from thermotile_store import urls
from thermotile_store.boxes import box_shape

_TILE = 256
_OVERVIEW = 400


class RefusedError(InputError):
    """An item names a file that is not one of its catalog's GeoTIFFs."""


@dataclass(frozen=True)
class Rasters:
    """The rasters of the catalog at `root`."""

    root: str

    @contextlib.contextmanager
    def open(self, scene: ShownScene, asset: str) -> Iterator[DatasetReader]:
        """Open an asset. Someone else may have written the catalog, so its address is checked."""
        url, refusal = scene.result.assets[asset].url, f"the {asset} of {scene.result.id} is"
        folder = urls.join(urls.redact(self.root) if "://" in self.root else self.root, "data")
        if urls.is_local(folder) and urls.is_local(url):
            folder, url = os.path.realpath(folder), os.path.realpath(url)
        if not url.startswith(folder + "/") or ".." in url.replace("%2e", ".").split("/"):
            raise RefusedError(f"{refusal} outside the catalog's folder, so it is not shown")
        with open_raster(url, sidecars=False) as dataset:
            # Other formats, such as VRT, can take their pixels from any file or address.
            if dataset.driver != "GTiff":
                raise RefusedError(f"{refusal} not a GeoTIFF, so it is not shown")
            yield dataset

    def overview(self, scene: ShownScene, name: str) -> tuple[np.ndarray, np.ndarray]:
        """Read a sample of a layer's shown values, and their flags."""
        layer = scene.layers[name]
        with self.open(scene, layer.asset) as values, self.open(scene, "qa") as flags:
            stored = read_overview(values, layer.number, _OVERVIEW)
            return layer.from_stored(stored).ravel(), read_overview(flags, 1, _OVERVIEW).ravel()

    def on_grid(self, scene: ShownScene, name: str, grid: GeoBox) -> np.ndarray:
        """Read a layer's shown values at the centres of a grid's pixels.

        Where many of the file's pixels lie under one of the grid's, an overview is read. GDAL's
        warp is not used, because it loses the part of a scene that lies beyond 180 degrees.
        """
        layer, own = scene.layers[name], scene.result.grid
        whole = slice(0, grid.height), slice(0, grid.width)
        columns, rows = warping.positions(warping.GridMap.between(grid, own), whole)
        inside = (rows >= 0) & (rows < own.height) & (columns >= 0) & (columns < own.width)
        values = np.full(grid.shape.yx, np.nan)
        if not inside.any():
            return values
        places = np.array([rows[inside], columns[inside]])
        first, stop = places.min(axis=1).astype(int), places.max(axis=1).astype(int) + 1
        shrink = max(1, int(math.sqrt((stop - first).prod() / inside.sum())))
        shape = -((first - stop) // shrink)
        with self.open(scene, layer.asset) as dataset:
            window = tuple(zip(first, stop, strict=True))
            stored = dataset.read(layer.number, window=window, out_shape=tuple(shape))
        down, across = ((places.T - first) * (shape / (stop - first))).T.astype(int)
        values[inside] = layer.from_stored(stored[down, across])
        return values

    def value(self, scene: ShownScene, name: str, pixel: tuple[int, int]) -> float | None:
        """Read a layer's shown value at a row and column. Give None where it has none."""
        layer = scene.layers[name]
        value = float(layer.from_stored(self.stored(scene, layer.asset, layer.number, pixel)))
        return float(f"{value:.7g}") if math.isfinite(value) else None

    def stored(
        self, scene: ShownScene, asset: str, band: int, pixel: tuple[int, int]
    ) -> np.ndarray:
        """Read the number that a file holds at a row and column."""
        with self.open(scene, asset) as dataset:
            return np.asarray(dataset.read(band, window=tuple((at, at + 1) for at in pixel))[0, 0])


def pixel_at(scene: ShownScene, lon: float, lat: float) -> tuple[int, int] | None:
    """Find the row and column of a scene that hold a place, if any does."""
    grid, degrees = scene.result.grid, GeoBox((1, 1), Affine.identity(), DEGREES)
    (column,), (row,) = warping.GridMap.between(degrees, grid)(np.array([lon]), np.array([lat]))
    return (int(row), int(column)) if 0 <= row < grid.height and 0 <= column < grid.width else None


@dataclass(frozen=True)
class TileSource:
    """One layer of the scenes of one date."""

    rasters: Rasters
    scenes: Sequence[ShownScene]
    layer: str


@dataclass
class TileReader:
    """The reader that TiTiler calls. Where scenes overlap, the first with a value gives it."""

    source: TileSource
    tms: Any

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        """Do nothing: each file is closed once it is read."""

    def tile(self, x: int, y: int, z: int, **_: object) -> ImageData:
        """Read one tile's shown values."""
        values, bounds = np.full((_TILE, _TILE), np.nan), self.tms.xy_bounds(x, y, z)
        grid = GeoBox.from_bbox(tuple(bounds), "EPSG:3857", shape=(_TILE, _TILE), tight=True)
        covered = box_shape(tuple(self.tms.bounds(x, y, z)))
        for scene in self.source.scenes:
            if covered.intersects(box_shape(scene.box)):
                own = self.source.rasters.on_grid(scene, self.source.layer, grid)
                values = np.where(np.isnan(values), own, values)
        masked = np.ma.masked_array(np.nan_to_num(values), np.isnan(values))
        return ImageData(masked[None], bounds=bounds, crs=self.tms.rasterio_crs)
