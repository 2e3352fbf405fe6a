"""The equations of steps between lines, on planted steps and edges."""

import numpy as np
import pytest
from scipy import stats

from tests.support.line_pairs import MATRIX, periodic, planted_pairs
from thermotile.methods.scan_lines.kernels import line_pairs


def test_the_equations_give_back_the_planted_step_at_each_knot():
    matrix, step = np.array([[5.0, 1, 0], [1, 4, 2], [0, 2, 6]]), np.array([0.3, -1, 2])
    sums = np.tile([5, 4, 6, 1, 2, 0, *matrix @ step, 9, 9, 9], (2, 1, 2, 1))
    pairs = line_pairs.pair_equations(sums, np.array([[10.0, 20, 50]]), np.array([False, True]))
    terms = pairs.terms[0]
    np.testing.assert_allclose(
        terms @ np.linalg.solve(pairs.matrix[0, 0, 0], pairs.right[0, 0, 0]), step
    )
    np.testing.assert_allclose(pairs.matrix[0, 0, 0], terms.T @ matrix @ terms)
    np.testing.assert_allclose(terms.T @ terms, 3 * np.eye(3), atol=1e-12)
    np.testing.assert_allclose(terms[:, 0], 1)
    np.testing.assert_allclose(np.abs(terms[:, 1]), np.abs(stats.zscore([10, 20, 50])))
    assert not pairs.matrix[:, 1].any() and not pairs.right[:, 1].any()


def test_subtracting_the_planted_errors_leaves_nothing():
    errors = periodic(5, 12, bands=2)
    pairs = planted_pairs(errors)
    np.testing.assert_allclose(pairs.subtract(errors).right, 0, atol=1e-12)
    np.testing.assert_allclose(pairs.band(1).right, planted_pairs(errors[:, 1:]).right)
    np.testing.assert_allclose(pairs.ridge(0.5)[0] - MATRIX / 2, 4e-5 * np.eye(2), atol=1e-11)


def test_the_disagreement_of_the_halves_is_their_noise_whatever_the_stripes():
    pairs = planted_pairs(5 * periodic(7, 4000), noise=3)
    np.testing.assert_allclose(np.cov(pairs.disagreement().T), 9 * np.eye(2), atol=0.5)
    pairs.matrix[1, 0], pairs.right[1, 0] = 0, 0
    assert np.abs(pairs.disagreement()[0]).max() < 0.05


def test_the_disagreement_of_unequal_halves_is_their_mahalanobis_distance():
    pairs = planted_pairs(np.zeros((2, 1, 2)))
    pairs.matrix[1] = other = np.array([[1.0, -0.5], [-0.5, 5]])
    pairs.right[0] = MATRIX @ [1, 2]
    expected = [1, 2] @ np.linalg.solve(np.linalg.inv([MATRIX, other]).sum(axis=0), [1, 2])
    assert (pairs.disagreement() ** 2).sum() == pytest.approx(expected, rel=0.004)


def test_striping_is_the_rms_of_planted_offsets_whatever_the_noise():
    errors = np.random.default_rng(1).normal(0, [2, 0], (4000, 1, 2))
    pairs = planted_pairs(errors, noise=4)
    assert pairs.striping()[0] == pytest.approx(2, rel=0.04)
    pairs = planted_pairs(errors[:3] * 0)
    pairs.matrix[:, 1] *= 3
    pairs.right[..., 0, 0] = 4 * 1, 12 * 3  # steps of 1 and 3, whose weights are as 1 to 3
    assert pairs.striping()[0] == pytest.approx(np.sqrt(7 / 2))
    pairs = planted_pairs(errors, noise=4)
    # Pairs with next to no pixels in one half count for nothing.
    pairs.matrix[0, ::2], pairs.right[0, ::2] = 1e-4 * MATRIX, 0
    assert pairs.striping()[0] == pytest.approx(2, rel=0.06)


def edges(steps=(), unlike=0.0, uneven=0.0, count=60, unlike_noise=0.0, uneven_noise=0.0):
    """Ordinary steps have a robust deviation of 1. `steps` replace them from pair 20 on.

    The pairs have unequal weights. The first band has no large step, and another unit.
    """
    ordinary = 0.6745 * (-1.0) ** np.arange(count)
    levels, weights = ordinary.copy(), 1 + np.arange(count) % 7
    levels[20 : 20 + len(steps)] = steps
    waves = 0.6745 * np.resize([-1, 0, 1], count)
    between, ratio = 0.5 + unlike_noise * waves, np.exp(uneven_noise * waves)
    between[20 : 20 + np.size(unlike)], ratio[20] = np.add(0.5, unlike), np.exp(uneven)
    sums = np.zeros((count, 2, 2, 9))
    sums[..., :3] = np.outer(weights, [1, 2, 0.5])[:, None, None]
    sums[..., 4:6] = np.multiply.outer(weights * [9 * ordinary, levels / 3], [1.5, 2.5]).swapaxes(
        0, 1
    )[:, :, None]
    sums[..., 6:] = 3 * np.c_[ratio, np.ones(count), between * (1 + ratio)][:, None, None]
    return np.flatnonzero(line_pairs.land_cover_edges(sums, np.array([[0.0, 1]] * 2))).tolist()


@pytest.mark.parametrize(
    ("shared", "name", "edge", "no_edge"),
    [
        ({}, "steps", [6.1], [5.9]),
        ({}, "steps", [-20], [-20, 0, 0, 20]),
        ({}, "steps", [20, -4.9, -4.9, 0], [20, -5.1, -5.1, 0]),
        ({"unlike": 0.2}, "steps", [3.1], [2.9]),
        ({"steps": [4]}, "unlike", 0.051, 0.049),
        ({"steps": [4], "unlike_noise": 0.1}, "unlike", 0.31, 0.29),
        ({"steps": [4]}, "unlike", [0.2] * 15, [0.2] * 16),
        ({}, "uneven", -0.51, -0.49),
        ({"uneven_noise": 0.2}, "uneven", 0.81, 0.79),
    ],
)
def test_the_limits_of_an_edge_of_land_cover(shared, name, edge, no_edge):
    assert edges(**shared, **{name: edge}) == [20]
    assert edges(**shared, **{name: no_edge}) == []


def test_a_stripe_of_four_lines_is_land_cover():
    assert edges([20, 0, 0, 0, -20]) == [20, 24]


def test_the_last_line_may_be_a_stripe_though_no_step_back_is_seen():
    assert edges([20], count=22) == [20] and edges([20], count=21) == []


@pytest.mark.parametrize(("count", "needed"), [(60, 4), (600, 6)])
def test_large_steps_that_recur_are_a_scanners_sweeps(count, needed):
    sweeps = [20, 0, 0, 0, 0, 0] * (needed - 1)
    assert 20 not in edges([*sweeps, 29], count=count)
    assert 20 in edges([*sweeps, 31], count=count)


@pytest.mark.parametrize(("count", "found"), [(8, [3]), (7, [])])
@pytest.mark.parametrize("weight", [1.0, 0.1])
def test_edges_need_eight_pairs(count, found, weight):
    sums = np.tile([weight, weight, 0, 0, 0, 0, 3, 3, 3], (count, 1, 2, 1))
    sums[3, ..., 6] = 30
    assert np.flatnonzero(line_pairs.land_cover_edges(sums, np.array([[0.0, 1]]))).tolist() == found
