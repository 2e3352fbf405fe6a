"""Write cloud-optimised GeoTIFFs, a few tiles at a time.

Tiles are compressed here and not by GDAL, whose COG driver takes about three times the CPU.
"""

import hashlib
import math
import tempfile
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import IO, Any

import numpy as np
import rasterio
import zstandard
from odc.geo.geobox import GeoBox
from rasterio.errors import NotGeoreferencedWarning

from thermotile_store import urls
from thermotile_store.grid import Window, window_shape, windows
from thermotile_store.rasters import tiff

Shape = tuple[int, int]
Read = Callable[[Window], np.ndarray]
Means = Callable[[np.ndarray, int, int, int, int, float, np.ndarray], None]
"""Given (pixels, top, left, height, width, nodata, out), fills a block of an overview."""

# Measured values seldom repeat, so a small table of matches loses little and saves a third.
_ZSTD = zstandard.ZstdCompressionParameters(
    strategy=zstandard.STRATEGY_FAST, hash_log=8, min_match=7, window_log=17
)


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

    @property
    def block(self) -> int:
        """The edge of a tile. It holds all bands, so a cube's is small."""
        return 512 if len(self.bands) <= 16 else 256 if len(self.bands) <= 128 else 128

    @property
    def is_differenced(self) -> bool:
        """Whether each pixel is stored as its difference from the one to its left."""
        return not self.categorical and np.dtype(self.dtype).kind in "iu"


def write_cog(url: str, spec: CogSpec, read: Read, means: Means) -> tuple[str, int]:
    """Write the stored values that `read` gives. Returns the file's SHA-256 and size."""
    shapes = [spec.grid.shape.yx]
    while max(shapes[-1]) > spec.block:
        shapes.append((-(-shapes[-1][0] // 2), -(-shapes[-1][1] // 2)))
    with tempfile.TemporaryFile(prefix="thermotile-") as file:
        spool, encoder, levels = _Spool(file), _Encoder(spec), []
        for shape in shapes:
            tiles, halves = {}, {}
            halver = _Halver(spec, shape, means)
            for (i, j), window in windows(shape, 2 * spec.block):
                pixels = np.asarray(read(window), spec.dtype).reshape(-1, *window_shape(window))
                for (di, dj), part in windows(window_shape(window), spec.block):
                    tiles[2 * i + di, 2 * j + dj] = spool.add(encoder.encode(pixels[(..., *part)]))
                if shape != shapes[-1]:
                    halves[i, j] = spool.add(halver.halve(pixels, window).data)
            levels.append([tiles[index] for index in sorted(tiles)])
            read = partial(_read_blocks, spool, halves, spec)
        sizes = [[size for _, size in level] for level in levels]
        described = [tiff.Level(*shape, own) for shape, own in zip(shapes, sizes, strict=True)]
        digest = hashlib.sha256(start := tiff.header(_tags(spec), described, spec.block))
        with urls.writing(url) as out:
            out.write(start)
            for place in (place for level in reversed(levels) for place in level):
                digest.update(content := tiff.framed(spool.get(place)))
                out.write(content)
            return digest.hexdigest(), out.tell()


class _Spool:
    """Keeps pieces of bytes in a temporary file."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file

    def add(self, content: Any) -> tuple[int, int]:
        return self._file.seek(0, 2), self._file.write(content)

    def get(self, place: tuple[int, int]) -> bytes:
        self._file.seek(place[0])
        return self._file.read(place[1])


def _read_blocks(
    spool: _Spool, blocks: dict[Shape, Shape], spec: CogSpec, window: Window
) -> np.ndarray:
    """Put together a window of an overview, from its blocks in the spool."""
    out = np.empty((len(spec.bands), *window_shape(window)), spec.dtype)
    top, left = (part.start // spec.block for part in window)
    for (i, j), part in windows(window_shape(window), spec.block):
        target = out[(..., *part)]
        target[...] = np.frombuffer(spool.get(blocks[top + i, left + j]), spec.dtype).reshape(
            target.shape
        )
    return out


class _Encoder:
    """Compresses (band, y, x) pixels as one TIFF tile, with the bands of a pixel side by side."""

    def __init__(self, spec: CogSpec) -> None:
        kind = np.dtype(spec.dtype).newbyteorder("<")
        self._tile = np.empty((spec.block, spec.block, len(spec.bands)), kind)
        self._is_differenced = spec.is_differenced
        self._compress = zstandard.ZstdCompressor(compression_params=_ZSTD).compress

    def encode(self, pixels: np.ndarray) -> bytes:
        _, height, width = pixels.shape
        if (height, width) != self._tile.shape[:2]:
            self._tile.fill(0)
        planes = self._tile[:height, :width].transpose(2, 0, 1)
        if self._is_differenced:
            planes[..., 0] = pixels[..., 0]
            for plane, values in zip(planes, pixels, strict=True):
                np.subtract(values[:, 1:], values[:, :-1], out=plane[:, 1:])
        elif len(pixels) > 16:
            planes[...] = pixels
        else:
            for plane, values in zip(planes, pixels, strict=True):
                plane[...] = values
        return self._compress(self._tile.data)


class _Halver:
    """Makes an overview's blocks from windows that come row by row.

    An overview covers the same ground, so along an odd side its pixels are under two wide. A block
    then needs the last line of the windows above it and to its left.
    """

    def __init__(self, spec: CogSpec, shape: Shape, means: Means) -> None:
        self._spec, self._shape, self._means = spec, shape, means
        self._above = np.zeros((len(spec.bands), shape[1] + 1), spec.dtype)
        self._next_above = self._above.copy()
        self._left = np.zeros((len(spec.bands), 0), spec.dtype)

    def halve(self, pixels: np.ndarray, window: Window) -> np.ndarray:
        (rows, columns), (bands, height, width) = window, pixels.shape
        if self._spec.categorical:  # the nearest pixel
            down, across = (slice(1 - side % 2, None, 2) for side in self._shape)
            return np.ascontiguousarray(pixels[:, down, across])
        if not columns.start:
            self._above, self._next_above = self._next_above, self._above
            self._left = np.zeros((bands, height), pixels.dtype)
        wider = np.empty((height + 1, width + 1), pixels.dtype)
        out = np.empty((bands, -(-height // 2), -(-width // 2)), pixels.dtype)
        nodata = math.nan if self._spec.nodata is None else float(self._spec.nodata)
        for band in range(bands):
            wider[0] = self._above[band, columns.start : columns.stop + 1]
            wider[1:, 0], wider[1:, 1:] = self._left[band], pixels[band]
            self._means(wider, rows.start // 2, columns.start // 2, *self._shape, nodata, out[band])
        self._next_above[:, columns.start + 1 : columns.stop + 1] = pixels[:, -1]
        self._left = pixels[..., -1].copy()
        return out


def _tags(spec: CogSpec) -> dict[int, tiff.Tag]:
    """Let GDAL write the place, the bands' descriptions and the encoding, for one pixel."""
    count, grid = len(spec.bands), spec.grid
    profile: dict[str, Any] = {"crs": grid.crs and grid.crs.wkt, "nodata": spec.nodata}
    if grid.crs is not None or not grid.affine.is_identity:
        profile["transform"] = grid.affine
    profile |= {"tiled": True, "blockxsize": 16, "blockysize": 16, "sparse_ok": True}
    profile |= {"compress": "zstd", "predictor": 1 + spec.is_differenced, "interleave": "pixel"}
    profile |= {"photometric": "minisblack", "endianness": "little"}
    with (
        warnings.catch_warnings(),
        rasterio.Env(GDAL_PAM_ENABLED="NO"),
        rasterio.MemoryFile() as file,
    ):
        warnings.simplefilter("ignore", NotGeoreferencedWarning)
        with file.open("GTiff", 1, 1, count, dtype=spec.dtype, **profile) as dataset:
            dataset.descriptions = [band.name for band in spec.bands]
            dataset.units = [band.unit for band in spec.bands]
            dataset.scales, dataset.offsets = [spec.scale] * count, [spec.offset] * count
            dataset.update_tags(**spec.tags)
            for number, band in enumerate(spec.bands, 1):
                dataset.update_tags(number, **band.tags)
        return tiff.read_tags(file.read())
