"""A COG's tiles and overviews, against numpy."""

import numpy as np
import pytest

from thermotile.kernels.cog_tiles import halve, interleave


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
    stored = np.where(valid, values, nodata).astype(dtype)
    out = np.empty(expected.shape, dtype)
    halve(stored[2 * start[0] :, 2 * start[1] :].copy(), *start, *shape, float(nodata), out)
    exact = np.s_[bool(start[0]) :, bool(start[1]) :]
    np.testing.assert_allclose(
        out[exact], expected[exact], atol=0.501 if dtype == np.uint16 else 0.002
    )


@pytest.mark.parametrize(("top", "left"), [(0, 0), (4, 8), (8, 4), (4, 4)])
@pytest.mark.parametrize("differenced", [False, True])
def test_a_tile_has_its_bands_last_and_zeros_beyond_the_raster(top, left, differenced):
    pixels = np.random.default_rng(0).integers(0, 65536, (3, 11, 10), np.uint16)
    square, out = pixels[:, top : top + 4, left : left + 4], np.ones((4, 4, 3), np.uint16)
    interleave(pixels, top, left, differenced, out)
    square = np.diff(square, prepend=np.uint16(0)) if differenced else square
    expected = np.pad(square, ((0, 0), (0, 4), (0, 4)))[:, :4, :4]
    np.testing.assert_array_equal(out, expected.transpose(1, 2, 0))
