"""Each retrieval against its formula in float64, and its errors against finite differences."""

import numpy as np
import pytest

from thermotile import qa
from thermotile.methods.lst.kernels import retrievals
from thermotile.methods.lst.kernels.retrievals import ERROR_SOURCES, Estimate, ThermalBand
from thermotile.sensors.sensor_file import load_sensor

LANDSAT = load_sensor("landsat-8")
FIRST, SECOND = ThermalBand(774.89, 1321.08, 0.2), ThermalBand(480.89, 1201.14, 0.3)
RANDOM = np.random.default_rng(0)
KELVIN, E, W = RANDOM.uniform([[260], [0.9], [0.1]], [[330], [0.99], [5]], (3, 200))
E_ERROR, W_ERROR, METHOD = RANDOM.uniform(0.5, 1, (3, 200)) * [[0.02], [0.4], [1]]


def planck(kelvin, band=FIRST):
    return band.k1 / np.expm1(band.k2 / kelvin)


def temperature(radiance):
    return FIRST.k2 / np.log1p(FIRST.k1 / radiance)


def slope(function, at=0.0):
    return (function(at + 1e-5) - function(at - 1e-5)) / 2e-5


def check(found, lst, **errors):
    """Compare a result with `lst` and with the sizes of its `errors`. Any other error is 0."""
    np.testing.assert_allclose(found[0], lst, atol=5e-4, rtol=0)
    for source, own in zip(ERROR_SOURCES, found[1], strict=True):
        expected = np.abs(errors.get(source, 0))
        np.testing.assert_allclose(np.abs(own), expected, rtol=1e-3, atol=1e-4, err_msg=source)


@pytest.mark.parametrize("b", [None, 1324.0])
def test_single_channel(b):
    psi, radiance = LANDSAT.bands["B10"].single_channel.psi, planck(KELVIN)
    gamma = KELVIN**2 / (b * radiance) if b else slope(temperature, radiance)

    def lst(radiance=radiance, e=E, w=W):
        psi1, psi2, psi3 = (np.polyval(row, w) for row in psi)
        return gamma * ((psi1 * radiance + psi2) / e + psi3) + KELVIN - gamma * planck(KELVIN)

    inputs = Estimate(E, E_ERROR), Estimate(W, W_ERROR), FIRST, psi, b, METHOD
    check(
        retrievals.single_channel(radiance, *inputs),
        lst(),
        noise=slope(lst, radiance) / gamma * FIRST.noise,
        emissivity=slope(lambda e: lst(e=e), E) * E_ERROR,
        water_vapour=slope(lambda w: lst(w=w), W) * W_ERROR,
        method=METHOD,
    )


@pytest.mark.parametrize("w", [W, np.sort(W) * 1.3, np.repeat(np.arange(20) * 0.6, 10)])
def test_mono_window(w):
    """A class includes its upper limit. The slope with vapour is a line's through five classes."""
    rows = np.array(LANDSAT.bands["B10"].mono_window.rows)
    row = (w[:, None] > np.arange(1, 10) * 0.6 + 1e-9).sum(axis=1)
    by_class, (a, b, c) = (rows[:, :1] * KELVIN + rows[:, 1:2]) / E + rows[:, 2:], rows[row].T
    near = (np.flatnonzero(np.abs(np.arange(10) - own) <= 2) for own in row)
    by_w = [np.polyfit(0.6 * n, by_class[n, i], 1)[0] for i, n in enumerate(near)]
    inputs = Estimate(E, E_ERROR), Estimate(w, W_ERROR), FIRST, rows
    check(
        retrievals.mono_window(planck(KELVIN), *inputs, method_error=METHOD),
        (a * KELVIN + b) / E + c,
        noise=a / E * FIRST.noise,
        emissivity=slope(lambda e: (a * KELVIN + b) / e, E) * E_ERROR,
        water_vapour=by_w * W_ERROR,
        method=METHOD,
    )


@pytest.mark.parametrize(("rows", "by_w"), [([[1, 0, 2]], 0), ([[1, 0, 2], [1, 0, 5]], 5)])
def test_a_mono_window_may_have_one_or_two_classes(rows, by_w):
    inputs = Estimate(1 + 0 * E, 0 * E), Estimate(0 * W, 1 + 0 * W), ThermalBand(*FIRST[:2]), rows
    found = retrievals.mono_window(planck(KELVIN), *inputs, method_error=0 * METHOD)
    check(found, KELVIN + 2, water_vapour=by_w)


def test_split_window():
    c, (dt, de) = LANDSAT.split_window.c, RANDOM.uniform([[-1], [-0.02]], [[5], [0.01]], (2, 200))

    def lst(ti=KELVIN, tj=KELVIN - dt, e=E, de=de, w=W):
        air = c[0] + c[1] * (ti - tj) + c[2] * (ti - tj) ** 2
        return ti + air + (c[3] + c[4] * w) * (1 - e) + (c[5] + c[6] * w) * de

    by = {
        name: slope(lambda x, name=name: lst(**{name: x}), at)
        for name, at in {"ti": KELVIN, "tj": KELVIN - dt, "e": E, "de": de, "w": W}.items()
    }
    radiances, pair = [planck(KELVIN), planck(KELVIN - dt, SECOND)], [E + de / 2, E - de / 2]
    inputs = pair, E_ERROR, Estimate(W, W_ERROR), [FIRST, SECOND], c, METHOD
    check(
        retrievals.split_window(radiances, *inputs),
        lst(),
        noise=np.hypot(by["ti"] * FIRST.noise, by["tj"] * SECOND.noise),
        emissivity=np.hypot(by["e"] * E_ERROR, by["de"] * E_ERROR / 2),
        water_vapour=by["w"] * W_ERROR,
        method=METHOD,
    )


def test_radiative_transfer():
    tau, up, down = RANDOM.uniform([[0.4], [0.3], [0.5]], [[0.95], [2], [4]], (3, 200))
    changes = RANDOM.uniform(0.5, 1, (5, 200)) * [[-0.04], [0.3], [0.1], [-0.02], [0.1]]
    radiance = tau * (E * planck(KELVIN) + (1 - E) * down) + up

    def lst(d_tau=0, d_up=0, d_radiance=0, e=E):
        sky = down * (1 + d_up / up)
        return temperature(
            ((radiance + d_radiance - up - d_up) / (tau + d_tau) - (1 - e) * sky) / e
        )

    by_vapour, by_model = (slope(lambda x, i=i: lst(*x * changes[i : i + 2])) for i in (0, 3))
    check(
        retrievals.radiative_transfer(
            radiance, Estimate(E, E_ERROR), [tau, up, down, *changes], FIRST
        ),
        KELVIN,
        # The noise is taken as a radiance, near the surface's temperature.
        noise=slope(lambda x: lst(d_radiance=x)) * slope(planck, KELVIN) * FIRST.noise,
        emissivity=slope(lambda e: lst(e=e), E) * E_ERROR,
        water_vapour=by_vapour,
        air_temperature=slope(lambda x: lst(d_radiance=x)) * changes[2],
        method=np.hypot(by_model, 0.25),
    )


def test_the_logarithm_holds_from_120_to_2000_k_and_no_radiance_gives_no_temperature():
    kelvin = np.r_[np.geomspace(120, 2000, 197), np.nan, np.nan, np.nan]
    radiance, tau = np.r_[planck(kelvin[:-3]), 0, -1, -5], np.r_[np.ones(199), -1]
    black, none = Estimate(1 + 0 * E, 0 * E), np.zeros((7, 200))
    found = retrievals.radiative_transfer(radiance, black, [tau, *none], FIRST)
    np.testing.assert_allclose(found[0], kelvin, rtol=5e-7)
    psi, dry = [[0, 0, 1], [0, 0, -1], [0, 0, 0]], Estimate(0 * W, 0 * W)
    lst = retrievals.single_channel(radiance, black, dry, FIRST, psi, None, METHOD)[0]
    np.testing.assert_array_equal(np.isnan(lst), radiance <= 1)


def test_errors_add_in_quadrature():
    assert retrievals.combined(np.array([[3.0], [-4], [12]])) == 13


def test_mcsst_is_mcclains_formula_in_kelvin():
    found = retrievals.mcsst(np.array(290.0), np.array(288.0), 60, [1.01, 2.5, 0.7, -275])
    assert found == pytest.approx(1.01 * 290 + 2.5 * 2 + 0.7 * 2 * (2 - 1) - 275 + 273.15)


def test_odd_temperatures_are_flagged_and_impossible_ones_are_dropped():
    odd, lost = qa.OUT_OF_RANGE, qa.OUT_OF_RANGE | qa.NO_RESULT
    cases = {119.9: lost, 120: odd, 199.9: odd, 200: 0, 350: 0, 350.1: odd, 600: odd, 600.1: lost}
    lst, error = np.float32([*cases, np.nan, 300]), np.float32([98.5] * 4 + [1e6] * 6)
    given = np.uint16([0] * 9 + [qa.CLOUD])
    flags = retrievals.screen(lst, error, given, qa.FALLBACK)
    assert flags.tolist() == [x | qa.FALLBACK for x in (*cases.values(), qa.NO_RESULT)] + [qa.CLOUD]
    assert np.flatnonzero(np.isnan(lst)).tolist() == [0, 7, 8, 9]
    np.testing.assert_array_equal(error, np.float32([98.5] * 4 + [99] * 6) + 0 * lst)
