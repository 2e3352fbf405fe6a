import json
import subprocess
import sys

import jsonschema
import numpy as np
import pystac
import pytest
import rasterio
import rioxarray  # noqa: F401
import xarray as xr
from rasterio.enums import Resampling
from referencing import Registry, Resource
from rio_cogeo import cog_validate

import thermotile
from tests.support.browser import load_page
from tests.support.scenes import UTM, only_item, read_asset

pytestmark = pytest.mark.xdist_group("results")

LAYERS = ["fractions", "residual", "emissivity", "lst", "lst_uncertainty", "qa"]


def test_tile_size_and_worker_count_do_not_matter(results, data, tmp_path):
    scene, (whole,) = data / "landsat/l8-l1-pre-gulfcoast", results("gulfcoast")
    command = [sys.executable, "-m", "thermotile", "run", scene, "--out", tmp_path / "2"]
    subprocess.run([*command, "--tile", "200", "--workers", "2"], check=True)
    thermotile.run(scene, tmp_path / "1", tile=333, workers=1)
    for name in LAYERS:
        for out in "12":
            np.testing.assert_array_equal(
                read_asset(only_item(tmp_path / out), name), read_asset(whole, name)
            )


def test_cogs_are_valid_and_agree_with_the_item_and_the_source(results, data):
    (item,) = results("gulfcoast")
    with rasterio.open(data / "landsat/l8-l1-pre-gulfcoast/l8_B4.tif") as source:
        transform, crs = source.transform, source.crs
    assert item["properties"]["proj:transform"] == list(transform[:6])
    for name in LAYERS:
        asset = item["assets"][name]
        assert cog_validate(asset["href"], strict=True, quiet=True)[0]
        with rasterio.open(asset["href"]) as cog:
            assert (cog.transform, cog.crs, cog.overviews(1)) == (transform, crs, [2])
            band = asset["raster:bands"][0]
            assert (cog.scales[0], cog.offsets[0], cog.nodata) == (
                band["scale"],
                band["offset"],
                band.get("nodata"),
            )
            whole = cog.read(1, masked=True)
        with rasterio.open(asset["href"], overview_level=0) as overview:
            small = overview.read(1, masked=True)
        if name == "qa":
            assert set(np.unique(small)) <= set(np.unique(whole))
        else:
            assert whole.min() <= small.min() and small.max() <= whole.max()
            with rasterio.open(asset["href"], OVERVIEW_LEVEL="NONE") as cog:
                gdals = cog.read(1, out_shape=small.shape, resampling=Resampling.average)
            np.testing.assert_allclose(small.data[1:-1, 1:-1], gdals[1:-1, 1:-1], atol=1, rtol=0)


def test_plain_xarray_opens_the_store(results):
    (item,) = results("para")
    store = xr.open_zarr(item["assets"]["zarr"]["href"], decode_coords="all")
    assert store.rio.crs.to_string() == item["properties"]["proj:code"]
    assert list(store.rio.transform()[:6]) == item["properties"]["proj:transform"]
    np.testing.assert_allclose(store.lst, read_asset(item, "lst")[0], atol=1e-4)
    np.testing.assert_allclose(
        store.fractions.sel(endmember="soil"), read_asset(item, "fractions")[3], atol=1e-6
    )


def test_items_validate_offline(results, data):
    from pystac.validation.local_validator import get_local_schema_cache

    schemas = get_local_schema_cache()
    for folder in (data / "stac-schemas", *map(type(data), pystac.__path__)):
        for file in folder.rglob("*.json"):
            if "stac-extensions" in (schema := json.loads(file.read_text())).get("$id", ""):
                schemas[schema["$id"].rstrip("#")] = schema
    # PROJJSON's schema is not at hand, and no item has that field.
    schemas["https://proj.org/schemas/v0.7/projjson.schema.json"] = {}
    draft = jsonschema.Draft7Validator
    resources = [
        (url, Resource.from_contents({"$schema": draft.META_SCHEMA["$id"], **s}))
        for url, s in schemas.items()
    ]
    registry = Registry().with_resources(resources)
    for file in results.out.glob("**/*.json"):
        document = json.loads(file.read_text(), parse_constant=pytest.fail)
        if "stac_version" in document:
            kind = {"Feature": "item"}.get(document["type"], document["type"].lower())
            core = f"https://schemas.stacspec.org/v1.1.0/{kind}-spec/json-schema/{kind}.json"
            for url in (core, *document.get("stac_extensions", [])):
                draft(schemas[url], registry=registry).validate(document)
    assert len(list(pystac.read_file(results.out / "catalog.json").get_items(recursive=True))) == 15


def test_the_report_has_its_maps_and_assumptions(results, tmp_path):
    (item,) = results("lisbon")
    page = load_page(type(tmp_path)(item["assets"]["report"]["href"]), tmp_path)
    for title in (
        "Land surface temperature",
        "Emissivity",
        "vegetation",
        "Histogram of LST",
        "pectra",
    ):
        assert title in page
    assert all(text[:25] in page for text in item["properties"]["thermotile:assumptions"])
    assert any("ater vapour" in text for text in item["properties"]["thermotile:assumptions"])


def test_a_cog_is_the_same_whether_made_from_the_tiles_or_from_the_store(tmp_path):
    """Tiles of 512 and 1,024 are compressed at once; those of 400 are read back."""
    values = np.random.default_rng(0).uniform(280, 320, (1301, 1539)).astype(np.float32)
    values[500:530, 1000:1050] = np.nan
    profile = {"dtype": "float32", "crs": "EPSG:32635", "transform": UTM, "nodata": np.nan}
    with rasterio.open(tmp_path / "in.tif", "w", "GTiff", 1539, 1301, 1, **profile) as file:
        file.write(values, 1)
    files = set()
    for tile in (400, 512, 1024):
        options = {"quantity": "surface_temperature", "tile": tile, "workers": 0}
        assert thermotile.run(tmp_path / "in.tif", tmp_path / str(tile), **options).done
        files.add(next((tmp_path / str(tile)).glob("data/*/*/lst.tif")).read_bytes())
    assert len(files) == 1
