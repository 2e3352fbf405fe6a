"""Tiles that one run keeps on a local disk, as plain bytes.

A run reads them several times. They are mapped into memory, so a sample costs little.
"""

import math
import mmap
import os
from dataclasses import dataclass

import numpy as np

from thermotile_store import urls
from thermotile_store.grid import Window, window_shape
from thermotile_store.rasters.shards import pieces
from thermotile_store.rasters.zarr_tiles import Checksums


@dataclass(frozen=True)
class ScratchArray:
    """A (band, y, x) array with one file for each tile. Their paths start with `url`.

    The file of a tile whose pixels are all equal, such as one of fill, holds only one of them.
    """

    url: str
    shape: tuple[int, int, int]
    dtype: str
    tile: int

    def write(self, window: Window, values: np.ndarray) -> Checksums:
        """Write a window that is made of whole tiles. They get no checksums."""
        planes = values.reshape(self.shape[0], *window_shape(window))
        for row, column, _, part in pieces(window, (self.tile, self.tile)):
            tile = np.ascontiguousarray(planes[(..., *part)], self.dtype)
            with urls.writing(self._path(row, column)) as file:
                file.write(tile[:, 0, 0].tobytes() if _is_constant(tile) else tile.data)
        return {}

    def read(self, window: Window) -> np.ndarray:
        """Read any window."""
        parts = list(pieces(window, (self.tile, self.tile)))
        if len(parts) == 1:
            row, column, inside, _ = parts[0]
            return np.ascontiguousarray(self._mapped(row, column)[(..., *inside)])
        out = np.empty((self.shape[0], *window_shape(window)), self.dtype)
        for row, column, inside, outside in parts:
            out[(..., *outside)] = self._mapped(row, column)[(..., *inside)]
        return out

    def _mapped(self, row: int, column: int) -> np.ndarray:
        """Map a tile. Changes to the array do not reach the file."""
        path, shape = self._path(row, column), self._tile_shape(row, column)
        with open(path, "rb", buffering=0) as file:
            count = os.fstat(file.fileno()).st_size / np.dtype(self.dtype).itemsize
            if count == shape[0]:
                return np.full(shape, np.frombuffer(file.read(), self.dtype)[:, None, None])
            if count != math.prod(shape):
                raise OSError(f"{path} is damaged (its size is wrong); run again")
            memory = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY)
        return np.frombuffer(memory, self.dtype).reshape(shape)

    def _tile_shape(self, row: int, column: int) -> tuple[int, int, int]:
        bands, height, width = self.shape
        rows, columns = height - row * self.tile, width - column * self.tile
        return bands, min(self.tile, rows), min(self.tile, columns)

    def _path(self, row: int, column: int) -> str:
        return f"{self.url}.{row}.{column}"  # folders take longer to make and remove than files


def _is_constant(tile: np.ndarray) -> bool:
    """Tell whether all pixels are equal, to the bit. The quick test of the diagonal comes first."""
    bits = tile.view(f"u{tile.itemsize}")
    first = bits[:, :1, :1]
    return bool((bits.diagonal(0, 1, 2) == first[:, 0]).all() and (bits == first).all())
