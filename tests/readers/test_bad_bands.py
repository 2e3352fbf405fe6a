"""Real EnMAP tiles, in which some bands hold no data."""

import numpy as np
import pytest
import rasterio
import rasterio.shutil

from tests.support.saved_bands import write_bands
from tests.support.scenes import produce
from thermotile import open_scene

pytestmark = pytest.mark.filterwarnings("ignore::thermotile.AssumptionWarning")


def test_bands_marked_bad_do_not_make_a_pixel_fill(data, cli, tmp_path):
    tile = data / "truth/potsdam/enmap_potsdam_tile_64_0.tif"
    with rasterio.open(tile) as source:
        empty = (source.read() == source.nodata).all(axis=(1, 2))
    np.testing.assert_array_equal(open_scene(tile).usable, ~empty)
    item = produce(cli, tmp_path, "run", tile, "--quantity", "surface_reflectance")
    assert empty.sum() == 6 and item["properties"]["thermotile:valid_pixels"] > 900


def test_a_cubes_empty_bands_need_no_mark(data, tmp_path):
    tile = data / "truth/potsdam/enmap_potsdam_tile_64_0.tif"
    with rasterio.open(tile) as source:
        path = write_bands(tmp_path / "a.tif", source.read().astype("i2"), tile, nodata=-32768)
    np.testing.assert_array_equal(open_scene(path).usable, open_scene(tile).usable)
