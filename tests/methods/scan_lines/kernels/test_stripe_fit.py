"""The fit of detector errors, on planted errors and against dense linear algebra."""

import numpy as np
import pytest
from scipy.linalg import block_diag

from tests.support.line_pairs import MATRIX, periodic, planted_pairs
from thermotile.methods.scan_lines.kernels import stripe_fit

SHAPES = np.array([[2.0, 0], [0.5, 1]])


def detectors(lines):
    return np.random.default_rng(5).normal(size=(lines, 1, 2)) @ SHAPES.T


def test_the_chain_is_solved_as_a_dense_system_is():
    random = np.random.default_rng(0)
    roots, right, variances = (
        random.normal(size=(5, 2, 2)),
        random.normal(size=(5, 2)),
        1 + random.random(6),
    )
    normal, steps = roots @ roots.swapaxes(1, 2), np.kron(np.diff(np.eye(6), axis=0), np.eye(2))
    dense = steps.T @ block_diag(*normal) @ steps + np.diag(1 / variances.repeat(2))
    expected = np.linalg.solve(dense, steps.T @ right.ravel())
    np.testing.assert_allclose(stripe_fit._solve_chain(normal, right, variances).ravel(), expected)


def test_whitened_steps_have_unit_noise():
    errors = periodic(7, 4000, bands=2)
    whiten, observed = stripe_fit._whiten(planted_pairs(errors, noise=3))
    noise = observed - (whiten @ np.diff(errors, axis=0).reshape(-1, 4, 1))[..., 0]
    np.testing.assert_allclose(np.cov(noise.T), np.eye(4), atol=0.08)


def test_a_pair_whose_halves_disagree_wildly_counts_for_little_and_spoils_no_other():
    pairs = planted_pairs(np.zeros((400, 1, 2)), noise=1)
    before = np.abs(stripe_fit._whiten(pairs)[0]).max(axis=(1, 2))
    pairs.right[0, 7] = 300
    after = np.abs(stripe_fit._whiten(pairs)[0]).max(axis=(1, 2))
    assert after[7] < 0.05 * before[7] and np.median(after / before) == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize(("pairs", "is_measured"), [(4, True), (3, False)])
def test_the_noise_is_measured_from_four_pairs_and_else_taken_as_one(pairs, is_measured):
    whiten = stripe_fit._whiten(planted_pairs(np.zeros((pairs + 1, 1, 2)), noise=50))[0][0]
    assert np.allclose(whiten.T @ whiten, 2 * MATRIX, rtol=0.01) != is_measured


def test_the_detectors_covariance_is_recovered_under_noise():
    errors = detectors(6000)
    shapes = stripe_fit.detector_variation(planted_pairs(errors, noise=1), errors).shapes
    np.testing.assert_allclose(shapes @ shapes.T, SHAPES @ SHAPES.T, rtol=0.06)


def test_the_evidence_is_the_ratio_of_signal_to_noise_over_that_of_chance():
    """Steps of half lines have a variance of 1, so second differences over the root of 6 have 1/6.

    That is the signal of 1 over a noise of 1/6. With 2,000 samples, chance gives 0.1346.
    """
    errors = (
        np.random.default_rng(1).normal(size=(4002, 1, 1))
        * np.linalg.inv(np.linalg.cholesky(MATRIX))[0]
    )
    found = stripe_fit.detector_variation(planted_pairs(errors, noise=1), 0 * errors)
    assert found.evidence == pytest.approx(6 / 0.1346, rel=0.08)


@pytest.mark.parametrize(("ratio", "components"), [(1.26, 1), (1.24, 0)])
def test_a_component_must_stand_above_the_marchenko_pastur_edge(ratio, components):
    """For 4 channels and 49 samples, the edge with its margin is (1 + 3.5 / 7)^2 - 1."""
    noise = np.diag([4.0, 1, 2, 3])
    found = stripe_fit._significant_variation(np.diag([4 * ratio, 1, 0, 0]), noise, 49)
    np.testing.assert_allclose(found.shapes**2, np.c_[[4 * ratio, 0, 0, 0]][:, :components])
    assert found.evidence == pytest.approx(ratio / 1.25)


def test_noise_alone_and_too_few_lines_give_no_errors():
    none = np.zeros((300, 2, 2))
    assert not stripe_fit.fit_lines(planted_pairs(none, noise=1), none).any()
    assert not stripe_fit.fit_pattern(
        planted_pairs(none, 1), np.eye(6)[np.arange(300) % 6, 1:]
    ).any()
    for lines in (7, 8):
        errors = detectors(lines)
        assert stripe_fit.fit_lines(planted_pairs(errors, 0.01), errors).any() == (lines == 8)


def test_each_lines_errors_are_those_of_the_best_filter_that_knows_the_variances():
    errors = detectors(300)
    pairs, steps = planted_pairs(errors, noise=1), np.kron(np.diff(np.eye(300), axis=0), np.eye(2))
    prior = np.kron(np.eye(300), np.linalg.inv(SHAPES @ SHAPES.T))
    normal = steps.T @ np.kron(np.eye(299), 2 * MATRIX) @ steps + prior
    best = np.linalg.solve(normal, steps.T @ pairs.right.sum(axis=0).ravel())
    found = stripe_fit.fit_lines(pairs, errors).ravel()
    assert np.std(found - best) < 0.1 * np.std(best - errors.ravel())


def test_a_few_bad_detectors_are_corrected_and_the_good_ones_left():
    errors = np.zeros((400, 1, 2))
    errors[10::50, 0, 0] = 20
    found = stripe_fit.fit_lines(planted_pairs(errors, noise=1), errors)
    bad = errors[:, 0, 0] > 0
    np.testing.assert_allclose(found[bad, 0, 0], 20, rtol=0.05)
    assert found[~bad].std() < 0.15


def test_a_weak_pattern_is_shrunk_by_its_share_of_noise():
    """A pattern's free fit is the mean step of each detector, whose variance is known."""
    basis = np.kron(np.eye(150), np.c_[[0, 1, 0, 0]])
    planted = np.random.default_rng(2).normal(0, 0.25, (150, 1)) * [1, 0]
    pairs = planted_pairs((basis @ planted)[:, None], noise=1)
    steps = np.linalg.solve(2 * MATRIX, pairs.right.sum(axis=0)[:, 0].T).T
    free = np.linalg.lstsq(np.diff(basis, axis=0), steps)[0]
    found = stripe_fit.fit_pattern(pairs, basis)[1::4, 0]
    assert np.polyfit(free @ MATRIX[0] / 4, found[:, 0], 1)[0] == pytest.approx(0.5, abs=0.08)


def test_a_clear_pattern_is_recovered_in_each_band():
    errors = periodic(6, 120, bands=2)
    basis = (np.eye(6) - 1 / 6)[np.arange(120) % 6, 1:]
    np.testing.assert_allclose(
        stripe_fit.fit_pattern(planted_pairs(errors, 0.01), basis), errors, atol=0.005
    )


def test_noise_far_above_the_usual_is_weighed_down_to_the_limit():
    """With 4 channels the limit is 5 times the usual square."""
    noise = np.outer([1, -1, 1, 1, 2.2, 10, 0], [1, 2, 3, 4])
    np.testing.assert_allclose(stripe_fit._robust_weights(noise), [1] * 5 + [5**0.5 / 10, 1])
    noise[3, 0] = 20
    in_other_units = stripe_fit._robust_weights(noise * [1, 100, 0.1, 7])
    np.testing.assert_allclose(in_other_units, stripe_fit._robust_weights(noise))


@pytest.mark.parametrize(("samples", "kept"), [(1, 0), (4, 0.749), (10**6, 0.999)])
def test_correlations_shrink_when_samples_are_few(samples, kept):
    found = stripe_fit._regularise(np.array([[4.0, 6], [6, 9]]), samples)
    np.testing.assert_allclose(found, [[4, 6 * kept], [6 * kept, 9]])
