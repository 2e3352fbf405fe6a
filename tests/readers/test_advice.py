"""Each reader's error that names an option is followed, and leads to the right values.

Advice about Landsat's forms and finished temperatures is followed in the tests of those.
"""

import numpy as np
import pytest
from affine import Affine

import thermotile
from tests.support.geometry import write_tiff
from tests.support.saved_bands import samples
from tests.support.scenes import UTM, produce, refusal
from tests.support.smile import write_cube
from thermotile import InputError, open_scene
from thermotile.readers import assemble

pytestmark = pytest.mark.filterwarnings("ignore::thermotile.AssumptionWarning")

RAMP = np.linspace(1, 2, 400).reshape(1, 20, 20)
RED = {"bands": "red", "quantity": "reflectance"}
HEAT = {"sensor": "landsat-8", "bands": "B10", "quantity": "brightness_temperature"}
ASTER = "AST_L1T_00407102006091730_20250101000000"
COUNTS = (RAMP * 50).round()


def save(path, values, dtype="f4"):
    return write_tiff(path, values.astype(dtype), UTM, "EPSG:32635")


def case(stored, options, advice, remedy, right, name="a", dtype="f4"):
    return pytest.param(name, stored.astype(dtype), options, advice, remedy, right, id=advice)


PAIR, GAINS, RADIANCE = np.vstack([RAMP, -RAMP]), {"gains": "1=HGH"}, {"quantity": "radiance"}
B01, B13, TIR = f"{ASTER}_VNIR_B01", f"{ASTER}_TIR_B13", "AST_L1T_00307102006091730_TIR"
CASES = [
    case(RAMP * 1e3, RED, "whole numbers.*--scale 0.0001", {"scale": 1e-4}, RAMP / 10, dtype="i2"),
    case(RAMP * 10, RED, "--scale 0.01", {"scale": 0.01}, RAMP / 10),
    case(RAMP * 1e3, RED, "--scale 0.0001", {"scale": 1e-4}, RAMP / 10),
    case(RAMP * 20, HEAT, "--offset 273.15", {"offset": 273.15}, RAMP * 20 + 273.15),
    case(RAMP * 1500, HEAT, "the --scale", {"scale": 0.1}, RAMP * 150),
    case(RAMP * 2e4, HEAT | RADIANCE, "--scale and --offset", {"scale": 3e-4}, RAMP * 6),
    case(np.where(RAMP > 1.2, 999, 300), HEAT, "--nodata", {"nodata": 999},
         np.where(RAMP > 1.2, np.nan, 300)),
    case(PAIR, {"bands": "red"}, "with - for", {"bands": "red,-"}, RAMP),
    case(RAMP, {"bands": "-"}, "--bands leaves out", {"bands": "red"}, RAMP),
    case(PAIR, {"sensor": "landsat-5"}, "with --bands", {"bands": "B3,B4"}, RAMP),
    case(RAMP, {"wavelengths": 0.00065}, "--wavelengths", {"wavelengths": 650}, RAMP),
    case(RAMP, {"scale": "2,3"}, "--scale has 2", {"scale": 2}, RAMP * 2),
    case(RAMP, {"datetime": "2020"}, "--acquired", {"acquired": "2020-07-15"}, RAMP),
    case(COUNTS, GAINS, "--sensor aster and --bands", {"sensor": "aster", "bands": "B01"},
         (COUNTS - 1) * 0.676),
    case(COUNTS, {}, "--gains 1=HGH", GAINS, (COUNTS - 1) * 0.676, B01, "u1"),
    case(RAMP * 50, GAINS, "--quantity dn", {"quantity": "dn"}, (RAMP * 50 - 1) * 0.676, B01),
    case(RAMP * 5, {}, "--sensor aster --quantity radiance", {"sensor": "aster", **RADIANCE},
         RAMP * 5, B13),
    case(abs(PAIR) * 5, {}, "--sensor aster, --bands and --quantity",
         {"sensor": "aster", "bands": "B13,B14", **RADIANCE}, RAMP * 5, TIR),
]  # fmt: skip


@pytest.mark.parametrize(("name", "stored", "options", "advice", "remedy", "right"), CASES)
def test_the_advice_leads_to_the_right_values(
    tmp_path, name, stored, options, advice, remedy, right
):
    path = save(tmp_path / f"{name}.tif", stored, stored.dtype)
    with pytest.raises(InputError, match=advice):
        open_scene(path, **options).compute()
    np.testing.assert_allclose(open_scene(path, **options | remedy).image[:1], right, rtol=1e-3)


def test_asters_resampled_counts_pass_beside_thermal_counts(tmp_path):
    save(tmp_path / f"{ASTER}_VNIR_B01.tif", RAMP * 50)
    save(tmp_path / f"{ASTER}_TIR_B13.tif", RAMP * 1000)
    right = np.vstack([(RAMP * 50 - 1) * 0.676, (RAMP * 1000 - 1) * 0.005693])
    np.testing.assert_allclose(open_scene(tmp_path, gains="1=HGH").image, right, rtol=1e-5)


def test_a_raster_over_the_limit_is_read_in_parts(tmp_path, monkeypatch):
    place = Affine(0.01, 0, 23, 0, -0.01, 38)
    path = write_tiff(tmp_path / "a.tif", RAMP.astype("f4"), place, "EPSG:4326")
    monkeypatch.setattr(assemble, "MAX_PIXELS", 200)
    with pytest.raises(InputError, match="--bbox"):
        open_scene(path)
    part = open_scene(path, bbox=(23, 37.9, 23.1, 38))
    np.testing.assert_allclose(part.image, RAMP[:, :10, :10], rtol=1e-6)


def test_radiance_in_an_envi_headers_own_unit(tmp_path):
    header = write_cube(tmp_path / "a.img", RAMP.astype("f4"), {"data units": "uW/cm2/sr/nm"})
    with pytest.warns(thermotile.AssumptionWarning, match="--quantity radiance --scale 10"):
        open_scene(header)
    scene = open_scene(header, quantity="radiance", scale=10)
    np.testing.assert_allclose(scene.image, RAMP * 10, rtol=1e-6)


def test_an_mtl_with_no_sun_and_no_place(data, tmp_path):
    l8 = samples(data)["l8"]
    lines = l8.path("MTL.txt").read_text().splitlines(keepends=True)
    (tmp_path / "MTL.txt").write_text("".join(x for x in lines if "SUN_ELEVATION" not in x))
    write_tiff(tmp_path / "B4.tif", l8.read("B4")[None], None, None)
    with pytest.raises(InputError, match="--sun-elevation"):
        open_scene(tmp_path)
    original = l8.open()
    scene = open_scene(tmp_path, sun_elevation=original.attrs["sun_elevation"])
    np.testing.assert_array_equal(scene.image[0], original.image.sel(band="B4"))


def test_the_pennsylvania_bands_run_with_the_options_that_are_named(data, cli, tmp_path):
    """They have no MTL. The gains are those that their source publishes."""
    folder = data / "landsat/l7-l1-pennsylvania-dem"
    assert "--quantity" in refusal(cli, tmp_path, "run", folder)
    files = [folder / f"july{band}.tif" for band in (3, 4, 61)]
    options = "--sensor landsat-7 --quantity radiance --acquired 2002-07-20T15:30"
    scales = "--scale 0.61922,0.63725,0.067087 --offset=-5,-5.1,-0.06709"
    item = produce(cli, tmp_path, "run", *files, *options.split(), *scales.split())
    assert 293 < item["properties"]["thermotile:lst_mean"] < 310
