"""Distances against scipy, and the error of nearby cloud against Laraby and Schott 2018."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from thermotile.methods.masking.kernels.distance import (
    cloud_distance,
    distance_to_nearest,
    nearest_to_line,
    outline,
    with_cloud_error,
)

# What error propagation left unexplained, in K: by transmittance, then by distance to cloud.
UNEXPLAINED = [
    [2.3749, 1.9912, 1.7925, 1.9416, 1.3861],
    [2.6962, 1.6789, 1.0067, 1.3558, 0.8269],
    [2.5620, 1.4471, 0.9143, 0.7604, 0.7404],
    [2.1131, 1.2739, 0.6366, 0.6682, 0.3125],
]


def test_the_added_variance_is_the_tables_less_that_far_from_cloud():
    near, close, middle, far, clear = np.square(UNEXPLAINED).mean(axis=0)
    variances = np.array([near, close, *[(middle + far) / 2] * 2, clear]) - clear
    metres = np.r_[0, 500, 1750, 3000, 5000, 7500, 25e3, 50e3, 82_500, 1e5][None]
    expected = np.sqrt(0.3**2 + np.interp(metres, [500, 3e3, 7500, 25e3, 82_500], variances))
    np.testing.assert_allclose(with_cloud_error(0.3 + 0 * metres, metres), expected, rtol=1e-5)


@pytest.mark.parametrize("share", [0, 0.002, 0.03, 0.6])
@pytest.mark.parametrize("size", [(30.0, 30.0), (900.0, 2000.0)])
def test_the_distance_to_cloud_in_and_around_a_tile_is_the_least_of_all(share, size):
    random = np.random.default_rng(0)
    cloud, around = random.random((23, 200)) < share, random.integers(-60, 260, (12, 2))
    around = around[~((around >= 0) & (around < cloud.shape)).all(axis=1)]
    every = cdist(np.argwhere(cloud | True) * size, np.r_[np.argwhere(cloud), around] * size)
    expected = every.min(axis=1).clip(0, 100_000).reshape(cloud.shape)
    np.testing.assert_allclose(cloud_distance(cloud, around, size), expected, rtol=1e-6)


def test_an_outline_is_the_ends_of_each_row_and_column():
    cloud = np.random.default_rng(0).random((20, 30)) < 0.1
    cloud[[0, -1]], cloud[:, [0, -1]] = False, False
    cloud[0, 0] = True
    ends = [
        cloud & ((n == 1) | (n == n.max(axis, keepdims=True)))
        for axis in (0, 1)
        for n in [cloud.cumsum(axis)]
    ]
    np.testing.assert_array_equal(np.unique(outline(cloud), axis=0), np.argwhere(ends[0] | ends[1]))


def test_each_place_on_a_line_has_its_nearest_point():
    random, line = np.random.default_rng(0), np.linspace(-50, 150, 999) + 0.001
    along, off = np.sort(random.integers(0, 100, 80)) * 1.0, random.uniform(0, 9, 80)
    kept, crossings = nearest_to_line(along, off, 4.0)
    expected = np.hypot(along - line[:, None], 2 * off).argmin(axis=1)
    np.testing.assert_array_equal(kept[np.searchsorted(crossings, line)], expected)


@pytest.mark.parametrize(("count", "most"), [(1, 400), (40, 90), (900, 400)])
def test_the_distance_to_the_nearest_target_is_the_least_of_all(count, most):
    random = np.random.default_rng(0)
    places, targets = (
        random.uniform(-200, 1300, (2000, 2)),
        random.uniform(100, [700, 1100], (count, 2)),
    )
    expected = cdist(places, targets).min(axis=1).clip(0, most)
    np.testing.assert_allclose(distance_to_nearest(places, targets, most), expected)
