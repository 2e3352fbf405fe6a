"""Swath geometry, against PROJ's geodesics and plane trigonometry."""

import numpy as np
import pyproj
import pytest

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


@pytest.mark.parametrize(
    ("lines", "step", "jump", "is_stray"),
    [
        (5, 1, 20.5, True),
        (5, 1, 19.5, False),
        (4, 1, 100, False),
        (20, 10, 40.5, True),
        (20, 10, 39.5, False),
    ],
)
def test_a_line_is_stray_beyond_20_km_and_four_steps(lines, step, jump, is_stray):
    km = np.array(np.meshgrid(np.arange(lines) * step, np.arange(3.0), indexing="ij"))
    km[1, 2, 0] += jump
    ties = geolocation.unit_vectors(*np.degrees(1000 * km / EARTH_RADIUS))
    assert np.flatnonzero(geolocation.stray_lines(ties)).tolist() == [2] * is_stray


def test_two_misplaced_lines_in_a_row_are_found_and_three_are_a_manoeuvre():
    latitude, longitude = np.meshgrid(np.arange(30) * 0.01, np.arange(3.0), indexing="ij")
    longitude[[5, 6, 20, 21, 22]] += 1
    stray = geolocation.stray_lines(geolocation.unit_vectors(latitude, longitude))
    assert np.flatnonzero(stray).tolist() == [5, 6]


def test_the_radius_is_the_mean_of_wgs84s_axes_and_antipodes_are_half_a_turn_apart():
    earth = pyproj.Geod(ellps="WGS84")
    assert round((2 * earth.a + earth.b) / 3, -2) == EARTH_RADIUS
    here, there = geolocation.unit_vectors(np.array([0, 0]), np.array([0, 180])).T
    assert geolocation.distance(here, there * 1.001) == pytest.approx(np.pi * EARTH_RADIUS)


def test_a_missing_tie_point_loses_only_its_line():
    ties = np.array([[0, 1, 2, 3], [0, np.nan, 2, 3]])
    found = geolocation.along_scan(ties, np.arange(4), np.array([0.5, 2.5]))
    np.testing.assert_allclose(found, [[0.5, 2.5], [np.nan, np.nan]])


def test_azimuths_fold_to_the_smaller_angle():
    turns = np.arange(-725.0, 725)
    expected = np.abs(np.angle(np.exp(1j * np.radians(turns)), deg=True))
    np.testing.assert_allclose(geolocation.folded(turns), expected, atol=1e-9)
