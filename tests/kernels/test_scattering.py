"""Rayleigh scattering and the doubling-adding model, against 6S and closed forms."""

import numpy as np
import pytest
from pvlib.atmosphere import alt2pres
from scipy.integrate import quad
from scipy.spatial.transform import Rotation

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


@pytest.mark.parametrize("um", [0.35, 0.44, 0.55, 0.87])
def test_the_rayleigh_depth_agrees_with_bodhaines(um):
    """Equation 30 of Bodhaine et al. 1999. Hansen and Travis's is 0.2% higher."""
    above = 1.0455996 - 341.29061 / um**2 - 0.90230850 * um**2
    expected = 0.0021520 * above / (1 + 0.0027059889 / um**2 - 85.968563 * um**2)
    assert scattering.rayleigh_depth(um) == pytest.approx(expected, rel=0.004)
    thinner = scattering.rayleigh_depth(um, 4000) / scattering.rayleigh_depth(um)
    assert thinner == pytest.approx(alt2pres(4000) / 101_325, rel=1e-4)


def test_the_scattering_angle_is_that_between_the_rays():
    sun, view, azimuth = np.random.default_rng(0).uniform(0, [[80], [60], [360]], (3, 50))
    to_sun, to_sensor = (
        Rotation.from_euler("yz", np.transpose(angles), degrees=True).apply([0, 0, 1])
        for angles in ([sun, 0 * azimuth], [view, azimuth])
    )
    found = scattering.scattering_cosine(sun, view, azimuth)
    np.testing.assert_allclose(found, -(to_sun * to_sensor).sum(axis=1))


def test_haze_agrees_with_photons_that_are_traced_one_by_one():
    """Air lies over an absorbing aerosol that scatters forward, with heights of 8 and 2 km."""
    air, depth, albedo, g, sun, view, azimuths = 0.2, 0.5, 0.8, 0.6, 50, 30, np.array([0, 120.0])

    def forward(cosine):
        return (1 - g**2) / (1 + g**2 - 2 * g * cosine) ** 1.5

    aerosol = scattering.Aerosol(ANGLES, forward(np.cos(np.radians(ANGLES))), albedo)
    smooth, single = scattering.path_reflectance(air, depth, aerosol, np.r_[sun, view], azimuths)
    phase = aerosol.phase(scattering.scattering_cosine(sun, view, azimuths))

    random, count, above = np.random.default_rng(0), 60_000, np.linspace(0, 1, 200)
    rays = Rotation.from_euler("yz", [[sun, 0], [view, 0], [view, 120]], degrees=True)
    to_sun, *to_sensors = rays.apply([0, 0, 1])
    ray, tau, weight, seen = np.tile(-to_sun, (count, 1)), np.zeros(count), np.ones(count), 0
    while tau.size > 50:
        tau = tau - ray[:, 2] * random.exponential(size=tau.size)
        ray, tau, weight = (x[(tau > 0) & (tau < air + depth)] for x in (ray, tau, weight))
        particles = 4 * depth * np.interp(tau, air * above + depth * above**4, above) ** 3
        share = particles / (air + particles)
        cosine = np.array(to_sensors) @ ray.T
        towards = (1 - share) * 0.75 * (1 + cosine**2) + share * albedo * forward(cosine)
        seen += (weight * towards * np.exp(-tau / to_sensors[0][2])).sum(axis=1)
        # Each new direction is drawn evenly, and weighted by the phase function.
        new = random.normal(size=ray.shape)
        new /= np.linalg.norm(new, axis=1, keepdims=True)
        cosine, ray = (new * ray).sum(axis=1), new
        weight = weight * ((1 - share) * 0.75 * (1 + cosine**2) + share * albedo * forward(cosine))
    expected = seen / count / (4 * to_sensors[0][2])
    np.testing.assert_allclose(smooth[0, 1] + single[0, 1] * phase, expected, rtol=0.02)
