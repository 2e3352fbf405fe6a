"""The kernels of atmospheric correction, against 6S, pvlib and planted values."""

from dataclasses import replace

import numpy as np
import pytest
from pvlib.spectrum import spectrl2

from thermotile.kernels.scattering import rayleigh_depth
from thermotile.methods.atmosphere import kernels, sixs


def test_the_terms_invert_what_6s_sees_over_a_bright_surface():
    case = sixs.Case(0.44, 0, 40, 20, 60)
    terms = kernels.Terms(*sixs.run(case)[:3])
    observed = sixs.run(replace(case, surface=0.6)).reflectance
    assert terms.surface(observed) == pytest.approx(0.6, abs=0.001)
    assert kernels.Terms(0.05).surface(np.array(0.25)) == pytest.approx(0.2)


@pytest.mark.parametrize("wavelength", [0.44, 0.48, 0.56, 0.66, 0.87])
@pytest.mark.parametrize(
    ("angles", "altitude"),
    [((30, 0, 0), None), ((60, 0, 0), None), ((70, 50, 180), None), ((40, 15, 30), 3.0)],
)
def test_clean_air_agrees_with_6s(wavelength, angles, altitude):
    """6S has polarisation, which changes the path reflectance by up to 5%."""
    depth = rayleigh_depth(wavelength)
    below = depth - (rayleigh_depth(wavelength, 1000 * altitude) if altitude else 0)
    found = kernels.rayleigh_terms(depth, below, kernels.ozone_depth(wavelength), *angles)
    expected = sixs.run(sixs.Case(wavelength, 0, *angles, altitude=altitude))
    assert found.path == pytest.approx(expected.reflectance, rel=0.05)
    assert found.transmittance == pytest.approx(expected.transmittance, abs=0.01)
    assert found.albedo == pytest.approx(expected.spherical_albedo, rel=0.02)


def test_air_reflects_all_the_light_that_it_does_not_let_through():
    zeniths, azimuths = np.meshgrid(np.arange(0.25, 90, 0.5), np.arange(15, 180, 30))
    weights = np.sin(np.radians(2 * zeniths))
    terms = kernels.rayleigh_terms(0.25, 0.25, 0, 48, zeniths, azimuths)
    down = np.sqrt(kernels.rayleigh_terms(0.25, 0.25, 0, 48, 48, 0).transmittance)
    assert np.average(terms.path, weights=weights) + down == pytest.approx(1, abs=0.002)


def test_ozone_agrees_with_pvlibs_clear_sky():
    with_ozone, without = (spectrl2(0, 0, 0, 0.2, 101_300, 1, 0, o, 0, 1) for o in (0.3, 0))
    shown = (without["wavelength"] > 360) & (without["wavelength"] < 1100)
    expected = -np.log(with_ozone["dni"][shown, 0] / without["dni"][shown, 0])
    found = [kernels.ozone_depth(nm / 1000) for nm in without["wavelength"][shown]]
    np.testing.assert_allclose(found, expected, atol=0.0008)


def test_the_regression_finds_a_planted_offset_despite_outliers():
    rng = np.random.default_rng(0)
    infrared = rng.uniform(0.01, 0.4, 5000)
    values = 0.06 + 0.4 * infrared + rng.normal(0, 0.001, 5000)
    values[::50] += 0.03
    values[1::50] = np.nan
    assert kernels.regression_offset(values, infrared) == pytest.approx(0.06, abs=0.0003)


def test_the_regression_is_the_least_squares_line_of_the_darkest_fifth():
    infrared = np.linspace(0.1, 0.4, 500)
    values = 0.05 + infrared**2 + 0.001 * (-1) ** np.arange(500)
    expected = np.polyfit(infrared[:100], values[:100], 1)[1]
    assert kernels.regression_offset(values, infrared) == pytest.approx(expected)
    assert kernels.regression_offset(-values, infrared) == pytest.approx(-values[:100].mean())


def test_only_a_band_with_no_dark_object_is_capped():
    wavelengths = np.array([0.48, 0.56, 0.66, 0.86])
    haze = 0.08 * (wavelengths / 0.48) ** -2
    np.testing.assert_array_equal(kernels.capped_paths(haze, wavelengths), haze)
    capped = kernels.capped_paths(haze + np.array([0, 0, 0, 0.2]), wavelengths)
    np.testing.assert_allclose(capped, [*haze[:3], haze[2] * 0.66 / 0.86])


@pytest.mark.parametrize(
    ("wavelengths", "expected"),
    [
        ((0.42, 0.56), 0.2),
        ((0.44, 0.56), 0.1),
        ((0.56, 0.74), 0.1),
        ((0.56, 0.78), 0.1 * 65 / 78),
        ((0.68, 1.36), 0.05),
        ((0.70, 1.36), 0.2),
        ((0.56, np.nan), 0.2),
    ],
)
def test_only_a_visible_band_limits_the_haze_of_longer_ones(wavelengths, expected):
    capped = kernels.capped_paths(np.array([0.1, 0.2]), np.array(wavelengths))
    np.testing.assert_allclose(capped, [0.1, expected])


def test_the_geometry_terms_of_a_case_worked_by_hand():
    """The air masses are 2 and 4. Sun and view are at right angles: the cosine is -1 / 8."""
    found = kernels.geometry_terms(60, np.degrees(np.arccos(0.25)), 90)
    expected = [1, 2.07944, 6, 3.6, 0.960906, -0.693147, -1 / 8, 1 / 64, -1 / 512, 1 / 4096]
    np.testing.assert_allclose(found, [*expected, -0.25993, 0.0324913], rtol=1e-5)


def test_the_farthest_points_of_a_line_are_its_ends_and_then_its_middle():
    points = np.array([[100.0], [100.9], [104], [105.1], [110]])
    assert kernels.farthest_points(-points, 1) == [4]
    assert kernels.farthest_points(points, 3) == [4, 0, 3]
    assert kernels.farthest_points(points, 9) == [4, 0, 3, 2]
