"""Band averages and AVHRR's radiances, against scipy and closed forms."""

import numpy as np
import pytest
from scipy import constants, ndimage

from thermotile.kernels import avhrr_calibration, solar_spectrum, spectra

NM = np.arange(700.0, 830.0)
SPECTRUM = np.random.default_rng(0).uniform(0.5, 1, NM.size)


def test_a_rectangular_band_gives_the_integral_and_a_gap_gives_nan():
    fine = np.linspace(741.3, 761.3, 20_001)
    expected = np.interp(fine, NM, SPECTRUM).mean()
    assert spectra.band_average(NM, SPECTRUM, 751.3, 20) == pytest.approx(expected, rel=1e-4)
    assert np.isnan(spectra.band_average(NM, np.where(abs(NM - 760) < 15, np.nan, 1), 751.3, 20))
    assert np.isnan(spectra.band_average(NM, SPECTRUM, 825, 20))


def test_a_gaussian_band_agrees_with_scipys_filter():
    expected = ndimage.gaussian_filter1d(SPECTRUM, 7.6 / np.sqrt(8 * np.log(2)), truncate=6)
    found = solar_spectrum.band_average(NM, SPECTRUM, NM[30:100], np.array(7.6))
    np.testing.assert_allclose(found, expected[30:100], rtol=1e-5)


def test_a_shift_moves_a_band_along_an_exponential_spectrum():
    shifts = np.linspace(-2, 2, 200)[None]
    found = solar_spectrum.log_response(NM, np.exp(NM / 50), NM[60:61], np.array([7.6]), shifts)
    np.testing.assert_allclose(found - found.mean(), shifts / 50, atol=1e-5)


def test_avhrr_radiance_follows_plancks_law_in_wavenumbers():
    wavenumber, a, b = 927.92, 0.394, 0.9987
    per_metre, h, c = 100 * wavenumber, constants.h, constants.c
    watts = 2 * h * c**2 * per_metre**3 / np.expm1(h * c * per_metre / constants.k / (a + b * 300))
    found = avhrr_calibration.band_radiance(300.0, (wavenumber, a, b))
    assert found == pytest.approx(watts * 1e5, rel=1e-6)


def test_avhrr_calibration_passes_through_both_views():
    space, body, curvature = np.array([990.0]), np.array([400.0]), (5.7, -0.112, 0.00055)
    line = avhrr_calibration.two_point_calibration(space, body, 95.0, -5.5, curvature)
    quadratic, linear = np.polynomial.Polynomial(line[0]), np.array([-5.5, 95.0])
    expected = linear + np.polynomial.Polynomial(curvature)(linear)
    np.testing.assert_allclose(quadratic(np.r_[space, body]), expected)
    np.testing.assert_allclose(avhrr_calibration.count_of_no_radiance(line), min(quadratic.roots()))
