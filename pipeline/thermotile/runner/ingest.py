"""Copy a product's rasters to tiles, in their own types and on their own grids."""

import math
from dataclasses import asdict, replace
from typing import Any, NamedTuple

import numpy as np

from thermotile.readers.product import Product, Raster
from thermotile.scene import plain
from thermotile.tiling import compute, task
from thermotile_store import urls
from thermotile_store.grid import GRID_MAPPING, Window, grid_coords, window_shape
from thermotile_store.rasters.scratch_tiles import ScratchArray
from thermotile_store.rasters.zarr_metadata import Described, write_metadata
from thermotile_store.rasters.zarr_tiles import Checksums, TiledArray
from thermotile_store.stac import catalog

_TASK_BYTES = 48 * 2**20


class _Strip(NamedTuple):
    """Whole tiles side by side. Files stored by line are then decoded once, not once a tile."""

    raster: Raster
    array: TiledArray | ScratchArray
    window: Window

    @property
    def size(self) -> int:
        return math.prod(window_shape(self.window)) * _pixel_bytes(self.raster)


def ingest(product: Product, url: str, tile: int, keep: bool) -> tuple[Product, Checksums]:
    """The same product, read from tiles at `url`. Those to `keep` get their metadata."""
    arrays = {r.name: _array(r, url, tile, keep) for r in product.rasters if not r.ingested}
    copied = [raster for raster in product.rasters if raster.name in arrays]
    batches: list[list[_Strip]] = []
    for strip in (strip for r in copied for strip in _strips(r, arrays[r.name])):
        if not batches or strip.size + sum(s.size for s in batches[-1]) > _TASK_BYTES:
            batches.append([])
        batches[-1].append(strip)
    tasks = [task(_ingest, batch) for batch in batches]
    if keep:
        tasks.append(task(_describe, url, copied, arrays))
    checksums = (
        {name: digest for part in compute(*tasks) for name, digest in part.items()} if tasks else {}
    )
    rasters = tuple(
        replace(raster, read=arrays[raster.name].read, ingested=True)
        if raster.name in arrays
        else raster
        for raster in product.rasters
    )
    return replace(product, rasters=rasters), checksums


def _array(raster: Raster, url: str, tile: int, keep: bool) -> TiledArray | ScratchArray:
    place, dtype = urls.join(url, catalog.safe_id(raster.name)), np.dtype(raster.dtype).name
    shape = raster.count, raster.grid.height, raster.grid.width
    if urls.is_local(url) and not keep:
        return ScratchArray(place, shape, dtype, tile)
    return TiledArray(place, shape, dtype, tile, temporary=not keep)


def _pixel_bytes(raster: Raster) -> int:
    return raster.count * np.dtype(raster.dtype).itemsize


def _strips(raster: Raster, array: TiledArray | ScratchArray) -> list[_Strip]:
    (height, width), tile = raster.grid.shape, array.tile
    span = tile * max(1, _TASK_BYTES // (tile * tile * _pixel_bytes(raster)))
    return [
        _Strip(raster, array, (slice(y, min(y + tile, height)), slice(x, min(x + span, width))))
        for y in range(0, height, tile)
        for x in range(0, width, span)
    ]


def _ingest(strips: list[_Strip]) -> Checksums:
    checksums: Checksums = {}
    for raster, array, window in strips:
        checksums |= array.write(window, raster.read(window))
    return checksums


def _describe(url: str, rasters: list[Raster], arrays: dict[str, TiledArray]) -> Checksums:
    described: dict[str, Described] = {}
    coords: dict[str, Any] = {}
    grids = list(dict.fromkeys(raster.grid for raster in rasters))
    for raster in rasters:
        name = urls.basename(arrays[raster.name].url)
        suffix = f"_{index}" if (index := grids.index(raster.grid)) else ""
        coords |= grid_coords(raster.grid, suffix)
        channels = plain([asdict(channel) for channel in raster.channels])
        attrs = {"grid_mapping": GRID_MAPPING + suffix, "channels": channels}
        dims = (f"{name}_band", "y" + suffix, "x" + suffix)
        described[name] = Described(arrays[raster.name], dims, attrs)
    return write_metadata(url, described, coords, {"format_version": catalog.FORMAT_VERSION})
