"""Each reader's error that names an option is followed, and leads to the right values.

Advice about Landsat's forms and finished temperatures is followed in the tests of those.
"""

import numpy as np
import pyogrio
import pytest
import shapely
from affine import Affine

import thermotile
from tests.support.catalogs import Given, write_catalog
from tests.support.geometry import write_tiff
from tests.support.saved_bands import samples
from tests.support.scenes import UTM, items, only_item, produce, read_asset, refusal
from tests.support.series import pixel_box
from tests.support.smile import write_cube
from tests.support.weather import era5
from thermotile import InputError, open_scene
from thermotile.readers import assemble
from thermotile.scene import grid_of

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
    case(COUNTS, {"gains": "1=LO2"}, "unknown gain 'LO2'; give one of HGH", GAINS,
         (COUNTS - 1) * 0.676, B01, "u1"),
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


def test_a_scene_with_no_crs_takes_weather_grids_once_it_is_given_one(tmp_path):
    heat, levels = RAMP * 10 + 285, [1000, 850, 700, 500, 300]
    air = np.reshape([293, 285, 276, 260, 233], (5, 1, 1))
    weather = era5(["2020-07-15T10"], [60, 20], [10, 40], levels, t=air, r=50.0)
    weather.to_netcdf(tmp_path / "era5.nc")

    def lst(path, **options):
        scene = open_scene(path, **HEAT, acquired="2020-07-15T10:00", **options)
        scene = thermotile.emissivity(scene, method=0.98)
        return thermotile.lst(scene, profiles=tmp_path / "era5.nc").lst.values

    lost = write_tiff(tmp_path / "lost.tif", heat.astype("f4"), UTM)
    with pytest.raises(InputError, match=r"no CRS.*give --source-crs"):
        lst(lost)
    right = lst(save(tmp_path / "whole.tif", heat))
    assert (right > heat[0]).all()
    np.testing.assert_array_equal(lst(lost, source_crs="EPSG:32635"), right)


def test_a_raster_with_no_coordinates_takes_its_crs_from_rectify(tmp_path):
    bare = write_tiff(tmp_path / "a.tif", RAMP.astype("f4"))
    with pytest.raises(InputError, match=r"--source-crs was given.*thermotile rectify"):
        open_scene(bare, source_crs="EPSG:32635")
    corners = [(0, 0), (20, 0), (0, 20), (20, 20)]
    rows = [",".join(map(str, (*pixel, *(UTM @ pixel)))) for pixel in corners]
    (tmp_path / "points.csv").write_text("\n".join(["column,row,x,y", *rows]))
    placed = thermotile.rectify(
        open_scene(bare), gcps=tmp_path / "points.csv", gcps_crs="EPSG:32635"
    )
    assert grid_of(placed).crs == "EPSG:32635"
    x, y = UTM @ (7.5, 4.5)
    assert placed.image.sel(x=x, y=y, method="nearest").values == pytest.approx(RAMP[0, 4, 7])


@pytest.mark.parametrize(
    ("names", "options", "advice"),
    [
        (["Band 1", "Band 2"], {}, "positions.*as in --bands"),
        (["B4", "B4"], {}, "two bands called B4.*as in --bands"),
        (["B4", ""], {}, "not described.*as in --bands"),
        (["B4", "B10"], {"bands": "B4"}, "2 bands, but --bands names 1"),
    ],
)
def test_a_landsat_stack_is_read_once_its_bands_are_named(data, tmp_path, names, options, advice):
    l8 = samples(data)["l8"]
    l8.write(l8.copy(tmp_path, "MTL.txt") / "stack.tif", [l8.read("B4"), l8.read("B10")], names)
    with pytest.raises(InputError, match=advice):
        open_scene(tmp_path, **options)
    right = l8.open().image.sel(band=["B4", "B10"])
    np.testing.assert_array_equal(open_scene(tmp_path, bands="B4,B10").image, right)


def test_results_are_used_once_their_layers_are_chosen(tmp_path):
    """A cycle cannot be fitted to fractions, and a GeoPackage may hold several sets of zones."""
    days = np.datetime64("2020-01-10T10:00") + np.arange(0, 720, 60) * np.timedelta64(1, "D")
    kelvin = 295 + 10 * np.sin(np.arange(0, 720, 60) * 2 * np.pi / 365.25)
    halves = np.full((2, 2, 2), 0.5)
    results = [
        Given(f"s{n}", f"{day}Z", np.full((2, 2), kelvin[n]), fractions=halves)
        for n, day in enumerate(days)
    ]
    catalog = write_catalog(tmp_path / "results", results)
    cycle = {"out": tmp_path / "cycle", "stat": "cycle", "workers": 0}
    refused = thermotile.composite(catalog, layers="fractions,lst", **cycle).failed
    assert "another first in --layers" in str(refused)
    thermotile.composite(catalog, layers="lst,fractions", **cycle)
    np.testing.assert_allclose(read_asset(only_item(cycle["out"]), "amplitude"), 10, atol=0.05)
    listed = list(items(catalog).values())[:2]
    listed[1]["assets"]["fractions"]["bands"][0]["name"] = "water"
    with pytest.raises(InputError, match="different bands; see --layers"):
        thermotile.open_items(listed, layers="lst,fractions")
    cube = thermotile.open_items(listed, layers="lst")
    np.testing.assert_allclose(cube.lst[:, 0, 0], kelvin[:2], atol=0.01)
    zones = tmp_path / "city.gpkg"
    for layer, rows in (("wards", 1), ("parks", 2)):
        shapes = shapely.to_wkb([pixel_box(0, rows, 0, 2)])
        pyogrio.raw.write(
            zones, shapes, [], [], layer=layer, crs="EPSG:32635", geometry_type="Polygon"
        )
    with pytest.raises(InputError, match="wards, parks; choose one with --zones-layer"):
        thermotile.zonal(cycle["out"], zones, workers=0)
    table = thermotile.zonal(cycle["out"], zones, zones_layer="parks", workers=0)
    assert table[["count", "mean"]].values.tolist() == [[4, pytest.approx(295, abs=0.05)]]
