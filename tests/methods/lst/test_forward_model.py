"""Radiances modelled from real library spectra."""

import json

import numpy as np
import pytest

import thermotile
from tests.support.scenes import make_scene
from thermotile.methods.thermal.bands import cover_values
from thermotile.sensors.cover_emissivity import covers
from thermotile.sensors.sensor_file import load_sensor

pytestmark = pytest.mark.filterwarnings("ignore::thermotile.AssumptionWarning")

EDGES = [(8.125, 8.475), (8.475, 8.825), (8.925, 9.275), (10.25, 10.95), (10.95, 11.65)]
BANDS = [load_sensor("aster").band(f"B{n}", "radiance") for n in range(10, 15)]
CENTRES = np.array([band.wavelength for band in BANDS])


def planck(kelvin):
    k1, k2 = np.array([(band.k1, band.k2) for band in BANDS]).T
    return k1 / np.expm1(k2 / np.asarray(kelvin)[..., None])


@pytest.fixture(scope="module")
def library(data):
    """Each thermal spectrum's emissivity in ASTER's five bands, without the product's reader."""
    found = {}
    for file in sorted((data / "speclib/ecostress").iterdir()):
        um, percent = np.loadtxt(file, skiprows=21, encoding="latin-1").T
        if um.max() > 12:
            order = np.argsort(um)
            means = [
                np.interp(np.linspace(*edges, 200), um[order], percent[order]).mean()
                for edges in EDGES
            ]
            found[file.name] = 1 - np.array(means) / 100
    return found


def test_the_library_gives_the_published_band_13_values(data, cli):
    names = ["*grass.unknown*", "*conifer*", "*0525*", "*0384*"]
    files = [next((data / "speclib/ecostress").glob(name)) for name in names]
    result = cli("library", *files, "--sensor", "aster", "--band", "13", "--json")
    found = [row["emissivity"] for row in json.loads(result.stdout)["spectra"]]
    print("library", found)
    assert found == pytest.approx([0.981, 0.9888, 0.9564, 0.0486], abs=0.0005)


def test_shipped_covers_differ_between_11_and_12_um():
    bands = [load_sensor("landsat-8").band(name) for name in ("B10", "B11")]
    first, second = cover_values(covers()["soil"], bands)
    assert 0.003 < second - first < 0.02


def test_relative_measures_keep_the_shape_at_any_temperature(library):
    e = next(values for name, values in library.items() if "87p706" in name)
    radiance = (e * planck([275, 300])).T
    alpha = CENTRES * np.log(e)
    np.testing.assert_allclose(
        thermotile.spectral_ratios(radiance, CENTRES).T, [e / e[-1]] * 2, atol=0.01
    )
    np.testing.assert_allclose(
        thermotile.alpha_residuals(radiance, CENTRES).T, [alpha - alpha.mean()] * 2, atol=0.11
    )
    index = e / e[-1] ** (CENTRES[-1] / CENTRES)
    np.testing.assert_allclose(thermotile.tisi(radiance, CENTRES).T, [index] * 2, atol=0.006)


def test_water_vapour_from_the_scenes_own_bands():
    random = np.random.default_rng(0)
    first = 300 + random.normal(0, 3, (90, 90))
    sensor = load_sensor("landsat-8")
    bands = [sensor.band(name, "brightness_temperature") for name in ("B10", "B11")]
    scene = make_scene(
        [first, 298 + 0.9 * (first - 300)], bands, sensor="landsat-8", masks=["cloud", "water"]
    )
    scene = thermotile.emissivity(scene, "0.98")
    own, given = (
        thermotile.lst(scene, "split-window", water_vapour=w).lst for w in ("scene", 1.839)
    )
    np.testing.assert_allclose(own, given, atol=0.005)
