"""Sharded Zarr v3 arrays, written and read a tile at a time.

zarr encodes and decodes in memory, and the bytes travel through `urls`. So a shard is one atomic,
retried request whose checksum is known, and a shard that has gone missing is an error: zarr itself
would read it as fill.
"""

import asyncio
import hashlib
import json
import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np
import xarray as xr
import zarr
from zarr.abc.store import ByteRequest, OffsetByteRequest, RangeByteRequest
from zarr.codecs import BloscCodec
from zarr.core.buffer import Buffer, BufferPrototype, default_buffer_prototype
from zarr.storage import MemoryStore, StorePath

from thermotile_store import urls
from thermotile_store.grid import Window, window_shape

Checksums = dict[str, str]
"""SHA-256 by URL."""

_CHUNK = 512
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
    """Compressed a fifth less, and three times as fast."""

    def layout(self) -> dict[str, Any]:
        """The arguments of `zarr.create_array`."""
        shards, chunks = zip(*(_cut(size, self.tile) for size in self.shape[-2:]), strict=True)
        if len(self.shape) == 3:
            # Small chunks take several bands each: zarr's cost per chunk is then spread out.
            most = max(1, _CHUNK**2 // math.prod(chunks))
            depth = max(n for n in range(1, most + 1) if self.shape[0] % n == 0)
            shards, chunks = (self.shape[0], *shards), (depth, *chunks)
        return {
            "shape": self.shape,
            "dtype": self.dtype,
            "shards": shards,
            "chunks": chunks,
            "fill_value": self.fill,
            "compressors": BloscCodec(
                cname="lz4" if self.temporary else "zstd", clevel=1, shuffle="shuffle"
            ),
        }

    def write(self, window: Window, values: np.ndarray) -> Checksums:
        """Write the shards of `window`, which must be made of whole tiles."""
        for part, size in zip(window, self.shape[-2:], strict=True):
            if part.start % self.tile or (part.stop % self.tile and part.stop != size):
                raise ValueError(f"{window} is not made of whole tiles of {self.tile}")
        files: dict[str, Buffer] = {}
        self._open(MemoryStore(files))[(..., *window)] = values
        return _upload(self.url, files)

    def read(self, window: Window) -> np.ndarray:
        """Any window. A shard is fetched whole, unless only a little of it is needed."""
        whole = math.prod(min(self.tile, size) for size in self.shape[-2:])
        wanted = set()
        rows, columns = (_spans(part, self.tile) for part in window)
        for i, height in rows:
            for j, width in columns:
                if 4 * height * width >= whole or whole <= _CHUNK**2:
                    wanted.add(f"c/{'0/' * (len(self.shape) - 2)}{i}/{j}")
        store = _Fetching()
        store.url, store.whole = self.url, wanted
        values = np.asarray(self._open(store)[(..., *window)])
        return values.reshape(*self.shape[:-2], *window_shape(window))

    def _open(self, store: MemoryStore) -> zarr.Array:
        if self.metadata is None:
            metadata = _metadata(self.shape, self.dtype, self.tile, repr(self.fill), self.temporary)
        else:
            metadata = json.loads(self.metadata)
        return zarr.Array(zarr.AsyncArray(metadata, StorePath(store), config=_KEEP_EMPTY))


def _cut(size: int, tile: int) -> tuple[int, int]:
    """The shard's and the chunk's length along one axis."""
    if size <= tile:
        pieces = math.ceil(size / _CHUNK)
        chunk = math.ceil(size / pieces)
        return chunk * pieces, chunk
    chunk = max(n for n in range(1, _CHUNK + 1) if tile % n == 0)
    return tile, chunk if chunk >= _CHUNK // 4 else tile


def _spans(part: slice, tile: int) -> list[tuple[int, int]]:
    indexes = range(part.start // tile, math.ceil(part.stop / tile))
    return [(i, min(part.stop, (i + 1) * tile) - max(part.start, i * tile)) for i in indexes]


@lru_cache(maxsize=256)
def _metadata(shape: tuple[int, ...], dtype: str, tile: int, fill: str, temporary: bool) -> Any:
    array = TiledArray(
        "", shape, dtype, tile, np.dtype(dtype).type(float(fill)).item(), None, temporary
    )
    return zarr.create_array(MemoryStore(), **array.layout()).metadata


class _Fetching(MemoryStore):
    """Fetches what zarr asks for. The keys in `whole` are fetched once, and kept."""

    url: str
    whole: set[str]

    async def get(
        self,
        key: str,
        prototype: BufferPrototype | None = None,
        byte_range: ByteRequest | None = None,
    ) -> Buffer | None:
        fetch = partial(self.get_sync, key, prototype=prototype, byte_range=byte_range)
        return fetch() if key in self._store_dict else await asyncio.to_thread(fetch)

    def get_sync(
        self,
        key: str,
        *,
        prototype: BufferPrototype | None = None,
        byte_range: ByteRequest | None = None,
    ) -> Buffer:
        """zarr's fused pipeline calls this, and not `get`."""
        start, end, length = _bounds(byte_range)
        if key not in self._store_dict:
            fs, path = urls.filesystem(urls.join(self.url, key))
            part = {} if key in self.whole else {"start": start, "end": end}
            content = urls.retry(fs.cat_file, path, **part)
            fetched = (prototype or default_buffer_prototype()).buffer.from_bytes(content)
            if part and len(content) <= length:
                return fetched
            self._store_dict[key] = fetched  # whole; some web servers ignore a range
        return self._store_dict[key][start:end]


def _bounds(part: ByteRequest | None) -> tuple[int | None, int | None, float]:
    """As a slice takes them, and the most bytes that they can hold."""
    if part is None:
        return None, None, math.inf
    if isinstance(part, RangeByteRequest):
        return part.start, part.end, part.end - part.start
    if isinstance(part, OffsetByteRequest):
        return part.offset, None, math.inf
    return -part.suffix, None, part.suffix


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
    return _upload(url, files)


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
        store = _Fetching()
        store.url, store.whole = target, set()
        values = np.asarray(zarr.Array(zarr.AsyncArray(metadata, StorePath(store)))[...])
        values = values.astype(object) if values.dtype.kind == "T" else values
        return name, xr.Variable(dims, values, metadata["attributes"])

    return arrays, dict(urls.in_parallel(read_coord, list(small))), root["attributes"]


def _upload(url: str, files: Mapping[str, Buffer]) -> Checksums:
    contents = {urls.join(url, key): buffer.to_bytes() for key, buffer in files.items()}
    urls.write_many(contents)
    return {target: hashlib.sha256(content).hexdigest() for target, content in contents.items()}
