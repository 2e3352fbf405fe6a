"""Windows of an asset, through stackstac.

Its defaults would each give wrong numbers here: bounds snapped to a multiple of the pixel size
shift Landsat's grid by half a pixel, a 404 becomes nodata, and a scale may or may not be applied.
Its reader is replaced by ours, which signs each read and shares the run's credentials and retries.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from odc.geo.geobox import GeoBox

from thermotile.readers.product import Product, Raster
from thermotile_store.grid import Window, window_shape

Read = Callable[[Window], np.ndarray]


def through_stackstac(product: Product) -> Product:
    """stackstac takes no asset of several bands, and no rotated grid. Those are read directly."""

    def stacked(raster: Raster) -> Raster:
        grid = raster.grid
        a, b, _, d, e, _ = grid.affine[:6]
        fits = raster.count == 1 and b == d == 0 and a > 0 > e and grid.crs and grid.crs.epsg
        if raster.ingested or not fits:
            return raster
        return replace(raster, read=_Stacked(raster.read, grid, raster.dtype))

    return replace(product, rasters=tuple(map(stacked, product.rasters)))


@dataclass(frozen=True)
class _Stacked:
    read: Read
    grid: GeoBox
    """The file's own. An item's `proj:transform` is often that of the scene before a crop."""
    dtype: str

    def __call__(self, window: Window) -> np.ndarray:
        import stackstac

        grid, dtype = self.grid, np.dtype(self.dtype)
        assert grid.crs is not None
        place = {"proj:epsg": grid.crs.epsg, "proj:bbox": list(grid.boundingbox)}
        item = {"id": "", "properties": {"datetime": None}, "assets": {"": {"href": "-", **place}}}
        cube = stackstac.stack(
            [item],
            assets=[""],
            epsg=grid.crs.epsg,
            resolution=(grid.affine.a, -grid.affine.e),
            bounds=tuple(grid[window].boundingbox),
            snap_bounds=False,
            xy_coords=False,
            properties=False,
            band_coords=False,
            rescale=False,
            dtype=dtype,
            fill_value=dtype.type(0),
            errors_as_nodata=(),
            chunksize=window_shape(window),
            reader=partial(_Reader, self),
        )
        return np.asarray(cube.data[0].compute(scheduler="synchronous"))


class _Reader:
    """stackstac's `Reader` protocol. Its windows count from the corner of `spec`."""

    def __init__(self, asset: _Stacked, *, spec: Any, **_: Any) -> None:
        self._read = asset.read
        left, top = ~asset.grid.affine @ (spec.transform.c, spec.transform.f)
        self._corner = round(top), round(left)

    def read(self, window: Any) -> np.ndarray:
        rows, columns = (
            slice(first + part.start, first + part.stop)
            for first, part in zip(self._corner, window.toslices(), strict=True)
        )
        return self._read((rows, columns))[0]
