import numpy as np
import pytest
from scipy.optimize import nnls

import thermotile
from tests.support.cover_truth import MEMBERS, OLI, SPECTRA, unmasked_scene
from tests.support.scenes import items, step_of
from thermotile import qa
from thermotile.methods.unmixing.kernels.purity import nonnegative_fit
from thermotile.scene import last_record
from thermotile.sensors.sensor_file import load_sensor

pytestmark = pytest.mark.filterwarnings("ignore::thermotile.AssumptionWarning")


def town():
    """A synthetic (band, y, x) image of random mixtures, with a pure patch of each cover."""
    random = np.random.default_rng(0)
    shares = random.dirichlet([2] * 4, (80, 80))
    for cover in range(4):
        shares[20 * cover : 20 * cover + 20, :20] = np.eye(4)[cover]
    return np.moveaxis(shares @ MEMBERS.values, -1, 0) + random.normal(0, 0.001, (6, 80, 80))


def found_in(scene, **options):
    members = last_record(thermotile.unmix(scene, **options), "unmix")["endmembers"]
    return {m["name"]: m["spectrum"] for m in members if m["origin"] == "image"}


def test_pure_patches_are_found_whatever_the_seed_and_tiles():
    found = found_in(unmasked_scene(town()))
    assert list(found) == list(SPECTRA)
    np.testing.assert_allclose(list(found.values()), MEMBERS, atol=0.005)
    assert found_in(unmasked_scene(town(), tile=32), seed=7) == found


def test_the_best_of_mixed_pixels_is_no_endmember():
    shares = np.random.default_rng(0).dirichlet([2, 2, 2, 6], (80, 80))
    assert not found_in(unmasked_scene(np.moveaxis(shares @ MEMBERS.values, -1, 0)))


def test_a_pale_desert_is_soil_and_not_high_albedo():
    random = np.random.default_rng(0)
    sand = np.reshape([0.22, 0.32, 0.42, 0.49, 0.58, 0.52], (6, 1, 1))
    image = sand * random.uniform(0.7, 1.1, (60, 60)) * random.normal(1, 0.03, (6, 60, 60))
    assert thermotile.unmix(unmasked_scene(image)).fractions[3].mean() > 0.85


@pytest.mark.parametrize("kelvin", [None, 280.0, 305.0])
def test_in_a_cloudy_scene_a_bright_patch_must_be_warm(kelvin):
    image, bands, flags = town(), OLI, np.zeros((80, 80))
    flags[-5:, -5:] = qa.CLOUD
    if kelvin:
        thermal = np.full((1, 80, 80), 300.0)
        thermal[0, 20:40, :20] = kelvin
        image = np.vstack([image, thermal])
        bands = [*OLI, load_sensor("landsat-8").band("B10", "brightness_temperature")]
    found = found_in(unmasked_scene(image, bands, flags=flags))
    is_patch = np.allclose(found.get("high_albedo", 0), SPECTRA["high_albedo"], atol=0.02)
    assert is_patch == (kelvin == 305)


@pytest.mark.parametrize("level", ["L1TP", "L2SP"])
@pytest.mark.parametrize("mask", [{}, {"cloud_mask": "none", "water_mask": "none"}])
def test_momotombos_cloud_and_negative_pixels_are_no_endmembers(data, level, mask):
    scene = thermotile.open_scene(next(data.glob(f"landsat/l8-l2sp-momotombo/*{level}*")))
    found = found_in(thermotile.mask(scene, **mask))
    assert "vegetation" in found and "high_albedo" not in found
    assert np.min(list(found.values())) > 0


def test_variants_differ_and_belong_to_their_cover(data):
    scene = thermotile.open_scene(data / "landsat/l8-l1-c2-lisbon")
    spectra = last_record(thermotile.unmix(scene, solver="mesma"), "unmix")["details"]["spectra"]
    green = np.array([values for name, values in spectra if name == "vegetation"])
    assert len(green) == 4 and np.ptp(green[:, 3]) > 0.05
    assert (green[:, 3] > 4 * green[:, 2]).all()


def test_one_set_on_two_sensors_has_one_identity(data, cli, tmp_path):
    folder = data / "landsat/l7-l8-l1-c1-marburg"
    assert (
        cli("run", folder, "--out", tmp_path, "--endmembers", "shared", "--workers", 0).exit_code
        == 0
    )
    first, second = (step_of(item, "unmix") for item in items(tmp_path).values())
    assert first["bands"] != second["bands"] and first["shade"] == "normalise"
    assert first["endmember_set"] == second["endmember_set"]
    scenes = [thermotile.open_scene(file) for file in folder.glob("*MTL.txt")]

    def identities(**options):
        return {
            last_record(thermotile.unmix(s, **options), "unmix")["endmember_set"] for s in scenes
        }

    assert len(identities()) == 2
    assert len(identities(endmembers=data / "speclib/aster-v2-commented")) == 1
    assert len(reference := identities(endmembers="reference")) == 1
    assert identities(endmembers="reference", shade="keep") != reference


@pytest.mark.parametrize("bands", [3, 6, 40])
def test_the_nonnegative_fit_is_scipys(bands):
    random = np.random.default_rng(bands)
    for _ in range(100):
        spectra = random.uniform(size=(4, bands))
        spectrum = random.uniform(-0.5, 1, 4) @ spectra + random.normal(0, 0.02, bands)
        expected = nnls(spectra.T, spectrum)[0]
        np.testing.assert_allclose(nonnegative_fit(spectra, spectrum), expected, atol=1e-9)
