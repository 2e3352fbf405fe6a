"""Maps between grids, against PROJ and the package affine."""

import numpy as np
import pyproj
import pytest
from affine import Affine
from odc.geo.geobox import GeoBox

from thermotile.kernels import warping
from thermotile.kernels.warping import Chain, GridMap

TURNED = Affine(1.7, 0.4, 30, -0.3, 2.2, -12)
WINDOW = slice(21, 75), slice(37, 120)
UTM = GeoBox((200, 300), Affine(1000, 0, 600e3, 0, -1000, 7000e3), "EPSG:32660")
DEGREES = GeoBox((100, 400), Affine(0.02, 0, 178, 0, -0.02, 63), "EPSG:4326")


def centres(window):
    rows, columns = np.mgrid[window] + 0.5
    return columns, rows


def bent(curvature):
    return lambda x, y: (x + curvature * (x * x + y * y), y + 0.001 * x * y)


def folded(x, y):
    return np.where(x + y > 130, np.nan, x + 5 * np.sin(y / 40) * (x > 70)), y + 0 * x


def test_a_grid_maps_to_another_as_proj_has_it_across_the_antimeridian():
    pixels = centres(np.s_[0:200:20, 0:300:20])
    to_degrees = pyproj.Transformer.from_crs(32660, 4326, always_xy=True)
    longitude, latitude = to_degrees.transform(*(UTM.affine @ pixels))
    assert longitude.min() < 0 < longitude.max()
    expected = ~DEGREES.affine @ (longitude % 360, latitude)
    np.testing.assert_allclose(GridMap.between(UTM, DEGREES)(*pixels), expected)
    np.testing.assert_allclose(GridMap.between(UTM, UTM[5:, 7:])(20, 20), (13, 15))
    assert np.isnan(warping.reproject(np.zeros(1), np.full(1, 95), "EPSG:4326", "EPSG:32660")).all()


def test_longitudes_come_within_half_a_turn_of_the_centre():
    found = warping.near_longitude(np.array([-9.9, -10.1, 530, -550]), 170)
    np.testing.assert_allclose(found, [-9.9, 349.9, 170, 170])
    world = GeoBox((18, 36), Affine(10, 1, -9, 0, -10, 90), "EPSG:4326")
    assert GridMap.between(UTM, world).meridian == 180


@pytest.mark.parametrize("to_source", [Chain((TURNED,)), *map(bent, (1e-4, 2e-4, 0.01)), folded])
def test_interpolated_positions_are_within_a_fiftieth_of_a_pixel(to_source):
    expected = to_source(*centres(WINDOW))
    np.testing.assert_allclose(warping.positions(to_source, WINDOW), expected, rtol=0, atol=0.02)


@pytest.mark.parametrize(("curvature", "is_interpolated"), [(1.5e-4, True), (1.6e-4, False)])
def test_a_map_is_interpolated_until_its_error_over_16_pixels_is_a_fiftieth(
    curvature, is_interpolated
):
    """That error is 2 x 8 x 8 times the curvature. Nodes 8 apart leave a quarter of it."""
    error = warping.positions(bent(curvature), WINDOW)[0] - bent(curvature)(*centres(WINDOW))[0]
    assert error.max() == pytest.approx(32 * curvature * is_interpolated, abs=1e-9)


def test_a_source_window_holds_every_position_and_its_margin():
    assert (
        warping.source_window(Chain((Affine.translation(0.5, -0.5),)), 3, WINDOW)
        == np.s_[16:79, 33:125]
    )
    large = np.s_[0:330, 0:330]
    for to_source in (lambda x, y: (50 * np.sin(x / 9), 50 * np.sin(y / 9)), folded):
        found = warping.source_window(to_source, 0, large)
        for part, values in zip(found[::-1], to_source(*centres(large)), strict=True):
            assert part.start < np.nanmin(values) and np.nanmax(values) < part.stop
    assert warping.source_window(folded, 0, np.s_[200:300, 200:300]) is None


def test_a_footprint_is_a_pixels_extent_along_the_sources_axes():
    found = warping.footprint(Chain((TURNED,)), (50, 80))
    assert found == pytest.approx((np.hypot(0.3, 2.2), np.hypot(1.7, 0.4)))
    # A map that stretches is measured at the middle of the grid.
    assert warping.footprint(lambda x, y: (x * x, y * y), (60, 120)) == (61, 121)
    assert warping.footprint(lambda x, y: (x * np.nan, y), (60, 120)) == (1, 1)


def test_an_outline_runs_clockwise_from_the_upper_left():
    columns, rows = warping.outline((4, 6), 2)
    assert columns.tolist() == [0, 3, 6, 6, 6, 3, 0, 0] and rows.tolist() == [
        0,
        0,
        0,
        2,
        4,
        4,
        4,
        2,
    ]


@pytest.mark.parametrize(("down", "across"), [(1, 0), (-1, 0), (0, 1), (0, -1)])
def test_grids_overlap_by_a_tenth_of_a_pixel_and_not_where_they_only_touch(down, across):
    for gap, expected in ((-0.1, True), (0, False)):
        moved = UTM.translate_pix(across * (300 + gap), down * (200 + gap))
        assert warping.overlaps(UTM, moved) == expected


def test_a_small_grid_overlaps_a_large_one_but_not_the_far_side_of_the_earth():
    assert warping.overlaps(UTM, UTM[101:102, 101:102]) and warping.overlaps(UTM, DEGREES)
    assert not warping.overlaps(UTM, DEGREES.translate_pix(-9000, 0))
