"""Matching, on a synthetic texture that is moved by known maps."""

import numpy as np
import pytest
from affine import Affine
from scipy import ndimage, stats

from thermotile.kernels.warping import Chain
from thermotile.methods.rectification.kernels import matching
from thermotile.methods.rectification.kernels.gcp_models import map_points
from thermotile.methods.rectification.kernels.matching import SEARCH, Chips

GROUND = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(260, 260)), 1.5)
SAME = Chain((Affine.identity(),))


def view(shape, pose):
    """The ground at `pose` @ (column, row)."""
    x, y = pose @ np.meshgrid(np.arange(shape[1]) + 0.5, np.arange(shape[0]) + 0.5)
    return ndimage.map_coordinates(GROUND, [y - 0.5, x - 0.5], np.float32, mode="mirror")


def matched(shift, size=24):
    chip = view((size, size), Affine.translation(*np.add(shift, 10)))
    return chip, np.float32(GROUND[: size + 20, : size + 20])


def test_chips_overlap_by_half_and_fill_their_box():
    chips = Chips.over([10, 20, 210, 120], 2, 99)
    assert chips.size == 20
    assert [np.unique(axis).tolist() for axis in chips.centres.T] == [
        list(range(30, 191, 20)),
        list(range(40, 101, 20)),
    ]
    columns, rows = chips.samples(0, 1)
    assert (columns[0].tolist(), rows[:, 0].tolist()) == ([*range(9, 52, 2)], [*range(19, 62, 2)])
    assert [Chips.over([0, 0, side, side], 1, 64).size for side in (20, 900)] == [16, 48]
    assert len(Chips.over([0, 0, 900, 900], 1, 64).centres) == 64


def test_coarse_samples_are_means_and_fine_ones_are_interpolated():
    image = np.float32(GROUND[:12, :15])
    means = image.reshape(4, 3, 5, 3).mean(axis=(1, 3))
    np.testing.assert_allclose(matching._downsample(image, 3), means, atol=1e-6)
    own, wider = (matching.sample(image, np.full((2, 1, 1), 5.5), size) for size in (1.4, 1.6))
    assert own == image[5, 5] != wider


def test_orientations_double_the_gradients_angle_whichever_side_is_brighter():
    """The gradient of a cone has the same length everywhere, and points away from its tip."""
    y, x = np.mgrid[-20:21, -20:21]
    cone = np.float32(np.hypot(x, y))
    ring = (cone > 8) & (cone < 15)
    for image in (cone, 300 - 7 * cone):
        found = matching.orientations(image)
        np.testing.assert_allclose(found[ring], np.exp(2j * np.arctan2(y, x))[ring] / 2, atol=0.01)
    cone[20, 20] = np.nan
    np.testing.assert_allclose(
        matching.orientations(cone + 1000), matching.orientations(cone), atol=1e-3
    )
    known = matching.orientations(cone) != 0
    assert known.sum() == 37**2 - 5**2 and not known[18:23, 18:23].any()


def test_an_edge_is_blurred_by_0_8_pixel():
    """Most of the image is a ramp, whose power is the floor. So the field gives back the power."""
    image = np.tile(np.arange(31.0) / 5 + (np.arange(31) == 15), (15, 1))
    field = matching.orientations(np.float32(image))[7].real
    share = field[12:19] - field[6] + 0.5
    slopes = 0.2 + np.gradient(stats.norm.pdf(np.arange(-4, 5), scale=0.8))[1:-1]
    np.testing.assert_allclose(np.sqrt(share / (1 - share)), np.abs(slopes) / 0.2, atol=0.01)


def test_the_correlation_is_the_cosine_between_chip_and_window():
    large = np.random.default_rng(0).normal(size=(7, 9, 2)) @ [1, 1j]
    small = 3 * large[2:6, 1:5]
    windows = np.lib.stride_tricks.sliding_window_view(large, (4, 4)).reshape(4, 6, 16)
    cosines = (windows @ small.conj().ravel()).real / np.linalg.norm(windows, axis=-1)
    np.testing.assert_allclose(
        matching._correlation(small, large), cosines / np.linalg.norm(small), atol=1e-6
    )


def test_the_vertex_of_a_parabola():
    x = np.array([-1, 0, 1])
    found = [matching._vertex(5 - 3 * (x - peak) ** 2) for peak in (0.3, 2, -2)]
    assert found == pytest.approx([0.3, 0.7, -0.7]) and matching._vertex((x - 0.3) ** 2) == 0


@pytest.mark.parametrize("shift", [(3.3, -4.6), (-8.8, 0.5)])
def test_a_chip_is_found_within_a_fiftieth_of_a_pixel_even_as_a_negative(shift):
    chip, around = matched(shift)
    np.testing.assert_allclose(matching.match(5 - chip, around), shift, atol=0.02)


def test_a_chip_that_is_elsewhere_or_mostly_missing_is_not_matched():
    assert SEARCH == 10
    assert np.isinf(matching.match(*matched((10, 0)))).all()
    assert np.isinf(matching.match(*matched((90, 70)))).all()
    for rows, is_found in ((15, True), (14, False)):
        chip, around = matched((0, 0))
        chip[rows:] = np.nan  # 11 or 10 rows of 20 samples have a gradient, out of 576
        assert np.isnan(matching.match(chip, around)).tolist() == [not is_found] * 2


def test_a_perfect_match_needs_more_than_seven_by_seven_gradients():
    for size, is_found in ((12, True), (10, False)):
        assert np.isfinite(matching.match(*matched((2, 1), size))).tolist() == [is_found] * 2


def lattice(side):
    return Chips(np.indices((side, side)).reshape(2, -1).T * 20.0 + 500, 16, 2)


def test_ties_keep_a_curved_map_and_lose_false_matches():
    chips = lattice(8)
    x, y = (chips.centres.T - 570) / 70
    shifts = np.column_stack([3 + 4 * x - 2 * y + 0.8 * x * y, 5 * x - 1 + 0.8 * y * y])
    truth = chips.centres + 2 * shifts + [7, 0]
    shifts[::5] += np.random.default_rng(0).choice([-7, -4, 3, 6], (13, 2))
    shifts[[1, 2]] = [[np.inf], [np.nan]]
    shifts[[19, 44], 0] += 0.3, -0.2
    ties = matching.consistent_ties(chips, shifts, Chain((Affine.translation(7, 0),)))
    good = [i for i in range(3, 64) if i % 5 and i != 19]
    np.testing.assert_array_equal(ties.first, chips.centres[good])
    np.testing.assert_allclose(ties.second, truth[good], atol=0.41)
    np.testing.assert_allclose(map_points(ties.model, chips.centres), truth, atol=0.1)


@pytest.mark.parametrize(("side", "needed"), [(4, 6), (7, 10)])
def test_ties_need_six_matches_and_a_fifth_of_the_chips(side, needed):
    shifts = np.full((side * side, 2), np.inf)
    shifts[: needed - 1] = 1
    assert matching.consistent_ties(lattice(side), shifts, SAME) is None
    shifts[needed] = 1
    assert len(matching.consistent_ties(lattice(side), shifts, SAME).first) == needed


@pytest.mark.parametrize(("usual", "limit"), [(0, 0.25), (0.2, 0.8), (0.6, 1.5)])
def test_an_offset_may_differ_from_its_neighbours_by_four_times_the_usual(usual, limit):
    points = lattice(12).centres
    offsets = np.zeros((144, 2))
    # Each point has eight neighbours, whose median is 0.
    offsets[:, 0] = usual * (-1) ** (points.sum(axis=1) // 20)
    offsets[[40, 100], 1] = np.sqrt((limit * np.array([0.95, 1.05])) ** 2 - usual**2)
    assert matching._median_test(points, offsets + 5)[[40, 100]].tolist() == [True, False]


@pytest.mark.parametrize(
    ("count", "bend", "order"), [(24, 1, 2), (23, 1, 1), (49, 0.22, 2), (49, 0.17, 1)]
)
def test_a_curve_needs_24_ties_and_must_gain_a_tenth_of_a_pixel(count, bend, order):
    points = np.random.default_rng(0).permutation(lattice(7).centres)[:count]
    x = (points[:, :1] - 560) / 60
    targets = points + bend * x**2 * [1, 1]
    assert matching._polynomial(points, targets).order == order


def test_the_overlap_and_scale_of_an_affine_map():
    predict = Chain((Affine(2, 0, -64, 0, 4.5, 36),))
    assert matching.overlap_box((128, 256), predict, (486, 200)) == [32, 0, 132, 100]
    assert matching.overlap_box((128, 256), predict, (30, 200)) is None
    assert matching.scale_of(predict, (128, 256)) == pytest.approx(3)


def test_the_poses_come_within_2_degrees_and_4_percent_of_any_turn_and_scale():
    assert [len(poses) for poses in matching._poses(True)] == [1, 90]
    poses = [pose for poses in matching._poses(False) for pose in poses]
    plain = np.array([complex(pose.a, pose.d) for pose in poses if pose.determinant > 0])
    wanted = np.outer(np.geomspace(0.5, 2, 15), np.exp(1j * np.arange(0, 6.28, 0.2))).ravel()
    assert np.abs(np.log(plain / wanted[:, None])).min(axis=1).max() < np.hypot(0.035, 0.035)
    assert (np.abs(plain).min(), np.abs(plain).max()) == pytest.approx((0.5, 2))
    assert sum(pose.determinant == pytest.approx(-1) for pose in poses) == 90


@pytest.mark.parametrize("shift", [(40.2, 36.6), (14.2, 25.6)])
def test_the_best_pose_is_the_planted_one(shift):
    poses = [Affine.rotation(a) @ Affine.scale(s) for a in (0, 208) for s in (1, 0.6)]
    truth = Affine.translation(*shift) @ poses[3]
    first, second = view((44, 40), Affine.translation(50, 50) @ truth), GROUND[50:90, 50:110]
    assert matching._best_pose(first, np.float32(second), poses).almost_equals(truth, 0.1)


def test_two_images_are_aligned_within_a_tenth_of_a_pixel():
    truth = Affine.translation(31.3, 12.6) @ Affine.rotation(1)
    model = matching.align(view((50, 56), truth), np.float32(GROUND[:80, :100]), same_scale=True)
    corners = np.array([[0.0, 0], [56, 0], [0, 50], [56, 50]])
    np.testing.assert_allclose(map_points(model, corners).T, truth @ corners.T, atol=0.1)


@pytest.mark.parametrize(
    ("first", "second", "factor"),
    [
        ((60, 60), (70, 70), 1),
        ((144, 256), (300, 300), 2),
        ((100, 100), (200, 1152), 3),
        ((48, 100), (200, 1152), 2),
    ],
)
def test_the_search_is_on_96_to_384_samples_and_leaves_24_of_the_first_image(first, second, factor):
    pose = Affine.translation(5, 2) @ Affine.rotation(20)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(matching, "_best_pose", lambda *_: pose)
        patch.setattr(matching, "_downsample", lambda *_: None)
        patch.setattr(matching, "_refine", lambda *given: given[2:])
        predict, coarse = matching.align(np.empty(first), np.empty(second), same_scale=True)
    assert coarse == factor
    np.testing.assert_allclose(predict(3 * factor, 4 * factor), np.multiply(pose @ (3, 4), factor))


def test_chips_are_matched_at_a_half_and_a_quarter_of_the_coarse_step_and_then_at_full_size():
    footprints, doubled = [], Chain((Affine.scale(2),))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(matching, "sample", lambda image, places, size: footprints.append(size))
        patch.setattr(matching, "match", lambda *_: np.zeros(2))
        matching._refine(np.empty((999, 999)), np.empty((2000, 2000)), doubled, 8)
    np.testing.assert_allclose(footprints, np.repeat([[4, 8], [2, 4], [1, 2]], 64, axis=0).ravel())
