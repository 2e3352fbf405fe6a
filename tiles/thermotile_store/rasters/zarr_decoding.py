"""Let zarr decode an array of an earlier run, whatever its codecs, from the bytes that we fetch."""

import asyncio
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import zarr
from zarr.abc.store import ByteRequest, OffsetByteRequest, RangeByteRequest
from zarr.core.buffer import Buffer, BufferPrototype, default_buffer_prototype
from zarr.storage import MemoryStore, StorePath

if TYPE_CHECKING:
    from thermotile_store.rasters.zarr_tiles import ShardReader


def decode(metadata: Any, reader: "ShardReader", selection: Any) -> np.ndarray:
    """Read a selection of the array that has this metadata."""
    return np.asarray(zarr.Array(zarr.AsyncArray(metadata, StorePath(_Store(reader))))[selection])


class _Store(MemoryStore):
    def __init__(self, reader: "ShardReader") -> None:
        super().__init__()
        self.reader = reader

    async def get(
        self,
        key: str,
        prototype: BufferPrototype | None = None,
        byte_range: ByteRequest | None = None,
    ) -> Buffer | None:
        fetch = partial(self.get_sync, key, prototype=prototype, byte_range=byte_range)
        return fetch() if key in self.reader.kept else await asyncio.to_thread(fetch)

    def get_sync(
        self,
        key: str,
        *,
        prototype: BufferPrototype | None = None,
        byte_range: ByteRequest | None = None,
    ) -> Buffer:
        """zarr's fused pipeline calls this, and not `get`."""
        content = np.frombuffer(self.reader.fetch(key, *_bounds(byte_range)), "B")
        return (prototype or default_buffer_prototype()).buffer.from_array_like(content)


def _bounds(part: ByteRequest | None) -> tuple[int | None, int | None]:
    if part is None:
        return None, None
    if isinstance(part, RangeByteRequest):
        return part.start, part.end
    return part.offset if isinstance(part, OffsetByteRequest) else -part.suffix, None
