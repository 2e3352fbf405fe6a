"""The aerosol look-up, on a synthetic table that scipy interpolates forwards."""

import numpy as np
import pytest
from scipy.interpolate import interpn

from thermotile.methods.aerosol.kernels import AZIMUTHS, DEPTHS, ZENITHS, Table, optical_depth

AXES = ZENITHS, ZENITHS, AZIMUTHS, DEPTHS
GAINS = np.random.default_rng(0).uniform(0.5, 1.5, (2, *map(len, AXES[:3]), 1))
TABLE = Table(GAINS[0] * (0.02 + DEPTHS**2), GAINS[1] * DEPTHS, [0, 180], [0.3, 0.1])
LINEAR = Table(np.ones_like(GAINS[0]) * DEPTHS, 0 * TABLE.single, [0, 180], [0.3, 0.1])


def test_the_depth_behind_an_interpolated_reflectance_is_recovered():
    cases = np.random.default_rng(1).uniform(0, [60, 60, 180, 1], (60, 4))
    cases[:2, :3] = [0, 0, 0], [60, 60, 180]
    sun, view, azimuth = np.radians(cases.T[:3])
    to_sun = np.array([np.sin(sun), 0 * sun, np.cos(sun)])
    to_sensor = np.sin(view) * np.cos(azimuth), np.sin(view) * np.sin(azimuth), np.cos(view)
    angles = np.degrees(np.arccos((-to_sun * to_sensor).sum(axis=0)))
    smooth, single = (interpn(AXES, values, cases) for values in TABLE[:2])
    seen = smooth + single * (0.3 - angles / 900)
    sun, view, azimuth, depth = cases.T
    for angles in ((view, azimuth), (-view, -azimuth), (view, 360 - azimuth)):
        np.testing.assert_allclose(optical_depth(TABLE, seen, sun, *angles), depth, atol=1e-6)


@pytest.mark.parametrize(
    ("depth", "sun", "view", "expected"),
    [
        (-0.019, 30, 30, 0),
        (1.019, 30, 30, 1),
        (-0.021, 30, 30, np.nan),
        (1.021, 30, 30, np.nan),
        (0.5, 60.1, 30, np.nan),
        (0.5, 30, 60.1, np.nan),
        (0.5, np.nan, 30, np.nan),
        (np.nan, 30, 30, np.nan),
    ],
)
def test_only_a_small_excess_is_clipped_to_the_table(depth, sun, view, expected):
    found = optical_depth(LINEAR, *np.array([[depth], [sun], [view], [90]]))
    np.testing.assert_array_equal(found, [expected])


def test_the_tables_depths_rise_in_steps_that_never_shrink():
    assert DEPTHS[0] == 0 and (np.diff(DEPTHS, 2) > -1e-9).all()
