"""TES on real library spectra, seen through LOWTRAN's atmospheres."""

import numpy as np
import pytest

import thermotile
from tests.support import atmospheres as truth
from tests.support.geometry import write_tiff
from tests.support.scenes import UTM
from thermotile import qa

pytestmark = pytest.mark.filterwarnings("ignore::thermotile.AssumptionWarning")

NAMES = sorted(truth.RESPONSES["aster"])


def typed(data, case):
    bands = np.array([truth.weights(data, "aster", name) for name in NAMES])
    terms = {"transmittance": "tau", "upwelling": "up", "downwelling": "down"}
    return {option: (bands @ case[name]).tolist() for option, name in terms.items()}


def errors(scene, kelvin, emissivity):
    found = scene[["lst", "emissivity"]].compute()
    differences = found.lst - kelvin, found.emissivity.sel(thermal_band=NAMES) - emissivity
    return [float(np.sqrt(np.mean(difference.values**2))) for difference in differences]


@pytest.fixture
def temperate(data):
    cases = truth.atmospheres(data)
    return cases[cases["source"] == "afgl"][[5] * 40]


@pytest.mark.parametrize(
    ("kind", "noise", "most"),
    [
        # TES was designed for 1.5 K and 0.015 on natural surfaces. ASTER's noise is 0.3 K at most.
        ("natural", 0.0, (1.5, 0.015)),
        ("natural", 0.2, (1.5, 0.015)),
        ("natural", 0.3, (1.5, 0.02)),
        ("man-made", 0.2, (1.5, 0.03)),
    ],
)
def test_with_a_typed_atmosphere(data, temperate, kind, noise, most):
    made = [
        e for n, e in truth.library(data).items() if n.startswith("manmade") and "0384" not in n
    ]
    spectra = truth.natural_spectra(data) if kind == "natural" else np.array(made)
    scene, *true = truth.night_scene(data, temperate, spectra, noise)
    found = errors(thermotile.lst(thermotile.emissivity(scene, **typed(data, temperate[0]))), *true)
    print(f"TES, {len(spectra)} {kind}, noise {noise}: {found[0]:.2f} K, {found[1]:.4f}")
    assert np.less(found, most).all()


def test_bare_metal_is_flagged(data, temperate):
    metal = [e for name, e in truth.library(data).items() if "0384" in name]
    scene, *_ = truth.night_scene(data, temperate, np.array(metal), 0)
    found = thermotile.emissivity(scene, "tes", **typed(data, temperate[0]))
    assert (found.qa.values & qa.FALLBACK).all()


def test_below_2_cm_from_water_vapour_and_air_temperature(data, tmp_path):
    cases = truth.atmospheres(data)
    cases = cases[(cases["source"] == "rfmip") & (cases["column_cm"] < 2)]
    scene, kelvin, emissivity = truth.night_scene(data, cases, truth.natural_spectra(data), 0.2)
    values = {"water_vapour": cases["column_cm"], "air_temperature": cases.air, "dem": cases.height}
    given = {
        name: write_tiff(tmp_path / f"{name}.tif", x + 0 * kelvin[None], UTM, "EPSG:32635")
        for name, x in values.items()
    }
    found = thermotile.lst(thermotile.emissivity(scene, **given), **given)
    assert found.steps[-1]["method"] == "tes"
    assert np.less(errors(found, kelvin, emissivity), (1.0, 0.025)).all()


def test_a_stale_temperature_is_not_reused(data, temperate):
    scene, *_ = truth.night_scene(data, temperate, truth.natural_spectra(data)[:2], 0)
    separated = thermotile.emissivity(scene, "tes", water_vapour=1.4)
    assert thermotile.lst(separated).steps[-1]["method"] == "tes"
    redone = thermotile.lst(thermotile.emissivity(separated, 0.95), water_vapour=1.4)
    fresh = thermotile.lst(thermotile.emissivity(scene, 0.95), water_vapour=1.4)
    assert "tes_temperature" not in redone
    np.testing.assert_array_equal(redone.lst, fresh.lst)
    other_air = thermotile.lst(separated, water_vapour=0.5).steps[-1]
    assert (other_air["method"], other_air["water_vapour"]) == ("rte", 0.5)
