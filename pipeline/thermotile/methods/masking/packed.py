"""Keep a computed mask as compressed tiles, and build lazy arrays from them.

Cloud edges, shadows and distances need a pixel's neighbours. If these came from the image, each
tile would wait for the eight around it, and the images of whole rows of tiles would fill memory.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
from dask.task_spec import Task
from numcodecs import Blosc

from thermotile.tiling.fusion import unique_name

Origin = tuple[int, int]
"""The row and column of a tile's first pixel."""

_CODEC = Blosc("lz4", 5, Blosc.BITSHUFFLE)


@dataclass(frozen=True)
class PackedTile:
    """One tile of flags."""

    shape: tuple[int, ...]
    dtype: np.dtype
    data: bytes

    @classmethod
    def of(cls, flags: np.ndarray) -> "PackedTile":
        """Compress an array of integers."""
        return cls(flags.shape, flags.dtype, _CODEC.encode(np.ascontiguousarray(flags)))

    def unpack(self) -> np.ndarray:
        """Restore the array."""
        return np.asarray(_CODEC.decode(self.data, np.empty(self.shape, self.dtype)))


def from_tiles(
    makers: Mapping[Origin, Callable[[], np.ndarray]], like: da.Array, dtype: Any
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
