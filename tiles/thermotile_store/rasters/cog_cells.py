"""Compress a raster for a COG in square cells, which need nothing from each other.

So the task that computes a tile can compress it too, while it is in memory. A cell goes to a local
file: its TIFF tiles, its part of the next overview, and its outer lines.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import IO, Any, NamedTuple

import numpy as np
import zstandard

from thermotile_store.grid import Window, window_shape, windows
from thermotile_store.rasters.shards import pieces

Pair = tuple[int, int]

# Measured values seldom repeat, so a small table of matches loses little and saves a third.
_ZSTD = zstandard.ZstdCompressionParameters(
    strategy=zstandard.STRATEGY_FAST, hash_log=8, min_match=7, window_log=17
)
_RIMS: dict[str, Any] = {
    "top": np.s_[:, :2],
    "bottom": np.s_[:, -2:],
    "left": np.s_[..., :2],
    "right": np.s_[..., -2:],
}


class Kernels(NamedTuple):
    """The compiled loops that the writer is given. `thermotile.kernels.cog_tiles` has them."""

    halve: Callable[[np.ndarray, int, int, int, int, float, np.ndarray], None]
    interleave: Callable[[np.ndarray, int, int, bool, np.ndarray], None]


@dataclass(frozen=True)
class Cell:
    """Where a cell's contents are, in the file `path`."""

    path: str
    tiles: dict[Pair, Pair]
    """The offset and size of each TIFF tile, by its row and column in the whole level."""
    arrays: dict[str, tuple[int, tuple[int, ...]]]
    """The offset and shape of `half`, and of the two lines at each side."""

    def read(self, offset: int, size: int) -> bytes:
        with open(self.path, "rb", buffering=0) as file:
            file.seek(offset)
            if len(content := file.read(size)) != size:
                raise OSError(f"{self.path} is damaged (it is too short); run again")
        return content

    def array(self, name: str, dtype: str) -> np.ndarray:
        offset, shape = self.arrays[name]
        content = self.read(offset, math.prod(shape) * np.dtype(dtype).itemsize)
        return np.frombuffer(content, dtype).reshape(shape)


@dataclass(frozen=True)
class Level:
    """The full raster or an overview, and how it is encoded."""

    shape: Pair
    bands: int
    dtype: str
    nodata: float | None
    categorical: bool
    kernels: Kernels

    @property
    def block(self) -> int:
        """The edge of a TIFF tile. It holds all bands, so a cube's is small."""
        return 512 if self.bands <= 16 else 256 if self.bands <= 128 else 128

    @property
    def is_differenced(self) -> bool:
        """Whether each pixel is stored as its difference from the one to its left."""
        return not self.categorical and np.dtype(self.dtype).kind in "iu"

    @property
    def has_overview(self) -> bool:
        return max(self.shape) > self.block

    def encode(self, window: Window, values: np.ndarray, file: IO[bytes]) -> Cell:
        """Append a cell to a file. Its window must start at the corner of a TIFF tile."""
        pixels = np.ascontiguousarray(values, self.dtype).reshape(-1, *window_shape(window))
        (top, left), tiles, arrays = (part.start for part in window), {}, {}
        bits = pixels.view(f"u{pixels.itemsize}")
        tile = np.empty((self.block, self.block, self.bands), bits.dtype)
        compress = zstandard.ZstdCompressor(compression_params=_ZSTD).compress
        for (i, j), (rows, columns) in windows(window_shape(window), self.block):
            self.kernels.interleave(bits, rows.start, columns.start, self.is_differenced, tile)
            content = compress(tile.astype(tile.dtype.newbyteorder("<"), copy=False).data)
            tiles[top // self.block + i, left // self.block + j] = file.tell(), file.write(content)
        kept = {"half": self._halved(pixels, top, left)} if self.has_overview else {}
        if any(self._shares_lines):
            kept |= {side: pixels[lines] for side, lines in _RIMS.items()}
        for name, array in kept.items():
            arrays[name] = file.tell(), array.shape
            file.write(np.ascontiguousarray(array).data)
        return Cell(file.name, tiles, arrays)

    def overview(self, cells: Mapping[Pair, Cell], edge: int, window: Window) -> np.ndarray:
        """Put together a window of the next overview, from this level's cells of that `edge`."""
        out = np.empty((self.bands, *window_shape(window)), self.dtype)
        for i, j, _, part in pieces(window, (edge // 2, edge // 2)):
            half = out[(..., *part)]
            half[...] = cells[i, j].array("half", self.dtype)
            if any(self._shares_lines):
                self._mend_seams(cells, edge, i, j, half)
        return out

    @property
    def _shares_lines(self) -> list[bool]:
        """Whether the overview's rows, and its columns, share lines of this level.

        An overview covers the same ground, so along an odd side its pixels are under two wide.
        """
        return [self.has_overview and not self.categorical and side % 2 == 1 for side in self.shape]

    def _halved(self, pixels: np.ndarray, top: int, left: int) -> np.ndarray:
        if self.categorical:  # the nearest pixel
            down, across = (slice(1 - side % 2, None, 2) for side in self.shape)
            return pixels[:, down, across]
        out = np.empty((self.bands, *(-(-side // 2) for side in pixels.shape[1:])), self.dtype)
        nodata = math.nan if self.nodata is None else float(self.nodata)
        for plane, half in zip(np.require(pixels, requirements=["C", "W"]), out, strict=True):
            self.kernels.halve(plane, top // 2, left // 2, *self.shape, nodata, half)
        return out

    def _mend_seams(
        self, cells: Mapping[Pair, Cell], edge: int, i: int, j: int, half: np.ndarray
    ) -> None:
        """Compute the first row and column of a cell's `half` again, with its neighbours' lines."""
        above, before = int(i > 0), int(j > 0)

        def rim(row: int, column: int, side: str) -> np.ndarray:
            return cells[row, column].array(side, self.dtype)

        def halved(parts: list[list[np.ndarray]]) -> np.ndarray:
            strip = self._halved(np.block(parts), i * edge - 2 * above, j * edge - 2 * before)
            return strip[:, above:, before:]

        if above and self._shares_lines[0]:
            upper, lower = [rim(i - 1, j, "bottom")], [rim(i, j, "top")]
            if before:
                upper.insert(0, rim(i - 1, j - 1, "bottom")[..., -2:])
                lower.insert(0, rim(i, j - 1, "top")[..., -2:])
            half[:, :1] = halved([upper, lower])
        if before and self._shares_lines[1]:
            parts = [[rim(i, j - 1, "right"), rim(i, j, "left")]]
            if above:
                parts.insert(0, [rim(i - 1, j - 1, "right")[:, -2:], rim(i - 1, j, "left")[:, -2:]])
            half[..., :1] = halved(parts)
