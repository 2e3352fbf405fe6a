"""Sharded Zarr v3 arrays, written and read a tile at a time.

Shards are encoded and decoded in memory, and the bytes travel through `urls`. So a shard is one
atomic, retried request whose checksum is known, and a shard that has gone missing is an error: zarr
itself would read it as fill. zarr writes the metadata, and decodes the stores of earlier runs.
"""

import asyncio
import hashlib
import json
import math
import warnings
from collections.abc import Container, Mapping
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import product
from typing import Any

import numpy as np
import xarray as xr
import zarr
from numcodecs import Blosc
from zarr.abc.store import ByteRequest, OffsetByteRequest, RangeByteRequest
from zarr.codecs import BloscCodec
from zarr.core.buffer import Buffer, BufferPrototype, default_buffer_prototype
from zarr.storage import MemoryStore, StorePath

from thermotile_store import urls
from thermotile_store.grid import Window, window_shape
from thermotile_store.rasters.shards import ShardFormat, pieces

Checksums = dict[str, str]
"""SHA-256 by URL."""

_CHUNK = 512
_MAX_SHARD_BYTES = 48 * 2**20
_KEEP_EMPTY: Any = {"write_empty_chunks": True}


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

    def layout(self) -> dict[str, Any]:
        """The arguments of `zarr.create_array`."""
        shard, axes = self._grouped_format, slice(-len(self.shape), None)
        codec = shard.codec
        return {
            "shape": self.shape,
            "dtype": self.dtype,
            "shards": shard.shape[axes],
            "chunks": shard.chunk[axes],
            "fill_value": self.fill,
            "compressors": BloscCodec(
                cname=codec.cname, clevel=codec.clevel, shuffle="shuffle", blocksize=codec.blocksize
            ),
        }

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
        return {} if self.temporary else _checksums(contents)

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
        store = _Fetching(self.url, whole)
        if self.metadata is not None:
            array = store.array(json.loads(self.metadata))
            return np.asarray(array[(..., *window)]).reshape(shape)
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
            content = self._grouped_format.join(source._format, parts)
            urls.write_bytes(url, content)
            return hashlib.sha256(content).hexdigest()

        return dict(zip(places, urls.in_parallel(write, list(places), threads=4), strict=True))

    @property
    def _grouped_format(self) -> ShardFormat:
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
        codec = Blosc("lz4", 1) if self.temporary else Blosc("zstd", 1, blocksize=2**18)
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


class _Fetching(MemoryStore):
    """Fetches what is asked of an array. The keys in `whole` are fetched once, and kept."""

    def __init__(self, url: str, whole: Container[str] = ()) -> None:
        super().__init__()
        self.url, self.whole = url, whole
        self.kept: dict[str, memoryview] = {}

    def array(self, metadata: Any) -> zarr.Array:
        return zarr.Array(zarr.AsyncArray(metadata, StorePath(self)))

    def fetch(self, key: str, start: int | None, end: int | None) -> memoryview:
        url = urls.join(self.url, key)
        if key not in self.whole and (start or end):
            return memoryview(urls.read_range(url, start or 0, end))
        if key not in self.kept:
            self.kept[key] = memoryview(urls.read_bytes(url))
        return self.kept[key][start:end]

    async def get(
        self,
        key: str,
        prototype: BufferPrototype | None = None,
        byte_range: ByteRequest | None = None,
    ) -> Buffer | None:
        fetch = partial(self.get_sync, key, prototype=prototype, byte_range=byte_range)
        return fetch() if key in self.kept else await asyncio.to_thread(fetch)

    def get_sync(
        self,
        key: str,
        *,
        prototype: BufferPrototype | None = None,
        byte_range: ByteRequest | None = None,
    ) -> Buffer:
        """zarr's fused pipeline calls this, and not `get`."""
        content = np.frombuffer(self.fetch(key, *_bounds(byte_range)), "B")
        return (prototype or default_buffer_prototype()).buffer.from_array_like(content)


def _bounds(part: ByteRequest | None) -> tuple[int | None, int | None]:
    if part is None:
        return None, None
    if isinstance(part, RangeByteRequest):
        return part.start, part.end
    return part.offset if isinstance(part, OffsetByteRequest) else -part.suffix, None


@dataclass(frozen=True)
class Described:
    """A tiled array with its dimensions and attributes."""

    array: TiledArray
    dims: tuple[str, ...]
    attrs: dict[str, Any]


def write_metadata(
    url: str,
    arrays: Mapping[str, Described],
    coords: Mapping[str, xr.Variable],
    attrs: dict[str, Any],
) -> Checksums:
    """Write all of a store but its shards, so that `xarray.open_zarr` reads it."""
    files: dict[str, Buffer] = {}
    store = MemoryStore(files)
    zarr.create_group(store, attributes=attrs)
    for name, described in arrays.items():
        own = [
            n for n, c in coords.items() if n not in c.dims and set(c.dims) <= set(described.dims)
        ]
        zarr.create_array(
            store,
            name=name,
            dimension_names=described.dims,
            attributes={**described.attrs, **({"coordinates": " ".join(own)} if own else {})},
            **described.array.layout(),
        )
    for name, coord in coords.items():
        values = coord.values
        is_text = values.dtype.kind in "OUT"
        zarr.create_array(
            store,
            name=name,
            shape=values.shape,
            chunks=values.shape,
            dtype=str if is_text else values.dtype,
            dimension_names=[str(dim) for dim in coord.dims],
            attributes=coord.attrs,
            config=_KEEP_EMPTY,
        )[...] = values.astype(np.dtypes.StringDType()) if is_text else values
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata")
        zarr.consolidate_metadata(store)
    contents = {urls.join(url, key): buffer.to_bytes() for key, buffer in files.items()}
    urls.write_many(contents)
    return _checksums(contents)


def read_metadata(url: str) -> tuple[dict[str, Described], dict[str, xr.Variable], dict[str, Any]]:
    """The arrays, coordinates and attributes that `write_metadata` was given."""
    root = json.loads(urls.read_bytes(urls.join(url, "zarr.json")))
    arrays, small = {}, {}
    for name, metadata in root["consolidated_metadata"]["metadata"].items():
        shape, dims = tuple(metadata["shape"]), tuple(metadata.get("dimension_names") or ())
        if len(shape) < 2:
            small[urls.join(url, name)] = name, dims, metadata
            continue
        tile = max(metadata["chunk_grid"]["configuration"]["chunk_shape"][-2:])
        described = (
            metadata["data_type"],
            tile,
            float(metadata["fill_value"]),
            json.dumps(metadata),
        )
        array = TiledArray(urls.join(url, name), shape, *described)
        arrays[name] = Described(array, dims, metadata["attributes"])

    def read_coord(target: str) -> tuple[str, xr.Variable]:
        name, dims, metadata = small[target]
        values = np.asarray(_Fetching(target).array(metadata)[...])
        values = values.astype(object) if values.dtype.kind == "T" else values
        return name, xr.Variable(dims, values, metadata["attributes"])

    return arrays, dict(urls.in_parallel(read_coord, list(small))), root["attributes"]


def _checksums(contents: Mapping[str, bytes]) -> Checksums:
    return {url: hashlib.sha256(content).hexdigest() for url, content in contents.items()}
