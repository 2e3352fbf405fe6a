"""One shard of a Zarr v3 array, as its codec `sharding_indexed` specifies, with blosc inside.

A shard is its compressed chunks, then each one's offset and length, then a CRC-32C of those. zarr
does the same at up to twice the cost, much of it under the GIL. Tests hold the two equal.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import product

import google_crc32c
import numpy as np
from numcodecs import Blosc

from thermotile_store.grid import Window

Fetch = Callable[[int, int | None], bytes | memoryview]
"""Gives a shard's bytes from a start to an end, which are as in a slice."""

_ABSENT = 2**64 - 1


@dataclass(frozen=True)
class ShardFormat:
    shape: tuple[int, int, int]
    chunk: tuple[int, int, int]
    """Both (band, y, x)."""
    dtype: np.dtype
    fill: float
    codec: Blosc

    def encode(self, values: np.ndarray) -> bytes:
        """A shard that starts with (band, y, x) `values`. At an array's edge they are smaller."""
        index = np.full((*self._counts, 2), _ABSENT, "<u8")
        parts, offset = [], 0
        whole = slice(0, values.shape[1]), slice(0, values.shape[2])
        buffer = np.empty(self.chunk, self.dtype.newbyteorder("<"))
        for i, j, inside, outside in self._chunks(whole):
            for k, bands in enumerate(self._bands):
                piece = values[(bands, *outside)]
                if piece.shape != self.chunk:
                    buffer.fill(self.fill)
                buffer[(..., *inside)] = piece
                parts.append(self.codec.encode(buffer))
                index[k, i, j] = offset, len(parts[-1])
                offset += len(parts[-1])
        return b"".join([*parts, index.tobytes(), _crc(index.tobytes())])

    def decode(self, fetch: Fetch, window: Window, out: np.ndarray) -> None:
        """Put a window of a shard that `encode` made in (band, y, x) `out`."""
        index = self._index(fetch(-self._tail_bytes, None)).astype(np.int64)
        buffer = np.empty(self.chunk, self.dtype.newbyteorder("<"))
        for i, j, inside, outside in self._chunks(window):
            places = index[:, i, j].tolist()
            start = places[0][0]  # the bands of one place lie together
            content = memoryview(fetch(start, sum(places[-1])))
            for bands, (offset, length) in zip(self._bands, places, strict=True):
                self.codec.decode(content[offset - start :][:length], buffer)
                out[(bands, *outside)] = buffer[(..., *inside)]

    def join(self, smaller: "ShardFormat", shards: Mapping[tuple[int, int], bytes]) -> bytes:
        """Make one shard of smaller ones with the same chunks, given by their (row, column)."""
        index = np.full((*self._counts, 2), _ABSENT, "<u8")
        _, rows, columns = smaller._counts
        parts, offset = [], 0
        for (i, j), shard in shards.items():
            own = smaller._index(shard[-smaller._tail_bytes :]).copy()
            own[own[..., 0] != _ABSENT, 0] += np.uint64(offset)
            index[:, i * rows : (i + 1) * rows, j * columns : (j + 1) * columns] = own
            parts.append(memoryview(shard)[: -smaller._tail_bytes])
            offset += len(parts[-1])
        return b"".join([*parts, index.tobytes(), _crc(index.tobytes())])

    def _index(self, tail: bytes | memoryview) -> np.ndarray:
        """Read each chunk's offset and length from a shard's last bytes."""
        tail = bytes(tail)
        if _crc(tail[:-4]) != tail[-4:]:
            raise ValueError("its index fails its checksum")
        return np.frombuffer(tail[:-4], "<u8").reshape(*self._counts, 2)

    @property
    def _tail_bytes(self) -> int:
        return 16 * math.prod(self._counts) + 4

    @property
    def _counts(self) -> list[int]:
        return [size // chunk for size, chunk in zip(self.shape, self.chunk, strict=True)]

    @property
    def _bands(self) -> list[slice]:
        return [slice(k, k + self.chunk[0]) for k in range(0, self.shape[0], self.chunk[0])]

    def _chunks(self, window: Window) -> Iterator[tuple[int, int, Window, Window]]:
        return pieces(window, self.chunk[1:])


def pieces(window: Window, cell: tuple[int, int]) -> Iterator[tuple[int, int, Window, Window]]:
    """Each cell under `window`: its row and column, and the overlap's place in each of the two."""

    def along(part: slice, size: int) -> Iterator[tuple[int, slice, slice]]:
        for index in range(part.start // size, math.ceil(part.stop / size)):
            edge = index * size
            start, stop = max(part.start, edge), min(part.stop, edge + size)
            yield (
                index,
                slice(start - edge, stop - edge),
                slice(start - part.start, stop - part.start),
            )

    for (i, *rows), (j, *columns) in product(*map(along, window, cell)):
        yield i, j, (rows[0], columns[0]), (rows[1], columns[1])


def _crc(content: bytes) -> bytes:
    return int(google_crc32c.value(content)).to_bytes(4, "little")
