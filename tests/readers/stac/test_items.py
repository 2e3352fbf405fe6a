"""Items and static catalogs as input."""

import json
import shutil

import numpy as np
import pytest
import rasterio
import xarray as xr

from tests.support.geometry import write_tiff
from tests.support.scenes import UTM
from tests.support.stac_inputs import (
    AMAZON,
    AUSTRALIA,
    COLOMBIA,
    listed_item,
    product_id,
    shipped_item,
    write_json,
)
from thermotile import open_scene
from thermotile.errors import InputError
from thermotile.readers.discover import discover, open_product
from thermotile.readers.options import ReadOptions
from thermotile.readers.stac import documents, walk
from thermotile.readers.stac.documents import other_half, resolve
from thermotile.scene import grid_of

pytestmark = pytest.mark.filterwarnings("ignore::thermotile.errors.AssumptionWarning")


def found(*inputs, **options):
    return list(discover(inputs, ReadOptions(**options)))


def assert_same_scene(scene, folder):
    expected = open_scene(folder)
    assert grid_of(scene) == grid_of(expected)
    assert scene.attrs["id"] == expected.attrs["id"]
    assert {"image", "qa", "transmittance"} <= set(scene.data_vars)
    xr.testing.assert_equal(scene, expected)


def catalog(kind, name, *links):
    return {
        "type": kind,
        "stac_version": "1.0.0",
        "id": name,
        "description": name,
        "links": [{"rel": rel, "href": href} for rel, href in links],
    }


@pytest.mark.parametrize("archive", ["earth-search", "planetary-computer"])
def test_an_item_gives_the_scene_that_its_folder_gives(data, tmp_path, archive):
    item = write_json(tmp_path / "item.json", listed_item(data, archive, COLOMBIA))
    assert_same_scene(open_scene(item), data / COLOMBIA)


def test_values_are_those_of_the_file_whatever_the_tile(data, tmp_path):
    item = listed_item(data, "earth-search", AUSTRALIA)
    item["assets"]["red"]["href"] = str(next((data / AUSTRALIA).glob("*SR_B3.TIF")))
    scene = open_scene(write_json(tmp_path / "item.json", item), tile=32)
    with rasterio.open(item["assets"]["red"]["href"]) as file:
        stored = file.read(1, masked=True)
        assert grid_of(scene).affine == file.transform
    expected = (stored * 2.75e-5 - 0.2).filled(np.nan)
    np.testing.assert_allclose(scene.image.sel(band="B3"), expected, atol=1e-6)


@pytest.mark.parametrize("form", ["one of two", "two files", "two folders", "list", "folder"])
def test_the_two_items_of_usgs_are_one_scene(data, tmp_path, form):
    items = [listed_item(data, f"usgs-{half}", AUSTRALIA) for half in ("st", "sr")]
    names = {"one of two": ["a_ST.json", "a_SR.json"], "two folders": ["t/a.json", "r/b.json"]}
    paths = [tmp_path / name for name in names.get(form, ["t.json", "r.json"])]
    inputs = [write_json(path, item) for path, item in zip(paths, items, strict=True)]
    if form == "list":
        inputs = [
            write_json(tmp_path / "all.json", {"type": "FeatureCollection", "features": items})
        ]
    (source,) = found(*{"one of two": inputs[:1], "folder": [tmp_path]}.get(form, inputs))
    assert source.name == product_id(data / AUSTRALIA)
    names = {raster.name for raster in open_product(source, ReadOptions()).rasters}
    assert {"B1", "B7", "B6", "ST_ATRAN", "QA_PIXEL"} <= names


def test_the_old_items_that_usgs_ships_are_read(data, tmp_path):
    for half in ("SR", "ST"):
        write_json(tmp_path / f"a_{half}_stac.json", shipped_item(data / AUSTRALIA, half))
    assert len(found(*tmp_path.iterdir())) == 1
    assert_same_scene(open_scene(tmp_path / "a_SR_stac.json"), data / AUSTRALIA)


def test_a_half_alone_says_what_is_missing(data, tmp_path):
    scene = open_scene(write_json(tmp_path / "a.json", listed_item(data, "usgs-sr", AUSTRALIA)))
    assert "no thermal band" in " ".join(scene.attrs["assumptions"])


def test_renamed_files_are_known_by_asset_name_and_need_no_mtl(data, tmp_path):
    halves = [listed_item(data, f"usgs-{half}", AUSTRALIA) for half in ("sr", "st")]
    item = {**halves[0], "assets": {}}
    for name, asset in (halves[0]["assets"] | halves[1]["assets"]).items():
        if asset["href"].endswith(".TIF"):
            shutil.copy(asset["href"], tmp_path / f"{name}.tif")
            item["assets"][name] = {"href": f"./{name}.tif"}
    write_json(tmp_path / "item.json", item)
    scene = open_scene(tmp_path)
    assert "no MTL" in scene.attrs["assumptions"][0]
    np.testing.assert_array_equal(scene.image, open_scene(data / AUSTRALIA).image)


def test_every_sample_item_names_its_bands(data):
    """Discovery alone, which opens no asset."""
    sources = found(*sorted((data / "stac").glob("*/*.json")), requester_pays=True)
    assert {source.format for source in sources} == {"stac"}
    assert len(sources) == len({source.name for source in sources}) == 29
    for source in sources:
        keys = set(source.details["assets"])
        if source.name.startswith("AST"):
            assert keys == {"VNIR", "SWIR", "TIR", "xml"}
        elif "_L2S" in source.name:
            assert {"SR_B2", "SR_B5", "SR_B7", "QA_PIXEL", "MTL.txt"} <= keys
    usgs = next(source for source in sources if source.name.startswith("LT05"))
    assert usgs.details["assets"]["ST_TRAD"]["href"].startswith("s3://usgs-landsat/")


@pytest.fixture
def static_catalog(data, tmp_path):
    items = {
        "a/colombia.json": listed_item(data, "earth-search", COLOMBIA),
        "a/amazon.json": listed_item(data, "earth-search", AMAZON),
        "sr/item.json": listed_item(data, "usgs-sr", AUSTRALIA),
        "st/item.json": listed_item(data, "usgs-st", AUSTRALIA),
    }
    for path, item in items.items():
        write_json(tmp_path / path, item)
        beside = [("item", "./" + p.split("/")[1]) for p in items if p[:2] == path[:2]]
        collection = catalog(
            "Collection", item["collection"], ("child", "../catalog.json"), *beside
        )
        write_json((tmp_path / path).with_name("collection.json"), collection)
    children = [("child", f"{name}/collection.json") for name in ("a", "sr", "st")]
    return write_json(tmp_path / "catalog.json", catalog("Catalog", "all", *children))


@pytest.mark.parametrize(
    ("options", "rows"),
    [
        ({}, ["001062", "008059", "090084"]),
        ({"collection": "landsat-c2-l2"}, ["001062", "008059"]),
        ({"collection": "landsat-c2l2-sr"}, ["090084"]),
        ({"datetime": "2019-12-01"}, ["008059"]),
        ({"datetime": "../2019"}, ["008059", "090084"]),
        ({"bbox": "-80,0,-70,5"}, ["008059"]),
        ({"bbox": "140,-50,-74.5,5"}, ["008059", "090084"]),
        ({"max_cloud": 81.02, "datetime": "2019/.."}, ["008059"]),
    ],
)
def test_a_static_catalog_is_filtered(static_catalog, options, rows):
    for path in (static_catalog, static_catalog.parent):
        sources = found(path, **options)
        assert sorted(source.name[10:16] for source in sources) == rows
        assert all("ST_TRAD" in source.details["assets"] for source in sources)


def test_a_broken_link_or_item_fails_alone(static_catalog):
    (static_catalog.parent / "a/amazon.json").unlink()
    write_json(
        static_catalog.parent / "a/colombia.json", {"type": "Feature", "id": "x", "assets": {}}
    )
    errors = [source.details.get("error") for source in found(static_catalog)]
    assert errors[0].endswith("colombia.json: the item x is not valid STAC (it lacks 'properties')")
    assert errors[1].endswith("amazon.json: no such file")
    assert errors[2:] == [None]


def test_no_match_is_an_error_that_names_the_filters(cli, static_catalog, tmp_path):
    out = tmp_path / "out"
    result = cli("run", static_catalog, "--out", out, "--datetime", "1950", "--workers", 0)
    assert result.exit_code == 1
    assert "fits --datetime" in " ".join(result.stderr.split())


def test_a_missing_asset_is_an_error_and_not_nodata(data, tmp_path):
    item = listed_item(data, "earth-search", COLOMBIA)
    item["assets"]["red"]["href"] = str(tmp_path / "gone.tif")
    with pytest.raises(InputError, match=r"gone\.tif does not exist"):
        open_scene(write_json(tmp_path / "item.json", item))


def test_cut_json_is_named_and_other_json_is_passed_over(data, tmp_path):
    text = json.dumps(listed_item(data, "earth-search", COLOMBIA))
    (tmp_path / "good.json").write_text(text, encoding="utf-16")
    (tmp_path / "cut.json").write_text(text[:5000])
    (tmp_path / "notes.json").write_text("{oops")
    write_json(tmp_path / "zones.geojson", {"type": "FeatureCollection", "features": [{"a": 1}]})
    cut, good = found(tmp_path)
    assert "cut.json is not valid JSON" in cut.details["error"]
    assert good.name == product_id(data / COLOMBIA)


def test_too_many_items_are_refused_before_any_is_read(tmp_path, monkeypatch):
    monkeypatch.setattr(documents, "MAX_ITEMS", 2)
    links = [{"rel": "item", "href": f"{n}.json"} for n in range(3)]
    listed = {"type": "Catalog", "stac_version": "1.0.0", "id": "many", "links": links}
    with pytest.raises(InputError, match="over 2 items"):
        next(walk.items_of(listed, str(tmp_path / "catalog.json"), ReadOptions()))


def test_the_stamp_follows_files_and_not_signatures(data, tmp_path):
    folder = shutil.copytree(data / AUSTRALIA, tmp_path / "files", copy_function=shutil.copyfile)
    path = write_json(tmp_path / "a.json", listed_item(data, "usgs-sr", AUSTRALIA, folder))
    before = found(path)[0].stamp
    assert found(path)[0].stamp == before
    next(folder.glob("*SR_B3.TIF")).write_bytes(b"other")
    assert found(path)[0].stamp != before
    stamps = set()
    for signature in ("one", "two"):
        item = listed_item(data, "usgs-sr", AUSTRALIA, "http://127.0.0.1:9")
        for asset in item["assets"].values():
            asset["href"] += f"?sig={signature}"
        stamps.add(found(write_json(path, item))[0].stamp)
    assert len(stamps) == 1


@pytest.mark.parametrize("version", ["1.0.0", "1.1.0"])
def test_any_other_item_is_a_stack_with_the_scales_that_it_states(data, tmp_path, version):
    assets = {"visual": {"href": "gone.tif", "eo:bands": [{"common_name": "red"}]}}
    for name, number, centre in (("red", 3, 0.66), ("nir", 4, 0.83)):
        shutil.copy(
            next((data / AUSTRALIA).glob(f"*SR_B{number}.TIF")), tmp_path / f"B0{number}.tif"
        )
        eo = {"common_name": name, "center_wavelength": centre}
        scaling = {"scale": 2.75e-5, "offset": -0.2}
        new = {f"eo:{k}": v for k, v in eo.items()} | {f"raster:{k}": v for k, v in scaling.items()}
        fields = (
            {"bands": [new]}
            if version == "1.1.0"
            else {"eo:bands": [eo], "raster:bands": [scaling]}
        )
        assets[name] = {"href": f"B0{number}.tif", "roles": ["data", "reflectance"], **fields}
    properties = {"datetime": "1998-03-08T23:26:47Z", "platform": "landsat-5"}
    item = {"type": "Feature", "stac_version": version, "id": "ard", "properties": properties}
    scene = open_scene(write_json(tmp_path / "item.json", item | {"assets": assets}))
    assert list(scene.role.values) == ["red", "nir"]
    assert set(scene.quantity.values) == {"surface_reflectance"}
    np.testing.assert_array_equal(
        scene.image, open_scene(data / AUSTRALIA).image.sel(band=["B3", "B4"])
    )


@pytest.mark.parametrize("where", ["file", "properties"])
def test_a_scale_that_the_asset_lacks_is_the_items_or_the_files(tmp_path, where):
    counts = np.array([[[30000, 7]]], np.uint16)
    path = write_tiff(tmp_path / "heat.tif", counts, UTM, "EPSG:32635")
    properties = {"datetime": "2020-06-01T10:00:00Z"}
    if where == "file":
        with rasterio.open(path, "r+") as file:
            file.scales, file.units, file.nodata = [0.01], ["K"], 7
    else:
        properties |= {"raster:scale": 0.01, "unit": "K", "nodata": 7}
    assets = {"lwir": {"href": "heat.tif"}}
    item = {"type": "Feature", "id": "heat", "properties": properties, "assets": assets}
    scene = open_scene(write_json(tmp_path / "item.json", item))
    assert scene.quantity.item() == "brightness_temperature"
    np.testing.assert_allclose(scene.image, [[[300, np.nan]]], rtol=1e-6)


@pytest.mark.parametrize(
    ("href", "base", "expected"),
    [
        ("../b/x.tif", "s3://bucket/a/item.json", "s3://bucket/b/x.tif"),
        ("./x.tif", "/data/a b/item.json", "/data/a b/x.tif"),
        ("file:///data/a%20b/x.tif", "/item.json", "/data/a b/x.tif"),
        ("x.tif", "http://127.0.0.1/a/item.json?sig=1", "http://127.0.0.1/a/x.tif?sig=1"),
        ("/x.tif", "http://127.0.0.1/a/item.json", "http://127.0.0.1/x.tif"),
        ("x.tif", "archive:///a.zip!/item.json", "archive:///a.zip!/x.tif"),
    ],
)
def test_relative_addresses(href, base, expected):
    assert resolve(href, base) == expected


def test_the_other_half():
    url = "/collections/landsat-c2l2-sr/items/LC08_L2SP_047027_02_T1_SR"
    assert other_half(url) == "/collections/landsat-c2l2-st/items/LC08_L2SP_047027_02_T1_ST"
    assert other_half("/a_SR/b_SR_B1.json") == "/a_SR/b_SR_B1.json"
