"""Water vapour from two bands, against numpy's covariances and cases worked by hand."""

import numpy as np
import pytest
from scipy import ndimage

from thermotile.methods.thermal.kernels import water_vapour

RANDOM = np.random.default_rng(0)


def test_each_window_of_the_whole_grid_has_numpys_ratio():
    first = RANDOM.normal(300, 3, (20, 30)).astype(np.float32)
    second = (0.9 * first + RANDOM.normal(28, 0.2, first.shape)).astype(np.float32)
    clear, second[3, 3] = RANDOM.random(first.shape) < 0.9, np.nan
    sums = water_vapour.window_sums(first, second, clear, 8, (11, 21))
    rows, columns = (np.indices(first.shape) + np.reshape([3, 5], (2, 1, 1))) // 8
    assert sums.shape == (3, 5, 6)
    for place, found in np.ndenumerate(water_vapour.transmittance_ratio(sums, 5)):
        chosen = (rows == place[0]) & (columns == place[1]) & clear & np.isfinite(second)
        matrix = np.cov(first[chosen], second[chosen])
        assert (
            found == pytest.approx(matrix[0, 1] / matrix[0, 0]) and sums[place][0] == chosen.sum()
        )


@pytest.mark.parametrize(
    ("spread", "correlation", "least_count", "is_used"),
    [(0.501, 0.9705, 4, True), (0.499, 1, 4, False), (2, 0.9695, 4, False), (2, 1, 5, False)],
)
def test_a_window_needs_pixels_spread_and_correlation(spread, correlation, least_count, is_used):
    one, other = np.float32([[[1, 1], [-1, -1]], [[1, -1], [1, -1]]])
    second = 295 + 0.8 * (correlation * one + (1 - correlation**2) ** 0.5 * other)
    sums = water_vapour.window_sums(300 + spread * one, second, one != 0, 2, (0, 0))
    assert np.isfinite(water_vapour.transmittance_ratio(sums, least_count)).item() == is_used


def test_avhrrs_formula_takes_the_logarithm_along_the_view():
    found = water_vapour.from_ratio([0.9, 0.81], [0.26, -14.253, -11.649], [0, 60])
    assert found == pytest.approx(1.632, abs=1e-3)


def test_a_node_is_its_neighbours_median_drawn_to_the_scenes():
    nodes = np.where(RANDOM.random((9, 20)) < 0.3, np.nan, RANDOM.random((9, 20)))
    nodes[:, 13:] = np.nan

    def drawn(values):
        known = values[np.isfinite(values)]
        local = np.median(known) if known.size else 0
        return np.average([local, np.nanmedian(nodes)], weights=[known.size, 8])

    expected = ndimage.generic_filter(nodes, drawn, 7, mode="constant", cval=np.nan)
    np.testing.assert_allclose(water_vapour.smoothed(nodes), expected)


@pytest.mark.parametrize("psi1", [(0.04, 0.03, 1.015), (0, 0.15, 1.0)])
def test_a_transmittance_gives_back_its_water_vapour(psi1):
    cm = np.array([0.2, 1, 5])
    found = water_vapour.from_transmittance(np.r_[1 / np.polyval(psi1, cm), 1.1, 0], psi1)
    np.testing.assert_allclose(found, [*cm, 0, np.nan], atol=1e-5)
