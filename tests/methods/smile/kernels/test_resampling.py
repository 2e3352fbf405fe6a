"""The resampling of spectra, on known curves and against kriging by brute force."""

import numpy as np
import pytest
from scipy import stats

from thermotile.methods.smile.kernels import resampling
from thermotile.methods.smile.kernels.resampling import detectors, interpolation, resample_block

CENTRES, WIDTHS = 700 + 6.0 * np.arange(12), np.full(12, 7.0)
SHIFTS = np.tile([-2, 0, 1.0], (12, 1))
TRUE = CENTRES[:, None] + SHIFTS


def kriging():
    return interpolation(CENTRES, WIDTHS, SHIFTS)


def red_edge(nm):
    return 0.3 + 0.2 * np.tanh((nm - 725) / 25)


def test_a_smooth_spectrum_returns_to_its_nominal_wavelengths():
    errors = kriging()(red_edge(TRUE)) - red_edge(CENTRES[:, None])
    assert np.abs(errors).max() < 0.05 * np.abs(red_edge(TRUE[:, 0]) - red_edge(CENTRES)).max()
    assert not errors[:, 1].any()


def test_the_weights_are_those_of_kriging_with_bands_integrated_on_a_fine_grid():
    nm = np.arange(690, 780, 0.25)
    prior = 100 + sum(
        variance * np.exp(-0.5 * (np.subtract.outer(nm, nm) / scale) ** 2)
        for scale, variance in zip(resampling._SCALES, resampling._VARIANCES, strict=True)
    )
    sources = CENTRES[[6, 5, 7, 4, 8, 3, 9]]
    bands = (
        stats.norm.pdf(nm, np.r_[sources, sources[0] + 2][:, None], 7 / np.sqrt(np.log(256))) / 4
    )
    covariance = bands @ prior @ bands.T
    noisy = covariance[:7, :7] + 0.002**2 * np.eye(7)
    expected = np.eye(7)[0] + np.linalg.solve(noisy, covariance[:7, 7] - covariance[:7, 0])
    np.testing.assert_array_equal(CENTRES[kriging().taps[6]], sources)
    np.testing.assert_allclose(kriging().weights[6, :7, 0], expected, atol=1e-4)


def test_known_lines_of_daylight_move_exactly():
    seen, wanted = np.sin(TRUE), np.sin(CENTRES[:, None])
    lit = kriging().with_daylight(seen, wanted)
    np.testing.assert_allclose(lit(np.exp(seen)), np.exp(wanted + 0 * seen), rtol=1e-4)
    np.testing.assert_allclose(lit.weights[:, -1] * np.exp(seen), np.exp(wanted + 0 * seen))


@pytest.mark.parametrize("order", [1, -1])
def test_a_detector_starts_where_the_wavelengths_turn_back_but_at_most_four_times(order):
    assert detectors(order * np.tile([1, 2, 3], 5)).tolist() == np.repeat(range(5), 3).tolist()
    assert not detectors(order * np.tile([1, 2, 3], 6)).any()


def test_bands_of_another_detector_are_not_mixed_in():
    centres = np.r_[CENTRES[:8], CENTRES[5:8] + 1]
    found = interpolation(centres, WIDTHS[:11], SHIFTS[:11])(np.repeat([1.0, 5], [8, 3])[:, None])
    np.testing.assert_allclose(found.T, [np.repeat([1, 5], [8, 3])] * 3, rtol=1e-4)


def test_a_block_keeps_its_gaps_dead_elements_other_bands_and_chosen_pixels():
    seen, dead = red_edge(TRUE), np.zeros((12, 3), bool)
    dead[11, 2] = True
    lit = kriging().with_daylight(0 * seen, np.log(2) + 0 * seen)
    whole = lit.skip_dead(dead).for_all_bands(np.arange(1, 13), 13)
    block = np.r_[[[9, 9, 9]], seen][:, None].repeat(2, axis=1)
    block[1, 0, 0] = np.nan
    found = resample_block(block, np.array([[False] * 3, [True] * 3]), whole.taps, whole.weights)
    expected = 2 * kriging()(seen)
    expected[:4, 0], expected[8:, 2] = 2 * block[1:5, 0, 0], seen[8:, 2] * [2, 2, 2, 1]
    np.testing.assert_allclose(found[:, 0], [[9, 9, 9], *expected], rtol=1e-5)
    np.testing.assert_allclose(found[:, 1], block[:, 1], rtol=1e-6)
