"""The covers' spectra, against the library spectra that they are made from."""

import tomllib
from importlib.resources import files

import numpy as np
import pytest

from thermotile.sensors.cover_emissivity import covers
from thermotile.sensors.cover_reflectance import reference_spectra

EMISSIVITY, REFLECTANCE = (
    tomllib.loads((files("thermotile.sensors") / f"cover_{name}.toml").read_text())
    for name in ("emissivity", "reflectance")
)
BAND_13, NEAR_9 = np.linspace(10.25, 10.95, 200), np.linspace(8.125, 9.275, 200)
# In ASTER band 13. Those of land are from Mitraka et al. 2012.
PUBLISHED = {
    "vegetation": 0.985, "high_albedo": 0.934, "low_albedo": 0.982, "soil": 0.968, "water": 0.99,
    "snow": 0.989,
}  # fmt: skip


def reflectances(data, materials, um):
    """The (material, ...) reflectances, read without the product's reader."""
    found = []
    for material in materials:
        (file,) = (data / "speclib/ecostress").glob(f"*{material}*")
        table = np.loadtxt(file, skiprows=21, encoding="latin-1")
        found.append(np.interp(um, *table[table[:, 0].argsort()].T) / 100)
    return np.array(found)


@pytest.mark.parametrize("name", covers())
def test_an_emissivity_has_the_published_level_and_the_librarys_shape(data, name):
    cover, materials = covers()[name], EMISSIVITY[name]["materials"]
    steps = np.add.outer(cover.wavelength, np.linspace(-0.025, 0.025, 21))
    spectrum = reflectances(data, materials, steps).mean(axis=(0, 2))
    in_13 = reflectances(data, materials, BAND_13).mean()
    level = PUBLISHED.get(name, 1 - in_13)
    if name in ("water", "snow"):
        expected = level - (spectrum - in_13)
    else:
        expected = 1 - (1 - level) * spectrum / in_13
    assert EMISSIVITY[name]["level"] == pytest.approx(level, abs=1e-4)
    np.testing.assert_allclose(cover.emissivity, expected, atol=2e-4)


@pytest.mark.parametrize("name", covers())
@pytest.mark.parametrize("um", [BAND_13, NEAR_9])
def test_a_spread_is_how_far_the_librarys_materials_are_from_the_cover(data, name, um):
    cover = covers()[name]
    materials = EMISSIVITY["dry_ground" if name == "soil" else name]["materials"]
    own = np.interp(um, cover.wavelength, cover.emissivity).mean()
    differences = 1 - reflectances(data, materials, um).mean(axis=1) - own
    expected = max(np.sqrt(np.mean(differences**2)), 0.005)
    assert cover.spread_at(um.mean()) == pytest.approx(expected, abs=2e-4)


@pytest.mark.parametrize("name", ["vegetation", "high_albedo", "low_albedo", "soil", "asphalt"])
def test_a_reflectance_is_the_mean_of_its_materials(data, name):
    um, spectra = reference_spectra("normalise" if name == "asphalt" else "keep")
    entry = REFLECTANCE[name]
    expected = entry["lit"] * reflectances(data, entry["materials"], um).mean(axis=0)
    np.testing.assert_allclose(spectra[name.replace("asphalt", "low_albedo")], expected, atol=1e-3)
