"""The band model and its tables, against LOWTRAN 7's own spectra, bin by bin."""

import numpy as np
import pytest
from pvlib.atmosphere import alt2pres
from scipy import constants

from tests.support import atmospheres as truth
from thermotile.methods.thermal import tables
from thermotile.methods.thermal.kernels.band_model import Absorption, Terms, in_band, spectra
from thermotile.methods.thermal.kernels.profiles import Profile

MODEL = tables.absorption()


@pytest.fixture(scope="module")
def cases(data):
    return truth.atmospheres(data)[::4]


@pytest.fixture(scope="module")
def profile(cases):
    names = "pressure_hpa", "kelvin", "h2o_mole_fraction", "o3_mole_fraction"
    return Profile(*(cases[name].astype(float) for name in names))


def test_each_bin_has_lowtrans_transmittance_and_radiances(cases, profile):
    np.testing.assert_array_equal(MODEL.wavenumber, truth.WAVENUMBER)
    found = spectra(MODEL, profile)
    slant = spectra(MODEL, profile, 1 / np.cos(np.radians(50)), with_sky=False)
    names = "tau", "up", "down", "tau_50deg", "up_50deg"
    for name, values in zip(names, (*found, *slant[:2]), strict=True):
        # 0.07 is half a kelvin, in the worst bin of the worst profile.
        np.testing.assert_allclose(values, cases[name], atol=0.01 if "tau" in name else 0.07)
    # LOWTRAN also has ammonia, which absorbs from 815 to 985 cm-1.
    ratios = np.ma.log(found.transmittance) / np.ma.log(np.ma.masked_less(cases["tau"], 0.01))
    assert np.abs(ratios.mean(axis=0) - 1)[np.abs(MODEL.wavenumber - 900) > 85].max() < 0.01


@pytest.mark.parametrize("kelvin", [250.0, 275.0, 305.0])
def test_each_absorber_of_a_uniform_layer_follows_lowtrans_formula(kelvin):
    """The layer is 2 hPa thick at 701 hPa, with 1% of water and 1 ppm of ozone."""
    air = 2e2 / constants.g / 1e4 / (0.99 * 28.964e-3 + 0.01 * 18.015e-3) * constants.N_A
    atm_cm = air / (constants.value("Loschmidt constant (273.15 K, 101.325 kPa)") * 1e-6)
    water = 0.01 * air / constants.N_A * 18.015

    def lines(amount, a, n, m):
        return (amount * (701 / 1013.25) ** n * (273.15 / kelvin) ** m) ** a

    pairs = 1e-20 * air * 0.01 * 701 / 1013.25 * 296 / kelvin
    cold = np.interp(kelvin, [260, 296], [1, 0])
    # The exponents of Pierluissi's band model, from Kneizys et al. 1988.
    depths = {
        "h2o_low": lines(water, 0.5299, 1.1406, -2.6343),
        "h2o_high": lines(water, 0.5416, 0.9834, -2.5294),
        "co2_low": lines(400e-6 * atm_cm, 0.6176, 0.6705, -2.2560),
        "co2_high": lines(400e-6 * atm_cm, 0.6810, 0.7038, -5.0768),
        "o3": lines(1e-6 * atm_cm, 0.7593, 0.4221, 0.7678),
        "n2o": lines(0.32e-6 * atm_cm, 0.7201, 0.7203, -0.1836),
        "ch4": lines(1.7e-6 * atm_cm, 0.5844, 0.7139, -0.4185),
        "self_296": 1.1 * pairs * 0.01 * (1 - cold),
        "self_260": 1.1 * pairs * 0.01 * cold,
        "foreign": pairs * 0.99,
        "hno3": 7.91e-11 * atm_cm,
    }
    layer = Profile(np.array([702.0, 700]), *(np.full(2, x) for x in (kelvin, 0.01, 1e-6)))
    for name, depth in depths.items():
        alone = Absorption(
            np.array([900.0]), {name: np.array([1 / (depth or 1)])}, MODEL.trace_gases
        )
        tau, up, _ = spectra(alone, layer, continuum=1.1)
        assert -np.log(tau) == pytest.approx(1 if depth else 0, abs=5e-4), name
        assert up == pytest.approx((1 - tau) * truth.black(kelvin)[40], rel=1e-5)


def test_the_tables_are_smooth_where_the_physics_is():
    """A small entry can be wrong within LOWTRAN's tolerance, but not without a kink."""
    for name in ("self_296", "self_260"):
        assert np.abs(np.diff(np.log(MODEL.coefficients[name]), 2)).max() < 0.04
    assert min(row.min() for row in MODEL.coefficients.values()) == 0
    gases = MODEL.trace_gases
    km = np.r_[0:26, 27.5:51:2.5, 55:81:5]
    np.testing.assert_allclose(gases["pressure"][:12], alt2pres(1000 * km[:12]) / 100, rtol=0.004)
    heights = np.diff(km) / -np.diff(np.log(gases["pressure"]))
    assert heights.min() > 6 and heights.max() < 8.5
    for name in ("n2o", "ch4"):
        assert (np.diff(gases[name]) <= 0).all() and gases[name].min() > 0
    assert (np.diff(np.diff(gases["hno3"]) > 0) != 0).sum() == 1 and gases["hno3"].min() > 0


def test_a_bands_terms_give_the_radiance_that_its_bins_give(data, cases):
    weights, kelvin = truth.weights(data, "landsat-5", "B6"), cases.air + 5
    tau, up, down = in_band(MODEL, Terms(cases["tau"], cases["up"], cases["down"]), weights, kelvin)
    found = tau * (0.9 * truth.black(kelvin) @ weights + 0.1 * down) + up
    np.testing.assert_allclose(found, cases.radiance(kelvin, 0.9, weights), rtol=1e-5)
