import numpy as np
import pytest
from scipy.optimize import linprog

import thermotile
from tests.support import cover_truth as truth
from tests.support.cover_truth import MEMBERS, OLI, SPECTRA, labelled, unmasked_scene
from tests.support.scenes import produce, read_asset, step_of
from thermotile import qa
from thermotile.methods.unmixing import tiles
from thermotile.scene import last_record
from thermotile.sensors.sensor_file import load_sensor
from thermotile.tiling import collect

pytestmark = pytest.mark.filterwarnings("ignore::thermotile.AssumptionWarning")


def mixtures(most_shade, count=400):
    """Synthetic pixels as (band, 1, pixel), their fractions and their shade."""
    random = np.random.default_rng(0)
    shares, shade = random.dirichlet([0.5] * 4, count).T, random.uniform(0, most_shade, count)
    return (MEMBERS.values.T @ shares * (1 - shade))[:, None], shares, shade


@pytest.mark.parametrize("solver", ["lad", "fcls"])
def test_fractions_and_shade_are_recovered(solver):
    image, shares, shade = mixtures(0.5)
    found = thermotile.unmix(unmasked_scene(image), MEMBERS, solver, shade="Normalize").compute()
    np.testing.assert_allclose(found.fractions[:, 0], shares, atol=1e-3)
    np.testing.assert_allclose(found.shade[0], shade, atol=1e-3)


def test_mesma_adds_shade_to_its_models():
    pairs = np.array([[0.6, 0, 0, 0.4], [0, 0.5, 0.5, 0], [1, 0, 0, 0]]).T
    scene = unmasked_scene(0.7 * (MEMBERS.values.T @ pairs)[:, None])
    options = {"shade": "normalise", "mesma_gain": 1e-4}
    found = thermotile.unmix(scene, MEMBERS, "mesma", mesma_classes=2, **options).compute()
    np.testing.assert_allclose(found.fractions[:, 0], pairs, atol=1e-3)
    np.testing.assert_allclose(found.shade, 0.3, atol=1e-3)
    np.testing.assert_array_equal(found.variant[:, 0], pairs > 0)
    single = thermotile.unmix(scene, MEMBERS, "mesma", mesma_classes=1, **options)
    assert set(single.fractions.values[[0, 3]].round(4).flat) == {0, 1}


def test_a_dark_grey_pixel_is_not_a_white_roof_in_deep_shade():
    image = np.outer(SPECTRA["high_albedo"], [0.6, 0.2, 0.08])[:, None]
    found = thermotile.unmix(unmasked_scene(image), MEMBERS, shade="normalise").compute()
    high, low = found.fractions.values[1:3, 0]
    assert high[0] == pytest.approx(1, abs=1e-3) and high[1] < 0.3 and high[2] == 0
    np.testing.assert_allclose(high + low, 1, atol=1e-3)
    modelled = (MEMBERS.values.mean(axis=1) @ found.fractions.values[:, 0]) * (1 - found.shade[0])
    np.testing.assert_allclose(modelled, image.mean(axis=0)[0], atol=1e-4)


@pytest.mark.parametrize("solver", ["lad", "fcls"])
def test_three_bands_take_the_exact_fit_with_least_shade(solver):
    image, members = mixtures(0.3, 30)[0][1:4], MEMBERS[:, 1:4]
    found = thermotile.unmix(unmasked_scene(image, OLI[1:4]), members, solver, shade="normalise")
    system = np.vstack([np.column_stack([members.T, np.zeros(3)]), np.ones(5)])
    least = [linprog(np.eye(5)[4], A_eq=system, b_eq=[*p, 1]).fun for p in image[:, 0].T]
    np.testing.assert_allclose(found.shade[0], least, atol=1e-3)


def test_at_the_top_of_the_atmosphere_shade_is_the_path_reflectance():
    bands = [load_sensor("landsat-8").band(band.name, "toa_reflectance") for band in OLI]
    scene = unmasked_scene(np.full((6, 1, 1), 0.1), bands, sun_elevation=40)
    green = np.array(
        last_record(thermotile.unmix(scene, "reference"), "unmix")["endmembers"][0]["spectrum"]
    )
    path = np.array([0.078, 0.045, 0.026, 0.012, 0.003, 0.001])
    scene = unmasked_scene((0.4 * green + 0.6 * path)[:, None, None], bands, sun_elevation=40)
    assert thermotile.unmix(scene, "reference").fractions[0] > 0.95


def test_a_pixel_too_dark_to_tell_is_flagged_and_gets_a_fallback_emissivity():
    image = np.outer(SPECTRA["vegetation"], [0.3, 0.1, 0, -0.1, np.nan])[:, None]
    scene = thermotile.unmix(unmasked_scene(image), "reference")
    found = thermotile.emissivity(scene, method="unmix").compute()
    dark = qa.TOO_DARK | qa.FALLBACK
    assert found.qa.values[0].tolist() == [0, dark, dark, dark, qa.FILL]
    assert np.isnan(found.fractions[:, 0, 1:]).all() and (found.shade[0, 1:4] > 0.85).all()
    assert (found.emissivity_uncertainty[0, 1:4] >= 0.02).all()


def test_a_users_spectra_keep_shade_unless_asked_and_may_bring_their_own():
    scene = unmasked_scene(mixtures(0.5)[0])
    kept = thermotile.unmix(thermotile.unmix(scene, "reference"), MEMBERS)
    assert "shade" not in kept
    np.testing.assert_array_equal(
        kept.fractions, thermotile.unmix(scene.image.values, MEMBERS.values)
    )
    sky = [0.03, 0.02, 0.01, 0.01, 0, 0]
    members = labelled({"Shade": sky, **SPECTRA}, MEMBERS.band.values)
    pixel = np.mean([sky, SPECTRA["soil"]], axis=0)[:, None, None]
    found = thermotile.unmix(unmasked_scene(pixel), members, shade="normalise").compute()
    np.testing.assert_allclose(found.fractions[:, 0, 0], [0, 0, 0, 1], atol=1e-3)
    np.testing.assert_allclose(found.shade, 0.5, atol=1e-3)
    with pytest.raises(thermotile.InputError, match="nothing but shade"):
        thermotile.unmix(scene, members[:1], shade="normalise")


def test_a_written_file_repeats_the_run_and_says_how(data, cli, tmp_path):
    scene, file = data / "landsat/l5-l2sp-au-tiny", tmp_path / "spectra.csv"
    assert cli("endmembers", scene, "--out", file, "--workers", 0).exit_code == 0
    auto = produce(cli, tmp_path / "auto", "run", scene)
    given = produce(cli, tmp_path / "given", "run", scene, "--endmembers", file)
    for layer in ("fractions", "shade", "emissivity"):
        np.testing.assert_allclose(read_asset(given, layer), read_asset(auto, layer), atol=2e-4)
    assert step_of(given, "unmix")["endmember_set"] == step_of(auto, "unmix")["endmember_set"]
    opened = thermotile.open_scene(scene)
    assert "shade" not in thermotile.unmix(opened, file, shade="keep")
    file.write_text(file.read_text().replace("normalise", "remove"))
    with pytest.raises(thermotile.ThermotileError, match="is not normalise or keep"):
        thermotile.unmix(opened, file)


@pytest.mark.parametrize("landsat_bands", [False, True])
def test_potsdams_vegetation_against_aerial_images(data, landsat_bands):
    scene = truth.stacked(truth.potsdam_tiles(data, landsat_bands))
    rows, columns, known = truth.potsdam_points(data, "vegetation-fraction.csv")
    found, known = thermotile.unmix(scene).fractions.values[0, rows, columns], known.astype(float)
    assert abs(np.mean(found - known)) <= 0.05
    assert np.sqrt(np.mean((found - known) ** 2)) <= 0.19
    assert found[known > 0.9].mean() >= 0.88


def test_emissivity_alone_computes_no_residual(monkeypatch):
    scene = thermotile.unmix(unmasked_scene(mixtures(0.5)[0]), "reference")
    scene = thermotile.emissivity(scene, method="unmix")
    expected = scene.compute().emissivity
    monkeypatch.setattr(tiles, "residual_rmse", lambda *_: 1 / 0)
    np.testing.assert_array_equal(collect(scene.emissivity), expected)
    with pytest.raises(ZeroDivisionError):
        collect(scene.emissivity_uncertainty)
