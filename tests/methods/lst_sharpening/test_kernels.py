"""The kernels of LST sharpening, on planted detail."""

import numpy as np
import pytest
from scipy import ndimage, stats

from thermotile.methods.lst_sharpening import kernels

pytestmark = pytest.mark.filterwarnings("ignore:Mean of empty")

K1, K2 = 774.8853, 1321.0789
RANDOM = np.random.default_rng(0)
GROUND = stats.zscore(ndimage.gaussian_filter(RANDOM.normal(size=(48, 48)), 1), None)
GROUND = GROUND.astype(np.float32)


def means(values, size=4):
    return np.nanmean(values.reshape(len(values) // size, size, -1, size), axis=(1, 3))


def blocky(values):
    return np.kron(means(values), np.ones((4, 4), np.float32))


def test_cell_means_equal_numpys():
    values = np.where(GROUND > 0, GROUND, np.nan)
    found = kernels.cell_means(np.array([values, 2 * values]), 3)
    np.testing.assert_allclose(found, [means(values, 3), 2 * means(values, 3)], rtol=1e-5)


def test_smoothing_is_a_gaussian_mean_of_the_values_within_two_and_a_half_sigmas():
    values = np.full((1, 21), np.nan, np.float32)
    values[0, [8, 11]] = 10, 20
    distances = np.abs(np.arange(21)[:, None] - [8, 11])
    weights = np.ma.masked_where(distances > 5, stats.norm.pdf(distances, scale=2))
    expected = ((weights * [10, 20]).sum(axis=1) / weights.sum(axis=1)).filled(np.nan)
    np.testing.assert_allclose(kernels.smoothed(values, 2)[0], expected, rtol=1e-6)


def test_detail_has_no_ramp_and_three_quarters_of_a_single_hot_cell():
    cells = np.add.outer(np.arange(9), 2 * np.arange(9)).astype(np.float32)
    assert np.abs(kernels.detail(cells)[2:-2, 2:-2]).max() < 1e-5
    cells[4, 4] += 1
    assert kernels.detail(cells)[4, 4] == pytest.approx(1 - 1 / (2 * np.pi * 0.8**2), abs=1e-3)


def test_a_planted_relation_is_fitted_under_a_regional_gradient():
    predictors = np.array([GROUND, GROUND.T])
    blurred = ndimage.gaussian_filter(3 * GROUND - 2 * GROUND.T, 1)
    temperature = 300 + blurred + np.arange(48, dtype=np.float32) / 5
    details = kernels.cell_details(temperature, predictors, 4)[:, 3:-3, 3:-3].reshape(3, -1)
    coefficients, explained = kernels.fit(details @ details.T, 36)
    np.testing.assert_allclose([*coefficients, explained], [3, -2, 1], rtol=0.005)


@pytest.mark.parametrize(
    ("count", "explained", "kept"), [(20, 0.5, 0.6), (19, 0.5, 0), (100, 0.2, 0.68), (100, 0.05, 0)]
)
def test_coefficients_shrink_by_four_times_what_chance_explains(count, explained, kept):
    products = np.array([[8 / explained, 4, 0], [4, 2, 0], [0, 0, 5]])
    np.testing.assert_allclose(kernels.fit(products, count)[0], [2 * kept, 0], atol=0.004)


def test_predictors_that_sum_to_one_share_their_coefficient():
    products = 1e4 * np.outer([2, 1, -1], [2, 1, -1])
    # A ridge of 0.1% on each of two equal columns takes 0.05% from their sum.
    np.testing.assert_allclose(kernels.fit(products, 10**4)[0], [0.9995, -0.9995], rtol=1e-5)


@pytest.mark.parametrize("claimed", [0.7, 1, 3])
def test_planted_detail_is_recovered_even_if_the_model_misjudges_its_size(claimed):
    truth = 300 + ndimage.gaussian_filter(4 * GROUND, 1) + np.arange(48, dtype=np.float32) / 50
    emissivity = np.full_like(truth, 0.97)
    found = kernels.sharpen(blocky(truth), emissivity, claimed * 4 * GROUND, 4, (K1, K2))
    assert np.std(found - truth) < 0.03 * np.std(blocky(truth) - truth)


def test_with_no_model_a_ramp_is_interpolated():
    truth = (300 + np.add.outer(np.arange(48), -0.5 * np.arange(48)) / 10).astype(np.float32)
    found = kernels.sharpen(blocky(truth), 0 * truth + 1, 0 * truth, 4, (K1, K2))
    np.testing.assert_allclose(found[12:-12, 12:-12], truth[12:-12, 12:-12], atol=0.003)


def test_a_cells_emissivity_does_not_show_in_even_ground():
    even, emissivity = np.full_like(GROUND, 300), blocky(0.95 + 0.02 * GROUND)
    found = kernels.sharpen(even, emissivity, 0 * even, 4, (K1, K2))
    np.testing.assert_allclose(found, 300, atol=1e-3)


def test_the_halo_holds_all_that_a_cell_depends_on():
    ground = np.tile(GROUND, (3, 1))[:, :16]
    layers = blocky(300 + 5 * ground), 0 * ground + 1, 9 * ground
    whole = kernels.sharpen(*layers, 4, (K1, K2))
    part = kernels.sharpen(*(x[: 4 * kernels.HALO_CELLS + 4] for x in layers), 4, (K1, K2))
    np.testing.assert_allclose(part[:4], whole[:4], atol=1e-4, rtol=0)


def test_each_cell_keeps_its_radiance_and_its_gaps():
    temperature, emissivity = blocky(300 + 5 * GROUND), 0.95 + 0.01 * GROUND.T
    temperature[:6, :6], emissivity[20, 20] = np.nan, np.nan
    found = kernels.sharpen(temperature, emissivity, 9 * GROUND, 4, (K1, K2))
    np.testing.assert_array_equal(np.isnan(found), np.isnan(temperature + emissivity))
    radiances = (means(emissivity / np.expm1(K2 / kelvin)) for kelvin in (found, temperature))
    np.testing.assert_allclose(*radiances, rtol=1e-5)


@pytest.mark.parametrize(
    ("observed", "predicted", "gain"), [(6, 12, 0.5), (-6, 12, 0), (36, 12, 1.5), (0, 0.05, 0.5)]
)
def test_the_local_gain_is_a_bounded_ratio_that_tends_to_one(observed, predicted, gain):
    found = kernels._local_gain(*(np.full((3, 3), v, np.float32) for v in (observed, predicted)))
    np.testing.assert_allclose(found, gain, atol=1e-4)
