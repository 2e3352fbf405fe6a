"""Producers' surface temperatures, compared with the same files read without the product."""

import csv
import json
import shutil

import numpy as np
import pytest
import shapely
import xarray as xr
from hypothesis import example, given
from hypothesis import strategies as st
from pyhdf.SD import SD

import thermotile
from tests.support.saved_bands import notes_of, read_band, samples, write_bands
from tests.support.scenes import items, produce, read_asset, refusal, step_of
from thermotile import InputError, open_scene, qa
from thermotile.readers.assemble import assemble
from thermotile.readers.discover import discover, open_product
from thermotile.readers.landsat.identity import identify
from thermotile.readers.landsat.keys import key_in_label, split_name
from thermotile.readers.options import ReadOptions
from thermotile.readers.temperature import scenes_of_urls
from thermotile.readers.times import time_in_name

pytestmark = pytest.mark.filterwarnings("ignore::thermotile.AssumptionWarning")

FOLDERS = [
    "products/ecostress-l2t",
    "products/ecostress-appeears",
    "products/mod11a1",
    "aster/ast08-bali",
]


@pytest.fixture(scope="module")
def l5(data):
    return samples(data)["l5_level2"]


@pytest.fixture(scope="module")
def kelvin(l5):
    counts = l5.read("ST_B6")
    return np.where(counts > 0, counts * 0.00341802 + 149, np.nan)


@pytest.fixture(scope="module")
def catalog(data, tmp_path_factory):
    out = tmp_path_factory.mktemp("products")
    assert not thermotile.run([data / folder for folder in FOLDERS], out, workers=0).failed
    return out


def item_named(catalog, part):
    (item,) = (item for name, item in items(catalog).items() if part in name)
    return item


def assert_passed_through(item, expected, may_mask=0.0):
    lst = read_asset(item, "lst")[0]
    kept = np.isfinite(lst)
    print(item["id"], kept.sum(), np.isfinite(expected).sum(), np.abs(lst - expected)[kept].max())
    assert np.abs(lst - expected)[kept].max() <= 0.0051
    assert kept.sum() >= (1 - may_mask) * np.isfinite(expected).sum()
    flags = read_asset(item, "qa")[0].astype(int)
    np.testing.assert_array_equal(~kept, flags & (qa.UNUSABLE | qa.NO_RESULT) != 0)
    assert step_of(item, "lst")["method"] == "product"


def test_the_usual_heat_map_download(data, cli, tmp_path):
    l8 = samples(data)["l8_level2"]
    folder = l8.copy(tmp_path / "scene", "ST_B10", "QA_PIXEL", "MTL.txt")
    item = produce(cli, tmp_path / "out", "run", folder)
    clear = (l8.read("QA_PIXEL") & 0b11111 == 0) & (l8.read("ST_B10") > 0)
    assert_passed_through(item, np.where(clear, l8.read("ST_B10") * 0.00341802 + 149, np.nan))
    assert "USGS" in step_of(item, "lst")["product"]
    assert not {"emissivity", "lst_uncertainty"} & {*item["assets"]}


@pytest.mark.parametrize("with_radiance", [False, True])
def test_reflectance_beside_it_gives_fractions(l5, kelvin, cli, tmp_path, with_radiance):
    keys = [f"SR_B{n}" for n in (1, 2, 3, 4, 5, 7)] + ["ST_B6", "ST_QA", "QA_PIXEL", "MTL.txt"]
    folder = l5.copy(tmp_path / "scene", *keys, *["ST_TRAD"] * with_radiance)
    item = produce(cli, tmp_path / "out", "run", folder, *["--lst", "product"] * with_radiance)
    assert_passed_through(item, np.where(l5.read("QA_PIXEL") & 0b11111, np.nan, kelvin), 0.01)
    error = read_asset(item, "lst_uncertainty")[0]
    assert np.nanmax(np.abs(error - l5.read("ST_QA") * 0.01)) < 0.006
    assert {"fractions", "emissivity"} <= {*item["assets"]}


def test_level_1_has_no_product_to_pass_through(data, cli, tmp_path):
    scene = samples(data)["l8"].path("MTL.txt")
    assert "--lst auto" in refusal(cli, tmp_path, "run", scene, "--lst", "product")
    assert "lst" in produce(cli, tmp_path, "run", scene, "--lst", "auto")["assets"]


@pytest.mark.parametrize("bands", [None, "B6", "thermal"])
@pytest.mark.parametrize("told_by", ["file name", "description"])
def test_usgss_temperature_is_never_corrected_twice(l5, kelvin, tmp_path, told_by, bands):
    name, labels = (
        (f"{l5.name}_ST_B6.TIF", None) if told_by == "file name" else ("a.tif", ["ST_B6"])
    )
    path = l5.write(tmp_path / name, [l5.read("ST_B6")], labels)
    wrong = {"quantity": "brightness_temperature", "scale": 0.00341802, "offset": 149}
    scene = open_scene(path, sensor="landsat-5", acquired="1998-03-08T23:26", bands=bands, **wrong)
    lst = thermotile.lst(scene).lst.values
    assert np.nanmax(np.abs(lst - kelvin)) < 0.001


def test_a_renamed_one_is_known_by_its_scale(l5, kelvin, tmp_path):
    path = l5.write(tmp_path / "heat.tif", [l5.read("ST_B6")])
    given = {"sensor": "landsat-5", "bands": "B6", "scale": 0.00341802, "offset": 149}
    with pytest.raises(InputError, match="--quantity surface_temperature"):
        open_scene(path, quantity="brightness_temperature", **given)
    scene = open_scene(path, quantity="surface_temperature", **given)
    np.testing.assert_allclose(scene.reference_lst, kelvin, atol=1e-4)


@pytest.mark.parametrize("name", ["heat.tif", "athens_ST_B6.tif"])
@pytest.mark.parametrize(
    ("unit", "gain", "offset"),
    [
        ("Celsius", 1, 273.15),
        ("Fahrenheit", 5 / 9, 255.37222),
        ("kelvin x 10", 0.1, 0),
    ],
)
def test_each_unit_is_refused_with_advice_that_works(
    l5, kelvin, tmp_path, name, unit, gain, offset
):
    path = l5.write(tmp_path / name, [((kelvin - offset) / gain).astype("f4")])
    try:
        scene = open_scene(path, quantity="surface_temperature")
    except InputError as error:
        advice = str(error).partition(f"if it holds {unit}, give ")[2].partition(";")[0].split()
        options = {
            flag[2:]: float(value) for flag, value in zip(advice[::2], advice[1::2], strict=True)
        }
        scene = open_scene(path, quantity="surface_temperature", **options)
    np.testing.assert_allclose(scene.reference_lst, kelvin, atol=0.001)


def test_any_raster_with_the_advised_quantity(l5, kelvin, cli, tmp_path):
    path = l5.write(tmp_path / "heat_1998-03-08T2326.tif", [np.nan_to_num(kelvin).astype("f4")])
    assert "--quantity surface_temperature" in refusal(cli, tmp_path / "out", "run", path)
    item = produce(cli, tmp_path / "out", "run", path, "--quantity", "surface_temperature")
    assert_passed_through(item, kelvin, may_mask=0.1)
    assert item["properties"]["datetime"] == "1998-03-08T23:26:00Z"


def test_zero_celsius_is_a_temperature(l5, tmp_path):
    path = l5.write(tmp_path / "ST_B6.tif", [np.tile(np.float32([0, 1.5, np.nan]), (60, 20))])
    row = open_scene(path, offset=273.15).reference_lst[0, :3]
    np.testing.assert_allclose(row, [273.15, 274.65, np.nan])


def test_of_two_temperatures_the_user_chooses_one(l5, kelvin, tmp_path):
    path = l5.write(tmp_path / "two.tif", [kelvin, kelvin - 10])
    with pytest.raises(InputError, match="--bands lst,-"):
        open_scene(path, quantity="surface_temperature")
    scene = open_scene(path, quantity="surface_temperature", bands="-,lst")
    np.testing.assert_allclose(scene.reference_lst, kelvin - 10, atol=1e-4)


@pytest.mark.parametrize(
    ("long_name", "is_finished"),
    [
        ("land surface temperature", True),
        ("near-surface air temperature", False),
        ("TOA brightness temperature", False),
    ],
)
def test_netcdf_says_what_it_holds(kelvin, tmp_path, long_name, is_finished):
    attrs = {"units": "degC", "long_name": long_name}
    xr.Dataset({"t": (("y", "x"), kelvin - 273.15, attrs)}).to_netcdf(tmp_path / "st_louis.nc")
    scene = open_scene(tmp_path / "st_louis.nc")
    assert ("reference_lst" in scene) == is_finished
    np.testing.assert_allclose(scene.image[0], kelvin, atol=1e-4)


def test_earth_engines_modis_export(l5, kelvin, tmp_path):
    counts = np.nan_to_num(kelvin / 0.02).round().astype("u2")
    path = l5.write(
        tmp_path / "a.tif", [counts, counts * 0], ["LST_Night_1km", "QC_Night"], nodata=0
    )
    scene = open_scene(path)
    np.testing.assert_allclose(scene.reference_lst, kelvin, atol=0.011)
    np.testing.assert_array_equal(scene.qa == qa.FILL, np.isnan(kelvin))


def test_an_ecostress_tile(data, catalog):
    item, folder = item_named(catalog, "L2T"), data / FOLDERS[0]
    assert_passed_through(item, read_band(next(folder.glob("*LST.tif"))), may_mask=0.01)
    found = item["properties"]
    assert (found["datetime"], found["thermotile:daytime"]) == ("2024-09-05T05:26:21Z", False)
    assert any("cloud mask is not beside" in note for note in found["thermotile:assumptions"])
    classes = read_band(next(folder.glob("*QC.tif"))) >> 14
    error = read_asset(item, "lst_uncertainty")[0]
    assert np.nanmax(error[classes == 1]) == 2 and np.nanmax(error[classes == 2]) == 1.5


def test_an_appeears_cut(data, catalog):
    item, folder = item_named(catalog, "aid0001"), data / FOLDERS[1]
    counts, water = (read_band(next(folder.glob(f"*_{key}_*"))) for key in ("LST", "water"))
    assert_passed_through(item, np.where(counts > 0, counts * 0.02, np.nan))
    np.testing.assert_array_equal(read_asset(item, "qa")[0].astype(int) & qa.WATER > 0, water == 1)
    assert item["properties"]["datetime"] == "2024-09-04T06:14:21Z"


@pytest.mark.parametrize(("part", "hours"), [("Day", (15, 17.5)), ("Night", (2, 4))])
def test_a_modis_tile_by_day_and_by_night(data, catalog, part, hours):
    item = item_named(catalog, f"_{part.lower()}")
    file = SD(str(next((data / FOLDERS[2]).iterdir())))
    counts, quality = (file.select(name).get() for name in (f"LST_{part}_1km", f"QC_{part}"))
    assert_passed_through(item, np.where(counts > 0, counts * 0.02, np.nan))
    flags, found = read_asset(item, "qa")[0].astype(int), item["properties"]
    np.testing.assert_array_equal(flags & (qa.CLOUD | qa.FILL) == qa.CLOUD, quality & 3 == 2)
    assert found["datetime"][:10] == "2021-08-15"
    assert hours[0] <= int(found["datetime"][11:13]) <= hours[1]
    assert found["thermotile:daytime"] == (part == "Day")
    assert item["bbox"][1] >= 29.99 and item["bbox"][3] == pytest.approx(40, abs=0.01)


def test_ast_08(data, catalog):
    counts, item = read_band(next((data / FOLDERS[3]).iterdir())), item_named(catalog, "AST_08")
    assert_passed_through(item, np.where(counts > 2000, counts * 0.1, np.nan), may_mask=0.1)
    assert item["properties"]["datetime"] == "2015-10-25T14:52:34Z"


CODES = np.tile([0, 1, 2, 3], (60, 15))


@pytest.mark.parametrize(
    ("files", "flags"),
    [
        (
            {
                "ECO2LSTE.001_SDS_LST_doy2019264063150_aid0001": 15000,
                "ECO2LSTE.001_SDS_QC_doy2019264063150_aid0001": [0, 1, 1, 15],
                "ECO2LSTE.001_SDS_EmisWB_doy2019264063150_aid0001": 240,
                "ECO2CLD.001_SDS_CloudMask_doy2019264063150_aid0001": [1, 33, 7, 255],
            },
            [0, qa.WATER, qa.CLOUD, qa.FILL],
        ),
        (
            {
                "ECO_L2T_LSTE.002_LST_20190921T063150_aid0001_11N": [300.0, 300, 300, np.nan],
                "ECO_L2T_LSTE.002_LST_err_20190921T063150_aid0001_11N": 1.25,
                "ECO_L2T_LSTE.002_cloud_20190921T063150_aid0001_11N": [0, 0, 1, 255],
                "ECO_L2T_LSTE.002_QC_20190922T010101_aid0001_11N": 15,
            },
            [0, 0, qa.CLOUD, qa.FILL],
        ),
        (
            {
                "MYD11A1.061_LST_Night_1km_doy2019264_aid0001": [15000, 15000, 0, 0],
                "MYD11A1.061_QC_Night_doy2019264_aid0001": [0, 65, 2, 3],
            },
            [0, 0, qa.CLOUD, qa.FILL],
        ),
        (
            {
                "AST_08_00409212019063150_20250101000000_SKT": 3000,
                "AST_08_00409212019063150_20250101000000_SKT_QA_DataPlane": [0, 1, 8, 240],
                "AST_08_00409212019063150_20250101000000_SKT_QA_DataPlane2": 255,
            },
            [0, 0, qa.CLOUD, qa.FILL],
        ),
    ],
)
def test_synthetic_files_in_other_layouts(l5, tmp_path, files, flags):
    for name, values in files.items():
        band = np.resize(values, 4)[CODES]
        l5.write(tmp_path / f"{name}.tif", [band.astype("f4" if band.dtype.kind == "f" else "u2")])
    scene = open_scene(tmp_path)
    assert scene.qa[0, :4].values.tolist() == flags
    np.testing.assert_allclose(scene.reference_lst[0, :2], 300)
    assert scene.attrs["datetime"].startswith("2019-09-21T")
    if any("err" in name for name in files):
        assert scene.reference_lst_uncertainty[0, 0] == 1.25
    if "MYD" in next(iter(files)):
        assert scene.attrs["sun_elevation"] < -30 and "usual one" in notes_of(scene)


def test_a_tile_can_be_mosaicked_as_an_image(data, cli, tmp_path):
    tile = next((data / FOLDERS[0]).glob("*LST.tif"))
    item = produce(cli, tmp_path, "mosaic", tile, "--bbox=-118.0,34.0,-117.98,34.02")
    kelvin = read_asset(item, "image")
    assert 290 < np.nanmin(kelvin) < np.nanmax(kelvin) <= np.nanmax(read_band(tile))


def test_a_quality_layer_alone_asks_for_the_temperature(data, tmp_path):
    shutil.copy(next((data / FOLDERS[0]).glob("*QC.tif")), tmp_path)
    with pytest.raises(InputError, match="has no LST file"):
        open_scene(tmp_path)


def test_a_series_of_temperatures_is_not_one_stack(l5, tmp_path):
    for month in range(1, 6):
        write_bands(tmp_path / f"heat_{month}.tif", [l5.read("ST_B6")], l5.path("ST_B6"))
    assert len(list(discover([tmp_path], ReadOptions(quantity="surface_temperature")))) == 5


def test_they_join_composites_and_zonal_tables(catalog, cli, tmp_path):
    box = (-118.3, 34.0, -118.2, 34.1)
    zone = {
        "type": "Feature",
        "properties": {"name": "city"},
        "geometry": shapely.geometry.mapping(shapely.box(*box)),
    }
    (zones := tmp_path / "zones.geojson").write_text(
        json.dumps({"type": "FeatureCollection", "features": [zone]})
    )
    result = cli("zonal", catalog, "--zones", zones, "--out", tmp_path / "t.csv", "--workers", 0)
    assert result.exit_code == 0, result.stderr
    rows = list(csv.DictReader((tmp_path / "t.csv").open(encoding="utf-8-sig")))
    assert {(row["time_of_day"], row["method"]) for row in rows} == {("night", "product")}
    means = [float(row["mean"]) for row in rows if row["layer"] == "lst"]
    assert means and all(285 < mean < 305 for mean in means)
    bbox = ",".join(map(str, box))
    given = "composite", catalog, f"--bbox={bbox}", "--time-of-day", "night", "--stat", "mean"
    item = produce(cli, tmp_path / "mean", *given)
    assert np.nanmean(read_asset(item, "lst")) == pytest.approx(np.mean(means), abs=0.5)


@pytest.mark.parametrize(
    ("name", "time"),
    [
        ("lst_2020-07-15", "2020-07-15"),
        ("lst_20200715T1030", "2020-07-15T10:30:00Z"),
        ("x.A2020197.h11", "2020-07-15"),
        ("lst_07-08-2020", None),
        ("lst_20200715_20200815", None),
        ("lst_20201345", None),
    ],
)
def test_times_in_names(name, time):
    assert time_in_name(name) == time


PARTS = ["LC08_", "L1TP_", "195025", "_", "20130707", "doy", "2019366", "999999", "T", "ST_", "B",
         "10", "MOD11A1", ".061_", ".A", "QC_Day", "L08.002_", ".tif", ".hdf", "٣"]  # fmt: skip


@given(st.lists(st.sampled_from(PARTS), max_size=12).map("".join))
@example("LC08_L1TP_195025_20130707_B10.tif")
@example("LC08_ST_B10.tif")
def test_any_name_is_parsed_or_passed_over(name):
    times = [time_in_name(name), *(scene.time for scene in scenes_of_urls([f"/{name}"]))]
    times += [known.date] if (known := identify(name)) else []
    assert all(np.datetime64(time.rstrip("Z")) for time in times if time)
    if parts := split_name(name):
        assert key_in_label(parts.key) == parts.key


def write_series(path, variables):
    """Write three days of (y, x) variables as AppEEARS lays them out, each day one count higher."""
    time = "time", [7501.0, 7502, 7503], {"units": "days since 2000-01-01", "calendar": "julian"}
    steps = np.arange(3)[:, None, None]
    days = {
        name: (("time", "lat", "lon"), (values + steps * ("Q" not in name)).astype("i4"))
        for name, values in variables.items()
    }
    axes = {"time": time, "lat": 38 - np.arange(60) / 100, "lon": 23 + np.arange(60) / 100}
    xr.Dataset(days, axes).to_netcdf(path)
    sources = list(discover([path], ReadOptions()))
    return [assemble(open_product(source, ReadOptions())) for source in sources]


def test_appeears_netcdf_of_modis_is_a_scene_for_each_day_and_night(tmp_path):
    layers = {"LST_Day_1km": 15500, "QC_Day": CODES, "LST_Night_1km": 14500, "Night_view_time": 220}
    layers = {name: value + 0 * CODES for name, value in layers.items()}
    scenes = write_series(tmp_path / "MOD11A1.061_1km_aid0001.nc", layers)
    values = [float(scene.reference_lst[0, 0]) for scene in scenes]
    assert values == pytest.approx([310, 310.02, 310.04, 290, 290.02, 290.04])
    assert scenes[0].qa[0, :4].values.tolist() == [0, 0, qa.CLOUD, qa.FILL]
    assert scenes[3].attrs["datetime"] == "2020-07-15T20:27:00Z"  # 22:00 at 23.3 degrees east


def test_appeears_netcdf_of_landsat_is_a_scene_for_each_day(tmp_path):
    layers = {"ST_B10": 44000 + 0 * CODES, "QA_PIXEL": np.array([21824, 21824, 22280, 1])[CODES]}
    scenes = write_series(tmp_path / "L08.002_CU_aid0001.nc", layers)
    assert [scene.attrs["datetime"][:13] for scene in scenes] == [
        f"2020-07-{day}T09" for day in (15, 16, 17)
    ]
    assert float(scenes[2].reference_lst[0, 0]) == pytest.approx(44002 * 0.00341802 + 149)
    assert scenes[0].qa[0, :4].values.tolist() == [0, 0, qa.CLOUD, qa.FILL]


def test_an_8_day_mean_says_so(l5, tmp_path):
    path = l5.write(tmp_path / "MOD11A2.061_LST_Day_1km_doy2020193_aid0001.tif", [CODES + 15000])
    assert "mean of 8 days" in notes_of(open_scene(path))


def test_a_picture_of_a_heat_map_is_refused(l5, tmp_path):
    path = l5.write(tmp_path / "map.tif", [(CODES * 85).astype("u1")])
    with pytest.raises(InputError, match=r"8-bit.*--scale and --offset"):
        open_scene(path, quantity="surface_temperature")
    scene = open_scene(path, quantity="surface_temperature", scale=0.2, offset=270)
    assert scene.reference_lst[0, :4].values.tolist() == [270, 287, 304, 321]


def test_an_ecostress_swath_says_what_to_get_instead(tmp_path):
    (tmp_path / "ECOv002_L2_LSTE_34961_004_20240905T052621_0712_01.h5").touch()
    with pytest.raises(InputError, match="get the tiles"):
        open_scene(tmp_path)
