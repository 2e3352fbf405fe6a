"""Planck's law and the sun's position, distance and irradiance, against scipy, pvlib and papers."""

import numpy as np
import pandas as pd
import pytest
from affine import Affine
from pvlib import solarposition
from scipy import constants

from tests.support.scenes import make_scene
from thermotile.kernels import radiometry
from thermotile.kernels.radiometry import earth_sun_distance, sun_position
from thermotile.scene import bands_of
from thermotile.sensors.bands import Band
from thermotile.steps.sun_geometry import with_solar_irradiance, with_sun_position

TIMES = pd.date_range("1975-01-03", "2045-01-01", periods=211, tz="UTC").round("s")


def direction(zenith, azimuth):
    zenith, azimuth = np.radians(np.asarray(zenith)), np.radians(np.asarray(azimuth))
    return np.sin(zenith) * np.sin(azimuth), np.sin(zenith) * np.cos(azimuth), np.cos(zenith)


@pytest.mark.parametrize("place", [(35.3, 25.1), (-33.9, -70.6), (1.0, 179.0), (78.2, -15.0)])
def test_the_position_agrees_with_nrels_algorithm(place):
    expected = solarposition.spa_python(TIMES, *place)
    found = sun_position(TIMES.tz_localize(None).to_numpy(), *place)
    error = np.subtract(direction(*found), direction(expected.zenith, expected.azimuth))
    assert np.degrees(np.linalg.norm(error, axis=0)).max() < 0.02


def test_the_distance_agrees_with_nrels_algorithm():
    found = [earth_sun_distance(time.isoformat()) for time in TIMES]
    np.testing.assert_allclose(found, solarposition.nrel_earthsun_distance(TIMES), atol=1e-4)


def test_a_scene_gets_the_position_at_its_centre():
    degrees = Affine(1, 0, 20, 0, -1, 40)
    time = "2006-07-10T09:10:00Z"
    scene = make_scene(np.ones((1, 8, 10)), transform=degrees, crs="EPSG:4326", datetime=time)
    found = with_sun_position(scene).attrs
    expected = solarposition.spa_python(pd.DatetimeIndex([time]), 36, 25).iloc[0]
    assert found["sun_elevation"] == pytest.approx(expected.elevation, abs=0.02)
    assert found["sun_azimuth"] == pytest.approx(expected.azimuth, abs=0.05)


@pytest.mark.parametrize(("day", "distance"), [("01-03", 0.9833), ("07-04", 1.0167)])
def test_irradiance_agrees_with_that_published_for_etm(day, distance):
    """Bands 2 to 4 of ETM+ (Chander et al. 2009). Solar spectra differ by about 2%."""
    edges, published = [(0.519, 0.601), (0.631, 0.692), (0.772, 0.898)], [1812, 1533, 1039]
    bands = [
        Band(str(low), wavelength=(low + high) / 2, fwhm=high - low, quantity="radiance")
        for low, high in edges
    ]
    scene = make_scene(np.ones((3, 2, 2)), bands, datetime=f"2010-{day}T12:00:00Z")
    found = [band.solar_irradiance for band in bands_of(with_solar_irradiance(scene))]
    np.testing.assert_allclose(np.multiply(found, distance**2), published, rtol=0.025)


def test_plancks_law_and_its_inverse_agree_with_scipys_constants():
    kelvin, metres, h, c = np.array([180.0, 300, 900]), 10.9e-6, constants.h, constants.c
    radiance = 2e-6 * h * c**2 / metres**5 / np.expm1(h * c / (metres * constants.k * kelvin))
    k1, k2 = radiometry.planck_constants(10.9)
    np.testing.assert_allclose(radiometry.planck(kelvin, k1, k2), radiance, rtol=1e-8)
    found = radiometry.brightness_temperature([*radiance, 0, -1e4], k1, k2)
    np.testing.assert_allclose(found, [*kelvin, np.nan, np.nan], rtol=1e-8)


def test_the_azimuth_runs_from_0_to_360_and_a_text_is_the_same_time():
    times = pd.date_range("2021-06-21", periods=24, freq="h", tz="UTC")
    found = [sun_position(time.isoformat(), 60, 10)[1] for time in times]
    np.testing.assert_allclose(found, solarposition.spa_python(times, 60, 10).azimuth, atol=0.02)
