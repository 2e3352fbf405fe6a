import dask.array as da
import numpy as np
import pytest
import rasterio

import thermotile
from tests.support.level1b import write_level1b
from tests.support.scenes import make_scene, produce, read_asset, refusal, step_of
from thermotile import qa
from thermotile.methods.aerosol.kernels import DEPTHS
from thermotile.methods.atmosphere import sixs
from thermotile.scene import Layer, grid_of, with_layer
from thermotile.sensors.bands import Band
from thermotile.sensors.sensor_file import load_sensor
from thermotile.steps.regrid import onto_grid

pytestmark = pytest.mark.filterwarnings("ignore::thermotile.AssumptionWarning")

VISIBLE = ["blue", "green", "red"]


def visible(scene):
    return scene.image.values[np.isin(scene.role, VISIBLE)]


@pytest.mark.parametrize(
    ("method", "most"), [("dark-object", 0.6), ("6s", 0.5), ("rayleigh", 0.6), ("regression", 0.9)]
)
def test_against_usgs_on_momotombo(data, method, most):
    one, two = map(thermotile.open_scene, sorted((data / "landsat/l8-l2sp-momotombo").iterdir()))
    usgs = visible(onto_grid(two, grid_of(one)))
    before, after = (
        np.sqrt(np.nanmean((visible(scene) - usgs) ** 2))
        for scene in (thermotile.calibrate(one), thermotile.atmosphere(one, method))
    )
    print(method, f"leaves {after / before:.0%} of {before:.4f}")
    assert after <= most * before


def test_level_2_is_refused(data, cli, tmp_path):
    scene = data / "landsat/l5-l2sp-au-tiny"
    assert "already corrected" in refusal(cli, tmp_path, "correct", scene, "--atmosphere", "6s")


def test_6s_check_values():
    edges = [(0.52, 0.60), (0.63, 0.69), (0.78, 0.86), (0.55, 0.55)]
    bands = [
        Band(
            f"b{i}",
            wavelength=(low + high) / 2,
            fwhm=max(high - low, 1e-4),
            quantity="toa_reflectance",
        )
        for i, (low, high) in enumerate(edges)
    ]
    scene = make_scene(
        np.full((4, 8, 8), 0.15),
        bands,
        sun_elevation=60,
        sun_azimuth=0,
        datetime="2020-07-15T10:00:00Z",
    )
    result = thermotile.atmosphere(scene, "6s", aod=0.2, profile="midlatitude-summer").image.values
    print("6S", result[:, 0, 0])
    np.testing.assert_allclose(result[:, 0, 0], [0.13618, 0.14925, 0.16299, 0.13133], atol=0.002)


def test_calibration_follows_the_mtl(data, cli, tmp_path):
    folder = data / "landsat/l8-l1-pre-gulfcoast"
    stated = dict(
        line.strip().split(" = ") for line in (folder / "l8_MTL.txt").open() if " = " in line
    )
    red, thermal = (rasterio.open(folder / f"l8_B{n}.tif").read(1).astype(float) for n in (4, 10))
    item = produce(cli, tmp_path / "auto", "correct", folder)
    image, names = read_asset(item, "image"), [b["name"] for b in item["assets"]["image"]["bands"]]
    sine = np.sin(np.radians(float(stated["SUN_ELEVATION"])))
    np.testing.assert_allclose(image[names.index("B4")], (2e-5 * red - 0.1) / sine, atol=1e-6)
    k1, k2 = (float(stated[f"K{n}_CONSTANT_BAND_10"]) for n in (1, 2))
    expected = k2 / np.log(k1 / (3.342e-4 * thermal + 0.1) + 1)
    np.testing.assert_allclose(image[names.index("B10")], expected, atol=0.01)
    item = produce(cli, tmp_path / "radiance", "correct", folder, "--calibrate", "radiance")
    gain, offset = (float(stated[f"RADIANCE_{n}_BAND_4"]) for n in ("MULT", "ADD"))
    np.testing.assert_allclose(read_asset(item, "image")[3], gain * red + offset, rtol=2e-4)


def test_the_empirical_line_recovers_planted_reflectance(tmp_path):
    truth = np.random.default_rng(0).uniform(0.02, 0.6, (2, 4, 4)).repeat(9, 1).repeat(9, 2)
    rows = [f"{c};{r};{truth[0, r, c]};{truth[1, r, c]}" for c, r in ((4, 4), (22, 13), (31, 31))]
    (tmp_path / "t.csv").write_text("\n".join(["column;row;b1;b2", *rows]).replace(".", ","))
    counts = truth * [[[900]], [[400]]] + [[[70]], [[25]]]
    scene = thermotile.atmosphere(make_scene(counts), "empirical-line", targets=tmp_path / "t.csv")
    np.testing.assert_allclose(scene.image, truth, atol=1e-5)


def test_the_report_shows_before_and_after(data, cli, tmp_path):
    options = "--repair", "--destripe", "moments", "--atmosphere", "dark-object"
    item = produce(cli, tmp_path, "correct", data / "landsat/l5-l1-pre-para", *options)
    assert len(step_of(item, "atmosphere")["path"]) == 6
    with open(item["assets"]["report"]["href"]) as page:
        assert page.read().count("After minus before</figcaption>") >= 2


def test_aerosol_depths_between_the_tables_nodes_are_recovered(tmp_path, monkeypatch, cli):
    monkeypatch.setenv("THERMOTILE_CACHE", str(tmp_path))
    # Sun zenith, view zenith, relative azimuth and depth. The last three lie outside the table.
    cases = [
        (33, 21, 25, 0.07),
        (47, 38, 71, 0.23),
        (57, 9, 140, 0.37),
        (18, 53, 50, 0.13),
        (41, 50, 8, 0.66),
    ]
    cases += [(68, 20, 30, 0.1), (40, 20, 30, DEPTHS[-1] + 0.5), (30, 30, 178, 0.1)]
    bands = [load_sensor("noaa-19").band(name, "toa_reflectance") for name in "12"]
    seen = [
        [
            r.reflectance
            for r in sixs.run_all(
                [sixs.Case(band.wavelength, band.fwhm, *c, "maritime", surface=sea) for c in cases]
            )
        ]
        for band, sea in zip(bands, (0.002, 0.0005), strict=True)
    ]
    scene = make_scene(
        np.array(seen)[:, None],
        bands,
        flags=np.full((1, 8), qa.WATER),
        masks=["cloud", "water"],
        steps=[{"step": "mask"}],
    )
    for name, angles in zip(
        ("sun_zenith", "view_zenith", "relative_azimuth"),
        np.array(cases, np.float32).T,
        strict=False,
    ):
        scene = with_layer(
            scene, Layer(name, name, "degree", use="support"), da.from_array(angles[None])
        )
    result = thermotile.aerosol(scene)
    errors = result.aerosol.values[:, 0] - [case[3] for case in cases]
    print("aerosol errors", errors)
    assert np.abs(errors[:, :5]).max() < 0.02
    assert np.isnan(errors[:, 5:]).all()
    assert (result.qa.values[0, 5:] - qa.WATER).tolist() == [
        qa.OUT_OF_RANGE,
        qa.OUT_OF_RANGE,
        qa.GLINT,
    ]
    assert len(list(tmp_path.glob("aerosol-*.npz"))) == 2

    # The command on a synthetic pass over the Atlantic, from the same tables.
    swath, _ = write_level1b(tmp_path, "KLM", "GAC", (-30.0, 30.0), 15 * 3_600_000, (95, 65))
    item = produce(cli, tmp_path / "out", "aerosol", swath, "--cloud-mask", "none")
    flagged = item["properties"]["thermotile:flagged_pixels"]
    assert 0 < np.nanmedian(read_asset(item, "aerosol")) < 0.5 and flagged["glint"]
    assert len(list(tmp_path.glob("aerosol-*.npz"))) == 2
