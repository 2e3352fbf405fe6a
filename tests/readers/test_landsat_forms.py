"""Landsat as Earth Engine, AppEEARS, ARD, ESPA and a GIS deliver it, imitated from real pixels."""

import re
import shutil
from datetime import datetime

import numpy as np
import pytest
import rasterio
import rasterio.shutil
from odc.geo.geobox import GeoBox

import thermotile
from tests.support.saved_bands import notes_of, samples
from tests.support.scenes import items, produce, refusal
from thermotile import InputError, open_scene, qa
from thermotile.kernels.radiometry import sun_position
from thermotile.readers.landsat.identity import overpass_time
from thermotile.readers.landsat.mtl import read_mtl

pytestmark = pytest.mark.filterwarnings("ignore::thermotile.AssumptionWarning")

SIX = ["B2", "B3", "B4", "B5", "B6", "B7"]
LEVEL2 = ["SR_B3", "SR_B4", "ST_TRAD", "ST_ATRAN", "ST_URAD", "ST_DRAD", "ST_B6", "QA_PIXEL"]
SCALES = {"SR": (2.75e-5, -0.2), "ST_B6": (0.00341802, 149), "ST_ATRAN": (1e-4, 0)}


@pytest.fixture(scope="module")
def sample(data):
    return samples(data)


@pytest.fixture(scope="module")
def l8(sample):
    return sample["l8"]


@pytest.fixture(scope="module")
def whole(l8):
    return l8.open().compute()


def assert_bands_equal(scene, original, rtol=1e-6):
    expected = original.image.sel(band=scene.band.values)
    np.testing.assert_allclose(scene.image, expected, rtol=rtol, atol=1e-6)
    assert scene.quantity.values.tolist() == expected.quantity.values.tolist()


def kelvin_of(scene, name):
    band = scene.sel(band=name)
    return (band.k2 / np.log(band.k1 / band.image + 1)).values.astype("f4")


def test_level_1_with_no_mtl_is_calibrated_as_with_it(l8, whole, tmp_path):
    scene = open_scene(l8.copy(tmp_path, *SIX, "B10", "B11", "BQA"))
    assert_bands_equal(scene.sel(band=["B10", "B11"]), whole)
    assert_bands_equal(scene, whole, rtol=0.01)  # the sun is estimated
    np.testing.assert_array_equal(scene.qa, whole.qa)
    assert "fixed gains" in notes_of(scene) and scene.attrs["id"] == l8.name


def test_the_time_from_the_orbit_is_that_of_real_mtl_files(data):
    errors = {}
    for path in (data / "landsat").glob("*/*MTL.[tTx][xXm]*"):
        mtl = read_mtl(str(path))
        corners = [
            [mtl.number(f"CORNER_{c}_{axis}_PRODUCT") for c in ("UL", "UR", "LL", "LR")]
            for axis in ("LON", "LAT")
        ]
        x, y = np.unwrap(corners, period=360).mean(axis=1)
        x = (x + 180) % 360 - 180
        grid = GeoBox.from_bbox((x - 0.1, y - 0.1, x + 0.1, y + 0.1), "EPSG:4326", shape=(1, 1))
        time = overpass_time(mtl.time[:10], mtl.satellite, mtl.number("WRS_ROW"), grid)
        late = datetime.fromisoformat(time) - datetime.fromisoformat(mtl.time)
        sun = 90 - sun_position(time, y, x)[0] - mtl.number("SUN_ELEVATION")
        errors[mtl.satellite, mtl.time] = abs(late.total_seconds()) / 60, abs(sun)
    recent = np.array([error for (satellite, _), error in errors.items() if satellite >= 8])
    earlier = np.array([error for (satellite, _), error in errors.items() if satellite < 8])
    print(len(recent), recent.max(axis=0), len(earlier), earlier.max(axis=0))
    assert len(recent) >= 8 and (recent.max(axis=0) < (10, 1)).all() and earlier[:, 0].max() < 60


def test_the_new_york_series_gives_19_items_with_lst(data, tmp_path):
    series = data / "landsat/l8-l1-c1-newyork-series"
    summary = thermotile.run(series, tmp_path, workers=0, assets="lst")
    found = {name: item["properties"] for name, item in items(tmp_path).items()}
    assert not summary.failed and len(found) == 19
    assert all(
        p["thermotile:lst_method"] and p["processing:level"] == "L1TP" for p in found.values()
    )
    winter, summer = (
        found[f"LC08_L1TP_013032_{d}_01_T1"] for d in ("20180131_20180207", "20180710_20180717")
    )
    assert 265 < winter["thermotile:lst_mean"] < 283 < 292 < summer["thermotile:lst_mean"] < 310


def test_level_1_with_a_sensor_and_no_date_fails_with_advice_that_works(l8, cli, tmp_path):
    scene = l8.copy(tmp_path / "scene", "B4", "B5", "B10", name="{key}")
    given = ("run", scene, "--sensor", "landsat-8")
    assert "--acquired" in refusal(cli, tmp_path / "out", *given)
    found = produce(cli, tmp_path / "out", *given, "--acquired", "2013-07-07")
    right = produce(
        cli, tmp_path / "right", "run", l8.copy(tmp_path / "l8", "B4", "B5", "B10", "MTL.txt")
    )
    means = [item["properties"]["thermotile:lst_mean"] for item in (found, right)]
    assert means[0] == pytest.approx(means[1], abs=0.05)


def test_counts_of_landsat_7_need_their_mtl(sample, tmp_path):
    with pytest.raises(InputError, match=r"MTL file .* is missing"):
        open_scene(sample["l7"].copy(tmp_path, "B3", "B4", "B6_VCID_1"))


@pytest.mark.parametrize(
    "name",
    [
        "LT05_CU_003008_19980308_20210504_02_{key}",
        "L05.002_{key}_CU_doy1998067_aid0001",
        "L05.002_{key}_CU_19980308T000000_aid0001",
        "LT05_090084_19980308.{key}",
        "{id}_{key}",
    ],
)
def test_level_2_files_need_no_mtl(sample, tmp_path, name):
    l5 = sample["l5_level2"]
    scene, original = open_scene(l5.copy(tmp_path, *LEVEL2, "ST_CDIST", name=name)), l5.open()
    assert_bands_equal(scene, original)
    np.testing.assert_array_equal(scene.transmittance, original.transmittance)
    assert scene.attrs["datetime"][:13] == original.attrs["datetime"][:13]


def test_ard_files_with_options_are_one_scene(sample, cli, tmp_path):
    l5 = sample["l5_level2"]
    keys = [path.stem.removeprefix(f"{l5.name}_") for path in l5.folder.glob("*.TIF")]
    folder = l5.copy(tmp_path / "ard", *keys, name="LT05_CU_003008_19980308_20210504_02_{key}")
    for key, like in (("TOA_B4", "SR_B4"), ("BT_B6", "ST_B6")):
        l5.copy(folder, like, name=f"LT05_CU_003008_19980308_20210504_02_{key}")
    given = "--sensor", "landsat-5", "--acquired", "1998-03-08T23:26"
    found = produce(cli, tmp_path / "out", "run", folder, *given)["properties"]
    right = produce(cli, tmp_path / "right", "run", l5.folder)["properties"]
    assert found["thermotile:lst_mean"] == pytest.approx(right["thermotile:lst_mean"], abs=0.02)


@pytest.mark.parametrize("form", ["int32", "uint16", "float32", "some scaled", "all scaled"])
def test_a_level_2_stack_in_any_type_scaled_or_not(sample, tmp_path, form):
    l5 = sample["l5_level2"]

    def saved(key):
        counts = l5.read(key)
        if "scaled" not in form:
            return (counts.clip(0) if form == "uint16" else counts).astype(form)
        scale = SCALES.get(key) or SCALES.get(key[:2]) or (0.001, 0)
        if key == "QA_PIXEL" or (form == "some scaled" and not re.search(r"B\d", key)):
            scale = (1, 0)
        return (counts * scale[0] + scale[1]).astype("f4")

    stack = l5.write(tmp_path / "export.tif", [saved(key) for key in LEVEL2], LEVEL2)
    with pytest.raises(InputError, match="--sensor"):
        open_scene(stack)
    scene, original = open_scene(stack, sensor="landsat-5"), l5.open()
    assert_bands_equal(scene, original)
    for name in ("transmittance", "upwelling", "downwelling", "reference_lst"):
        np.testing.assert_allclose(scene[name], original[name], rtol=1e-6)
    np.testing.assert_array_equal(scene.qa & qa.CLOUD, original.qa & qa.CLOUD)


def test_reflectance_times_10000_is_not_taken_for_collection_2(sample, tmp_path):
    l5 = sample["l5_level2"]
    original = l5.open().sel(band=["B3", "B4"])
    bands = np.nan_to_num(original.image.values * 10000).round().clip(0).astype("u2")
    stack = l5.write(
        tmp_path / "export.tif", [*bands, l5.read("ST_B6")], ["SR_B3", "SR_B4", "ST_B6"]
    )
    with pytest.raises(InputError, match=r"--scale 0.0001"):
        open_scene(stack)
    scene = open_scene(stack, scale=0.0001)
    np.testing.assert_allclose(scene.image, original.image, atol=1e-4)
    np.testing.assert_allclose(scene.reference_lst, original.reference_lst)


def test_earth_engines_toa_stack_is_not_calibrated_again(l8, whole, tmp_path):
    bands = [*whole.image.sel(band=SIX).values, kelvin_of(whole, "B10"), np.ones((41, 41), "f4")]
    stack = l8.write(tmp_path / "LC08_195025_20130707.tif", bands, [*SIX, "B10", "SZA"])
    for _ in ("alone", "beside the MTL"):
        scene = open_scene(stack)
        np.testing.assert_array_equal(scene.image, bands[:-1])
        assert scene.quantity.values.tolist() == [
            *["toa_reflectance"] * 6,
            "brightness_temperature",
        ]
        l8.copy(tmp_path, "MTL.txt")


@pytest.mark.parametrize("beside_counts", [False, True])
def test_espas_bands(l8, whole, tmp_path, beside_counts):
    l8.copy(tmp_path, "MTL.txt", *["B4", "B5", "B10"] * beside_counts)
    for name in ("B4", "B5"):
        scaled = (whole.image.sel(band=name).values * 1e4).round().astype("i2")
        l8.write(tmp_path / f"{l8.name}_sr_band{name[1]}.tif", [scaled], nodata=-9999)
    kelvin = kelvin_of(whole, "B10")
    l8.write(tmp_path / f"{l8.name}_bt_band10.tif", [(kelvin * 10).round().astype("i2")])
    bits = np.resize(np.uint16([322, 480, 328, 324]), (41, 41))  # clear, cloud, shadow, water
    l8.write(tmp_path / f"{l8.name}_pixel_qa.tif", [bits])
    scene = open_scene(tmp_path)
    assert scene.qa[0, :4].values.tolist() == [0, qa.CLOUD, qa.SHADOW, qa.WATER]
    if beside_counts:
        assert_bands_equal(scene, whole)
    else:
        np.testing.assert_allclose(scene.image[:2], whole.image.sel(band=["B4", "B5"]), atol=1e-4)
        np.testing.assert_allclose(scene.image[2], kelvin, atol=0.051)
        assert scene.quantity.values.tolist()[1:] == [
            "surface_reflectance",
            "brightness_temperature",
        ]


@pytest.mark.parametrize(
    "extra", ["clip_{id}_B10", "{id}_B10 (1)", "{id}_B10_radiance", "my_B10", "{id}_B4_B5_ndvi"]
)
def test_an_extra_file_beside_a_product_is_passed_over_and_named(l8, whole, tmp_path, extra):
    l8.copy(tmp_path, "B4", "B5", "B10", "MTL.txt")
    path = l8.write(tmp_path / f"{extra.format(id=l8.name)}.TIF", [l8.read("B10") // 2])
    scene = open_scene(tmp_path)
    assert_bands_equal(scene, whole)
    assert scene.sizes["band"] == 3 and path.name in notes_of(scene)


@pytest.mark.parametrize(
    "name",
    ["Band {n}", "clipB{n}", "B{n}clip", "clip_B{n}", "Band_{n}", "band{n}", "{id}_B{n} (1)"],
)
def test_renamed_bands_beside_the_mtl(l8, whole, tmp_path, name):
    for n in (4, 5, 10):
        l8.copy(tmp_path, f"B{n}", name=name.replace("{n}", str(n)))
    scene = open_scene(l8.copy(tmp_path, "MTL.txt"))
    assert scene.sizes["band"] == 3
    assert_bands_equal(scene, whole)


def test_files_with_no_band_in_their_names_are_listed(l8, tmp_path):
    for key, name in (("B4", "one"), ("B5", "two")):
        l8.copy(tmp_path, key, name=name)
    with pytest.raises(
        InputError, match=r"only one.TIF, two.TIF; put the band in each file's name"
    ):
        open_scene(l8.copy(tmp_path, "MTL.txt"))


def test_two_renamed_sets_with_one_mtl_are_refused_until_one_is_named(l8, whole, tmp_path):
    l8.copy(l8.copy(tmp_path, "MTL.txt"), "B4", "B10", name="july_{key}")
    for key in ("B4", "B10"):
        l8.write(tmp_path / f"april_{key}.tif", [l8.read(key) - 500])
    with pytest.raises(InputError, match=r"april_B10.tif and july_B10.TIF.*give one file"):
        open_scene(tmp_path)
    assert_bands_equal(open_scene(tmp_path / "july_B4.TIF"), whole)


@pytest.mark.parametrize("label", ["Band {}", "Band_{}", "b{}", "stack_{}", "{}", "Layer {}"])
def test_positions_are_not_band_numbers(l8, whole, tmp_path, label):
    names = [label.format(n) for n in range(1, 7)]
    l8.write(l8.copy(tmp_path, "MTL.txt") / "stack.tif", [l8.read(key) for key in SIX], names)
    with pytest.raises(InputError, match=r"positions.*--bands"):
        open_scene(tmp_path)
    assert_bands_equal(open_scene(tmp_path, bands=SIX), whole)


@pytest.mark.parametrize(
    ("file", "label"),
    [
        ("stack.tif", "Layer (Band 1:{id}_{key}.TIF)"),
        ("{id}_B2_B7.tif", "{key}"),
        ("a.tif", "{id}_{key}"),
    ],
)
def test_stacks_of_a_gis(l8, whole, tmp_path, file, label):
    names = [label.format(id=l8.name, key=key) for key in SIX]
    l8.write(tmp_path / file.format(id=l8.name), [l8.read(key) for key in SIX], names)
    scene = open_scene(l8.copy(tmp_path, "MTL.txt"))
    assert scene.band.values.tolist() == SIX
    assert_bands_equal(scene, whole)


@pytest.mark.parametrize("label", ["B6", "Band 6", "thermal"])
def test_a_landsat_7_stack_must_say_the_gain_of_band_6(sample, tmp_path, label):
    l7 = sample["l7"]
    bands = [l7.read(key) for key in ("B3", "B4", "B6_VCID_2")]
    l7.write(l7.copy(tmp_path, "MTL.txt") / "stack.tif", bands, ["B3", "B4", label])
    with pytest.raises(InputError, match=r"two thermal gains.*--bands"):
        open_scene(tmp_path)
    assert_bands_equal(open_scene(tmp_path, bands="B3,B4,B6_VCID_2"), l7.open())


def test_either_gain_of_landsat_7_gives_lst(sample, cli, tmp_path):
    means = []
    for gain in ("B6_VCID_1", "B6_VCID_2"):
        folder = sample["l7"].copy(tmp_path / gain, "B3", "B4", gain, "MTL.txt")
        means.append(
            produce(cli, folder / "out", "run", folder)["properties"]["thermotile:lst_mean"]
        )
    assert means[1] == pytest.approx(means[0], abs=0.3)  # under one count of the low gain


def resampled(counts):
    return (0.7 * counts + 0.3 * np.roll(counts, 1, axis=1) + 0.01).astype("f4")


def test_resampled_8_bit_counts(sample, tmp_path):
    l5 = sample["l5"]
    for key in ("B3", "B4"):
        l5.write(tmp_path / f"{l5.name}_{key}.TIF", [resampled(l5.read(key))])
    with pytest.raises(InputError, match="--quantity dn"):  # without band 6, they may be radiance
        open_scene(l5.copy(tmp_path, "MTL.txt"))
    stated = open_scene(tmp_path, quantity="dn")
    l5.write(tmp_path / f"{l5.name}_B6.TIF", [resampled(l5.read("B6"))])
    for scene in (stated, open_scene(tmp_path)):
        means = l5.open().image.sel(band=scene.band.values).mean(("y", "x"))
        np.testing.assert_allclose(scene.image.mean(("y", "x")), means, rtol=2e-3)


@pytest.mark.parametrize("key", ["l5", "l8"])
@pytest.mark.parametrize(
    ("form", "advice"),
    [
        ("radiance", {"quantity": "radiance"}),
        ("celsius", {"offset": 273.15}),
        ("kelvin x 10", {"scale": 0.1}),
    ],
)
def test_calibrated_thermal_bands_are_refused_with_advice(sample, tmp_path, key, form, advice):
    product, name = sample[key], {"l5": "B6", "l8": "B10"}[key]
    original = product.open()
    radiance, kelvin = original.image.sel(band=name).values, kelvin_of(original, name)
    saved = {"radiance": radiance, "celsius": kelvin - 273.15, "kelvin x 10": kelvin * 10}[form]
    product.write(product.copy(tmp_path, "MTL.txt", "B4") / f"{product.name}_{name}.TIF", [saved])
    with pytest.raises(InputError, match="--{} {}".format(*next(iter(advice.items())))):
        open_scene(tmp_path)
    scene = open_scene(tmp_path, **advice)
    np.testing.assert_allclose(
        scene.image[1], radiance if form == "radiance" else kelvin, rtol=1e-6
    )
    assert_bands_equal(scene.sel(band=["B4"]), original)


@pytest.mark.parametrize(("factor", "scale"), [(10000, 0.0001), (100, 0.01)])
def test_scaled_reflectance_under_level_1_names(l8, whole, tmp_path, factor, scale):
    bands = whole.image.sel(band=["B4", "B7"]).values * factor
    l8.write(l8.copy(tmp_path, "MTL.txt") / "toa.tif", bands, ["B4", "B7"])
    with pytest.raises(InputError, match=f"--scale {scale}"):
        open_scene(tmp_path)
    assert_bands_equal(open_scene(tmp_path, scale=scale), whole, rtol=1e-5)


def test_level_2_counts_under_level_1_names_are_refused(sample, tmp_path):
    folder = sample["l8_level2"].copy(tmp_path, "ST_B10", name="B10")
    given = {"sensor": "landsat-8", "acquired": "2019-12-01"}
    with pytest.raises(InputError, match=r"usual for Level-2's ST_B10.*--quantity dn"):
        open_scene(folder, **given)
    assert open_scene(folder, **given, quantity="dn").quantity.item() == "radiance"


def test_an_empty_thermal_band_does_not_void_the_others(l8, tmp_path):
    l8.copy(tmp_path, *SIX, "MTL.txt")
    l8.write(tmp_path / f"{l8.name}_B10.TIF", [np.zeros((41, 41), "u2")])
    scene = open_scene(tmp_path)
    assert not scene.qa.values.any() and "no valid pixel in B10" in notes_of(scene)


def test_averaged_quality_bits_are_refused(sample, tmp_path):
    l5 = sample["l5_level2"]
    l5.write(
        l5.copy(tmp_path, "ST_B6") / f"{l5.name}_QA_PIXEL.TIF", [resampled(l5.read("QA_PIXEL"))]
    )
    with pytest.raises(InputError, match="nearest neighbour"):
        open_scene(tmp_path).qa.compute()


def test_a_band_with_an_alpha_band(l8, whole, tmp_path):
    counts = l8.read("B4")
    l8.write(l8.copy(tmp_path, "MTL.txt") / "clip_B4.tif", [counts, np.full_like(counts, 255)])
    assert_bands_equal(open_scene(tmp_path), whole)


@pytest.mark.parametrize(
    ("old", "new", "warning"), [("L1TP", "L1GS", "no ground control"), ('"T1"', '"T2"', "Tier 2")]
)
def test_poorly_placed_scenes_are_warned_of(l8, whole, tmp_path, old, new, warning):
    l8.copy(tmp_path, "B4", name="{key}")
    (tmp_path / "MTL.txt").write_text(l8.path("MTL.txt").read_text().replace(old, new))
    assert warning in notes_of(open_scene(tmp_path)) and warning not in notes_of(whole)


def test_clipped_bands_take_the_products_quality_band(sample, tmp_path):
    l5 = sample["l5_level2"]
    l5.copy(l5.copy(tmp_path, "QA_PIXEL", "MTL.txt"), "ST_B6", name="clip_{id}_{key}")
    cloud = open_scene(tmp_path).qa & qa.CLOUD
    np.testing.assert_array_equal(cloud > 0, l5.read("QA_PIXEL") & 0b1110 > 0)


def test_a_band_extracted_by_arcgis(l8, whole, tmp_path):
    counts, nodata = l8.read("B10").astype("f4"), -3.4028234663852886e38
    counts[:5] = nodata
    l8.write(tmp_path / f"Extract_{l8.name}_B10.tif", [counts], nodata=nodata)
    (tmp_path / f"Extract_{l8.name}_B10.tif.aux.xml").write_text("<PAMDataset/>")
    scene = open_scene(tmp_path)
    assert (scene.qa[:5] == qa.FILL).all()
    assert_bands_equal(scene.isel(y=slice(5, None)), whole.isel(y=slice(5, None)))


def test_earth_engines_zip_of_bands(sample, tmp_path):
    l5 = sample["l5_level2"]
    folder = l5.copy(tmp_path / "files", "ST_B6", "QA_PIXEL", name="download.{key}")
    scene = open_scene(shutil.make_archive(tmp_path / "download", "zip", folder))
    np.testing.assert_array_equal(scene.reference_lst, l5.open().reference_lst)
    assert "cloud" in str(scene.attrs["masks"])


@pytest.mark.parametrize(("suffix", "driver"), [("img", "HFA"), ("vrt", "VRT")])
def test_a_stack_in_another_format_beside_the_mtl(l8, whole, tmp_path, suffix, driver):
    stack = l8.write(tmp_path / "source.tif", [l8.read(key) for key in SIX])
    folder = l8.copy(tmp_path / "scene", "MTL.txt")
    rasterio.shutil.copy(stack, folder / f"stack.{suffix}", driver=driver)
    scene = open_scene(l8.copy(folder, "BQA"), bands=SIX)
    assert_bands_equal(scene, whole)
    assert "cloud" in str(scene.attrs["masks"])


def test_level_1s_thermal_band_beside_level_2s_reflectance(l8, whole, tmp_path):
    red = ((whole.image.sel(band="B4").values + 0.2) / 2.75e-5).round().astype("u2")
    stack = l8.write(tmp_path / "a.tif", [red, l8.read("B10").astype("u2")], ["SR_B4", "B10"])
    scene = open_scene(stack, sensor="landsat-8", acquired="2013-07-07")
    assert "reference_lst" not in scene
    assert_bands_equal(scene.sel(band=["B10"]), whole)


@pytest.mark.parametrize("label", ["LST", "thermal", "ST_B6"])
def test_a_temperature_beside_sr_bands_is_finished(sample, tmp_path, label):
    l5 = sample["l5_level2"]
    original = l5.open()
    bands = [original.image.sel(band="B4").values, original.reference_lst.values]
    scene = open_scene(l5.write(tmp_path / "Landsat5.tif", bands, ["SR_B4", label]))
    np.testing.assert_array_equal(scene.reference_lst, bands[1])
    assert scene.band.values.tolist() == ["B4"]


def test_roles_do_not_say_the_level(sample, cli, tmp_path):
    l5 = sample["l5_level2"]
    original = l5.open()
    bands = [original.image.sel(band="B4").values, original.reference_lst.values]
    stack = l5.write(tmp_path / "LT05_090084_19980308.tif", bands, ["nir", "thermal"])
    assert "--bands SR_B4,SR_B5,ST_B10" in refusal(cli, tmp_path / "out", "run", stack)
    np.testing.assert_array_equal(open_scene(stack, bands="SR_B4,ST_B6").reference_lst, bands[1])


def test_a_users_own_lst_under_a_bands_name(l8, whole, tmp_path):
    kelvin = kelvin_of(whole, "B10") + 3
    l8.write(l8.copy(tmp_path, "MTL.txt") / f"{l8.name}_B10_LST.tif", [kelvin])
    np.testing.assert_array_equal(open_scene(tmp_path).reference_lst, kelvin)
