"""Overviews, against means over the ground that each pixel covers."""

import numpy as np
import pytest

from thermotile.kernels.overviews import halve


def shares(size):
    """The (coarse, fine) lengths that the lines of an overview have in common with the raster's."""
    half = (size + 1) // 2
    return np.eye(half).repeat(size, 1) @ np.eye(size).repeat(half, 0)


@pytest.mark.parametrize("shape", [(8, 11), (9, 12), (13, 7)])
@pytest.mark.parametrize(("dtype", "nodata"), [(np.float32, np.nan), (np.uint16, 65535)])
@pytest.mark.parametrize("start", [(0, 0), (1, 2)])
def test_a_pixel_is_the_mean_by_area_of_the_valid_pixels_under_it(shape, dtype, nodata, start):
    random = np.random.default_rng(0)
    values, valid = random.integers(0, 9000, shape), random.random(shape) < 0.8
    valid[3:8, 3:8] = False
    down, across = map(shares, shape)
    with np.errstate(invalid="ignore"):
        means = down @ (values * valid) @ across.T / (down @ valid @ across.T)
    expected = np.nan_to_num(means, nan=nodata)[start[0] :, start[1] :]
    stored = np.pad(np.where(valid, values, nodata), (1, 0), constant_values=7).astype(dtype)
    out = np.empty(expected.shape, dtype)
    halve(stored[2 * start[0] :, 2 * start[1] :].copy(), *start, *shape, float(nodata), out)
    np.testing.assert_allclose(out, expected, atol=0.501 if dtype == np.uint16 else 0.002)
