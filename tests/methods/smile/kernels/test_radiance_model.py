"""The model of daylight in all bands, on planted absorptions, smiles and gains."""

import numpy as np
import pytest
from scipy import special

from tests.support.column_means import ACROSS, DAYLIGHT, SMILE, observed, spectra_of
from thermotile.kernels.solar_spectrum import OXYGEN_EDGES, absorption, other_features
from thermotile.methods.smile.kernels import radiance_model
from thermotile.methods.smile.kernels.radiance_model import (
    Spectra,
    fit_resampling,
    table_resampling,
)

CENTRES = 651.5 + 8.0 * np.arange(45)
OXYGEN, OTHERS = absorption(DAYLIGHT, OXYGEN_EDGES), other_features(DAYLIGHT).prod(axis=0)


def planted(shifts, centres=CENTRES, strength=1.1):
    """The spectra with these shifts, and their (band, 1) means with none."""
    seen, truth = (
        observed(centres, 8, s, OXYGEN**1.2 * OTHERS**strength, lambda nm: 2e4 / nm)
        for s in (shifts, np.zeros(1))
    )
    return spectra_of(centres, 8.0, seen), truth


def error_left(resampling, spectra, truth):
    left, before = (
        np.mean((x / truth - 1) ** 2) for x in (resampling(spectra.means), spectra.means)
    )
    return np.sqrt(left / before)


def test_columns_weigh_by_their_pixels_and_one_with_a_gap_weighs_nothing():
    spectra = Spectra(CENTRES[:1], CENTRES[:1], np.array([[2, np.nan, 4]]), np.array([1, 5, 3]), 0)
    assert spectra.column_weights.tolist() == [0.25, 0, 0.75]
    assert spectra.filled.tolist() == [[2, 0, 4]]


def test_the_posterior_equals_the_solution_of_the_normal_equations():
    random = np.random.default_rng(0)
    design, seen, mean = (random.normal(size=shape) for shape in ((5, 3), 5, 3))
    prior, noise = np.cov(random.normal(size=(3, 9))), np.cov(random.normal(size=(5, 9)))
    weights, pull = design.T @ np.linalg.inv(noise), np.linalg.inv(prior)
    covariance = np.linalg.inv(weights @ design + pull)
    found = radiance_model._posterior(seen, design, mean, prior, noise)
    np.testing.assert_allclose(found[0], covariance @ (weights @ seen + pull @ mean))
    np.testing.assert_allclose(found[1], covariance)


def test_reflectance_is_a_matern_process_that_is_quicker_at_the_green_peak_and_red_edge():
    """Each nm counts twice from 490 to 600, and four times from 670 to 760."""
    centres, places = np.array([400.0, 500, 650, 700, 900]), np.array([0, 110, 360, 500, 880])
    distance = np.sqrt(5) * np.abs(np.subtract.outer(places, places)) / 300 + 1e-9
    matern = distance**2.5 * special.kv(2.5, distance) / 2**1.5 / special.gamma(2.5)
    np.testing.assert_allclose(radiance_model._smooth_covariance(centres), 1 + matern)
    assert radiance_model._correlation(np.array(800.0)) == pytest.approx(np.exp(-2))


@pytest.mark.parametrize("strength", [0.4, 1.1, 2.6])
def test_known_shifts_are_removed_whatever_the_absorptions_strength(strength):
    shifts = np.outer(np.linspace(0.8, 1.2, 45), SMILE + 0.5)
    spectra, truth = planted(shifts, strength=strength)
    assert error_left(table_resampling(spectra, DAYLIGHT, shifts), spectra, truth) < 0.05


def test_a_shift_that_all_columns_share_is_removed():
    shifts = np.full((45, 48), 1.0)
    spectra, truth = planted(shifts)
    assert error_left(table_resampling(spectra, DAYLIGHT, shifts), spectra, truth) < 0.1


@pytest.mark.parametrize(("drift", "excess"), [(0, 0), (0.2, 0), (0, 0.8)])
def test_shifts_far_from_the_oxygen_band_are_found(drift, excess):
    shifts = np.outer(1 + drift * (CENTRES - 762) / 200, SMILE) + excess
    spectra, truth = planted(shifts)
    resampling, found = fit_resampling(spectra, DAYLIGHT, 1.2, SMILE, excess)
    np.testing.assert_allclose(found, shifts, atol=0.03 + excess / 8)
    assert error_left(resampling, spectra, truth) < 0.01 + excess / 10


@pytest.mark.parametrize("factor", [-0.6, 1.7])
def test_a_second_detector_has_a_smile_of_its_own(factor):
    centres = np.r_[CENTRES[:20], 1100 + 8.0 * np.arange(25)]
    shifts = np.outer(np.where(centres > 1000, factor, 1), SMILE)
    spectra, truth = planted(shifts, centres)
    resampling, found = fit_resampling(spectra, DAYLIGHT, 1.2, SMILE, 0)
    assert np.median(found[20:, 0] / SMILE[0]) == pytest.approx(factor, abs=0.01)
    assert error_left(resampling, spectra, truth) < 0.01


@pytest.mark.parametrize("by_table", [False, True])
def test_a_line_that_the_model_lacks_is_removed_but_a_brightness_gradient_stays(by_table):
    shifts = np.tile(SMILE, (45, 1))
    spectra, truth = planted(shifts)
    spectra.means[27] *= 1 + 0.003 * SMILE
    gradient = 1 + 0.02 * ACROSS
    spectra.means[:] *= gradient
    if by_table:
        resampling = table_resampling(spectra, DAYLIGHT, shifts)
    else:
        resampling = fit_resampling(spectra, DAYLIGHT, 1.2, SMILE, 0)[0]
    slopes = np.polyfit(SMILE, (resampling(spectra.means) / truth / gradient).T, 1)[0]
    assert np.abs(slopes).max() < 0.0005


def test_where_daylight_has_no_lines_the_shifts_are_those_expected():
    """Only a silicon detector shares the smile. An error of calibration fades over 400 nm."""
    centres, flat = np.r_[762 + 8.0 * np.arange(8), 1059, 1061], DAYLIGHT.copy()
    flat[1:] = 1
    spectra = spectra_of(centres, 8.0, np.ones((10, 48)))
    found = fit_resampling(spectra, flat, 1, SMILE, 0.5)[1]
    expected = SMILE + 0.5 * np.exp(-0.5 * ((centres[:9, None] - 762) / 400) ** 2)
    np.testing.assert_allclose(found, [*expected, 0 * SMILE], atol=1e-6)


def test_the_shifts_are_fixed_at_the_oxygen_band_and_free_far_from_it():
    """On the same detector the smile may differ by 25%, and on another by all of its size."""
    centres, priors = np.array([362.0, 762, 1100, 1500]), []
    with pytest.MonkeyPatch.context() as patch:
        model = radiance_model._DaylightModel
        patch.setattr(model, "fit_mean", lambda *given: priors.append(given[-1]) or np.zeros(4))
        patch.setattr(
            model,
            "fit_across_track",
            lambda *given: priors.append(given[-1]) or np.full((2, 4), 9.0),
        )
        found = fit_resampling(spectra_of(centres, 8.0, np.ones((4, 48))), DAYLIGHT, 1, SMILE, 3)[1]
    unexplained = 1 - np.exp(-1)  # by the oxygen band, at one correlation length
    np.testing.assert_allclose(np.diag(priors[0]), [2 * 9 * unexplained, 0, 0, 0])
    np.testing.assert_allclose(np.diag(priors[-1]), [unexplained / 16, 0, 1.1, 1.1])
    np.testing.assert_allclose(found[2], 2 * SMILE)


def test_the_model_starts_from_usual_strengths_and_holds_opaque_bands_above_zero():
    spectra = spectra_of(CENTRES[:21], 8.0, np.outer([-1, 1.9, 2.1, *[100] * 18], np.ones(48)))
    model = radiance_model._DaylightModel(spectra, DAYLIGHT, 1, 0.3)
    np.testing.assert_allclose(model.level[:4], [2, 2, 2.1, 100])
    assert np.flatnonzero(model.dark).tolist() == [0, 1]
    # From 631 to 832 nm lie oxygen, two ranges of solar lines and six other absorptions.
    np.testing.assert_allclose(model.strengths, [1] + [0.7] * 8)
    np.testing.assert_allclose(model.errors, np.diag([0.3] + [0.6] * 8) ** 2)


def test_the_mean_spectrum_gives_each_strength_despite_a_dead_band():
    spectra = planted(SMILE)[0]
    spectra.means[20] = 0
    model = radiance_model._DaylightModel(spectra, DAYLIGHT, 1, 1)
    model.fit_mean(np.tile(SMILE, (45, 1)), np.zeros(45), np.zeros((45, 45)))
    deep = np.flatnonzero(model.nominal.min(axis=1) < -0.1)
    errors, truth = np.diag(model.errors) ** 0.5, [1.2] + [1.1] * (len(deep) - 1)
    assert len(deep) == 5 and (np.abs(model.strengths[deep] - truth) < 0.6 * errors[deep]).all()
    assert 0.1 < errors.min() < errors[0] < 0.2 and errors.max() == pytest.approx(0.6)


def test_the_noise_of_a_slope_across_the_track_is_eight_times_that_of_least_squares():
    """Broad changes across the track are not noise. The columns' own noise is 0.01."""
    across = np.linspace(-1, 1, 2000)
    noise = np.random.default_rng(0).normal(0, 0.01, (3, 2000))
    noise -= np.polyval(np.polyfit(across, noise.T, 1), across[:, None]).T
    spectra = spectra_of(CENTRES[:3], 8.0, 1 + noise + across**6)
    model = radiance_model._DaylightModel(spectra, DAYLIGHT, 1, 1)
    found = model._cover_covariance(spectra.means, across / (across @ across))
    expected = 8 * np.cov(noise) / (across @ across) + 2e-5**2 * np.eye(3)
    np.testing.assert_allclose(found, expected, atol=0.005 * expected.max())


def test_slopes_that_many_bands_share_count_as_land_cover():
    levels, slopes = np.array([1.0, 2, 4]), np.array([0.1, 0.2, 0.3])
    spectra = spectra_of(CENTRES[:3], 8.0, np.outer(levels, np.ones(48)))
    spectra.land_cover[:] = np.diag([1, 2, 8] * levels**2)
    model = radiance_model._DaylightModel(spectra, DAYLIGHT, 1, 1)
    found = model._cover_covariance(1 + np.outer(slopes, ACROSS), ACROSS / (ACROSS @ ACROSS))
    # The 70th percentile of the squared slopes is 0.06. Smooth reflectance has a variance of 2.
    np.testing.assert_allclose(np.diag(found), 0.06 * np.array([2.5, 3, 6]))


def test_gains_are_bounded():
    spectra = planted(np.zeros(2))[0]
    model = radiance_model._DaylightModel(spectra, DAYLIGHT, 1, 1)
    found = model.resampling(np.zeros((45, 2)), np.array([0.1, -5]))(spectra.means)
    np.testing.assert_allclose(found / spectra.means, [np.exp([-0.1, 0.2])] * 45)


def test_the_smile_belongs_to_the_detector_that_has_the_oxygen_band():
    centres, flat = np.r_[738 + 8.0 * np.arange(30), 950 + 8.0 * np.arange(8)], DAYLIGHT.copy()
    flat[1:] = 1
    found = fit_resampling(spectra_of(centres, 8.0, np.ones((38, 48))), flat, 1, SMILE, 0)[1]
    np.testing.assert_allclose(found, np.outer(np.arange(38) < 30, SMILE), atol=1e-6)
