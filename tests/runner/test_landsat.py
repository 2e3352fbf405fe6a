import numpy as np
import pytest
import rasterio

from tests.support.scenes import produce, read_asset, refusal, step_of
from thermotile import qa

pytestmark = pytest.mark.xdist_group("results")

USGS = ["l8-l2sp-colombia", "l5-l2sp-au-tiny"]


def usgs(folder):
    """Emissivity and LST on clear pixels, read without the product's reader."""

    def band(pattern):
        with rasterio.open(next(folder.glob(pattern))) as source:
            return source.read(1)

    kelvin, emissivity = band("*ST_B*.TIF"), band("*ST_EMIS.TIF")
    clear = (band("*QA_PIXEL.TIF") & 0b11111 == 0) & (kelvin > 0) & (emissivity > 0)
    return np.where(clear, emissivity * 1e-4, np.nan), np.where(
        clear, kelvin * 0.00341802 + 149, np.nan
    )


def rmse(item, name, truth):
    return np.sqrt(np.nanmean((read_asset(item, name)[0] - truth) ** 2))


def test_every_product_runs(results):
    assert not results.summary.failed
    assert len(results.summary.done) == 15
    for item in results("landsat"):
        flags = read_asset(item, "qa")[0].astype(int)
        if "lst" in item["assets"]:
            lst = read_asset(item, "lst")[0]
            np.testing.assert_array_equal(np.isnan(lst), flags & (qa.UNUSABLE | qa.NO_RESULT) != 0)
        if "lst" in item["assets"] and step_of(item, "lst")["method"] != "product":
            np.testing.assert_array_equal(
                np.isnan(lst), np.isnan(read_asset(item, "lst_uncertainty")[0])
            )
        sums = read_asset(item, "fractions").sum(axis=0)
        assert np.abs(sums[np.isfinite(sums)] - 1).max(initial=0) < 3e-4


@pytest.mark.parametrize(
    ("folder", "lack"), [("l7-l1-pennsylvania-dem", "the bands hold dn"), ("mtl-only", "band")]
)
def test_folders_that_are_no_product_say_what_they_lack(data, cli, tmp_path, folder, lack):
    assert lack in refusal(cli, tmp_path, "run", data / "landsat" / folder)


def test_the_all_cloud_scene_has_an_item_and_no_valid_pixel(results):
    (item,) = results("allcloud")
    assert item["properties"]["thermotile:valid_pixels"] == 0
    assert np.isnan(read_asset(item, "lst")).all()


@pytest.mark.parametrize("folder", USGS)
def test_default_results_against_usgs(results, data, cli, tmp_path, folder):
    (item,), scene = results(folder), data / "landsat" / folder
    emissivity, lst = usgs(scene)
    by_ndvi = produce(cli, tmp_path, "run", scene, "--emissivity", "ndvi")
    ours, ndvi = (rmse(found, "emissivity", emissivity) for found in (item, by_ndvi))
    errors = np.abs(read_asset(item, "lst")[0] - lst)
    share = (errors < read_asset(item, "lst_uncertainty")[0])[np.isfinite(errors)].mean()
    print(
        folder, f"{ours:.4f}, NDVI {ndvi:.4f}, {rmse(item, 'lst', lst):.2f} K, {share:.1%} within"
    )
    # Our mask also takes medium confidence and cold pixels beside cloud, within 8% of the ground.
    unmasked = np.isfinite(lst) & (read_asset(item, "qa")[0].astype(int) & qa.CLOUD == 0)
    assert np.isfinite(errors).sum() > 0.98 * unmasked.sum()
    assert unmasked.sum() > 0.92 * np.isfinite(lst).sum()
    assert ours <= min(0.010, ndvi + 0.001)
    assert rmse(item, "lst", lst) <= 1.0


@pytest.mark.parametrize("folder", USGS)
def test_with_usgss_emissivity_lst_is_usgss(data, cli, tmp_path, folder):
    scene = data / "landsat" / folder
    item = produce(cli, tmp_path, "run", scene, "--emissivity", "product")
    errors = np.abs(read_asset(item, "lst")[0] - usgs(scene)[1])
    print(folder, "within 0.5 K:", (errors[np.isfinite(errors)] <= 0.5).mean())
    assert (errors[np.isfinite(errors)] <= 0.5).mean() >= 0.99


def test_usgss_results_are_no_input(results, small, cli, tmp_path):
    for file in (*small.glob("*ST_EMIS.TIF"), *small.glob("*ST_B6.TIF")):
        with rasterio.open(file, "r+", IGNORE_COG_LAYOUT_BREAK="YES") as target:
            target.write(np.full((1, *target.shape), 9000, target.dtypes[0]))
    item = produce(cli, tmp_path / "out", "run", small)
    np.testing.assert_array_equal(read_asset(item, "lst"), read_asset(results("au-tiny")[0], "lst"))


def test_lisbons_forest_is_green_and_cooler_than_its_city(results, data):
    (item,) = results("lisbon")
    with rasterio.open(data / "landsat/l8-l1-c2-lisbon/LC08_cube.tiff") as source:
        red, infrared = source.read((3, 4)) * 2e-5 - 0.1
    ndvi = (infrared - red) / (infrared + red)
    forest, city, river = ndvi > 0.6, (ndvi > 0.05) & (ndvi < 0.2), infrared < 0.04
    green, lst = read_asset(item, "fractions")[0], read_asset(item, "lst")[0]
    print(
        "forest",
        np.nanmean(lst[forest]),
        "city",
        np.nanmean(lst[city]),
        np.nanmean(green[forest]),
        np.nanmean(green[city]),
    )
    assert np.nanmean(green[forest]) > 0.5 > 0.2 > np.nanmean(green[city])
    assert np.nanmean(lst[forest]) < np.nanmean(lst[city]) - 2
    assert np.isnan(green[river]).mean() > 0.9 and np.isfinite(lst[river]).all()


def test_edited_endmembers_come_back(data, cli, tmp_path):
    scene, file = data / "landsat/l8-l1-c2-lisbon", tmp_path / "spectra.csv"
    assert cli("endmembers", scene, "--out", file, "--workers", 0).exit_code == 0
    assert cli("endmembers", scene, "--out", file, "--workers", 0).exit_code == 2
    found = produce(cli, tmp_path / "auto", "run", scene)
    file.write_text(file.read_text().replace("soil", "bare ground"))
    given = produce(cli, tmp_path / "given", "run", scene, "--endmembers", file)
    assert given["assets"]["fractions"]["bands"][3]["name"] == "bare ground"
    assert step_of(given, "unmix")["source"] == "spectra.csv"
    differences = read_asset(given, "fractions") - read_asset(found, "fractions")
    assert np.nanpercentile(np.abs(differences), 99) < 0.002
