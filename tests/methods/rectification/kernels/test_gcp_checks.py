"""The tests for blunders, against scipy's F distribution and planted blunders."""

import numpy as np
import pytest
import shapely
from scipy import stats

from thermotile.methods.rectification.kernels import gcp_checks
from thermotile.methods.rectification.kernels.gcp_checks import choose_simplest, find_blunders

PLACES = np.random.default_rng(0).uniform(-100, 100, (30, 2))
NOISE = np.random.default_rng(1).normal(0, 0.5, (30, 2))


def left_out(places, pixels, order):
    """The last point's error under a fit to the others, with its F and degrees of freedom."""
    x, y = places.T
    design = np.array([x**i * y**j for i in range(4) for j in range(4) if i + j <= order]).T
    fit, squares = np.linalg.lstsq(design[:-1], pixels[:-1])[:2]
    error, degrees = pixels[-1] - design[-1] @ fit, 2 * (len(x) - 1 - len(fit))
    spread = 1 + np.sum((design[-1] @ np.linalg.pinv(design[:-1])) ** 2)
    return error, error @ error / 2 / spread / (squares.sum() / degrees), degrees


def test_the_rms_of_two_errors():
    assert gcp_checks.rms(np.array([[3.0, 4], [5, 12]])) == pytest.approx(97**0.5)
    assert np.isnan(gcp_checks.rms(np.zeros((0, 2))))


@pytest.mark.parametrize(
    ("errors", "chosen"),
    [
        ((10, 9.1, 20), "a"),
        ((10, 8.9, 8.5), "b"),
        ((0.0055, 0, 0), "a"),
        ((0.0056, 0, 0), "b"),
        ((np.nan, 3, 3), "b"),
        ((np.nan,) * 3, "a"),
    ],
)
def test_a_more_complex_model_must_be_a_tenth_better(errors, chosen):
    assert choose_simplest(dict(zip("abc", errors, strict=True))) == chosen


@pytest.mark.parametrize("order", [1, 2, 3])
def test_p_values_are_those_of_the_f_distribution(order):
    error, f, degrees = left_out(PLACES, NOISE, order)
    distances, p_values = gcp_checks._test_residuals(PLACES, NOISE, order, 0.1)
    assert distances[-1] == pytest.approx(np.hypot(*error))
    assert p_values[-1] == pytest.approx(stats.f.sf(f, 2, degrees))


def test_the_scatter_counts_as_at_least_a_quarter_of_the_tolerance():
    noise = NOISE / 10
    variance = np.linalg.lstsq(np.c_[PLACES, np.ones(30)][:-1], noise[:-1])[1].sum() / 52
    f = left_out(PLACES, noise, 1)[1] * variance / 0.5**2
    p_value = gcp_checks._test_residuals(PLACES, noise, 1, 2.0)[1][-1]
    assert 1 - p_value == pytest.approx(stats.f.cdf(f, 2, 52))


@pytest.mark.parametrize(("chance", "is_blunder"), [(0.0045, True), (0.0055, False)])
def test_one_point_in_200_sets_is_wrongly_called_a_blunder(chance, is_blunder):
    error, f, degrees = left_out(PLACES, NOISE, 1)
    pixels = NOISE.copy()
    pixels[-1] += error * (np.sqrt(stats.f.isf(chance / 30, 2, degrees) / f) - 1)
    assert gcp_checks._outliers(PLACES, pixels, 1, 0.5).tolist() == [False] * 29 + [is_blunder]


@pytest.mark.parametrize("bend", [0, 1e-3])
def test_blunders_that_could_hide_each_other_are_found_with_their_sizes(bend):
    pixels = PLACES + bend * PLACES**2 + NOISE / 10
    pixels[[3, 7, 11, 12, 20]] += [12, 5]
    pixels[25] += [1.5, 0]
    expected = np.where(np.isin(np.arange(30), [3, 7, 11, 12, 20]), 13, np.nan)
    np.testing.assert_allclose(find_blunders(PLACES, pixels, 2.0), expected, atol=0.5)


@pytest.mark.parametrize(("order", "most"), [(1, 9), (2, 8), (3, 6)])
def test_at_most_a_third_of_the_spare_points_are_blunders(order, most):
    pixels = NOISE / 100
    pixels[:12, 0] += 5.0 ** np.arange(12, 0, -1)
    assert np.flatnonzero(gcp_checks._outliers(PLACES, pixels, order, 1.0)).tolist() == [
        *range(most)
    ]


@pytest.mark.parametrize(("chance", "is_blunder"), [(0.0045 / 4, True), (0.0055 / 4, False)])
def test_a_blunder_that_shows_only_as_the_second_of_two_needs_four_times_the_evidence(
    chance, is_blunder
):
    p_values = iter([0.5, chance / 30, *[0.9] * 7, 1e-9, 1e-9])

    def judged(source, *_):
        return np.full(len(source), 9.0), np.r_[np.ones(len(source) - 1), next(p_values)]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(gcp_checks, "_test_residuals", judged)
        assert gcp_checks._outliers(PLACES, NOISE, 1, 1.0).sum() == 2 * is_blunder


def test_a_good_point_that_was_removed_with_a_blunder_is_restored():
    places = np.r_[PLACES[:20] / 10, [[100, 0], [95, 5]]]
    pixels = NOISE[:22] / 10
    pixels[-1] += [30, 0]
    assert np.flatnonzero(gcp_checks._outliers(places, pixels, 1, 1.0)).tolist() == [21]


def test_a_blunder_needs_five_points_to_show():
    places = np.array([[0.0, 0], [100, 0], [0, 100], [100, 100], [50, 40]])
    pixels = places + np.outer([0, 0, 0, 0, 1], [300, 400])
    np.testing.assert_allclose(find_blunders(places, pixels, 2.0), [np.nan] * 4 + [500])
    assert np.isnan(find_blunders(places[1:], pixels[1:], 2.0)).all()


def test_pixels_beyond_the_hull_are_those_that_shapely_finds():
    hull = shapely.MultiPoint(np.random.default_rng(0).uniform(0, 50, (12, 2))).convex_hull
    found = gcp_checks.beyond_hull(shapely.get_coordinates(hull)[:-1], np.s_[5:55, 10:60])
    rows, columns = np.mgrid[5:55, 10:60] + 0.5
    np.testing.assert_array_equal(found, ~shapely.contains_xy(hull, columns, rows))
