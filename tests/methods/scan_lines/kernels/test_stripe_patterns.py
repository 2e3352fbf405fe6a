"""The search for the stripes' pattern, on planted patterns."""

import numpy as np
import pytest

from tests.support.line_pairs import periodic, planted_pairs
from thermotile.methods.scan_lines.kernels import stripe_patterns
from thermotile.methods.scan_lines.kernels.stripe_patterns import Pattern, find_pattern

UNRELATED = np.random.default_rng(3).normal(size=(240, 1, 2))


def power(errors):
    return (np.diff(errors, axis=0) ** 2).sum() / (len(errors) - 1)


def wave(frequency, lines=240):
    return np.cos(2 * np.pi * frequency * np.arange(lines) + 1)[:, None, None] * [1, 0.5]


@pytest.mark.parametrize("period", [2, 5, 6, 16])
def test_a_planted_period_and_its_errors_are_found(period):
    errors = periodic(period, 100, bands=2)
    pairs = planted_pairs(errors, noise=0.02)
    pattern, found = find_pattern([pairs.band(0), pairs.band(1)], None, spectral=False)
    assert pattern == Pattern(period) and found == pytest.approx(power(errors), rel=0.01)
    np.testing.assert_allclose(pattern.fit(pairs, 0 * errors), errors, atol=0.02)
    waves = stripe_patterns._waves(np.arange(period), stripe_patterns.harmonics(period))
    np.testing.assert_allclose(waves.T @ waves / period, np.eye(period - 1), atol=1e-12)


def test_one_bad_detector_is_moved_to_the_five_good_ones():
    errors = np.outer(np.arange(60) % 6 == 2, [3.0, 1])[:, None]
    found = Pattern(6).fit(planted_pairs(errors, noise=0.01), 0 * errors)
    np.testing.assert_allclose(found, errors, atol=0.01)


@pytest.mark.parametrize(("spread", "bad", "reference"), [(0.14, 4, 5), (0.16, 4, 0), (0.01, 5, 0)])
def test_most_detectors_agree_if_three_fifths_lie_within_15_percent(spread, bad, reference):
    distances = np.r_[0, np.full(10 - bad, spread), np.ones(bad)]
    distances[-bad:] = np.sqrt((11 - (10 - bad) * spread**2) / bad)  # for an RMS of 1
    errors = 5 + 3 * distances * np.resize([1, -1], 11)
    assert stripe_patterns._reference_response(errors[:, None, None]) == reference


def test_waves_of_no_whole_period_are_found_strongest_first():
    errors = 2 * wave(0.2345) + wave(0.1357)
    pairs = planted_pairs(errors, noise=0.2)
    pattern, found = find_pattern([pairs], None, spectral=True)
    assert pattern.period is None and pattern.frequencies == pytest.approx(
        (0.2345, 0.1357), abs=1e-4
    )
    np.testing.assert_allclose(pattern.fit(pairs, 0 * errors), errors, atol=0.12)
    assert found == pytest.approx(power(errors), rel=0.02)


@pytest.mark.parametrize("spectral", [False, True])
def test_noise_has_no_pattern_and_unrelated_detectors_have_no_period(spectral):
    assert find_pattern([planted_pairs(0 * UNRELATED, 1)], None, spectral) == (Pattern(), 0)
    pattern, found = find_pattern([planted_pairs(UNRELATED, 0.05)], None, spectral)
    assert pattern == Pattern() and found == pytest.approx(power(UNRELATED), rel=0.1)


@pytest.mark.parametrize(("share", "period"), [(0.09, 6), (0.125, None)])
def test_a_period_may_leave_a_tenth_of_its_power_unexplained(share, period):
    errors = periodic(6, 240)
    errors = errors + UNRELATED * np.sqrt(share * power(errors) / power(UNRELATED))
    assert find_pattern([planted_pairs(errors, 0.01)], None, False)[0] == Pattern(period)
    assert find_pattern([planted_pairs(errors, 0.01)], 6, False)[0] == Pattern(6)
    assert find_pattern([planted_pairs(errors, 0.01)], "each", False)[0] == Pattern()


@pytest.mark.parametrize(("share", "period"), [(0.0045, 6), (0.006, None)])
def test_frequencies_replace_a_period_that_leaves_half_a_percent(share, period):
    errors, other = periodic(6, 480), wave(0.175, 480)
    errors = errors + other * np.sqrt(share * power(errors) / power(other))
    assert find_pattern([planted_pairs(errors, 0.001)], None, True)[0].period == period


@pytest.mark.parametrize(("pairs", "is_found"), [(24, True), (23, False)])
def test_a_period_must_repeat_2_4_times(pairs, is_found):
    steps = np.diff(periodic(10, pairs + 1)[:, 0, 0])[None]
    assert (stripe_patterns._best_period(steps, np.ones_like(steps)) == 10) == is_found


def test_the_score_of_a_fit_worked_by_hand():
    """98 x ln 10 = 225.65, less 1.5 x 5 x ln 100 = 34.54. The second band gains too little."""
    before, after, count = np.array([10.0, 10, 10]), np.array([1.0, 9, 0]), np.array([98, 98, 8])
    assert stripe_patterns._fit_score(before[:2], after[:2], count[:2], 3) == pytest.approx(
        191.11, abs=0.01
    )
    assert stripe_patterns._fit_score(before[2:], after[2:], count[2:], 3) == pytest.approx(
        93.25, abs=0.01
    )


def test_no_pair_weighs_more_than_the_mean():
    pairs = planted_pairs(np.outer([0.0, 1, 3, 2], [1, 0])[:, None])
    pairs.matrix[:, 0] *= 4
    pairs.right[:, 0] *= 4
    np.testing.assert_allclose(stripe_patterns._levels([pairs]), [[[1, 2, -1]], [[16, 8, 8]]])


@pytest.mark.parametrize(("lines", "most"), [(41, 5), (400, 24)])
def test_at_most_24_peaks_are_kept_and_one_for_each_eight_lines(lines, most):
    frequencies = np.linspace(0.03, 0.47, most + 3)
    steps = np.cos(2 * np.pi * np.outer(np.arange(lines), frequencies)) @ 0.6 ** np.arange(most + 3)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(stripe_patterns, "_fit_score", lambda *_: 1.0)
        assert len(stripe_patterns._spectral_peaks(steps[None], np.ones((1, lines)))) == most


@pytest.mark.parametrize(("evidence", "is_striped"), [(2.1, True), (1.9, False)])
def test_stripes_with_no_pattern_need_twice_the_evidence_of_chance(evidence, is_striped):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(stripe_patterns, "_evidence", lambda groups: evidence)
        assert (find_pattern([planted_pairs(UNRELATED, 0.05)], None, False)[1] > 0) == is_striped


def test_stripes_are_found_though_another_group_is_clean_and_lines_are_missing():
    clean = planted_pairs(0 * UNRELATED, 0.05)
    assert find_pattern([clean, planted_pairs(UNRELATED, 0.05)], None, False)[1] > 0
    clean.matrix[:, 90:] = clean.right[:, 90:] = 0
    for errors, period in ((periodic(7, 240), 7), (wave(0.175), 40)):
        pairs = planted_pairs(errors, 0.05)
        pairs.matrix[:, 50:70] = pairs.right[:, 50:70] = 0
        assert find_pattern([clean, pairs], None, False)[0] == Pattern(period)
    levels, weights = stripe_patterns._levels([pairs])
    assert stripe_patterns._spectral_peaks(levels, weights)[0] == pytest.approx(0.175, abs=2e-4)


def test_lines_of_any_weight_count_towards_a_peak():
    steps = wave(0.2345)[:, 0, 0] + np.random.default_rng(0).normal(size=240)
    found = stripe_patterns._spectral_peaks(steps[None], np.full((1, 240), 0.5))
    assert found == pytest.approx([0.2345], abs=1e-3)
