"""Resampling, against scipy and against sums written out from each method's definition."""

import numpy as np
import pytest
from scipy import ndimage

from thermotile.kernels.resampling import reach, resample

RANDOM = np.random.default_rng(0)
TOP, LEFT, BOX = 3, 5, (2.6, 1.4)
WHOLE = RANDOM.uniform(1, 2, (2, 11, 13)).astype(np.float32)
GAPPY = np.where(RANDOM.random(WHOLE.shape) < 0.06, np.nan, WHOLE)
# Positions in the window, which reach beyond each of its edges.
Y, X = RANDOM.uniform(-1, [[[12]], [[14]]], (2, 50, 60))
INSIDE = (Y > 0) & (Y < 11) & (X > 0) & (X < 13)


def triangle(distance, _):
    return np.maximum(1 - distance, 0)


def keys(distance, _):
    near, far = np.polyval([1.5, -2.5, 0, 1], distance), np.polyval([-0.5, 2.5, -4, 2], distance)
    return np.select([distance < 1, distance < 2], [near, far])


def overlap(distance, size):
    return np.clip(size / 2 + 0.5 - distance, 0, 1)


def weighted(image, weigh):
    """The weighted mean of the pixels that have values, and whether all its pixels have one."""
    padded = np.pad(image, ((0, 0), (4, 4), (4, 4)), constant_values=np.nan)
    down, across = (
        weigh(np.abs(at[..., None] + 3.5 - np.arange(count)), size)
        for at, count, size in zip((Y, X), padded.shape[1:], BOX, strict=True)
    )

    def total(values, down=down, across=across):
        return np.einsum("ijy,byx,ijx->bij", down, values, across, optimize=True)

    with np.errstate(invalid="ignore"):
        mean = total(np.nan_to_num(padded)) / total(np.isfinite(padded))
    return mean, total(np.isnan(padded) * 1, down != 0, across != 0) == 0


def nearest(image, outside=np.nan):
    found = image[:, Y.astype(int).clip(0, 10), X.astype(int).clip(0, 12)]
    return np.where(INSIDE, found, outside)


def resampled(image, method, **how):
    return resample(image, X + LEFT, Y + TOP, method, (TOP, LEFT), BOX, **how)


@pytest.mark.parametrize("image", [WHOLE, GAPPY])
@pytest.mark.parametrize("method", ["bilinear", "cubic", "average"])
def test_a_result_is_the_weighted_mean_of_its_definition(image, method):
    expected = weighted(image, overlap if method == "average" else triangle)[0]
    if method == "cubic":
        cubic, is_complete = weighted(image, keys)
        expected = np.where(is_complete, cubic, expected)
    np.testing.assert_allclose(resampled(image, method), expected + 0 * nearest(image), rtol=1e-5)


def test_bilinear_is_scipys():
    expected = ndimage.map_coordinates(WHOLE[0], [Y - 0.5, X - 0.5], order=1, mode="nearest")
    np.testing.assert_allclose(resampled(WHOLE, "bilinear")[0, INSIDE], expected[INSIDE], rtol=1e-6)


def test_nearest_copies_values_of_any_type():
    codes = (WHOLE * 1000).astype(np.uint16)
    np.testing.assert_array_equal(resampled(codes, "nearest", outside=1), nearest(codes, 1))
    np.testing.assert_array_equal(resampled(GAPPY, "nearest"), nearest(GAPPY))
    assert (resampled(codes[:, :0], "nearest", outside=1) == 1).all()


@pytest.mark.parametrize("method", ["nearest", "bilinear"])
def test_an_edge_belongs_to_the_next_pixel_whatever_the_rounding(method):
    image = np.ones((6, 6), np.float32)
    image[2], image[:, 2] = np.nan, np.nan
    edges, middle = np.array([[2, 2 - 1e-9, 1.999, 3 - 1e-9, -1e-9]]), np.full((1, 5), 4.2)
    for places in ((edges, middle), (middle, edges)):
        np.testing.assert_array_equal(resample(image, *places, method), [[np.nan, np.nan, 1, 1, 1]])


def test_the_reach_covers_the_pixels_that_are_read():
    assert [reach("cubic"), reach("average"), reach("average", (3, 8.2))] == [2, 2, 6]
