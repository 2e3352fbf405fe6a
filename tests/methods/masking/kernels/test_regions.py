"""Labels, widening and box means against scipy."""

import numpy as np
import pytest
from scipy import ndimage

from thermotile.methods.masking.kernels.regions import box_mean, label, widen

SHAPES = [(1, 1), (1, 30), (30, 1), (41, 57)]


@pytest.mark.parametrize("diagonal", [False, True])
@pytest.mark.parametrize("share", [0, 0.2, 0.45, 0.6, 1])
def test_labels(share, diagonal):
    for shape in SHAPES:
        mask = np.random.default_rng(0).random(shape) < share
        expected, count = ndimage.label(mask, np.ones((3, 3)) if diagonal else None)
        found = label(mask, diagonal)
        np.testing.assert_array_equal(found[0], expected)
        assert found[1] == count


@pytest.mark.parametrize("pixels", [0, 1, 2, 6])
@pytest.mark.parametrize("axes", [(0,), (1,), (0, 1)])
def test_widening(pixels, axes):
    mask = np.random.default_rng(0).random((41, 57)) < 0.005
    window = [2 * pixels + 1 if axis in axes else 1 for axis in (0, 1)]
    np.testing.assert_array_equal(widen(mask, pixels, axes), ndimage.maximum_filter(mask, window))


@pytest.mark.parametrize("width", [1, 5, 83])
def test_box_means(width):
    for shape in SHAPES:
        values = np.random.default_rng(0).random(shape, np.float32)
        expected = ndimage.uniform_filter(values, width, mode="constant")
        np.testing.assert_allclose(box_mean(values, width), expected, rtol=1e-6)
