"""Measures of a spectrum's shape, in the cases where each is exact."""

import numpy as np
import pytest

from thermotile import UsageError
from thermotile.kernels.radiometry import planck, planck_constants
from thermotile.methods.emissivity.kernels.relative import alpha_residuals, spectral_ratios, tisi

UM, E = np.array([8.3, 9.1, 10.6, 11.3]), np.array([0.8, 0.85, 1.0, 0.96])
K1, K2 = planck_constants(UM)


def test_ratios_are_exact_if_one_band_is_black():
    np.testing.assert_allclose(spectral_ratios(E * planck(310.0, K1, K2), UM), E / 0.96)


def test_alpha_residuals_are_exact_under_wiens_law():
    alpha = UM * np.log(E)
    np.testing.assert_allclose(
        alpha_residuals(E * K1 * np.exp(-K2 / 310), UM), alpha - alpha.mean()
    )


def test_tisi_is_exact_at_its_own_temperature():
    powers = np.log(planck(300.01, K1, K2) / planck(299.99, K1, K2))
    np.testing.assert_allclose(
        tisi(E * planck(300.0, K1, K2), UM), E / 0.96 ** (powers / powers[-1])
    )


def test_the_limits_of_the_inputs():
    assert (
        np.isnan(alpha_residuals([[0.5, 0], [0.5, 0.5]], [3, 20])).tolist() == [[False, True]] * 2
    )
    assert all(tisi([1, 1], [8, 9], temperature=kelvin)[1] == 1 for kelvin in (150, 1500))
    for radiance, um, kelvin in [
        ([1, 1], [2.9, 9], 300), ([1, 1], [9, 20.1], 300), ([1], [9], 300),
        ([1, 1, 1], [8, 9], 300), ([1, 1], [8, 9], 149), ([1, 1], [8, 9], 1501),
    ]:  # fmt: skip
        with pytest.raises(UsageError):
            tisi(radiance, um, temperature=kelvin)
