"""A coarse grid of cells over the whole scene, on which clouds are seen as objects."""

import math
from typing import NamedTuple

import numpy as np

from thermotile.kernels.jit import kernel
from thermotile.methods.masking.kernels import fine_resolution as evidence
from thermotile.qa import CLOUD, FILL, SNOW, WATER

_SMALLEST, _MOST_CELLS = 120.0, 2**20
"""A cell is about this many metres wide, or wider where there would be more cells than this."""
_LONGEST_EDGE = 64
"""Pixels. For images from aircraft, this keeps the sums within 32 bits."""
LIGHT_STEP = 0.001


class Sums(NamedTuple):
    """The (y, x) counts of pixels in each cell. Integers do not depend on the order of summing."""

    measured: np.ndarray
    cloudy: np.ndarray
    """CLOUD and LIKELY pixels."""
    given: np.ndarray
    """The product's cloud."""
    too_cold: np.ndarray
    thick: np.ndarray
    colder_than_ground: np.ndarray
    unlike_ground: np.ndarray
    land: np.ndarray
    """Neither cloudy, nor water, nor snow."""
    light: np.ndarray
    """The sum of that land's brightness, in steps of LIGHT_STEP."""


SUMS = len(Sums._fields)
_MEASURED, _CLOUDY, _GIVEN, _TOO_COLD, _THICK, _COLDER, _UNLIKE, _LAND, _LIGHT = range(SUMS)


class Cells(NamedTuple):
    """The geometry of the grid."""

    shape: tuple[int, int]
    edge: int
    """Pixels along a cell's edge."""
    size: tuple[float, float]
    """Metres from one row of cells to the next, and from one column to the next."""

    @classmethod
    def over(cls, shape: tuple[int, int], pixel_size: tuple[float, float]) -> "Cells":
        """Choose the grid for a scene of this shape, whose pixels have this size in metres."""
        fitting = math.ceil(math.sqrt(math.prod(shape) / _MOST_CELLS))
        edge = max(min(round(_SMALLEST / max(pixel_size)), _LONGEST_EDGE), fitting)
        rows, columns = (math.ceil(pixels / edge) for pixels in shape)
        return cls((rows, columns), edge, (pixel_size[0] * edge, pixel_size[1] * edge))

    def count(self, metres: float) -> int:
        """Convert a length to a number of cells, which is at least 1."""
        return max(round(metres / max(self.size)), 1)

    def under(self, origin: tuple[int, int], shape: tuple[int, ...]) -> tuple[slice, ...]:
        """Give the window of the cells that a tile touches."""
        return tuple(
            slice(start // self.edge, (start + size - 1) // self.edge + 1)
            for start, size in zip(origin, shape, strict=True)
        )

    def sums(self, origin: tuple[int, int], bits: np.ndarray, light: np.ndarray) -> np.ndarray:
        """Sum a tile into the cells `under` it, as (y, x, SUMS).

        `bits` is its (y, x) evidence. `light` is its flat brightness, which may be empty.
        """
        rows, columns = (part.stop - part.start for part in self.under(origin, bits.shape))
        sums = np.zeros((rows, columns, SUMS), np.int32)
        pairs = zip(origin, bits.shape, strict=True)
        places = ((start % self.edge + np.arange(size)) // self.edge for start, size in pairs)
        _add_pixels(bits, light, *(x.astype(np.uintp) for x in places), sums)
        return sums

    def expand(
        self, origin: tuple[int, int], shape: tuple[int, ...], values: np.ndarray
    ) -> np.ndarray:
        """Give each pixel of a tile its cell's value, from the values of the cells `under` it."""
        top, left = origin[0] % self.edge, origin[1] % self.edge
        wide = values.repeat(self.edge, axis=1)[:, left : left + shape[1]]
        return wide.repeat(self.edge, axis=0)[top : top + shape[0]]


@kernel()
def _add_pixels(
    pixels: np.ndarray, light: np.ndarray, rows: np.ndarray, columns: np.ndarray, sums: np.ndarray
) -> None:
    height, width = pixels.shape
    for i in range(height):
        row = sums[rows[i]]
        for j in range(width):
            bits, column = pixels[i, j], columns[j]
            if bits & FILL:
                continue
            row[column, _MEASURED] += 1
            if bits & (CLOUD | evidence.LIKELY):
                row[column, _CLOUDY] += 1
                row[column, _GIVEN] += bits & CLOUD != 0
                row[column, _TOO_COLD] += bits & evidence.TOO_COLD != 0
                row[column, _THICK] += bits & evidence.THICK != 0
                row[column, _COLDER] += bits & evidence.COLDER_THAN_GROUND != 0
                row[column, _UNLIKE] += bits & evidence.UNLIKE_GROUND != 0
            elif not bits & (WATER | SNOW) and light.size and light[i * width + j] < 2:
                row[column, _LAND] += 1
                row[column, _LIGHT] += int(max(light[i * width + j], 0) / LIGHT_STEP)
