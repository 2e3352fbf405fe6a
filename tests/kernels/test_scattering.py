"""Rayleigh scattering and the doubling-adding model, against 6S and closed forms."""

import numpy as np
import pytest
from scipy.integrate import quad

from thermotile.kernels import scattering
from thermotile.methods.atmosphere import sixs

ANGLES = np.linspace(0, 180, 181)
ISOTROPIC = scattering.Aerosol(ANGLES, np.ones(181), 0.9)


@pytest.mark.parametrize(("wavelength", "elevation"), [(0.44, 0), (0.55, 0), (0.55, 3000)])
def test_the_rayleigh_depth_agrees_with_6s(wavelength, elevation):
    case = sixs.Case(wavelength, 0, 0, profile="us-standard", elevation=elevation / 1000)
    expected = sixs.run(case).rayleigh_depth
    assert scattering.rayleigh_depth(wavelength, elevation) == pytest.approx(expected, rel=0.01)


def test_the_rayleigh_phase_function_has_a_mean_of_one_and_doubles_backwards():
    assert quad(scattering.rayleigh_phase, -1, 1)[0] == pytest.approx(2)
    assert scattering.rayleigh_phase(-1) == 2 * scattering.rayleigh_phase(0)


def test_the_scattering_angle_in_the_suns_plane():
    cosines = scattering.scattering_cosine(40, [40, 10, 10], [0, 0, 180])
    np.testing.assert_allclose(np.degrees(np.arccos(cosines)), [180, 150, 130], atol=1e-5)


def test_a_thin_layer_scatters_once():
    zeniths, depth = np.array([20.0, 55.0]), 1e-4
    smooth, single = scattering.path_reflectance(0, depth, ISOTROPIC, zeniths, np.array([30.0]))
    mu = np.cos(np.radians(zeniths))
    expected = ISOTROPIC.albedo * depth / (4 * np.outer(mu, mu))
    np.testing.assert_allclose(smooth[..., 0] + single, expected, rtol=0.002)


def test_a_thick_layer_agrees_with_chandrasekhars_h_function():
    """This is the exact solution for multiple isotropic scattering in a deep atmosphere."""
    zeniths, albedo = np.array([20.0, 55.0]), ISOTROPIC.albedo
    nodes, mu = (np.arange(400) + 0.5) / 400, np.cos(np.radians(zeniths))
    h = np.ones(400)
    for _ in range(50):
        h = 1 / (np.sqrt(1 - albedo) + albedo / 2 * (nodes * h / (nodes[:, None] + nodes)).mean(1))
    h = np.interp(mu, nodes, h)
    smooth, single = scattering.path_reflectance(0, 8, ISOTROPIC, zeniths, np.array([30.0]))
    expected = albedo / 4 * np.outer(h, h) / (mu[:, None] + mu)
    np.testing.assert_allclose(smooth[..., 0] + single, expected, rtol=0.01)


def test_air_in_the_near_infrared_agrees_with_6s():
    """Only 6S has polarisation, which matters little here. In the blue, they differ by 5%."""
    zeniths, azimuths = np.array([50.0, 30.0]), np.array([0.0, 90.0, 180.0])
    results = [sixs.run(sixs.Case(0.87, 0, *zeniths, azimuth)) for azimuth in azimuths]
    depth = results[0].rayleigh_depth
    smooth, _ = scattering.path_reflectance(depth, 0, ISOTROPIC, zeniths, azimuths)
    np.testing.assert_allclose(smooth[0, 1], [r.reflectance for r in results], rtol=0.03)
