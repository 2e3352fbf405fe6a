"""Interpolation from nodes to pixels, against scipy."""

import numpy as np
import pytest
from scipy import ndimage

from thermotile.methods.thermal.kernels.interpolation import bilinear, filled, multilinear

RANDOM = np.random.default_rng(0)


def linear(table, *places):
    return ndimage.map_coordinates(table, np.broadcast_arrays(*places), order=1, mode="nearest")


def test_a_gap_takes_the_nearest_value():
    assert filled(np.array([np.nan, 1, np.nan, np.nan, 4])).tolist() == [1, 1, 1, 4, 4]


def test_bilinear_holds_its_edge_values():
    nodes, rows, columns = RANDOM.random((4, 5)), np.linspace(-1, 4, 17), np.linspace(-1, 6, 23)
    expected = linear(nodes, rows[:, None], columns)
    np.testing.assert_allclose(bilinear(nodes, rows, columns), expected, atol=1e-6)


@pytest.mark.parametrize("further", [(), (2,), (3, 4, 2)])
@pytest.mark.parametrize("span", [(0, 5), (1.3, 3.4)])
def test_multilinear(further, span):
    table, rows, columns = (
        RANDOM.random((4, 6, *further, 2)),
        np.linspace(0, 3, 8),
        np.linspace(*span, 40),
    )
    positions = RANDOM.uniform(-0.5, 3.5, (len(further), 8, 10)).repeat(4, axis=2)
    expected = [linear(table[..., i], rows[:, None], columns, *positions) for i in (0, 1)]
    np.testing.assert_allclose(multilinear(table, rows, columns, positions), expected, atol=1e-6)
