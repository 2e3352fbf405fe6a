"""LST with a modelled atmosphere, against LOWTRAN's spectra, MODTRAN and USGS.

The shipped statistics were fitted to these profiles. benchmarks/thermal.py holds them out.
"""

import numpy as np
import pytest

import thermotile
from tests.support import atmospheres as truth
from tests.support.atmospheres import rmse, thermal_scene, weights
from tests.support.geometry import write_tiff
from tests.support.scenes import UTM
from thermotile import qa
from thermotile.kernels.radiometry import brightness_temperature
from thermotile.methods.lst.report import figures

pytestmark = pytest.mark.filterwarnings("ignore::thermotile.AssumptionWarning")


def seen(data, cases, sensor="landsat-8", bands=1, error=0.0, view="", **attrs):
    """A scene with a column for each profile, and its true temperatures.

    With an `error`, its emissivity is that far from the truth, as the scene states.
    """
    random = np.random.default_rng(0)
    kelvin, e = truth.surfaces(random, np.atleast_1d(cases.air), 12)
    radiances = {
        name: cases.radiance(kelvin, own, weights(data, sensor, name), view)
        for name, own in zip(truth.RESPONSES[sensor], e[:bands], strict=False)
    }
    mean, difference = random.normal(0, error, (2, *kelvin.shape))
    known = [e[0] + mean + difference / 4, e[1] + mean - difference / 4][:bands]
    return thermal_scene(sensor, radiances, known, error, **attrs), kelvin


def rasters(folder, shape, **values):
    return {
        name: write_tiff(folder / f"{name}.tif", np.broadcast_to(x, (1, *shape)), UTM, "EPSG:32635")
        for name, x in values.items()
    }


@pytest.mark.parametrize(("view", "zenith"), [("", 0), ("_50deg", 50)])
def test_given_the_profile(data, tmp_path, view, zenith):
    cases, errors = truth.atmospheres(data), []
    for i in np.argsort(cases["column_cm"])[20::36]:
        scene, kelvin = seen(data, cases[i], view=view, view_zenith=zenith)
        found = thermotile.lst(scene, profiles=cases[i].write_profile(tmp_path / f"{i}.csv"))
        errors.append(found.lst.values - kelvin)
    assert found.steps[-1]["atmosphere"] == "profiles"
    assert np.sqrt(np.mean(np.square(errors))) < 0.15


def test_given_vapour_air_temperature_and_height_at_each_pixel(data, tmp_path):
    cases = truth.atmospheres(data)
    cases = cases[cases["source"] == "rfmip"]
    values = {"water_vapour": cases["column_cm"], "air_temperature": cases.air, "dem": cases.height}
    scene, kelvin = seen(data, cases, tile=64)
    found = thermotile.lst(scene, **rasters(tmp_path, kelvin.shape, **values)).lst.values
    assert rmse(found - kelvin, cases["column_cm"])[-1] < 1.1
    for i in np.argsort(cases["column_cm"])[[5, 60, 95]]:
        typed = thermotile.lst(scene, **{name: float(x[i]) for name, x in values.items()})
        np.testing.assert_allclose(found[:, i], typed.lst.values[:, i], atol=0.1)


def test_given_only_place_and_month(data):
    cases, errors = truth.atmospheres(data), []
    for i in np.flatnonzero(np.isfinite(cases["month"]))[::8]:
        time = f"2020-{cases['month'][i]:02.0f}-15T10:00:00Z"
        scene, kelvin = seen(data, cases[i], latitude=cases["latitude"][i], datetime=time)
        found = thermotile.lst(scene, dem=cases.height[i])
        errors.append(found.lst.values - kelvin)
    assert found.steps[-1]["atmosphere"] == "climatology"
    assert np.sqrt(np.mean(np.square(errors))) < 2.5


def test_two_centimetres_are_assumed_only_with_no_time(data):
    found = thermotile.lst(seen(data, truth.atmospheres(data)[0])[0])
    assert (found.steps[-1]["water_vapour"], found.steps[-1]["atmosphere"]) == (2, "default")
    assert "has no time" in " ".join(found.assumptions)


@pytest.mark.parametrize(
    ("method", "bands"),
    [("rte", 1), ("split-window", 2), ("mono-window", 1), ("single-channel", 1)],
)
def test_about_two_thirds_of_errors_lie_within_one_uncertainty(data, tmp_path, method, bands):
    cases = truth.atmospheres(data)
    scene, kelvin = seen(data, cases, bands=bands, error=0.01)
    wrong = np.random.default_rng(1).normal(size=kelvin.shape) * (0.1 + 0.1 * cases["column_cm"])
    given = rasters(tmp_path, kelvin.shape, water_vapour=np.maximum(cases["column_cm"] + wrong, 0))
    found = thermotile.lst(scene, method, **given).compute()
    assert 0.6 < np.mean(np.abs(found.lst - kelvin) < found.lst_uncertainty) < 0.8


@pytest.mark.parametrize(("sensor", "bands"), [("landsat-5", 1), ("landsat-8", 2), ("aster", 2)])
def test_auto_has_no_jump_as_water_vapour_varies(data, sensor, bands):
    """A jump keeps its size when the steepest interval is cut finer, and a slope does not."""
    cases = truth.atmospheres(data)
    scene, _ = seen(data, cases[np.abs(cases["column_cm"] - 1.5).argmin()], sensor, bands)
    low, high = 0.3, 3.3
    for _ in range(3):
        columns = np.linspace(low, high, 7)
        found = [thermotile.lst(scene, water_vapour=cm, air_temperature=288) for cm in columns]
        steps = np.abs(np.diff([each.lst.values[0, 0] for each in found]))
        low, high = columns[steps.argmax() :][:2]
    assert steps.max() < 0.1


def test_auto_takes_the_model_in_dry_air_and_the_split_window_in_humid(data, tmp_path):
    cases = truth.atmospheres(data)
    for i, method in ((0, "rte"), (cases["column_cm"].argmax(), "split-window")):
        profile = cases[i].write_profile(tmp_path / f"{method}.csv")
        used = thermotile.lst(seen(data, cases[i], bands=2)[0], profiles=profile).steps[-1]
        assert (
            used["method"]
            == method
            == min(used["expected_errors"], key=used["expected_errors"].get)
        )
        assert used["water_vapour"] == pytest.approx(cases["column_cm"][i], rel=0.01)


def test_the_parts_of_the_uncertainty_add_up_and_reach_the_report(data):
    scene, _ = seen(data, truth.atmospheres(data)[1], error=0.01)
    scene = scene.assign(cloud_distance=scene.qa * 0 + np.float32(100))
    found = thermotile.lst(scene, water_vapour=1.9).compute()
    np.testing.assert_allclose(
        np.hypot.reduce(found.lst_errors.values), found.lst_uncertainty, rtol=1e-5
    )
    (table,) = figures({}, {name: found[name].values for name in ("lst", "lst_errors")})
    assert len(table.rows) == 6 and table.rows[-1][0] == "Nearby cloud"
    assert float(table.rows[-1][1]) == pytest.approx(2.3, abs=0.1)


def test_the_stated_error_of_water_vapour_moves_lst_by_its_part(data):
    scene, _ = seen(data, truth.atmospheres(data)[1])
    low, middle, high = (
        thermotile.lst(scene, water_vapour=cm, water_vapour_error=0.3, air_temperature=295)
        for cm in (1.7, 2, 2.3)
    )
    part = np.abs(middle.lst_errors.sel(error_source="water_vapour"))
    np.testing.assert_allclose(part, np.abs(high.lst - low.lst) / 2, atol=0.03)


def test_a_gap_in_a_raster_is_filled_and_flagged(data, tmp_path):
    scene, kelvin = seen(data, truth.atmospheres(data)[:3])
    given = rasters(tmp_path, kelvin.shape, water_vapour=[1.0, np.nan, 2.0])
    found = thermotile.lst(scene, **given).compute()
    assert np.isfinite(found.lst).all()
    assert (found.qa.values & qa.FALLBACK != 0).all(axis=0).tolist() == [False, True, False]


def test_the_model_is_near_modtran(data):
    ours, theirs, _ = truth.antarctic_brightness(data)
    assert np.sqrt(np.mean((ours - theirs) ** 2)) < 0.4


@pytest.mark.parametrize("name", ["l8-l2sp-colombia", "l5-l2sp-au-tiny"])
def test_usgs_is_matched_given_its_atmosphere_and_emissivity(data, name):
    scene = thermotile.open_scene(data / "landsat" / name)
    found = thermotile.lst(thermotile.emissivity(scene, "product"))
    assert np.sqrt(((found.lst - found.reference_lst) ** 2).mean()) < 0.1


def test_in_colombia_the_climatology_beats_two_centimetres(data):
    """Its air is far wetter than the climatology's, so both are far from USGS."""
    scene = thermotile.open_scene(data / "landsat/l8-l2sp-colombia")
    scene = thermotile.emissivity(scene.drop_vars(["transmittance", "upwelling"]), "product")
    scene = scene.compute()
    usual, fixed = (
        np.abs(thermotile.lst(scene, **given).lst - scene.reference_lst).mean()
        for given in ({}, {"water_vapour": 2})
    )
    assert usual < fixed


def test_a_band_with_no_response_function_is_modelled_as_flat(data, tmp_path):
    case = truth.atmospheres(data)[1]
    scene, kelvin = seen(data, case, "landsat-5")
    text = '[bands.B6]\nrole = "thermal"\nwavelength = 11.45\nfwhm = 2.1\n'
    scene = scene.assign_attrs(sensor="mine", sensor_file=text)
    found = thermotile.lst(scene, profiles=case.write_profile(tmp_path / "p.csv"))
    assert "no response function" in " ".join(found.assumptions)
    # The band's own K1 and K2 are 0.4 K from Planck's law over its true response.
    np.testing.assert_allclose(found.lst, kelvin, atol=0.7)
    plain = brightness_temperature(scene.image.values[0], 607.76, 1260.56)
    assert np.abs(plain - kelvin).max() > 3
