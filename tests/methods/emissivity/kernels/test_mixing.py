"""Emissivity from fractions, NDVI and classes, against the formulas written out in float64."""

import numpy as np
import pytest

from thermotile import qa
from thermotile.methods.emissivity.kernels import mixing

RANDOM = np.random.default_rng(0)
VALUES = np.array([[0.985, 0.988], [0.934, 0.96], [0.968, 0.975], [np.nan, np.nan]])
SPREADS = np.array([0.009, 0.033, 0.018, 0.5])
FRACTIONS = RANDOM.dirichlet(np.full(4, 0.7), (50, 90)).T.astype(np.float32)


def test_shade_is_shared_among_the_covers_and_their_errors_are_independent():
    lit = FRACTIONS[:3].sum(axis=0)
    shares = FRACTIONS[:3] / lit
    emissivity = mixing.from_fractions(FRACTIONS, VALUES)
    error = mixing.error_from_fractions(FRACTIONS, values=VALUES, spreads=SPREADS)
    np.testing.assert_allclose(emissivity, np.tensordot(VALUES[:3].T, shares, 1), rtol=1e-6)
    np.testing.assert_allclose(error, np.linalg.norm(shares.T * SPREADS[:3], axis=-1).T, rtol=1e-5)


@pytest.mark.parametrize(("residual", "metal"), [(0, 0.099), (0.306, 0.198), (3, 0.33)])
def test_a_poor_fit_and_possible_metal_add_to_the_error(residual, metal):
    """The misfit's part ends at half the range of the covers, where all of the metal's counts."""
    fractions = np.float32([[0.2], [0.8], [0], [0]])
    error = mixing.error_from_fractions(
        fractions,
        np.float32([residual]),
        values=VALUES,
        spreads=SPREADS,
        residual_gain=0.05,
        may_be_metal=[False, True, False, False],
    )
    parts = [0.2 * 0.009, 0.8 * 0.033, 0.8**3 * metal, min(0.05 * residual, 0.0255)]
    assert error == pytest.approx(np.linalg.norm(parts), rel=1e-4)


def test_a_pixel_needs_a_thousandth_of_lit_cover():
    fractions = np.float32([[0.00101, 0.00099], [0, 0], [0, 0], [0.999, 0.999]])
    found = mixing.from_fractions(fractions, VALUES)[0]
    error = mixing.error_from_fractions(fractions, values=VALUES, spreads=SPREADS)
    np.testing.assert_allclose([found, error], [[0.985, np.nan], [0.009, np.nan]], rtol=1e-6)


def test_the_thresholds_of_ndvi_are_sobrinos():
    red, nir = RANDOM.uniform(-0.02, 0.4, (2, 50, 90))
    rows = [[0.979, -0.057, 0.968, 0.021, 0.99], [0.982, -0.028, 0.974, 0.015, 0.995]]
    found, error = mixing.from_ndvi(red, nir, rows, (0.02, 0.005))
    with np.errstate(invalid="ignore"):
        ndvi = (nir.clip(0) - red.clip(0)) / (nir.clip(0) + red.clip(0))
    cover = np.clip((ndvi - 0.2) / 0.3, 0, 1) ** 2
    for own, (a, b, c, d, full) in zip(found, rows, strict=True):
        expected = np.select([ndvi < 0.2, ndvi > 0.5], [a + b * red, full], c + d * cover)
        np.testing.assert_allclose(own, expected, atol=1e-6)
    np.testing.assert_allclose(error, 0.02 * (1 - cover) + 0.005 * cover, atol=1e-6)


def test_a_class_that_the_table_lacks_has_no_emissivity():
    classes = np.float32([7, 3, 5, 9, 1, np.nan])
    found, error = mixing.from_classes(classes, [7, 3], VALUES[:2], SPREADS[:2])
    expected = np.c_[np.c_[VALUES, SPREADS][:2].T, np.full((3, 4), np.nan)]
    np.testing.assert_allclose([*found, error], expected, rtol=1e-6)


@pytest.mark.parametrize("has_defaults", [True, False])
def test_water_snow_and_gaps_get_their_defaults(has_defaults):
    own, none = [0.95, 0.96, 0.02], [np.nan] * 3
    defaults = [[0.99, 0.985, 0.005], [0.989, 0.982, 0.008], [0.97, 0.975, 0.03]]
    flags = np.uint16([qa.WATER, qa.SNOW, 0, 0, qa.CLOUD | qa.WATER])
    values = np.float32([own, own, none, own, own]).T.copy()
    given = np.array(defaults if has_defaults else [none] * 3)
    found = mixing.fill_masked(values, flags, given)
    expected = [*(defaults if has_defaults else [own, own, none]), own, none]
    np.testing.assert_allclose(values.T, expected, rtol=1e-6)
    assert (found ^ flags).tolist() == [0, 0, qa.FALLBACK if has_defaults else qa.NO_RESULT, 0, 0]
