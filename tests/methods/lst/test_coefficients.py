"""Every shipped thermal coefficient against an independent value, and the fitting of new ones."""

import json
import tomllib
from pathlib import Path

import numpy as np
import pytest

import thermotile
from tests.support import atmospheres as truth
from tests.support.atmospheres import rmse, weights
from thermotile import sensors
from thermotile.kernels.radiometry import brightness_temperature
from thermotile.methods.lst import simulation
from thermotile.methods.lst.kernels import retrievals as kernels
from thermotile.methods.lst.kernels.retrievals import Estimate, ThermalBand
from thermotile.methods.thermal.kernels.water_vapour import from_ratio
from thermotile.sensors.response import integrated_constants
from thermotile.sensors.sensor_file import load_sensor, sensor_names

pytestmark = pytest.mark.filterwarnings("ignore::thermotile.AssumptionWarning")

AVHRR = tomllib.loads(Path(sensors.__file__).with_name("avhrr.toml").read_text())
# NOAA-15 and MetOp-C have no measured response among the samples. These are their nearest twins.
TWINS = {"noaa-15": "noaa-17", "metop-c": "metop-b"}


def having(table):
    return [name for name in sensor_names() if getattr(load_sensor(name), table)]


def bands_having(table):
    every = ((name, band) for name in sensor_names() for band in load_sensor(name).bands.values())
    return [(name, band.name) for name, band in every if getattr(band, table)]


def simulated(data, sensor, names=None, wettest=6.5, sea=False):
    """LOWTRAN's radiances at nadir: the cases, temperatures, emissivities and radiances."""
    cases = truth.atmospheres(data)
    cases = cases[(cases["column_cm"] < wettest) & (cases.air > (273 if sea else 0))]
    kelvin, e = truth.surfaces(np.random.default_rng(0), cases.air, 8)
    if sea:
        kelvin, e = cases.air + 1, [np.full(len(cases.air), x) for x in (0.992, 0.987)]
    radiances = [
        cases.radiance(kelvin, own, weights(data, sensor, name))
        for name, own in zip(names or truth.RESPONSES[sensor], e, strict=False)
    ]
    return cases, kelvin, e, radiances


@pytest.mark.parametrize(("sensor", "name"), bands_having("response"))
def test_a_response_agrees_with_the_bands_calibration(sensor, name):
    """Radiance over the response gives its temperature back, by the agency's own constants."""
    band, kelvin = load_sensor(sensor).bands[name], np.array([260.0, 300.0])
    k1, k2 = integrated_constants(band.response.wavelength, band.response.values)
    if sensor in AVHRR:
        # NOAA-16's measured channel 4 and the centroid of its calibration are 0.6% apart.
        limit = 0.007 if sensor == "noaa-16" else 0.005
        assert k2 / 1.438777 == pytest.approx(AVHRR[sensor][name]["planck"][0], rel=limit)
    elif band.k1:
        radiance = k1 / np.expm1(k2 / kelvin)
        np.testing.assert_allclose(
            brightness_temperature(radiance, band.k1, band.k2), kelvin, atol=0.5
        )
    else:
        assert band.response.centroid == pytest.approx(band.wavelength, abs=0.15)


@pytest.mark.parametrize(("sensor", "name"), bands_having("single_channel"))
def test_the_atmospheric_functions_are_lowtrans(data, sensor, name):
    """psi1 is 1 / tau, psi2 is -Ldown - Lup / tau, and psi3 is Ldown."""
    cases, band = truth.atmospheres(data), weights(data, sensor, name)
    cases = cases[(cases["column_cm"] > 0.5) & (cases["column_cm"] < 3)]
    tau, up, down = (cases[term] @ band for term in ("tau", "up", "down"))
    powers = np.vander(cases["column_cm"], 3)
    psi = powers @ np.transpose(load_sensor(sensor).bands[name].single_channel.psi)
    ratios = (psi / np.transpose([1 / tau, -down - up / tau, down])).mean(axis=0)
    # ASTER's functions were fitted to air that is more transparent than LOWTRAN's.
    radiance_limit = 0.2 if sensor == "aster" else 0.15
    assert (np.abs(ratios - 1) < [0.05, radiance_limit, radiance_limit]).all(), ratios


@pytest.mark.parametrize(("sensor", "name"), bands_having("mono_window"))
def test_each_row_of_a_mono_window_recovers_lowtrans_temperatures(data, sensor, name):
    cases, kelvin, e, (radiance,) = simulated(data, sensor, [name])
    band, cm = load_sensor(sensor).bands[name], cases["column_cm"]
    constants = ThermalBand(band.k1, band.k2)
    lst, _ = kernels.mono_window(
        radiance, Estimate(e[0]), Estimate(cm), constants, band.mono_window.rows
    )
    row = np.minimum(cm // 0.6, 9)
    biases = [np.mean((lst - kelvin)[:, row == number]) for number in range(10)]
    assert np.abs(biases).max() < 3 and rmse(lst - kelvin, cm)[0] < 1.2, biases


@pytest.mark.parametrize("sensor", having("split_window"))
def test_a_split_window_recovers_lowtrans_temperatures(data, sensor):
    known, seen_as = load_sensor(sensor), TWINS.get(sensor, sensor)
    cases, kelvin, e, radiances = simulated(data, seen_as)
    lst = truth.split_window(
        load_sensor(seen_as), known.split_window.c, radiances, e, cases["column_cm"]
    )
    is_fitted = known.split_window.source.startswith("Fitted") and sensor not in ("aster", *TWINS)
    assert rmse(lst - kelvin, cases["column_cm"])[-1] < (0.55 if is_fitted else 1.5)
    if known.split_window.source.startswith("Fitted"):
        assert simulation.fit_sensor(known)[0].c == pytest.approx(
            known.split_window.c, rel=0.01, abs=0.01
        )


@pytest.mark.parametrize("sensor", having("published_split_window"))
def test_a_replaced_row_is_still_the_published_one(sensor):
    """For 300 and 298 K, 2 cm, a mean emissivity of 0.975 and a difference of -0.005."""
    expected = {"aster": 314.260, "noaa-19": 304.835}[sensor]
    bands = [load_sensor(sensor).band(role) for role in ("thermal", "thermal2")]
    image = {b.name: [[b.k1 / np.expm1(b.k2 / t)]] for b, t in zip(bands, (300, 298), strict=True)}
    scene = truth.thermal_scene(sensor, image, [[[0.9725]], [[0.9775]]])
    found = thermotile.lst(scene, water_vapour=2, coefficients="published")
    assert found.lst.values.item() == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("sensor", having("mcsst"))
def test_mcsst_recovers_a_simulated_sea(data, sensor):
    seen_as = TWINS.get(sensor, sensor)
    _, kelvin, _, radiances = simulated(data, seen_as, wettest=5, sea=True)
    bands = (load_sensor(seen_as).band(name) for name in "45")
    pair = [brightness_temperature(x, b.k1, b.k2) for x, b in zip(radiances, bands, strict=True)]
    table = load_sensor(sensor).mcsst
    for row in filter(None, (table.day, table.night)):
        assert np.sqrt(np.mean((kernels.mcsst(*pair, 0, row) - kelvin) ** 2)) < 1
        assert 0 < row[2] < row[1]


@pytest.mark.parametrize("sensor", ["landsat-8", "aatsr", "noaa-18"])
def test_water_vapour_follows_from_the_ratio_of_lowtrans_transmittances(data, sensor):
    cases, _, _, _ = simulated(data, sensor, wettest=4)
    known, table = load_sensor(sensor), load_sensor(sensor).water_vapour
    changes = []
    for name in truth.RESPONSES[sensor]:
        band = known.band(name)
        radiances = (
            cases.radiance(cases.air + k, 1.0, weights(data, sensor, name)) for k in (0, 4)
        )
        changes.append(
            np.subtract(*(brightness_temperature(x, band.k1, band.k2) for x in radiances))
        )
    cm = from_ratio(changes[1] / changes[0], table.c, 0 if table.x == "log_ratio" else None)
    assert np.sqrt(np.mean((cm - cases["column_cm"]) ** 2)) < 1.5 * table.error


def test_our_landsat_8_row_is_near_the_published_one_on_real_pixels(data):
    scene = thermotile.open_scene(data / "landsat/l8-l1-c1-carolina")
    scene = thermotile.emissivity(scene, "ndvi").compute()
    ours, theirs = (
        thermotile.lst(scene, water_vapour=4.5, coefficients=row).lst
        for row in ("fitted", "published")
    )
    print(f"Carolina: {float(np.sqrt(((ours - theirs) ** 2).mean())):.2f} K")
    assert np.sqrt(((ours - theirs) ** 2).mean()) < 0.4


def test_a_split_window_is_fitted_for_a_users_file(data, cli, tmp_path):
    """The file has Landsat 9's two responses, with wavelengths rounded as a user would."""
    text = 'name = "my scanner"\n'
    for name, role, um in (("B10", "thermal", 10.8), ("B11", "thermal2", 12.0)):
        rows = np.loadtxt(data / f"thermal/responses/Landsat-9_band_{name[1:]}", skiprows=1).T
        text += f'[bands."{name} tir"]\nrole = "{role}"\nwavelength = {um}\n'
        text += f"response = {{ wavelength = {rows[0].tolist()}, values = {rows[1].tolist()} }}\n"
    (file := tmp_path / "mine.toml").write_text(text)
    printed = tomllib.loads(cli("coefficients", file).stdout)["split_window"]["c"]
    result = cli("coefficients", file, "--out", tmp_path / "new.toml", "--json")
    written = load_sensor(tmp_path / "new.toml")
    assert printed == json.loads(result.stdout)["c"] == list(written.split_window.c)
    assert written.bands == load_sensor(file).bands
    cases, kelvin, e, radiances = simulated(data, "landsat-9")
    lst = truth.split_window(written, printed, radiances, e, cases["column_cm"])
    assert rmse(lst - kelvin, cases["column_cm"])[-1] < 0.55
    refused = cli("coefficients", "landsat-5")
    assert refused.exit_code == 2 and "thermal2" in refused.stderr


@pytest.mark.parametrize(
    ("response", "message"),
    [
        ("wavelength = [10400, 11400], values = [1, 1]", "in um"),
        ("wavelength = [10.4, 11.4], values = [1]", "2 wavelengths have 1"),
        ("wavelength = [8.1, 8.5], values = [1, 1]", "centred at 8.30"),
        ("wavelength = [10.4, 11.4], values = [0, 0]", "over 0"),
        ("wavelength = [8, 11, 11.0001, 11.0002, 14], values = [0, 0, 1, 0, 0]", "wider peak"),
        ("wavelength = [10.4, 11.4], values = [1e308, 1e308]", "up to 1"),
        pytest.param(f"wavelength = [10.4, {'1' * 5000}]", "not valid TOML", id="long integer"),
    ],
)
def test_a_wrong_response_is_refused(tmp_path, response, message):
    (file := tmp_path / "s.toml").write_text(
        f"[bands.T]\nwavelength = 10.9\nresponse = {{ {response} }}"
    )
    with pytest.raises(thermotile.UsageError, match=message):
        load_sensor(file)


def test_a_band_that_a_file_moves_loses_the_response_of_its_base(tmp_path):
    (file := tmp_path / "s.toml").write_text('extends = "noaa-18"\n[bands.4]\nwavelength = 8.6\n')
    assert [load_sensor(file).bands[name].response is None for name in "45"] == [True, False]
