"""The measurement of shifts, on planted shifts, depths and widths of the oxygen band."""

from dataclasses import astuple

import numpy as np
import pytest
from scipy import special

from tests.support.column_means import ACROSS, DAYLIGHT, SMILE, observed
from thermotile.kernels.solar_spectrum import OXYGEN_EDGES, absorption, solar_lines
from thermotile.methods.smile.kernels import shifts
from thermotile.methods.smile.kernels.shifts import OxygenBand, find_shifts, oxygen_window

CENTRES, WIDTHS = 741.5 + 7.0 * np.arange(10), np.full(10, 7.0)
SUN, OXYGEN = solar_lines(DAYLIGHT), absorption(DAYLIGHT, OXYGEN_EDGES)
MODEL = shifts._OxygenModel(DAYLIGHT, CENTRES, WIDTHS)
X, ONES = np.arange(48), np.ones(48)


def means_of(true_shifts, depth=0.9, width=7.0, ground=lambda nm: 30 + (nm - 762) / 5):
    return observed(CENTRES, width, true_shifts, SUN * OXYGEN**depth, ground)


def fitted(means, counts=100 * ONES, width_error=0.03):
    return find_shifts(means, counts, CENTRES, WIDTHS, DAYLIGHT, width_error)


@pytest.mark.parametrize(
    ("centres", "width", "chosen"),
    [
        ([807, 805, 790, 762, 762, 770, 750, 739, 737], 8, [739, 750, 762, 770, 790, 805]),
        ([727, 729, 750, 762, 775, 790, 815, 817], 8, [729, 750, 762, 775, 790, 815]),
        ([717, 719, 750, 762, 775, 790, 825, 827], 8, [719, 750, 762, 775, 790, 825]),
        ([707, 709, 750, 762, 775, 835, 837], 8, [709, 750, 762, 775, 835]),
    ],
)
def test_the_window_widens_until_it_holds_six_bands(centres, width, chosen):
    centres = np.array(centres, float)
    assert centres[oxygen_window(centres, np.full(centres.size, width))].tolist() == chosen


@pytest.mark.parametrize(
    "bands",
    [
        ([745, 750, 762, 775, (790, 900)], 8),
        ([745, 750, (768.4, 768.6), 775, 790], 8),
        ([745, 750, 762, 775, 790], (15.9, 16.1)),
        ([(755.9, 756.1), 762, 770, 775, 790], 8),
        ([745, 750, 755, 762, (772.1, 771.9)], 8),
    ],
)
def test_the_bands_that_just_can_and_cannot_show_a_shift(bands):
    can, cannot = np.array(np.broadcast_arrays(*bands[0], bands[1]), float).T
    assert oxygen_window(can[:5], can[5].repeat(5)).size == 5
    assert oxygen_window(cannot[:5], cannot[5].repeat(5)).size == 0


def test_the_model_of_daylight_equals_a_plain_integration():
    def plain(depth):
        return np.log(means_of(SMILE + 0.4, depth, 8.4, lambda nm: 1))

    band = OxygenBand(1.3, 1.2, 0.4)
    np.testing.assert_allclose(MODEL.log_daylight(band, SMILE), plain(1.3), atol=3e-4)
    slope = (plain(1.3 * 1.001) - plain(1.3)) / 0.001
    np.testing.assert_allclose(MODEL.depth_derivative(band, SMILE), slope, atol=0.008)
    deepest = observed(CENTRES, 7, np.zeros(1), OXYGEN**1.3).min()
    assert MODEL.dip(band) == pytest.approx(-np.log(deepest), rel=1e-4)


def test_reflectance_is_a_matern_process_plus_a_slope_a_bend_and_a_red_edge():
    """Its correlation length is 60 nm, and the red edge fades by e in 12 nm after 738 nm."""
    centres = np.array([702.0, 738, 750, 762, 792])
    distance = np.sqrt(5) * np.abs(np.subtract.outer(centres, centres)) / 60 + 1e-9
    matern = distance**2.5 * special.kv(2.5, distance) / 2**1.5 / special.gamma(2.5)
    slope = np.array([-2, -0.8, -0.4, 0, 1])
    shapes = np.array([slope, slope**2, [5, 1, 0.367879, 0.135335, 0.011109]])
    found = shifts._OxygenModel(DAYLIGHT, centres, WIDTHS[:5]).smoothness()
    np.testing.assert_allclose(found, matern + shapes.T @ shapes, atol=1e-5)


@pytest.mark.parametrize(
    ("depth", "offset"), [(0.02, 0), (0.2, 1), (0.45, -2), (0.7, 0.5), (1, -6), (1.4, 6), (2, 3.5)]
)
def test_the_first_search_finds_a_planted_node(depth, offset):
    means = means_of(np.array([offset, offset, 0.0]), depth)
    found = shifts._first_fit(means, np.array([1, 2, 1e-9]), MODEL)
    assert (found.depth, found.offset) == (depth, offset)


@pytest.mark.parametrize(
    ("depth", "width", "offset"), [(0.9, 7, 0), (1.6, 8.4, 1.3), (0.4, 5.6, -2.2), (1.2, 10.5, 0.5)]
)
def test_the_planted_smile_depth_width_and_offset_are_recovered(depth, width, offset):
    """Ground that brightens by 1 / 150 in each nm moves a band by that times its variance."""
    found = fitted(means_of(SMILE + offset, depth, width), width_error=0.3)
    band = found.band
    np.testing.assert_allclose(found.smooth, SMILE, atol=0.02)
    np.testing.assert_allclose(found.measured, SMILE, atol=0.02)
    assert found.spread == pytest.approx(SMILE.std(), rel=0.015)
    assert (band.depth, 7 * band.width_factor) == pytest.approx((depth, width), rel=0.03)
    assert abs(band.offset - offset - width**2 / np.log(256) / 150) < band.offset_error / 4
    assert band.offset_error < width / 100 and band.misfit < 0.003


@pytest.mark.parametrize("start", [OxygenBand(9, 9, 9), OxygenBand(0.1, 0.1, -9)])
def test_spectra_that_say_nothing_leave_the_usual_band_and_its_uncertainty(start):
    found = shifts._fit_band(means_of(SMILE), ONES, SMILE, MODEL, start, 0.1, 1e12 * np.eye(10), 1)
    assert astuple(found)[:4] == pytest.approx(astuple(OxygenBand(offset_error=1.5))[:4], abs=0.003)
    assert astuple(OxygenBand()) == (0.9, 1, 0, np.inf, 0)


def test_noisy_spectra_are_weighed_against_the_usual_band():
    """By Bayes' rule for a linear model, with priors of 1, 0.1 and 1.5 nm on the three terms."""
    usual, truth, noise = np.array([0.9, 1, 0]), np.array([0.95, 1.01, 0.1]), 0.25

    def model(terms):
        return np.log(means_of(SMILE + terms[2], terms[0], 7 * terms[1], lambda nm: 1))

    slopes = np.mean([model(usual + step) - model(usual) for step in 0.01 * np.eye(3)], 2) / 0.01
    # The mean of ten groups, each of its own brightness, on ground that varies by 10%.
    errors = (noise * np.eye(10) + 1) / 10 + MODEL.smoothness() / 100
    weighted = slopes @ np.linalg.inv(errors)
    covariance = np.linalg.inv(weighted @ slopes.T + np.diag([1, 100, 1 / 1.5**2]))
    means = np.exp(model(truth)) / np.exp(model(truth)).mean(axis=0)
    change = covariance @ weighted @ (np.log(means) - model(usual)).mean(axis=1)
    found = shifts._fit_band(means, ONES, SMILE, MODEL, OxygenBand(), 0.1, noise * np.eye(10), 1)
    # The fit also moves the ground's slope with the offset, which this leaves out.
    assert (np.abs(astuple(found)[:3] - usual - change) < [0.001, 0.0001, 0.005]).all()
    assert found.offset_error == pytest.approx(covariance[2, 2] ** 0.5, rel=0.05)


def test_dark_empty_and_thin_columns_hardly_count():
    wrong = np.isin(X, [3, 4, 5, 6, 7, 8, 20, 21, 22, 23, 24, 25])
    means, counts = means_of(SMILE + 0.3 * wrong), np.where(wrong & (X > 10), 1, 100)
    means[:, 3:9] /= 10
    means[:, 40] = np.nan
    found = fitted(means, counts)
    assert np.std(found.smooth - SMILE) < 0.003
    assert np.flatnonzero(np.isnan(found.measured)).tolist() == [40]


def test_a_smile_of_15_nm_is_cut_at_8():
    assert fitted(means_of(7.5 * SMILE)).smooth.max() == 8


def land_cover(seed, size=0.1):
    """Ground whose slope, bend and red edge differ from one column to the next."""
    amounts = np.random.default_rng(seed).normal(0, size, (48, 3))

    def ground(nm):
        t = (nm - 762) / 50
        return np.exp(amounts @ [t, t * t, np.tanh((nm - 725) / 15)])

    return ground


def test_the_filter_finds_each_columns_own_shift_under_land_cover_and_changes_of_depth():
    truth = SMILE + 0.1 * (-1) ** X
    means = means_of(truth, ground=land_cover(0))
    means *= (means_of(truth, 0.92) / means_of(truth)) ** ACROSS
    found, bias, _ = shifts._matched_filter(means, ONES, X, SMILE, MODEL, OxygenBand())
    assert np.std(found - truth) < bias < 0.05


def test_the_filter_reports_the_scatter_of_a_group_of_columns():
    """A group is a tenth of the columns, and its variance counts four times."""
    x, noise = np.arange(480), np.random.default_rng(0).normal(0, 1e-3, (10, 480))
    noise -= np.polyval(np.polyfit(CENTRES - 762, noise, 2), CENTRES[:, None] - 762)
    means = np.exp(MODEL.log_daylight(OxygenBand(), np.zeros(1))) * (1 + noise)
    found = shifts._matched_filter(means, 1 + 0 * x, x, 0.0 * x, MODEL, OxygenBand())[2]
    np.testing.assert_allclose(found, 4 * np.cov(noise) / 48, atol=3e-9)


def test_the_filter_allows_for_as_much_smooth_land_cover_as_the_columns_show():
    means = np.exp(MODEL.log_daylight(OxygenBand(), np.zeros(1)))
    tilts = np.outer(CENTRES - CENTRES.mean(), 1e-3 * ACROSS)
    found = shifts._matched_filter(means * (1 + tilts), ONES, X, 0 * ONES, MODEL, OxygenBand())
    np.testing.assert_allclose(found[2], tilts.var() * MODEL.smoothness(), rtol=1e-6)
    assert np.abs(found[0]).max() < found[1] / 4


def test_a_deeper_band_is_not_taken_for_a_shift():
    means = np.exp(MODEL.log_daylight(OxygenBand(), np.zeros(1))).repeat(48, axis=1)
    deeper = means * means_of(np.zeros(1), 0.92, ground=lambda nm: 1) ** ACROSS / means**ACROSS
    assert (
        np.abs(shifts._matched_filter(deeper, ONES, X, 0 * ONES, MODEL, OxygenBand())[0]).max()
        < 0.005
    )


def test_the_stated_error_matches_the_true_one_under_noise():
    means, random = means_of(SMILE), np.random.default_rng(0)
    errors, stated = [], []
    for _ in range(6):
        found = fitted(means * random.normal(1, 0.01, means.shape))
        errors.append(np.std(found.smooth - SMILE))
        stated.append(found.error)
    assert 1 < np.mean(stated) / np.mean(errors) < 3


def test_a_band_that_the_model_lacks_shows_as_misfit():
    means = means_of(SMILE)
    means[7] *= 0.9
    band = fitted(means).band
    assert band.offset_error > 1.2 * fitted(means_of(SMILE)).band.offset_error
    assert band.misfit == pytest.approx(0.105 / np.sqrt(10) / MODEL.dip(band), rel=0.25)


def test_smoothing_is_weighted_least_squares_that_ignores_an_outlier_and_ends_level():
    x, weights = np.arange(5, 53), 1 + X % 3
    found = SMILE + np.random.default_rng(0).normal(0, 1e-4, 48)
    line = np.polyfit(x, found, 2, w=np.sqrt(weights))
    found[20] += 3
    smooth, kept, _ = shifts._smooth_shifts(found, weights, x, 60)
    np.testing.assert_allclose(smooth, np.polyval(line, np.arange(60).clip(5, 52)), atol=2e-5)
    np.testing.assert_allclose(kept, weights * (X != 20), atol=2e-3)


def test_a_residual_of_three_standard_deviations_has_half_the_weight():
    found = special.ndtri((np.arange(1000) + 0.5) / 1000).repeat(2) * np.resize([0.04, -0.04], 2000)
    found[1000:1002] = 0.15, -0.15  # the deviation is 0.04, and 0.01 is added to it
    kept = shifts._robust_polynomial(found / 2, np.full(2000, 4.0), np.arange(2000), 2000, 2)[1]
    np.testing.assert_allclose(kept[1000:1002], 2, rtol=0.01)


def test_the_standard_error_allows_for_neighbours_that_share_their_error():
    """Each of 24 blocks has an error of 0.001. With three terms, half more is allowed for."""
    found = np.repeat(0.001 * (-1.0) ** np.arange(24), 10)
    error = shifts._robust_polynomial(found, np.ones(240), np.arange(240), 240, 2)[2]
    assert error == pytest.approx(0.001 * np.sqrt(1.5 * 3 / 24), rel=0.02)


@pytest.mark.parametrize(
    ("columns", "degree", "size", "smile", "is_followed"),
    [
        (36, 3, 1, 0, True),
        (35, 3, 1, 0, False),
        (96, 6, 1, 0, True),
        (96, 8, 1, 0, False),
        (96, 3, 0.0055, 0, True),
        (96, 3, 0.0045, 0, False),
        (96, 3, 0.037, 2, True),
        (96, 3, 0.033, 2, False),
    ],
)
def test_a_higher_degree_needs_12_columns_each_and_a_clear_change(
    columns, degree, size, smile, is_followed
):
    """The change must exceed 0.005 nm plus 1.5% of the smile."""
    x = np.arange(columns)
    basis = np.linalg.qr(np.vander(x / columns - 0.5, 9, increasing=True))[0] * np.sqrt(columns)
    found = smile * basis[:, 2] + size * basis[:, degree]
    smooth = shifts._smooth_shifts(found, np.ones(columns), x, columns)[0]
    assert (np.std(smooth - found) < 0.01 * size) == is_followed
