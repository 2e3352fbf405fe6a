"""Sharded Zarr v3 arrays, written and read a tile at a time.

Shards are encoded and decoded in memory, and the bytes travel through `urls`. So a shard is one
atomic, retried request whose checksum is known, and a shard that has gone missing is an error: zarr
itself would read it as fill. zarr decodes the stores of earlier runs.
"""

import hashlib
import json
import math
from collections.abc import Container, Mapping
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import product

import numpy as np
from numcodecs import Blosc

from thermotile_store import urls
from thermotile_store.grid import Window, window_shape
from thermotile_store.rasters.shards import ShardFormat, pieces

Checksums = dict[str, str]
"""SHA-256 by URL."""

_CHUNK = 512
_MAX_SHARD_BYTES = 48 * 2**20


@dataclass(frozen=True)
class TiledArray:
    """A (y, x) or (band, y, x) array whose shards are its tiles, each with all bands."""

    url: str
    shape: tuple[int, ...]
    dtype: str
    tile: int
    fill: float = 0
    metadata: str | None = None
    """An existing array's own, as JSON, so that reading it relies on no choice made here."""
    temporary: bool = False
    """Compressed a fifth less and three times as fast, and given no checksums."""
    group: int = 1
    """Tiles along each side of a shard. With more than one, only `join_from` writes the array."""

    def write(self, window: Window, values: np.ndarray) -> Checksums:
        """Write the shards of `window`, which must be made of whole tiles."""
        for part, size in zip(window, self.shape[-2:], strict=True):
            if part.start % self.tile or (part.stop % self.tile and part.stop != size):
                raise ValueError(f"{window} is not made of whole tiles of {self.tile}")
        shard = self._format
        planes = values.reshape(shard.shape[0], *window_shape(window))
        contents = {
            urls.join(self.url, self._key(i, j)): shard.encode(planes[(..., *part)])
            for i, j, _, part in pieces(window, (self.tile, self.tile))
        }
        urls.write_many(contents)
        return {} if self.temporary else checksums_of(contents)

    def read(self, window: Window) -> np.ndarray:
        """Any window. A shard is fetched whole, unless only a little of it is needed."""
        shape = (*self.shape[:-2], *window_shape(window))
        parts = {self._key(i, j): part for i, j, *part in pieces(window, (self.tile, self.tile))}
        area = math.prod(min(self.tile, size) for size in self.shape[-2:])
        whole = {
            key
            for key, (inside, _) in parts.items()
            if 4 * math.prod(window_shape(inside)) >= area or area <= _CHUNK**2
        }
        store = ShardReader(self.url, whole)
        if self.metadata is not None:
            from thermotile_store.rasters import zarr_decoding  # zarr is slow to import

            found = zarr_decoding.decode(json.loads(self.metadata), store, (..., *window))
            return found.reshape(shape)
        shard = self._format
        out = np.empty((shard.shape[0], *shape[-2:]), self.dtype)

        def decode(url: str) -> None:
            inside, outside = parts[key := url.removeprefix(self.url + "/")]
            try:
                shard.decode(partial(store.fetch, key), inside, out[(..., *outside)])
            except (ValueError, RuntimeError) as error:
                raise OSError(f"{urls.redact(url)} is damaged ({error}); run again") from None
            store.kept.pop(key, None)

        urls.in_parallel(decode, [f"{self.url}/{key}" for key in parts])
        return out.reshape(shape)

    def grouped(self, url: str) -> "TiledArray":
        """Describe the same array at `url`, with 2 x 2 tiles in a shard if they are small."""
        size = 4 * math.prod(self._format.shape) * np.dtype(self.dtype).itemsize
        return replace(self, url=url, group=2 if size <= _MAX_SHARD_BYTES else 1)

    def join_from(self, source: "TiledArray") -> Checksums:
        """Write this array from one of single tiles. Their compressed chunks are only copied."""
        tiles = [math.ceil(size / self.tile) for size in self.shape[-2:]]
        whole = slice(0, tiles[0]), slice(0, tiles[1])
        places = {
            urls.join(self.url, self._key(i, j)): part
            for i, j, _, part in pieces(whole, (self.group, self.group))
        }

        def write(url: str) -> str:
            rows, columns = (range(part.start, part.stop) for part in places[url])
            parts = {
                (i - rows.start, j - columns.start): urls.read_bytes(
                    f"{source.url}/{self._key(i, j)}"
                )
                for i, j in product(rows, columns)
            }
            content = self.shard_format.join(source._format, parts)
            urls.write_bytes(url, content)
            return hashlib.sha256(content).hexdigest()

        return dict(zip(places, urls.in_parallel(write, list(places), threads=4), strict=True))

    @property
    def shard_format(self) -> ShardFormat:
        """The format of the shards as they are stored, each with its group of tiles."""
        single = self._format
        sides = zip(single.shape[1:], self.shape[-2:], strict=True)
        height, width = (own * self.group if size > self.tile else own for own, size in sides)
        return replace(single, shape=(single.shape[0], height, width))

    @property
    def _format(self) -> ShardFormat:
        (height, rows), (width, columns) = (_cut(size, self.tile) for size in self.shape[-2:])
        bands = math.prod(self.shape[:-2])
        # Small chunks take several bands each: the cost per chunk is then spread out.
        most = max(1, _CHUNK**2 // (rows * columns))
        depth = max(n for n in range(1, min(most, bands) + 1) if bands % n == 0)
        codec = Blosc("lz4", 1) if self.temporary else Blosc("zstd", 1, blocksize=2**19)
        shapes = (bands, height, width), (depth, rows, columns)
        return ShardFormat(*shapes, np.dtype(self.dtype), self.fill, codec)

    def _key(self, row: int, column: int) -> str:
        return f"c/{'0/' * (len(self.shape) - 2)}{row}/{column}"


@cache
def _cut(size: int, tile: int) -> tuple[int, int]:
    """The shard's and the chunk's length along one axis."""
    if size <= tile:
        count = math.ceil(size / _CHUNK)
        chunk = math.ceil(size / count)
        return chunk * count, chunk
    chunk = max(n for n in range(1, _CHUNK + 1) if tile % n == 0)
    return tile, chunk if chunk >= _CHUNK // 4 else tile


class ShardReader:
    """Fetches what is asked of an array. The keys in `whole` are fetched once, and kept."""

    def __init__(self, url: str, whole: Container[str] = ()) -> None:
        self.url, self.whole = url, whole
        self.kept: dict[str, memoryview] = {}

    def fetch(self, key: str, start: int | None, end: int | None) -> memoryview:
        url = urls.join(self.url, key)
        if key not in self.whole and (start or end):
            return memoryview(urls.read_range(url, start or 0, end))
        if key not in self.kept:
            self.kept[key] = memoryview(urls.read_bytes(url))
        return self.kept[key][start:end]


def checksums_of(contents: Mapping[str, bytes]) -> Checksums:
    return {url: hashlib.sha256(content).hexdigest() for url, content in contents.items()}
