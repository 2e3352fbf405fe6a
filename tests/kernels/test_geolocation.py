"""Swath geometry, against PROJ's geodesics and plane trigonometry."""

import numpy as np
import pyproj

from thermotile.kernels import geolocation
from thermotile.kernels.geolocation import EARTH_RADIUS

SPHERE = pyproj.Geod(a=EARTH_RADIUS, f=0)


def scan_line(distances):
    """Return latitudes, longitudes and azimuths on a great circle across the antimeridian."""
    start = (np.full(len(distances), value) for value in (175.0, 60.0, 70.0))
    longitude, latitude, back = SPHERE.fwd(*start, distances)
    return latitude, longitude, (back + 360) % 360 - 180


def test_distances_and_azimuths_agree_with_proj():
    metres = np.linspace(0, 2e6, 51)
    latitude, longitude, azimuth = scan_line(metres)
    vectors = geolocation.unit_vectors(latitude, longitude)
    np.testing.assert_allclose(geolocation.distance(vectors[:, :1], vectors), metres, atol=1e-3)
    found = geolocation.scan_direction(vectors[:, None])[0]
    np.testing.assert_allclose(found, azimuth, atol=1e-6)


def test_tie_points_are_interpolated_across_the_antimeridian():
    columns = np.arange(401.0)
    latitude, longitude, _ = scan_line(columns * 5000)
    ties = geolocation.unit_vectors(latitude[::8], longitude[::8])
    found = geolocation.places(geolocation.along_scan(ties, columns[::8], columns))
    np.testing.assert_allclose(found, [latitude, longitude], atol=1e-6)


def test_the_view_zenith_and_height_agree_with_a_drawn_triangle():
    height, arc = 850e3, np.array([0.01, 0.1, 0.22])
    across, down = EARTH_RADIUS * np.sin(arc), EARTH_RADIUS * (1 - np.cos(arc)) + height
    scan = np.degrees(np.arctan2(across, down))
    np.testing.assert_allclose(geolocation.view_zenith(-scan, height), scan + np.degrees(arc))
    np.testing.assert_allclose(geolocation.orbit_height(2 * EARTH_RADIUS * arc, scan), height)


def test_a_misplaced_line_is_found():
    latitude, longitude = np.meshgrid(np.arange(20) * 0.03, np.arange(5.0), indexing="ij")
    latitude[7] += 2
    stray = geolocation.stray_lines(geolocation.unit_vectors(latitude, longitude))
    assert np.flatnonzero(stray).tolist() == [7]
