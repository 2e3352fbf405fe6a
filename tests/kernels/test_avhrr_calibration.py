"""AVHRR's calibration, against Planck's law and cases worked by hand."""

import numpy as np
import pytest
from scipy import constants

from thermotile.kernels import avhrr_calibration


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


def test_counts_give_back_the_temperature_of_their_radiance():
    planck, line, counts = (927.92, 0.394, 0.9987), [180.0, -0.19, 1.2e-5], np.array([[300, 600]])
    kelvin = avhrr_calibration.band_temperature(counts, np.array([line]), planck)
    expected = np.polynomial.Polynomial(line)(counts)
    np.testing.assert_allclose(avhrr_calibration.band_radiance(kelvin, planck), expected, rtol=1e-5)


def test_views_that_are_20_counts_apart_give_no_calibration():
    body = np.array([969.5, 970.0])
    lines = avhrr_calibration.two_point_calibration(np.full(2, 990.0), body, 95.0, 0, (0, 0, 0))
    assert np.isnan(lines).all(axis=1).tolist() == [False, True]


def test_a_view_is_averaged_over_51_lines_without_its_bit_errors():
    counts = np.full(400, 990.0)
    counts[[50, 150, 260]] = 990 + 25, 990 + 26, 0
    counts[300:305] = 500  # the longest burst that is still taken for errors
    counts[350:356] += 51
    expected = np.full(400, 990.0)
    expected[25:76] += 25 / 51
    expected += np.convolve(counts > 1030, np.ones(51), "same")
    np.testing.assert_allclose(avhrr_calibration.smoothed_counts(counts, 100), expected)
    assert np.isnan(avhrr_calibration.smoothed_counts(counts, 2000)).all()


def test_albedo_changes_gain_after_the_switch():
    line = np.array([[0.05, -2.0, 0.15, -51.0, 500]])
    found = avhrr_calibration.albedo(np.array([[40, 500, 501, 1000]]), line)
    np.testing.assert_allclose(found, [[0, 0.23, 0.2415, 0.99]], atol=1e-6)
