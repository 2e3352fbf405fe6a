"""The sensor models, against published values, plane geometry and GDAL."""

import numpy as np
import pyproj
import pytest
from rasterio.rpc import RPC
from rasterio.transform import RPCTransformer

from thermotile.methods.rectification.kernels import sensor_models
from thermotile.methods.rectification.kernels.sensor_models import Rpc, Systematic


def test_the_published_scan_of_landsat_over_crete():
    angle = sensor_models.track_angle(99, 35.5)
    seconds = sensor_models.scan_seconds(185_000, 1.014e-3)
    assert (round(angle, 2), round(seconds, 1)) == (11.08, 28.6)
    across, along = sensor_models.earth_turn(35.5, seconds, angle)
    assert round(across / 1000, 2) == 10.63
    assert np.degrees(np.arctan2(along, across)) == pytest.approx(angle)
    assert (
        np.isnan(sensor_models.track_angle(99, 81.1)) and sensor_models.track_angle(99, 80.9) > 80
    )


def test_the_orbit_and_scan_of_known_satellites():
    """Landsat 8 orbits in 99 minutes at 705 km, where MODIS scans 2,330 km within 55 degrees."""
    assert 2 * np.pi / sensor_models.orbit_rate(705e3) / 60 == pytest.approx(99, abs=0.3)
    assert sensor_models.orbit_rate(35_786e3) == pytest.approx(sensor_models.EARTH_RATE, rel=1e-5)
    assert pyproj.Geod(ellps="WGS84").a == sensor_models.EARTH_RADIUS
    angles = np.degrees(sensor_models.scan_angle(np.array([1165e3, 2860e3, 2880e3]), 705e3))
    np.testing.assert_allclose(angles, [55, 64.2, np.nan], atol=0.2)


def test_a_point_ahead_and_to_the_left_of_a_flight():
    """The flight is towards (3, 4). The point is 500 m ahead and 250 m to the left."""
    heading, point = np.degrees(np.arctan2(3, 4)), np.array([[100.0], [550]])
    found = Systematic((200, 600), 5, 10, heading, skew=0.1)(*point)
    np.testing.assert_allclose(found, [[300 + 200 / 5], [100 + 500 / 10]])
    found = Systematic((200, 600), 5, 10, heading, scan_height=250)(*point)
    np.testing.assert_allclose(found, [[300 + 50 * np.pi / 4], [150]], atol=0.01)


def test_every_term_of_the_rational_polynomials_agrees_with_gdal():
    random = np.random.default_rng(0)
    terms = random.normal(0, [[1], [0.01], [1], [0.01]], (4, 20))
    terms[1::2, 0] = 1
    camera = Rpc(np.array([27, 36, 500, 100, 75]), np.array([0.03, 0.02, 600, 110, 80]), terms)
    theirs = RPC(
        500,
        600,
        36,
        0.02,
        *terms[:1:-1].tolist(),
        75,
        80,
        27,
        0.03,
        *terms[1::-1].tolist(),
        100,
        110,
    )
    longitude, latitude = random.uniform([26.97, 35.98], [27.03, 36.02], (9, 2)).T
    with RPCTransformer(theirs) as gdal:
        rows, columns = gdal.rowcol(longitude, latitude, np.full(9, 900), op=lambda value: value)
    np.testing.assert_allclose(camera(longitude - 360, latitude, 900), [columns, rows], atol=1e-6)
    far = camera(
        27 + 0.03 * np.array([2.9, -3.1, 0, 0]), 36 + 0.02 * np.array([0, 0, -2.9, 3.1]), 0
    )
    assert np.isnan(far).tolist() == [[False, True, False, True]] * 2
