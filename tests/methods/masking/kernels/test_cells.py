"""The coarse grid, against numpy's sums."""

import numpy as np
import pytest

from thermotile.methods.masking.kernels import fine_resolution as fine
from thermotile.methods.masking.kernels.cells import Cells
from thermotile.qa import CLOUD, FILL, SNOW, WATER


@pytest.mark.parametrize(
    ("shape", "metres", "edge"),
    [
        ((99, 50), (15, 30), 4),
        ((4096, 4096), (30, 30), 4),
        ((4097, 4096), (30, 30), 5),
        ((99, 50), (2, 2), 60),
        ((99, 50), (1, 1), 64),
        ((99, 50), (1000, 1000), 1),
    ],
)
def test_a_cell_is_about_120_m_and_there_are_at_most_a_million(shape, metres, edge):
    cells = Cells.over(shape, metres)
    assert cells == (tuple(-(-n // edge) for n in shape), edge, tuple(edge * m for m in metres))
    assert [cells.count(n * edge * metres[1]) for n in (0.1, 2.4, 2.6)] == [1, 2, 3]


def test_a_tile_is_summed_into_the_cells_under_it():
    random, cells, origin = np.random.default_rng(0), Cells((9, 9), 4, (120, 120)), (6, 9)
    bits = np.uint16(random.integers(0, 2**14, (14, 16)) & random.integers(0, 2**14, (14, 16)))
    light = np.float32(random.integers(-300, 2600, bits.shape) + 0.5)
    measured = bits & FILL == 0
    cloudy = measured & (bits & (CLOUD | fine.LIKELY) != 0)
    land = measured & ~cloudy & (bits & (WATER | SNOW) == 0) & (light < 2000)
    kinds = CLOUD, fine.TOO_COLD, fine.THICK, fine.COLDER_THAN_GROUND, fine.UNLIKE_GROUND
    counts = [
        measured,
        cloudy,
        *(cloudy & (bits & kind != 0) for kind in kinds),
        land,
        land * light.clip(0) // 1,
    ]
    expected = (
        np.pad(np.dstack(counts), ((2, 0), (1, 3), (0, 0))).reshape(4, 4, 5, 4, -1).sum((1, 3))
    )
    assert cells.under(origin, bits.shape) == np.s_[1:5, 2:7]
    np.testing.assert_array_equal(cells.sums(origin, bits, light.ravel() / 1000), expected)
    spread = np.kron(expected[..., -1], np.ones((4, 4)))[2:, 1:-3]
    np.testing.assert_array_equal(cells.expand(origin, bits.shape, expected[..., -1]), spread)
