"""Write cloud-optimised GeoTIFFs, a few tiles at a time.

Tiles are compressed here and not by GDAL, whose COG driver takes about three times the CPU.
"""

import hashlib
import tempfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from typing import IO, Any

import numpy as np
import rasterio
from affine import Affine
from odc.geo.geobox import GeoBox
from rasterio.io import DatasetWriter

from thermotile_store import urls
from thermotile_store.grid import Window, windows
from thermotile_store.rasters import tiff
from thermotile_store.rasters.cog_cells import Cell, Kernels, Level, Pair

Read = Callable[[Window], np.ndarray]


@dataclass(frozen=True)
class CogBand:
    name: str
    unit: str = ""
    tags: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class CogSpec:
    grid: GeoBox
    dtype: str
    bands: Sequence[CogBand]
    nodata: float | None = None
    scale: float = 1.0
    offset: float = 0.0
    categorical: bool = False
    tags: dict[str, str] = field(default_factory=dict)

    def level(self, kernels: Kernels) -> Level:
        """Describe the full raster's encoding."""
        encoding = len(self.bands), self.dtype, self.nodata, self.categorical
        return Level(self.grid.shape.yx, *encoding, kernels)


def write_cog(url: str, spec: CogSpec, read: Read, kernels: Kernels) -> tuple[str, int]:
    """Write the stored values that `read` gives. Returns the file's SHA-256 and size."""
    level = spec.level(kernels)
    with tempfile.NamedTemporaryFile(prefix="thermotile-") as file:
        cells = _encoded(level, read, 2 * level.block, file)
        return join_cells(url, spec, cells, 2 * level.block, kernels)


def join_cells(
    url: str, spec: CogSpec, cells: Mapping[Pair, Cell], edge: int, kernels: Kernels
) -> tuple[str, int]:
    """Write a COG from its cells, by their row and column. Returns its SHA-256 and size.

    The cells' `edge` must be a multiple of the TIFF tiles'.
    """
    level = spec.level(kernels)
    shapes, tiles = [level.shape], [_in_order(cells)]
    with tempfile.NamedTemporaryFile(prefix="thermotile-") as file:
        while level.has_overview:
            read = partial(level.overview, cells, edge)
            level = replace(level, shape=(-(-level.shape[0] // 2), -(-level.shape[1] // 2)))
            cells = _encoded(level, read, edge, file)
            shapes.append(level.shape)
            tiles.append(_in_order(cells))
        sizes = [[size for _, _, size in own] for own in tiles]
        described = [tiff.Level(*shape, own) for shape, own in zip(shapes, sizes, strict=True)]
        start = tiff.header(_tags(spec, level.is_differenced), described, level.block)
        digest = hashlib.sha256(start)
        with urls.writing(url) as out:
            out.write(start)
            for cell, offset, size in (tile for own in reversed(tiles) for tile in own):
                digest.update(content := tiff.framed(cell.read(offset, size)))
                out.write(content)
            return digest.hexdigest(), out.tell()


def _encoded(level: Level, read: Read, edge: int, file: IO[bytes]) -> dict[Pair, Cell]:
    cells = {at: level.encode(part, read(part), file) for at, part in windows(level.shape, edge)}
    file.flush()
    return cells


def _in_order(cells: Mapping[Pair, Cell]) -> list[tuple[Cell, int, int]]:
    """List each TIFF tile's cell, offset and size, row by row."""
    found = {at: (cell, *place) for cell in cells.values() for at, place in cell.tiles.items()}
    return [found[at] for at in sorted(found)]


def _tags(spec: CogSpec, is_differenced: bool) -> dict[int, tiff.Tag]:
    """Let GDAL write the bands' descriptions, the encoding and the place."""
    count, grid = len(spec.bands), spec.grid

    def describe(dataset: DatasetWriter) -> None:
        dataset.descriptions = [band.name for band in spec.bands]
        dataset.units = [band.unit for band in spec.bands]
        dataset.scales, dataset.offsets = [spec.scale] * count, [spec.offset] * count
        dataset.update_tags(**spec.tags)
        for number, band in enumerate(spec.bands, 1):
            dataset.update_tags(number, **band.tags)

    profile: dict[str, Any] = {"count": count, "dtype": spec.dtype, "nodata": spec.nodata}
    profile |= {"compress": "zstd", "predictor": 1 + is_differenced, "interleave": "pixel"}
    tags = _one_pixel(describe, transform=Affine.scale(2, -2), **profile)  # none would warn
    tags = {code: tag for code, tag in tags.items() if code not in tiff.GEOTIFF_TAGS}
    return tags | _place_tags(grid.crs and grid.crs.wkt, grid.affine)


@lru_cache(maxsize=16)
def _place_tags(crs: str | None, transform: Affine) -> dict[int, tiff.Tag]:
    """Give the tags of GeoTIFF. They take GDAL most of its time, and all layers share them."""
    if crs is None and transform.is_identity:
        return {}
    tags = _one_pixel(lambda _: None, count=1, dtype="uint8", crs=crs, transform=transform)
    return {code: tag for code, tag in tags.items() if code in tiff.GEOTIFF_TAGS}


def _one_pixel(describe: Callable[[DatasetWriter], None], **profile: Any) -> dict[int, tiff.Tag]:
    profile |= {"tiled": True, "blockxsize": 16, "blockysize": 16, "sparse_ok": True}
    profile |= {"photometric": "minisblack", "endianness": "little"}
    with rasterio.Env(GDAL_PAM_ENABLED="NO"), rasterio.MemoryFile() as file:
        with file.open("GTiff", 1, 1, **profile) as dataset:
            describe(dataset)
        return tiff.read_tags(file.read())
