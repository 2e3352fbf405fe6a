"""A scene's world file and .aux.xml count on a server and in an archive, as they do on a disk."""

import shutil

import numpy as np
import pytest
from affine import Affine

from tests.support.geometry import write_tiff
from tests.support.saved_bands import samples
from tests.support.scenes import UTM
from tests.support.stac_inputs import web_server
from thermotile import open_scene
from thermotile.scene import grid_of

pytestmark = pytest.mark.filterwarnings(
    "ignore::thermotile.AssumptionWarning", "ignore::rasterio.errors.NotGeoreferencedWarning"
)


@pytest.fixture(params=["disk", "web", "zip", "tar", "gztar"])
def opened(request, tmp_path):
    """Open the scene of a file that is in the folder `in`, after moving that folder."""
    (tmp_path / "in").mkdir()

    def open_(name):
        if request.param == "web":
            with web_server(tmp_path) as server:
                return open_scene(f"{server.url}/in/{name}").compute()
        if request.param == "disk":
            return open_scene(tmp_path / "in" / name)
        return open_scene(shutil.make_archive(tmp_path / "scene", request.param, tmp_path / "in"))

    return open_


def write_sidecars(path, world="tfw", band=""):
    x, y = UTM @ (0.5, 0.5)
    path.with_suffix(f".{world}").write_text(f"30\n0\n0\n-30\n{x}\n{y}\n")
    path.with_name(f"{path.name}.aux.xml").write_text(
        f'<PAMDataset><SRS>EPSG:32635</SRS><PAMRasterBand band="1">{band}</PAMRasterBand>'
        "</PAMDataset>"
    )


def test_a_stack_gets_its_place_scale_and_nodata(opened, tmp_path):
    write_tiff(path := tmp_path / "in/a.tif", np.array([[[7, 20], [30, 40]]], np.uint8))
    write_sidecars(path, band="<NoDataValue>7</NoDataValue><Scale>0.1</Scale><Offset>0</Offset>")
    scene = opened("a.tif")
    assert (grid_of(scene).affine, grid_of(scene).crs) == (UTM, "EPSG:32635")
    np.testing.assert_allclose(scene.image, [[[np.nan, 2], [3, 4]]])


def test_a_landsat_band_lies_where_its_world_file_says_and_not_its_mtl(opened, data, tmp_path):
    l8 = samples(data)["l8"]
    l8.copy(tmp_path / "in", "MTL.txt")
    write_tiff(path := tmp_path / f"in/{l8.name}_B4.TIF", l8.read("B4")[None])
    write_sidecars(path, "TFW")
    grid = grid_of(opened(path.name))
    assert (grid.affine, grid.crs) == (UTM, "EPSG:32635")


def test_a_landsat_band_that_a_gis_has_moved_lies_in_its_new_place(opened, data, tmp_path):
    l8 = samples(data)["l8"]
    l8.copy(tmp_path / "in", "MTL.txt", "B4")
    moved = grid_of(l8.open()).affine @ Affine.translation(3, 0)
    place = f"<GeoTransform>{', '.join(map(str, moved.to_gdal()))}</GeoTransform>"
    (tmp_path / f"in/{l8.name}_B4.TIF.aux.xml").write_text(f"<PAMDataset>{place}</PAMDataset>")
    assert grid_of(opened(f"{l8.name}_B4.TIF")).affine == moved
