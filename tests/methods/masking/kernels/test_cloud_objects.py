"""Clouds as objects and their shadows, on synthetic cells of 16 pixels of 30 m.

The limits are those of docs/masks.md: 0.5 km2 are 555.6 pixels, and 0.04 km2 are 44.4.
"""

import numpy as np
import pytest
from scipy import ndimage

from thermotile.methods.masking.kernels.cells import Cells, Sums
from thermotile.methods.masking.kernels.cloud_objects import BESIDE, CLOSE, NEAR, find_zones

SHAPE, SUNLIT = (70, 130), 0.25
LARGE, SMALL = np.s_[30:36, 110:116], np.s_[30:35, 110:115]
WEST = (0.0, -1 / 30)
"""The shadow's step under a sun in the east, 45 degrees high: one cell for 120 m of height."""


def moved(window, west, south=0):
    rows, columns = window
    return np.s_[rows.start + south : rows.stop + south, columns.start - west : columns.stop - west]


def zones(
    cloud, step=None, *, dark=(), sea=None, shore=0, thermal=True, shape=SHAPE, cover=16, **counts
):
    """`dark` pairs windows with their share of the sunlit brightness. `counts` are of pixels.

    Each cell of the `sea` has `shore` pixels of land.
    """
    sums = Sums(*np.zeros((len(Sums._fields), *shape), np.int32))
    sums.measured[:], sums.cloudy[cloud] = 16, cover
    places = np.flatnonzero(sums.cloudy).repeat(cover)
    for name, count in counts.items():
        np.add.at(getattr(sums, name).ravel(), places[:count], 1)
    sums.land[:] = 16 - sums.cloudy
    if sea is not None:
        sums.land[sea] = shore
    share = np.ones(shape)
    for window, own in dark:
        share[window] = own
    sums.light[:] = sums.land * share * SUNLIT * 1000
    return find_zones(sums, Cells(shape, 4, (120.0, 120.0)), step, thermal)


ALL = np.s_[:, :]
# A cloud, the count that varies, and the least that confirms it.
LEAST = {
    "thick": (LARGE, {}, "thick", 556),
    "a quarter of a small scene": (np.s_[:6, :6], {"shape": (8, 8)}, "thick", 257),
    "no thermal band": (np.s_[:6, :6], {"shape": (8, 8), "thermal": False}, "thick", 556),
    "the product's": (SMALL, {}, "given", 1),
    "too cold": (SMALL, {}, "too_cold", 45),
    "offshore": (SMALL, {"sea": ALL}, "colder_than_ground", 45),
    "offshore, no thermal band": (SMALL, {"sea": ALL, "thermal": False}, "thick", 223),
    "with no shadow": (LARGE, {"step": WEST, "thick": 570}, "unlike_ground", 58),
    "with a shadow": (SMALL, {"step": WEST, "dark": [(moved(SMALL, 10), 0.4)]}, "thick", 41),
    "a quarter of each cell": (np.s_[20:40, 100:120], {"thick": 1000}, "cover", 5),
}


@pytest.mark.parametrize("name", LEAST)
def test_the_least_that_confirms_a_cloud(name):
    cloud, how, count, least = LEAST[name]
    found = [zones(cloud, **how, **{count: n}).nearness.any() for n in (least - 1, least)]
    assert found == [False, True]


@pytest.mark.parametrize(("rows_of_land", "is_offshore"), [(31, True), (32, False)])
def test_a_cloud_is_offshore_with_twice_as_much_water_as_land_beside_it(rows_of_land, is_offshore):
    """Of its 16 outer cells, 5 and 11, or 7 and 9, touch land and water."""
    found = zones(SMALL, sea=np.s_[rows_of_land:], colder_than_ground=400)
    assert found.nearness.any() == is_offshore


def test_the_zones_reach_5_km_and_2500_and_600_m():
    outside = np.ones(SHAPE, bool)
    outside[LARGE] = False
    cells = ndimage.distance_transform_edt(outside)
    expected = np.select([cells <= 5.5, cells <= 21.5, cells <= 42.5], [BESIDE, CLOSE, NEAR])
    found = zones(LARGE, given=1)
    np.testing.assert_array_equal(found.nearness, expected)
    assert np.isnan(found.shadow_below).all()


@pytest.mark.parametrize(("west", "south"), [(12, 0), (16, -8), (-7, 21), (40, 0)])
def test_a_shadow_is_found_away_from_the_sun_with_80_percent_of_the_sunlit_brightness(west, south):
    shadow, decoy = moved(LARGE, west, south), moved(LARGE, 30, 25)
    step = np.array([south, -west]) / np.hypot(west, south) / 30
    found = zones(LARGE, tuple(step), dark=[(shadow, 0.4), (decoy, 0.4)], given=1).shadow_below
    expected = np.zeros(SHAPE, bool)
    expected[shadow] = True
    expected = ndimage.maximum_filter(expected, 3)
    np.testing.assert_allclose(found, np.where(expected, 0.8 * SUNLIT, np.nan), rtol=1e-4)


@pytest.mark.parametrize(
    ("cloud", "west", "share", "is_found"),
    [
        # Heights: up to 4 km for a small cloud, and 12 km for a large one.
        (np.s_[30:35, 110:111], 33, 0.4, True),
        (np.s_[30:35, 110:111], 34, 0.4, False),
        (np.s_[10:50, 110:111], 100, 0.4, True),
        (np.s_[10:50, 110:111], 101, 0.4, False),
        # A vote of 0.3 is at 72.5% of the sunlit brightness.
        (SMALL, 10, 0.72, True),
        (SMALL, 10, 0.73, False),
    ],
)
def test_a_shadow_must_be_dark_and_within_reach(cloud, west, share, is_found):
    shadow = moved(cloud, west)
    found = zones(cloud, WEST, dark=[(shadow, share)], given=1).shadow_below
    assert np.isfinite(found[shadow]).all() == is_found


@pytest.mark.parametrize(
    ("patch", "share", "is_proven"),
    [
        (np.s_[30:35, 100:105], 0.69, True),
        (np.s_[30:35, 100:105], 0.71, False),
        # Dark ground of up to four times the cloud's size, and over 40% of it.
        (np.s_[25:45, 100:105], 0.4, True),
        (np.s_[25:46, 100:105], 0.4, False),
        (np.s_[30:33, 100:105], 0.4, True),
    ],
)
def test_a_shadow_of_its_own_size_proves_a_small_cloud(patch, share, is_proven):
    assert zones(SMALL, WEST, dark=[(patch, share)], thick=400).nearness.any() == is_proven


@pytest.mark.parametrize(("share", "west"), [(0.59, 10), (0.575, 25)])
def test_a_greater_height_must_match_15_percent_better(share, west):
    """The nearer patch has votes of 0.76, and the farther one of 0.84 or 0.9."""
    dark = [(moved(SMALL, 10), 0.61), (moved(SMALL, 25), share)]
    found = np.isfinite(zones(SMALL, WEST, dark=dark, given=1).shadow_below)
    assert found[moved(SMALL, west)].all() and found.sum() == 7 * 7


def test_a_shadow_is_followed_for_600_m_over_dark_ground():
    dark = [(moved(SMALL, 10), 0.4), (np.s_[35:60, 102], 0.69), (np.s_[5:30, 102], 0.72)]
    found = np.isfinite(zones(SMALL, WEST, dark=dark, given=1).shadow_below)
    assert np.flatnonzero(found[:, 102]).tolist() == list(range(29, 41))


def test_each_3_km_of_a_wide_cloud_has_its_own_height():
    cloud, dark = np.s_[:50, 110:114], [(np.s_[:25, 100:104], 0.4), (np.s_[25:50, 80:84], 0.4)]
    found = np.isfinite(zones(cloud, WEST, dark=dark, given=1).shadow_below)
    assert found.sum(axis=0)[[82, 102]].tolist() == [27, 26]


def test_deep_shade_at_the_sunward_edge_is_from_cloud_beyond_the_scene():
    dark = [
        (moved(SMALL, 10), 0.4),
        *((np.s_[row, 119:], share) for row, share in ((10, 0.54), (50, 0.56))),
    ]
    found = np.isfinite(zones(SMALL, WEST, dark=dark, given=1).shadow_below)
    assert found[[10, 50], 125].tolist() == [True, False]


@pytest.mark.parametrize(("rows_of_land", "is_refused"), [(3, True), (2, False)])
def test_a_cloud_needs_no_shadow_where_most_of_it_would_fall_on_water(rows_of_land, is_refused):
    found = zones(np.s_[30:35, 110:117], WEST, sea=np.s_[30 + rows_of_land : 35, :110], thick=560)
    assert found.nearness.any() != is_refused


@pytest.mark.parametrize(("shore", "is_found"), [(12, False), (13, True)])
def test_a_dark_cell_with_a_quarter_of_water_is_shore_and_no_shadow(shore, is_found):
    shadow = moved(SMALL, 10)
    found = zones(SMALL, WEST, dark=[(shadow, 0.4)], sea=shadow, shore=shore, given=1)
    assert np.isfinite(found.shadow_below).any() == is_found
