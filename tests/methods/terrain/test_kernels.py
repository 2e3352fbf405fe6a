"""Slopes and their light, against scipy, pvlib and planted responses."""

import numpy as np
import pytest
from pvlib.irradiance import aoi_projection
from scipy import ndimage, stats

from thermotile.methods.terrain import kernels
from thermotile.methods.terrain.kernels import Response

COSINES = np.linspace(0.2, 1, 100)


def test_heights_that_no_ground_has_are_voids():
    heights = np.array([-501, -499, 8999, 9001, np.nan])
    found = kernels.in_metres(heights / 0.3048, 0.3048)
    np.testing.assert_allclose(found, [np.nan, -499, 8999, np.nan, np.nan])


def test_horns_gradients_are_sobels_over_eight():
    heights = np.random.default_rng(0).uniform(0, 100, (6, 7)).astype(np.float32)
    expected = [ndimage.sobel(heights, axis, mode="constant", cval=np.nan) / 8 for axis in (1, 0)]
    np.testing.assert_allclose(kernels.gradients(heights), expected, atol=1e-4)


def test_a_plane_keeps_its_gradient_beside_a_void():
    heights = np.add.outer(-3 * np.arange(7), 2 * np.arange(7)).astype(np.float32)
    heights[3, 3] = np.nan
    expected = (0 * heights + np.reshape([2, -3], (2, 1, 1)))[:, 1:-1, 1:-1]
    np.testing.assert_allclose(kernels.gradients(heights)[:, 1:-1, 1:-1], expected)


def test_illumination_equals_pvlibs_on_a_tilted_panel():
    tilt, facing = np.random.default_rng(0).uniform(0, [70, 360], (20, 2)).T
    uphill = -np.tan(np.radians(tilt)) * [np.sin(np.radians(facing)), np.cos(np.radians(facing))]
    expected = aoi_projection(tilt, facing, 52, 125)
    np.testing.assert_allclose(kernels.illumination(*uphill, 52, 125), expected)


def test_a_cliff_steeper_than_15_to_1_is_the_edge_of_a_void():
    found = kernels.illumination(np.array([14.9, 15.1]), np.zeros(2), 30, 90)
    assert np.isnan(found).tolist() == [False, True]


@pytest.mark.parametrize(
    ("response", "expected"),
    [(Response(), [4, 5]), (Response(c=0.4), [2, 1.2 / 0.45]), (Response(k=0.5), [2, 4])],
)
def test_factors_worked_by_hand(response, expected):
    found = response.factor(np.float32([0.2, 0.05, 0.8, -0.1, np.nan]), 0.8)
    np.testing.assert_allclose(found, [*expected, 1, 1, 1], rtol=1e-6)


def test_planted_responses_are_recovered_within_their_limits():
    assert kernels.fit_c(3 * (COSINES + 0.4), COSINES) == pytest.approx((0.4, 1))
    assert kernels.fit_c(3 * (COSINES - 0.1), COSINES) == (0, 1)
    assert kernels.fit_minnaert(3 * COSINES**0.6, COSINES) == pytest.approx((0, 0.6), abs=1e-3)
    assert kernels.fit_minnaert(3 * COSINES**1.5, COSINES) == (0, 1)


@pytest.mark.parametrize("fit", [kernels.fit_c, kernels.fit_minnaert])
def test_a_fit_needs_50_pixels_and_a_significant_rise(fit):
    """With 100 pixels, a correlation of 0.2 is two standard errors."""
    assert fit(COSINES[:50], COSINES[:50]) and not fit(COSINES[:49], COSINES[:49])
    unrelated = stats.zscore(np.tile([1, -1, -1, 1], 25))
    for r, is_fitted in ((0.21, True), (0.19, False), (-0.9, False)):
        values = 10 + r * stats.zscore(COSINES) + np.sqrt(1 - r * r) * unrelated
        assert kernels.correlation(values, COSINES) == pytest.approx(r)
        assert bool(fit(values, COSINES)) == is_fitted


def test_minnaert_needs_three_of_its_twenty_classes_above_zero():
    assert kernels.fit_minnaert(COSINES * (np.arange(100) >= 89), COSINES)
    assert not kernels.fit_minnaert(COSINES * (np.arange(100) >= 90), COSINES)


def test_a_correlation_needs_three_values_that_vary():
    assert kernels.correlation(COSINES[:3], COSINES[:3]) == pytest.approx(1)
    assert np.isnan(kernels.correlation(COSINES[:2], COSINES[:2]))
    assert np.isnan(kernels.correlation(np.ones(100), COSINES))
