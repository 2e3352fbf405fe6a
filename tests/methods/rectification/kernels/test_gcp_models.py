"""The geometric models, against known maps, other libraries and the long way round."""

import numpy as np
import pytest
import shapely
from affine import Affine
from scipy.interpolate import LinearNDInterpolator

from thermotile.methods.rectification.kernels import gcp_models
from thermotile.methods.rectification.kernels.gcp_models import fit_model, map_points

RANDOM = np.random.default_rng(0)
PLACES = RANDOM.uniform(0, 9000, (20, 2)) + np.array([5e5, 4e6])
PIXELS = (PLACES - PLACES.min(axis=0)) / 30 + RANDOM.normal(0, 1, (20, 2))
AROUND = RANDOM.uniform(-3000, 12_000, (40, 2)) + np.array([5e5, 4e6])


def curved(x, y):
    return 2 * x + y + x * y / 50, -x + 3 * y + x * x / 40


def test_the_powers_of_two_and_three_and_the_frame_of_a_box():
    found = gcp_models.powers(np.array([[2.0, 3]]), 3)
    assert found.tolist() == [[1, 2, 3, 4, 6, 9, 8, 12, 18, 27]]
    corners = np.array([[10.0, 100], [18, 104]])
    assert gcp_models.Frame.of(corners)(corners).tolist() == [[-1, -0.5], [1, 0.5]]


@pytest.mark.parametrize(
    ("name", "order"), [("poly1", 1), ("poly2", 2), ("poly3", 3), ("tin", 1), ("tps", 1)]
)
def test_the_fewest_points_fix_a_map_of_the_models_order(name, order):
    def truth(places):
        u, v = ((places - [5e5, 4e6]) / 1000).T
        return np.column_stack([(1 + u - 2 * v) ** order, (3 - v + u / 2) ** order])

    places = PLACES[: gcp_models.MIN_POINTS[name]]
    assert gcp_models.determines(places, order) and not gcp_models.determines(places[1:], order)
    model = fit_model(name, places, truth(places))
    np.testing.assert_allclose(map_points(model, AROUND), truth(AROUND), atol=1e-6)
    assert np.isnan(model(np.array([np.nan]), np.array([4e6]))).all()


def test_points_on_a_line_or_a_circle_do_not_determine_its_polynomial():
    angles = np.arange(9.0)
    circle = np.column_stack([np.cos(angles), np.sin(angles)]) * [3000, 30] + [5e5, 4e6]
    assert gcp_models.determines(circle, 1) and not gcp_models.determines(circle, 2)
    assert not gcp_models.determines(np.outer(angles, [300, 200]) + PLACES[0], 1)


def test_triangles_continue_from_the_nearest_point_that_shapely_finds():
    hull = shapely.MultiPoint(PLACES).convex_hull
    lines = shapely.shortest_line(hull.buffer(-1e-5), shapely.points(AROUND))
    nearest = shapely.get_coordinates(lines)[::2]
    slopes = np.linalg.lstsq(PLACES - PLACES.mean(axis=0), PIXELS)[0]
    expected = LinearNDInterpolator(PLACES, PIXELS)(nearest) + (AROUND - nearest) @ slopes
    found = map_points(fit_model("tin", PLACES, PIXELS), AROUND)
    np.testing.assert_allclose(found, expected, atol=1e-5)


@pytest.mark.parametrize("name", gcp_models.MIN_POINTS)
def test_leave_one_out_errors_equal_those_of_refitting(name):
    expected = []
    for index in range(20):
        model = fit_model(name, *(np.delete(p, index, 0) for p in (PLACES, PIXELS)))
        expected.append(map_points(model, PLACES[[index]])[0] - PIXELS[index])
    np.testing.assert_allclose(gcp_models.leave_one_out(name, PLACES, PIXELS), expected, atol=1e-6)


@pytest.mark.parametrize("name", ["poly1", "tin", "tps"])
def test_the_one_point_off_a_line_cannot_be_left_out(name):
    places = np.array([[0.0, 0], [1, 0], [2.5, 0], [4, 0], [2, 3]])
    errors = gcp_models.leave_one_out(name, places, PIXELS[:5])
    assert np.isnan(errors[:, 0]).tolist() == [False] * 4 + [True]


def test_the_extents_of_a_turned_rectangle():
    corners = Affine.rotation(25) @ np.array([[500, 510, 510, 500], [90, 90, 93, 93]])
    assert gcp_models.principal_extents(np.transpose(corners)) == pytest.approx((3, 10))


def test_jacobians_equal_the_derivatives_worked_by_hand():
    found = gcp_models.jacobians(curved, np.array([[10.0, 5]]), 0.3)
    np.testing.assert_allclose(found, [[[2.1, 1.2], [-0.5, 3]]])


def test_small_systems_are_solved_as_numpy_does():
    matrices, vectors = PIXELS[:10].reshape(5, 2, 2), PIXELS[10:15]
    expected = np.linalg.solve(matrices, vectors[..., None])[..., 0]
    np.testing.assert_allclose(gcp_models.solve(matrices, vectors), expected)
    assert np.isnan(gcp_models.solve(np.array([[[2.0, 3], [4, 6]]]), vectors[:1])).all()


def test_newtons_method_finds_each_place():
    places = PIXELS / 10
    found = gcp_models.invert(curved, map_points(curved, places), 0 * places, 0.5)
    np.testing.assert_allclose(found, places, atol=1e-5)


@pytest.mark.parametrize(("jump", "is_found"), [(0.45, True), (0.55, False)])
def test_a_pixel_that_the_model_jumps_over_is_found_only_within_half_a_pixel(jump, is_found):
    def torn(x, y):
        return x + np.sign(x) * jump / 2, y

    found = gcp_models.invert(torn, np.zeros((1, 2)), np.ones((1, 2)), 0.01)
    assert np.isfinite(found).all() == is_found
