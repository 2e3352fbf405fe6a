"""The measurement and correction of detectors' responses, against scipy and by hand."""

import numpy as np
import pytest
from scipy import ndimage, stats
from scipy.interpolate import make_interp_spline

from thermotile.methods.scan_lines.kernels import stripes
from thermotile.methods.scan_lines.kernels.stripes import HALO

KNOTS = np.array([10.0, 20, 35, 60])


def test_a_planted_response_is_undone_even_beyond_its_knots():
    errors = np.array([[1.0, -2, 3, 5], [-4, 0, 2, -1]])
    truth = np.tile(np.float32([5, 15, 19.5, 21, 36, 59, 80, np.nan, 0]), (2, 1))
    read = np.float32([make_interp_spline(KNOTS, KNOTS + e, 1)(truth[0]) for e in errors])
    read[:, -1], found = 0, np.empty_like(truth)
    stripes.undo_response(read, KNOTS, errors, found)
    np.testing.assert_allclose(found, truth, rtol=1e-6)


@pytest.mark.parametrize("destriped", [False, True])
def test_a_weight_is_the_inverse_of_the_mean_squared_step_nearby(destriped):
    lines = np.random.default_rng(0).random((2, 8, 12), np.float32)
    along, across = ((np.diff(lines, axis=a, append=0) ** 2).mean(axis=0) for a in (2, 1))
    total = ndimage.correlate(along, [[0] * 5, [1, 1, 1, 1, 0], [1, 1, 1, 1, 0]])
    total += destriped * ndimage.correlate(across, [[0, 1, 0], [1, 2, 1], [0, 1, 0]])
    expected = 1 / (0.15 + total / (14 if destriped else 8))
    found = stripes.pair_weights(lines, lines, destriped)
    np.testing.assert_allclose(found, np.pad(expected[1:-2, 2:-3], [(1, 2), (2, 3)]), rtol=1e-5)


@pytest.mark.parametrize("slopes", [(0, 0), (1, 0), (0, 1), (1, 1), (1, -1)])
def test_only_a_constant_area_gets_no_weight(slopes):
    raw = np.float32(7 + np.tensordot(slopes, np.indices((6, 9)), 1))[None]
    assert stripes.pair_weights(raw, raw, False).any() == any(slopes)


def test_the_sums_are_the_normal_equations_of_a_linear_spline():
    random = np.random.default_rng(0)
    lines = random.uniform(5, 70, (2 * HALO + 1, 31)).astype(np.float32)
    weights, halves = random.random(lines.shape, np.float32), np.r_[np.arange(30) % 3 - 1, -1]
    weights[HALO, 1:3], found = (0, 1), np.zeros((1, 2, 15))
    stripes.add_pair_sums(lines, weights, halves, KNOTS, found)
    pair = lines[HALO : HALO + 2]
    for half in (0, 1):
        own = np.flatnonzero((halves == half) & (weights[HALO] > 0))
        design = make_interp_spline(KNOTS, np.eye(4), 1)(pair.mean(axis=0)[own])
        matrix = design.T * weights[HALO, own] @ design
        right = design.T * weights[HALO, own] @ np.diff(pair, axis=0)[0, own]
        texture = np.abs(np.diff([*pair, pair[0] - pair[1]])[:, own]).sum(axis=1)
        expected = [*np.diag(matrix), *np.diag(matrix, 1), 0, *right, *texture]
        np.testing.assert_allclose(found[0, half], expected, rtol=1e-4)


def test_entropy_agrees_with_scipy():
    counts = np.random.default_rng(0).binomial(255, 0.3, 5000)
    expected = stats.entropy(np.bincount(counts), base=2)
    assert stripes.entropy(np.r_[counts, np.nan], (-0.5, 255.5)) == pytest.approx(expected)


def test_one_odd_pixel_gives_weight_only_to_the_pairs_that_it_is_near():
    raw = np.zeros((1, 9, 16), np.float32)
    raw[0, 4, 8] = 1
    expected = np.zeros((9, 16), bool)
    expected[3, 7:11] = expected[4, 6:11] = True
    np.testing.assert_array_equal(stripes.pair_weights(raw, raw, False) > 0, expected)
