"""The scales and bits of finished products, against their own metadata and their user guides."""

import json

import pytest
import rasterio
from pyhdf.SD import SD

from thermotile import qa
from thermotile.readers.product_table import products

MODIS = [f"m{sat}d11a{days}_{time}" for sat in "oy" for days in "12" for time in ("day", "night")]
MANDATORY = {0b10: qa.CLOUD, 0b11: qa.FILL}
# The flags of each stored byte, as the user guides word them.
FLAGS = {
    ("aster", "quality"): lambda n: qa.FILL * (n >= 128) | qa.CLOUD * (n // 4 % 4 > 0),
    ("ecostress-1", "quality"): lambda n: MANDATORY.get(n % 4, 0),
    ("ecostress-1", "cloud"): lambda n: (
        qa.CLOUD * (n // 2 % 2) | qa.WATER * (n // 32 % 2) if n % 2 and n < 128 else 0
    ),
    ("ecostress-2", "quality"): lambda n: qa.FILL * (n % 4 == 3),
    ("ecostress-2", "cloud"): lambda n: qa.CLOUD * (n == 1),
    ("ecostress-2", "water"): lambda n: qa.WATER * (n == 1),
    **{(name, "quality"): lambda n: MANDATORY.get(n % 4, 0) for name in MODIS},
}


def stored_as(product, layer):
    entry = products()[product].layers[layer]
    return entry.scale, entry.offset, *entry.fill


@pytest.mark.parametrize(
    ("layer", "asset"),
    [
        ("lst", "lwir11"),
        ("uncertainty", "qa"),
        ("reflectance", "red"),
        ("radiance", "trad"),
        ("fraction", "atran"),
    ],
)
def test_landsats_scales_are_those_of_a_real_stac_item(data, layer, asset):
    item = json.loads(next(data.glob("stac/landsat-earthsearch/*.json")).read_text())
    (band,) = item["assets"][asset]["raster:bands"]
    assert stored_as("landsat", layer) == (band["scale"], band.get("offset", 0), band["nodata"])


@pytest.mark.parametrize("name", MODIS)
def test_modis_is_as_a_real_granule_and_the_user_guide_say(data, name):
    granule, entry = SD(str(next(data.glob("products/mod11a1/*.hdf")))), products()[name]
    for layer in ("lst", "local_time"):
        stated = granule.select(entry.layers[layer].names[0]).attributes()
        assert stored_as(name, layer) == (stated["scale_factor"], 0, stated["_FillValue"])
    assert (entry.resolution, entry.days) == (1000, 8 if "a2" in name else 1)
    # Terra crosses the equator at 10:30 and Aqua at 13:30, and both again 12 hours later.
    by_day = {"terra": 10.5, "aqua": 13.5}[entry.platform]
    assert entry.local_time == (by_day + 12 * name.endswith("night")) % 24
    assert (entry.layers["quality"].error_bit, entry.layers["quality"].errors) == (6, (1, 2, 3, 4))


@pytest.mark.parametrize("name", ["ecostress-1", "ecostress-2"])
def test_ecostress_is_as_real_files_and_the_user_guide_say(data, name):
    with rasterio.open(next(data.glob("products/ecostress-appeears/*_LST_*"))) as file:
        assert stored_as(name, "lst") == (*file.scales, *file.offsets, file.nodata)
    with rasterio.open(next(data.glob("products/ecostress-l2t/*_LST.tif"))) as file:
        assert products()[name].resolution == file.res[0]
    assert stored_as(name, "uncertainty") == (0.04, 0, 0)
    quality = products()[name].layers["quality"]
    assert (quality.error_bit, quality.errors) == (14, (2.5, 2, 1.5, 1))


@pytest.mark.parametrize(
    ("product", "layer", "expected"),
    [
        ("landsat-espa", "reflectance", (1 / 10_000, 0, -9999, 20_000)),
        ("landsat-espa", "brightness_temperature", (1 / 10, 0, -9999, 20_000)),
        ("aster", "lst", (1 / 10, 0, 0, 2000)),
        ("aster", "emissivity", (1 / 1000, 0, 0)),
    ],
)
def test_the_other_scales_are_those_of_the_user_guides(product, layer, expected):
    assert stored_as(product, layer) == expected


@pytest.mark.parametrize(("product", "layer"), FLAGS)
def test_each_stored_byte_has_the_flags_of_the_user_guide(product, layer):
    rules = products()[product].layers[layer].rules
    for byte in range(256):
        met = (r for r in rules if (byte & r.mask if r.value is None else byte & r.mask == r.value))
        assert sum(rule.flag for rule in met) == FLAGS[product, layer](byte), byte
