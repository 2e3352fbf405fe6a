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


def test_gains_and_strengths_are_bounded():
    spectra = planted(np.zeros(2))[0]
    model = radiance_model._DaylightModel(spectra, DAYLIGHT, 1, 1)
    found = model.resampling(np.zeros((45, 2)), np.array([0.1, -5]))(spectra.means)
    np.testing.assert_allclose(found / spectra.means, [np.exp([-0.1, 0.2])] * 45)
