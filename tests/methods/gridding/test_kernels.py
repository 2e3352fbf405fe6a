"""Swath pixels on a map, against a k-d tree and footprints worked by hand."""

import numpy as np
import pytest
from scipy.spatial import KDTree

from thermotile.methods.gridding.kernels import footprint_radii, nearest_pixels


def gridded(x, y, shape, aspect=1.0, period=0.0, limit=15.0, top=0, left=0):
    found = np.empty(shape, np.int64)
    nearest_pixels(x.copy(), y.copy(), np.full(x.shape, aspect), period, limit, top, left, found)
    return found


def cells(shape, top=0, left=0):
    """The (row, column, 2) x and y of each cell's centre."""
    return np.moveaxis(np.indices(shape)[::-1], 0, -1) + np.add([left, top], 0.5)


@pytest.mark.parametrize(("aspect", "period"), [(1.0, 0.0), (0.4, 360.0)])
def test_each_cell_takes_the_pixel_that_a_kd_tree_finds(aspect, period):
    """The swath is rotated, and its pixels widen towards both edges."""
    line, pixel = np.mgrid[-11:12, -9:10].astype(float)
    across, along = 1.9 * pixel + 0.006 * pixel**3, 2.4 * line
    x, y = (3.137 + 0.8 * across - 0.6 * along) / aspect, 4.219 + 0.6 * across + 0.8 * along
    found = gridded(x % period if period else x, y, (20, 24), aspect, period, 5.0, -6, -9)
    tree = KDTree(np.column_stack([aspect * x.ravel(), y.ravel()]))
    np.testing.assert_array_equal(found, tree.query(cells((20, 24), -6, -9) * [aspect, 1])[1])


def test_a_map_of_the_whole_earth_is_joined_at_its_edges():
    x, y = np.meshgrid(np.arange(0.3, 40, 4), np.arange(1.2, 12, 4))
    tree = KDTree(np.column_stack([x.ravel(), y.ravel()]), boxsize=[40, 99])
    np.testing.assert_array_equal(
        gridded(x, y, (10, 40), 0.5, 40.0), tree.query(cells((10, 40)))[1]
    )


@pytest.mark.parametrize(("lines", "pixels"), [(3, 4), (1, 4), (3, 1)])
def test_a_swath_ends_just_over_half_a_pixel_beyond_its_outer_centres(lines, pixels):
    v, u = np.mgrid[:lines, :pixels] * 8.0
    x, y = 22.137 + 0.8 * u - 0.6 * v, 8.319 + 0.6 * u + 0.8 * v
    u, v = np.moveaxis((cells((44, 52)) - [22.137, 8.319]) @ [[0.8, -0.6], [0.6, 0.8]], -1, 0) / 8
    inside = (u >= -0.52) & (u <= pixels - 0.48) & (v >= -0.52) & (v <= lines - 0.48)
    np.testing.assert_array_equal(gridded(x, y, (44, 52)) >= 0, inside)


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize(("gap", "empty"), [(8.8, 0), (10.4, 6), (20, 16)])
def test_a_gap_of_over_two_and_a_half_lines_stays_empty(gap, empty, transposed):
    """Lines are 4 cells apart. Beside a gap they fill 2.08 cells, and else up to 4.5."""
    x, y = np.meshgrid([0.5, 4.5], np.r_[0:20:4, 16 + gap : 36 + gap : 4])
    found = gridded(*((x.T, y.T) if transposed else (x, y)), (40, 1))
    assert (found < 0).sum() == empty


def test_pixels_that_share_a_rounded_position_still_cover_their_ground():
    x, y = np.meshgrid(np.arange(16) // 4 * 4 + 2.0, np.arange(6) + 0.5)
    found = gridded(x, y, (6, 16))
    assert (found[:, 1:-1] >= 0).mean() > 0.5
    np.testing.assert_array_equal(x.ravel()[found[0, 2::4]], [2, 6, 10, 14])


def test_pixels_further_apart_than_the_limit_are_navigation_errors():
    v, u = np.mgrid[:3, :3].astype(float)
    for across, along in ((5, 3), (3, 5)):
        x, y = 0.8 * across * u - 0.6 * along * v + 9, 0.6 * across * u + 0.8 * along * v
        assert (gridded(x, y, (20, 20), limit=5.1) >= 0).sum() > 100
        assert (gridded(x, y, (20, 20), limit=4.9) < 0).all()


@pytest.mark.parametrize("period", [0.0, 360.0])
def test_a_footprints_radius_is_a_quarter_more_than_its_longest_step(period):
    """Steps of (6, 4) cells that are half as wide as high are 5 long. One of 40 is an error."""
    steps = np.cumsum([0, 1, 0.2, 0, 0, 8, 0.4, 0])
    x, y = np.tile(357 + 6 * steps, (3, 1)), np.tile(4 * steps, (3, 1))
    expected = np.full((3, 8), np.nan)
    expected[1, 1:-1] = 1.25 * np.array([5, 1, 0.5, 0.5, 2, 2])
    x = x % period if period else x
    np.testing.assert_allclose(footprint_radii(x, y, 0.5, period, 15), expected)
    np.testing.assert_allclose(footprint_radii(x.T, y.T, 0.5, period, 15), expected.T)
