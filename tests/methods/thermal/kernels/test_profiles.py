"""Profiles, against the US Standard Atmosphere, LOWTRAN's columns and closed forms."""

import numpy as np
import pytest
from pvlib.atmosphere import alt2pres

from scripts.climatology import profiles_of
from tests.support import atmospheres as truth
from thermotile.methods.thermal.kernels import profiles
from thermotile.methods.thermal.kernels.profiles import SIGMA, make_sounding

METRES = np.arange(500.0, 11_001, 500)
HPA, KELVIN = alt2pres(METRES) / 100, 288.15 - 0.0065 * METRES
UNKNOWN = np.full((1, METRES.size), np.nan)


def test_the_standard_atmosphere_is_pvlibs():
    np.testing.assert_allclose(profiles.standard_pressure(METRES), HPA, rtol=5e-5)
    np.testing.assert_allclose(profiles.standard_height(HPA), METRES, atol=0.3)


def test_the_levels_and_columns_are_those_of_lowtrans_profiles(data):
    cases = truth.atmospheres(data)
    true = profiles_of(cases)
    np.testing.assert_allclose(true.pressure, true.pressure[:, :1] * SIGMA, rtol=1e-6)
    np.testing.assert_allclose(true.column, cases["column_cm"], rtol=5e-4)
    np.testing.assert_allclose(true.with_column(2.0).column, 2, rtol=2e-4)


def test_even_humidity_weighs_its_share_of_the_air():
    """1,000 hPa are 1,019.7 g/cm2, and a mole fraction of 1% is a specific humidity of 0.6243%."""
    pressure = np.linspace(1000, 0, 11)
    even = profiles.Profile(pressure, pressure, np.full(11, 0.01), pressure)
    assert even.column == pytest.approx(1019.7 * 0.006243, rel=1e-4)
    assert even.mean_by_water(pressure) == pytest.approx(500)


def test_heights_follow_from_hydrostatic_balance_down_to_1100_hpa():
    kelvin = np.where(METRES == 4000, np.nan, KELVIN)[None]
    sounding = make_sounding(HPA, kelvin, np.zeros_like(kelvin), UNKNOWN)
    metres = np.r_[-698.3, METRES]
    assert sounding.pressure[0] == 1100
    np.testing.assert_allclose(sounding.height[0], metres, atol=1)
    np.testing.assert_allclose(sounding.kelvin[0], 288.15 - 0.0065 * metres, atol=0.03)
    wanted = np.array([-300.0, 1700, 10_900])
    three = sounding.take(np.zeros(3, int))
    np.testing.assert_allclose(three.pressure_at(wanted), alt2pres(wanted) / 100, rtol=6e-4)
    np.testing.assert_allclose(three.height_at(alt2pres(wanted) / 100), wanted, atol=5)


def test_moist_air_is_thicker_and_a_given_height_moves_the_others():
    given = np.where(METRES == 500, 620, UNKNOWN)
    sounding = make_sounding(HPA, KELVIN[None], np.full(given.shape, 0.03), given)
    expected = 620 + (METRES - 500) / (1 - 0.378 * 0.03)
    np.testing.assert_allclose(sounding.height[0, 1:], expected, atol=1)


def test_the_models_levels_start_at_the_ground_and_keep_a_thin_moist_layer():
    water = np.where(METRES == 5000, 0.02, 0.002)
    sounding = make_sounding(HPA, KELVIN[None], water[None], METRES[None])
    (pressure,), (kelvin,), (found,) = sounding.above(np.array([1000.0]))
    np.testing.assert_allclose(pressure, HPA[1] * SIGMA)
    expected = np.where(pressure < HPA[-1], np.nan, 288.15 * (pressure / 1013.25) ** 0.190263)
    np.testing.assert_allclose(kelvin, expected, atol=0.02)
    fine = np.linspace(HPA[1], HPA[-1], 4000)
    humidity = np.exp(np.interp(-np.log(fine), -np.log(HPA), np.log(water)))
    assert profiles.column(pressure, np.nan_to_num(found)) == pytest.approx(
        profiles.column(fine, humidity), rel=0.02
    )
