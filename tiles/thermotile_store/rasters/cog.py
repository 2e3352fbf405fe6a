"""Cloud-optimised GeoTIFFs, in memory that the tile bounds.

The pixels are staged in a raw file that Python writes, and GDAL copies that. A GeoTIFF would not
do for staging: where the disk is full, GDAL can leave blocks out, which later read as nodata.
"""

import errno
import math
import tempfile
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import rasterio
import rasterio.shutil
from odc.geo.geobox import GeoBox
from rasterio._err import CPLE_BaseError
from rasterio.dtypes import dtype_rev, typename_fwd
from rasterio.errors import NotGeoreferencedWarning, RasterioError

from thermotile_store import urls
from thermotile_store.grid import Window

Shape = tuple[int, int]
Means = Callable[[np.ndarray, int, int, int, float, np.ndarray], None]
"""Given (rows, first, top, height, nodata, out), fills an overview's rows from the finer ones."""

_STAGING_BYTES = 96 * 2**20
_STRIP_VALUES = 2**19
_CACHE_BYTES = 192 * 2**20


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


def write_cog(
    url: str, spec: CogSpec, read: Callable[[Window], np.ndarray], tile: int, means: Means
) -> tuple[str, int]:
    """Write the stored values that `read` gives. Returns the file's SHA-256 and size."""
    with tempfile.TemporaryDirectory(prefix="thermotile-") as name:
        folder = Path(name)
        _stage(folder / "0.raw", spec, read, tile)
        shapes = [spec.grid.shape.yx]
        while max(shapes[-1]) > _block(spec):
            finer, coarser = (folder / f"{len(shapes) + n}.raw" for n in (-1, 0))
            shapes.append(_halve(finer, coarser, shapes[-1], spec, means))
        for level, shape in enumerate(shapes):
            overviews = () if level else range(1, len(shapes))
            (folder / f"{level}.vrt").write_bytes(_describe(level, shape, overviews, spec))
        try:
            _copy(folder / "0.vrt", folder / "cog.tif", spec)
        except (RasterioError, CPLE_BaseError) as error:
            raise OSError(
                errno.EIO, f"GDAL could not write in {folder.parent} (is it full?): {error}"
            ) from error
        found = urls.checksum(str(folder / "cog.tif"))
        urls.move_in(folder / "cog.tif", url)
    return found


def _stage(path: Path, spec: CogSpec, read: Callable[[Window], np.ndarray], tile: int) -> None:
    height, width = spec.grid.shape
    size = np.dtype(spec.dtype).itemsize
    span = tile * max(1, _STAGING_BYTES // (tile * tile * size * len(spec.bands)))
    with path.open("wb") as file:
        for top in range(0, height, tile):
            for left in range(0, width, span):
                block = read(
                    (slice(top, min(top + tile, height)), slice(left, min(left + span, width)))
                )
                block = np.ascontiguousarray(block, np.dtype(spec.dtype).newbyteorder("<"))
                for band, plane in enumerate(block.reshape(-1, *block.shape[-2:])):
                    for row, run in enumerate([plane] if span >= width else plane):
                        file.seek(((band * height + top + row) * width + left) * size)
                        file.write(run.data)


def _halve(source: Path, target: Path, shape: Shape, spec: CogSpec, means: Means) -> Shape:
    """Stage the next overview. GDAL would take ten times as long, on floats with gaps.

    An overview covers the same ground, so along an odd side its pixels are under two wide.
    """
    (height, width), dtype = shape, np.dtype(spec.dtype).newbyteorder("<")
    half_height, half_width = -(-height // 2), -(-width // 2)
    nodata = math.nan if spec.nodata is None else float(spec.nodata)
    strip = max(4, _STRIP_VALUES // width)
    with source.open("rb") as finer, target.open("wb") as coarser:
        for band, top in product(range(len(spec.bands)), range(0, half_height, strip)):
            wanted = np.arange(top, min(top + strip, half_height))
            first, stop = max(2 * top - height % 2, 0), min(2 * wanted[-1] + 2, height)
            finer.seek((band * height + first) * width * dtype.itemsize)
            rows = np.fromfile(finer, dtype, (stop - first) * width).reshape(-1, width)
            if spec.categorical:
                down = (2 * wanted + 1) * height // (2 * half_height) - first
                across = (2 * np.arange(half_width) + 1) * width // (2 * half_width)
                half = rows[down].take(across, axis=1)
            else:
                half = np.empty((len(wanted), half_width), dtype)
                means(rows, first, top, height, nodata, half)
            coarser.write(np.ascontiguousarray(half, dtype).data)
    return half_height, half_width


def _block(spec: CogSpec) -> int:
    """A block holds all bands, so that of a cube must be small to fit in memory."""
    return 512 if len(spec.bands) <= 16 else 256 if len(spec.bands) <= 128 else 128


def _describe(level: int, shape: Shape, overviews: Sequence[int], spec: CogSpec) -> bytes:
    height, width = shape
    size = np.dtype(spec.dtype).itemsize
    root = ElementTree.Element("VRTDataset", rasterXSize=str(width), rasterYSize=str(height))
    if spec.grid.crs is not None:
        _add(root, SRS=spec.grid.crs.wkt)
    if spec.grid.crs is not None or not spec.grid.affine.is_identity:
        _add(root, GeoTransform=",".join(repr(float(v)) for v in spec.grid.affine.to_gdal()))
    _add_tags(root, spec.tags)
    kind = typename_fwd[dtype_rev[spec.dtype]]
    for index, band in enumerate(spec.bands):
        attributes = {"dataType": kind, "band": str(index + 1), "subClass": "VRTRawRasterBand"}
        element = ElementTree.SubElement(root, "VRTRasterBand", attributes)
        ElementTree.SubElement(element, "SourceFilename", relativeToVRT="1").text = f"{level}.raw"
        _add(element, ImageOffset=index * height * width * size, PixelOffset=size)
        _add(element, LineOffset=width * size, ByteOrder="LSB", Description=band.name)
        _add(element, Scale=spec.scale, Offset=spec.offset, UnitType=band.unit)
        if spec.nodata is not None:
            _add(element, NoDataValue=spec.nodata)
        _add_tags(element, band.tags)
        for number in overviews:
            overview = ElementTree.SubElement(element, "Overview")
            ElementTree.SubElement(
                overview, "SourceFilename", relativeToVRT="1"
            ).text = f"{number}.vrt"
            _add(overview, SourceBand=index + 1)
    return bytes(ElementTree.tostring(root, encoding="utf-8"))


def _add(parent: ElementTree.Element, **children: object) -> None:
    for name, value in children.items():
        ElementTree.SubElement(parent, name).text = str(value)


def _add_tags(parent: ElementTree.Element, tags: dict[str, str]) -> None:
    metadata = ElementTree.SubElement(parent, "Metadata")
    for key, value in tags.items():
        ElementTree.SubElement(metadata, "MDI", key=key).text = value


def _gdal_settings(spec: CogSpec) -> dict[str, object]:
    """GDAL caches whole lines. That pays where several blocks share them, and their row fits."""
    block, width = _block(spec), spec.grid.width
    row_bytes = block * width * len(spec.bands) * np.dtype(spec.dtype).itemsize
    uncached = (
        {"GDAL_ONE_BIG_READ": "YES"} if width <= 2 * block or row_bytes > _CACHE_BYTES else {}
    )
    return {"GDAL_CACHEMAX": _CACHE_BYTES, "GDAL_PAM_ENABLED": "NO", **uncached}


def _copy(source: Path, target: Path, spec: CogSpec) -> None:
    block = _block(spec)
    with rasterio.Env(**_gdal_settings(spec)), warnings.catch_warnings():
        warnings.simplefilter("ignore", NotGeoreferencedWarning)
        rasterio.shutil.copy(
            source,
            target,
            driver="COG",
            blocksize=block,
            compress="ZSTD",
            level=1,
            predictor="NO" if spec.categorical or spec.dtype.startswith("float") else "YES",
            bigtiff="IF_SAFER",
            # The largest file is the last task of its scene, when another core is often idle.
            num_threads=2 if len(spec.bands) > 2 and max(spec.grid.shape) > 4 * block else 1,
        )
        with rasterio.open(target) as written:
            height, width = spec.grid.shape
            last = f"{(width - 1) // block}_{(height - 1) // block}"
            tags = (
                written.get_tag_item(f"BLOCK_{n}_{last}", "TIFF", 1) for n in ("OFFSET", "SIZE")
            )
            start, length = (int(tag or 0) for tag in tags)
    if not length or start + length > target.stat().st_size:
        raise OSError(errno.ENOSPC, f"a GeoTIFF was cut short in {target.parent.parent}")
