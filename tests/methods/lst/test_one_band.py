"""`auto` with one thermal band and no weather data, against LOWTRAN's spectra."""

import numpy as np
import pytest
from affine import Affine

import thermotile
from benchmarks.thermal import computed, held_out
from tests.support import atmospheres as truth
from tests.support.atmospheres import thermal_scene, weights
from tests.support.geometry import write_tiff
from thermotile.kernels.radiometry import planck
from thermotile.methods.lst.kernels import retrievals
from thermotile.methods.lst.kernels.retrievals import Estimate, ThermalBand
from thermotile.sensors.sensor_file import load_sensor

pytestmark = pytest.mark.filterwarnings("ignore::thermotile.AssumptionWarning")

B10 = load_sensor("landsat-8").bands["B10"]


def warm_ground(latitude, month=1, shape=(1, 1), **attrs):
    when = f"2020-{month:02}-15T10:00:00Z"
    radiance = {"B10": np.full(shape, planck(300.0, B10.k1, B10.k2))}
    e = [np.full(shape, 0.98)]
    return thermal_scene("landsat-8", radiance, e, 0.01, latitude, datetime=when, **attrs)


def test_interpolated_rows_hold_at_the_middles_of_their_classes():
    rows, cm = np.array(B10.mono_window.rows), np.linspace(0, 7, 141)
    a, b, c = (np.interp(cm, 0.3 + 0.6 * np.arange(len(rows)), column) for column in rows.T)
    inputs = Estimate(0.97), Estimate(cm), ThermalBand(B10.k1, B10.k2), rows
    lst, _ = retrievals.mono_window(planck(300.0, B10.k1, B10.k2), *inputs, interpolated=True)
    np.testing.assert_allclose(lst, (a * 300 + b) / 0.97 + c, atol=2e-3)


def errors_of(method, data, every):
    """Landsat 5's errors and uncertainties, on profiles that the climatology has not seen."""
    cases, random, found = truth.atmospheres(data), np.random.default_rng(0), []
    for (i,) in held_out(cases, "place", every):
        kelvin, (e, _) = truth.surfaces(random, np.atleast_1d(cases.air[i]), 40)
        radiance = {"B6": cases[i].radiance(kelvin, e, weights(data, "landsat-5", "B6"))}
        known = [e + random.normal(0, 0.01, e.shape)]
        when, latitude = f"2020-{cases['month'][i]:02.0f}-15T10:00:00Z", cases["latitude"][i]
        scene = thermal_scene("landsat-5", radiance, known, 0.01, latitude, datetime=when)
        scene = computed(thermotile.lst(scene, method, dem=cases.height[i]))
        found.append([scene.lst.values - kelvin, scene.lst_uncertainty.values])
    return np.stack(found, axis=1)


def test_auto_beats_the_model_alone(data):
    auto, model = (errors_of(method, data, every=4)[0] for method in ("auto", "rte"))
    assert np.mean(auto**2) < np.mean(model**2)


def test_about_two_thirds_of_errors_lie_within_one_uncertainty(data):
    errors, stated = errors_of("auto", data, every=1)
    assert 0.6 < np.mean(np.abs(errors) < stated) < 0.8


@pytest.mark.parametrize(
    ("latitude", "given", "method"),
    [
        (10, {}, "mono-window"),
        (-78, {"dem": 3000}, "rte"),
        (10, {"water_vapour": 4}, "rte"),
        (10, {"air_temperature": 300}, "rte"),
    ],
)
def test_the_model_stays_for_polar_air_and_for_weather_data(latitude, given, method):
    scene = warm_ground(latitude)
    found = thermotile.lst(scene, **given)
    assert found.steps[-1]["method"] == method
    is_the_models = np.array_equal(found.lst, thermotile.lst(scene, "rte", **given).lst)
    assert is_the_models == (method == "rte")
    caveats = found.attrs.get("assumptions", [])
    assert ("a fifth too small" in " ".join(caveats)) == (method == "mono-window")


def test_lst_has_no_jump_from_the_tropics_to_the_pole():
    """A jump keeps its size when the steepest interval is cut finer, and a slope does not."""

    def beside_the_model(latitude):
        auto, model = (thermotile.lst(warm_ground(latitude), x).lst for x in ("auto", "rte"))
        return float((auto - model).values[0, 0])

    low, high = 10, 60
    for _ in range(3):
        latitudes = np.linspace(low, high, 8)
        steps = np.abs(np.diff([beside_the_model(x) for x in latitudes]))
        low, high = latitudes[steps.argmax() :][:2]
    assert steps.max() < 0.05


def test_a_mix_lies_between_its_methods_by_their_weights():
    scene = warm_ground(40)
    mixed = thermotile.lst(scene)
    used = mixed.steps[-1]
    inputs = Estimate(0.98), Estimate(used["water_vapour"]), ThermalBand(B10.k1, B10.k2)
    radiance = scene.image.values[0]
    formula, _ = retrievals.mono_window(radiance, *inputs, B10.mono_window.rows, interpolated=True)
    parts = {"rte": thermotile.lst(scene, "rte").lst.values, "mono-window": formula}
    assert min(used["weights"].values()) > 0.1
    expected = sum(share * parts[name] for name, share in used["weights"].items())
    np.testing.assert_allclose(mixed.lst, expected, atol=0.01)


def test_water_vapour_follows_a_dem_whatever_the_tiles(tmp_path):
    heights = np.tile(np.linspace(0, 1000, 80), (80, 1))
    heights[:, 0] = np.nan  # The sea, which the global map has at 0 m.
    place = Affine(1e-4, 0, -25, 0, -1e-4, 10)
    dem = write_tiff(tmp_path / "dem.tif", heights[None], place, "EPSG:4326")
    whole, tiled = (
        thermotile.lst(warm_ground(10, 7, heights.shape, tile=tile), dem=dem) for tile in (80, 32)
    )
    assert whole.steps[-1]["method"] == "mono-window" and "weights" not in whole.steps[-1]
    for name in ("lst", "lst_uncertainty"):
        np.testing.assert_array_equal(whole[name], tiled[name])
    row, used = whole.lst.values[40], whole.steps[-1]
    cm = used["water_vapour"] * np.exp((used["ground_height"] - np.nan_to_num(heights[0])) / 2200)
    inputs = Estimate(0.98), Estimate(cm), ThermalBand(B10.k1, B10.k2), B10.mono_window.rows
    expected, _ = retrievals.mono_window(planck(300.0, B10.k1, B10.k2), *inputs, interpolated=True)
    np.testing.assert_allclose(row, expected, atol=0.02)
    assert row[0] > row[-1] + 1
