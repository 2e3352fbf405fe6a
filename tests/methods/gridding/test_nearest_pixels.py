import numpy as np
from scipy.spatial import KDTree

from thermotile.methods.gridding.kernels import nearest_pixels


def test_each_cell_takes_the_pixel_that_a_kd_tree_finds():
    """The swath is rotated, and its pixels widen towards both edges."""
    line, pixel = np.mgrid[-40:41, -30:31].astype(float)
    across, along = 1.3 * pixel + 0.0006 * pixel**3, 1.4 * line
    x, y = 20.1 + 0.96 * across - 0.28 * along, 20.2 + 0.28 * across + 0.96 * along
    found = np.empty((60, 70), np.int64)
    nearest_pixels(x, y, np.ones(x.shape), 0.0, 15.0, -10, -15, found)
    cells = np.stack(np.meshgrid(np.arange(-15, 55), np.arange(-10, 50)), axis=-1) + 0.5
    expected = KDTree(np.column_stack([x.ravel(), y.ravel()])).query(cells)[1]
    np.testing.assert_array_equal(found, expected)


def test_a_gap_between_scan_lines_stays_empty():
    y, x = np.meshgrid(np.r_[0:8, 20:28] + 0.5, np.arange(10) + 0.5, indexing="ij")
    found = np.empty((28, 10), np.int64)
    nearest_pixels(x.copy(), y.copy(), np.ones(x.shape), 0.0, 15.0, 0, 0, found)
    assert (found[8:20] == -1).all()
    np.testing.assert_array_equal(found[found >= 0], np.arange(160))
