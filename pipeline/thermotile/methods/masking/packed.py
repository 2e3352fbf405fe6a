"""Compute a mask once, and keep it compressed at one bit a pixel.

A mask that needs its neighbours would otherwise make each tile wait for the images of the eight
tiles around it, and those would pile up in memory.
"""

import zlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
from dask.task_spec import Task

from thermotile.tiling.fusion import unique_name

Origin = tuple[int, int]
"""The row and column of a tile's first pixel."""


@dataclass(frozen=True)
class PackedTile:
    """One tile of a mask."""

    shape: tuple[int, ...]
    bits: bytes

    @classmethod
    def of(cls, mask: np.ndarray) -> "PackedTile":
        """Compress a boolean array."""
        return cls(mask.shape, zlib.compress(np.packbits(mask).tobytes(), 1))

    def unpack(self) -> np.ndarray:
        """Restore the boolean array."""
        bits = np.frombuffer(zlib.decompress(self.bits), np.uint8)
        return np.unpackbits(bits, count=int(np.prod(self.shape))).reshape(self.shape).view(bool)


def from_tiles(
    makers: dict[Origin, Callable[[], np.ndarray]], like: da.Array, dtype: Any
) -> da.Array:
    """Build a lazy array with the tiles of `like`. Each task holds only its own tile's maker."""
    name, chunks = unique_name(makers[0, 0]), like.chunks[-2:]
    tops, lefts = (np.cumsum([0, *sizes[:-1]]).tolist() for sizes in chunks)
    tasks = {
        (name, i, j): Task((name, i, j), makers[top, left])
        for i, top in enumerate(tops)
        for j, left in enumerate(lefts)
    }
    return da.Array(tasks, name, chunks, meta=np.empty((0, 0), dtype))
