import shutil

import numpy as np
import pyproj
import pytest
import rasterio
from affine import Affine
from pyhdf.SD import SD, SDC

import thermotile
from tests.support.geometry import write_tiff
from tests.support.scenes import produce, read_asset, refusal, step_of
from thermotile.demo.city import make_city, observe
from thermotile.demo.granule import counts_of, write_granule
from thermotile.readers.discover import discover, open_product
from thermotile.readers.options import ReadOptions
from thermotile.scene import grid_of

pytestmark = pytest.mark.filterwarnings("ignore::thermotile.AssumptionWarning")

GAINS = "1=NOR,2=NOR,3N=NOR,4=LO1,5-9=LO2"


def product_of(path):
    (source,) = discover([path], ReadOptions())
    product = open_product(source, ReadOptions())
    return product, {c.band.name: c.gain for raster in product.rasters for c in raster.channels}


@pytest.fixture(scope="module")
def radiances():
    return observe(make_city(181, 241))


def test_the_real_hdf_has_its_grid_gains_and_time(data):
    product, gains = product_of(data / "aster/l1t-hdf-zeroed")
    assert (gains["B01"], gains["B13"]) == pytest.approx((0.676, 0.005693), rel=1e-3)
    assert product.attrs["datetime"].startswith("2007-12-27T")
    assert (
        product.grid.affine.a == 15 and product.grid.extent.to_crs(4326).centroid.coords[0][1] < 0
    )
    centres = {r.grid.affine @ (0.5, 0.5) for r in product.rasters}
    assert len(centres) == 1


def test_the_real_cogs_take_their_gains_from_the_xml(data, tmp_path):
    folder = shutil.copytree(
        data / "aster/l1t-cog-masks", tmp_path / "cogs", copy_function=shutil.copyfile
    )
    shutil.copy(next((data / "aster/metadata-only").glob("*78838*")), folder)
    product, gains = product_of(next(folder.glob("*VNIR*")))
    with rasterio.open(next(folder.glob("*VNIR*"))) as source:
        assert product.grid.shape == source.shape
        np.testing.assert_allclose(product.grid.boundingbox, source.bounds, atol=8, rtol=0)
    assert [gains[name] for name in ("B01", "B02", "B3N", "B04")] == [0.676, 0.708, 0.862, 0.2174]
    assert product.attrs["datetime"].startswith("2000-05-03T04:04:46")


def test_real_counts_become_radiance_only_with_gains(data, cli, tmp_path):
    folder = data / "aster/l1t-swir-crop"
    assert "--gains" in refusal(cli, tmp_path, "run", folder)
    assert "XYZ" in refusal(cli, tmp_path, "run", folder, "--gains", "4-9=XYZ", status=2)
    with rasterio.open(next(folder.iterdir())) as source:
        counts = source.read(1).astype(float)
    image = thermotile.open_scene(folder, gains="4-9=NOR").image.sel(band="B04")
    np.testing.assert_allclose(
        image, np.where(counts > 0, (counts - 1) * 0.2174, np.nan), rtol=1e-5, atol=1e-6
    )


def test_a_granule_corrected_for_the_atmosphere_is_refused(radiances, tmp_path):
    write_granule(path := tmp_path / "AST_07_00307102006091730_20250101000000_1.hdf", radiances)
    with pytest.raises(thermotile.InputError, match="corrected for the atmosphere"):
        thermotile.open_scene(path)


def test_a_cog_a_band_equals_the_hdf(radiances, tmp_path):
    write_granule(tmp_path / "granule.hdf", radiances)
    whole = thermotile.open_scene(tmp_path / "granule.hdf")
    (tmp_path / "cogs").mkdir()
    for name, radiance in radiances.items():
        size = round(15 * 180 / (len(radiance) - 1))
        label = {15: "VNIR", 30: "SWIR", 90: "TIR"}[size] + "_" + name.replace("B3N", "B03N")
        transform = Affine(size, 0, 321_300 - size / 2, 0, -size, 3_914_460 + size / 2)
        file = tmp_path / f"cogs/AST_L1T_00407102006091730_20250101000000_{label}.tif"
        write_tiff(file, counts_of(name, radiance)[0][None], transform, "EPSG:32635", nodata=0)
    bands = thermotile.open_scene(tmp_path / "cogs", gains=GAINS)
    assert grid_of(bands) == grid_of(whole) and bands.attrs["datetime"] == whole.attrs["datetime"]
    np.testing.assert_allclose(bands.image, whole.image, rtol=1e-6)


def test_a_scene_without_swir_is_unmixed_on_three_bands_and_says_so(radiances, cli, tmp_path):
    kept = {name: values for name, values in radiances.items() if not "B04" <= name <= "B09"}
    write_granule(tmp_path / "granule.hdf", kept)
    item = produce(cli, tmp_path / "out", "run", tmp_path / "granule.hdf")
    assert step_of(item, "unmix")["bands"] == ["B01", "B02", "B3N"]
    assert any("SWIR" in text for text in item["properties"]["thermotile:assumptions"])
    assert np.isfinite(read_asset(item, "lst")).mean() > 0.95


def test_l1b_lies_on_a_grid_that_follows_the_orbit(radiances, tmp_path):
    write_granule(path := tmp_path / "granule.hdf", radiances)
    centres = Affine.translation(321_300, 6_100_000) @ Affine.rotation(-9) @ Affine.scale(15, -15)
    to_degrees = pyproj.Transformer.from_crs(32735, 4326)
    corners = {"UPPERLEFT": (0, 0), "UPPERRIGHT": (240, 0), "LOWERLEFT": (0, 180)}
    stated = {name: to_degrees.transform(*centres @ at) for name, at in corners.items()}
    text = "".join(
        f"OBJECT = {name}\nVALUE = {value}\nEND_OBJECT = {name}\n"
        for name, value in {**stated, "UTMZONECODE1": -35}.items()
    )
    file = SD(str(path), SDC.WRITE)
    core = file.attributes()["coremetadata.0"].replace("AST_L1T", "ASTL1B")
    file.attr("coremetadata.0").set(SDC.CHAR8, core)
    file.attr("productmetadata.1").set(SDC.CHAR8, text + "END\n")
    file.end()
    scene = thermotile.open_scene(path)
    assert (scene.attrs["level"], str(grid_of(scene).crs)) == ("L1B", "EPSG:32735")
    assert grid_of(scene).affine.almost_equals(centres @ Affine.translation(-0.5, -0.5), 1e-3)
    thermal = scene.image.sel(band="B13").values[::6, ::6]
    np.testing.assert_allclose(thermal, radiances["B13"], atol=0.003)
