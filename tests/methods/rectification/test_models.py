"""The shortcuts in the geometric models, against the long way round."""

import numpy as np
import pytest
import shapely

from thermotile.methods.rectification.kernels import gcp_checks, gcp_models, sensor_models


@pytest.mark.parametrize("name", gcp_models.MIN_POINTS)
def test_leave_one_out_errors_equal_those_of_refitting(name):
    rng = np.random.default_rng(0)
    places = rng.uniform(0, 9000, (20, 2)) + np.array([5e5, 4e6])
    pixels = (places - places.min(axis=0)) / 30 + rng.normal(0, 1, (20, 2))
    expected = []
    for index in range(20):
        model = gcp_models.fit_model(name, *(np.delete(p, index, 0) for p in (places, pixels)))
        expected.append(gcp_models.map_points(model, places[[index]])[0] - pixels[index])
    np.testing.assert_allclose(gcp_models.leave_one_out(name, places, pixels), expected, atol=1e-6)


def test_pixels_beyond_the_hull_are_those_that_shapely_finds():
    hull = shapely.MultiPoint(np.random.default_rng(0).uniform(0, 50, (12, 2))).convex_hull
    found = gcp_checks.beyond_hull(shapely.get_coordinates(hull)[:-1], np.s_[5:55, 10:60])
    rows, columns = np.mgrid[5:55, 10:60] + 0.5
    np.testing.assert_array_equal(found, ~shapely.contains_xy(hull, columns, rows))


def test_the_orbit_and_scan_of_known_satellites():
    """Landsat 8 orbits in 99 minutes at 705 km, where MODIS scans 2,330 km within 55 degrees."""
    assert 2 * np.pi / sensor_models.orbit_rate(705e3) / 60 == pytest.approx(99, abs=0.3)
    angles = np.degrees(sensor_models.scan_angle(np.array([1165e3, 3000e3]), 705e3))
    assert angles[0] == pytest.approx(55, abs=0.2) and np.isnan(angles[1])
