"""The shipped colours against matplotlib's."""

import json

import matplotlib
import numpy as np
import pytest

from thermotile.report.colour_scales import TABLES, ColourScale


@pytest.mark.parametrize("name", [*json.loads(TABLES.read_bytes()), "twilight"])
@pytest.mark.parametrize("count", [17, 255])
def test_colours_are_matplotlib_s(name, count):
    expected = matplotlib.colormaps[name](np.linspace(0, 1, count), bytes=True)[:, :3]
    np.testing.assert_array_equal(ColourScale(name, 0, 1).colours(count), expected)
