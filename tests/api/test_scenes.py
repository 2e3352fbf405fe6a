"""A scene behaves as an xarray Dataset, and a step that is redone leaves nothing stale."""

import json

import matplotlib
import numpy as np
import pytest
import xarray as xr

import thermotile
from tests.released import write
from tests.support.geometry import write_tiff
from thermotile import qa

pytestmark = pytest.mark.filterwarnings("ignore::thermotile.AssumptionWarning")

WINDOW = {"y": slice(3, 20), "x": slice(5, 22)}


@pytest.fixture
def stack(tmp_path):
    return write.write_scene(tmp_path / "stack.tif", seed=0)


@pytest.fixture
def scene(stack):
    return thermotile.open_scene(stack, acquired="2020-06-10T09:00Z", tile=16, **write.READING)


@pytest.fixture
def cloud(scene, tmp_path):
    mask = np.eye(24, dtype=np.uint8)[None]
    return write_tiff(tmp_path / "cloud.tif", mask, scene.rio.transform(), scene.rio.crs)


def finish(scene, **options):
    unmixed = thermotile.unmix(thermotile.mask(scene, cloud_mask="none"), "reference")
    return thermotile.lst(unmixed, "mono-window", **{"water_vapour": 1.5, **options})


def through_netcdf(scene, folder):
    scene.to_netcdf(folder / "scene.nc")
    return xr.open_dataset(folder / "scene.nc")


def test_steps_give_the_same_after_load_transpose_and_netcdf(scene, tmp_path):
    expected = finish(scene)
    for other in (scene.compute(), scene.transpose("x", "y", ...), through_netcdf(scene, tmp_path)):
        found = finish(other)
        np.testing.assert_array_equal(found.lst, expected.lst)
        assert found.rio.crs.to_epsg() == 32635
        assert found.rio.transform() == scene.rio.transform()


def test_a_result_keeps_its_records_through_netcdf(scene, tmp_path):
    result = thermotile.sharpen_lst(finish(scene))
    assert json.loads(json.dumps(result.attrs))["steps"][0]["step"] == "mask"
    again = thermotile.sharpen_lst(through_netcdf(result, tmp_path))
    assert again.attrs == result.attrs
    np.testing.assert_array_equal(again.lst_sharpened, result.lst_sharpened)


def test_a_cut_scene_gives_the_cut_result(scene):
    found, expected = finish(scene.isel(WINDOW)), finish(scene).isel(WINDOW)
    np.testing.assert_array_equal(found.lst, expected.lst)
    assert found.rio.transform() == scene.rio.transform() @ scene.rio.transform().translation(5, 3)


def test_one_band_can_be_selected(scene):
    found = thermotile.lst(scene.sel(band="B10"), "mono-window", water_vapour=1.5)
    expected = thermotile.lst(scene.sel(band=["B10"]), "mono-window", water_vapour=1.5)
    assert np.isfinite(found.lst).any()
    np.testing.assert_array_equal(found.lst, expected.lst)


@pytest.mark.parametrize("how", ["where", "clip"])
def test_masked_pixels_become_fill(scene, how):
    keep = ((scene.x < 500_300) & (scene.y < 4e6)).transpose("y", "x")
    ring = [(5e5, 4e6), (500_300, 4e6), (500_300, 3.9e6), (5e5, 3.9e6), (5e5, 4e6)]
    west = {"type": "Polygon", "coordinates": [ring]}
    found = finish(scene.where(keep) if how == "where" else scene.rio.clip([west], drop=False))
    np.testing.assert_array_equal(found.lst, finish(scene).lst.where(keep))
    assert found.qa.dtype == np.uint16
    np.testing.assert_array_equal(found.qa & qa.FILL > 0, ~keep)


def test_a_reprojected_scene_is_accepted(scene):
    found = finish(scene.rio.reproject("EPSG:32634"))
    assert found.rio.crs.to_epsg() == 32634
    assert set(np.unique(found.lst.fillna(0))) <= {0, *np.unique(finish(scene).lst)}
    np.testing.assert_array_equal(found.qa & qa.FILL > 0, np.isnan(found.lst))


def test_a_layer_plots_with_its_name_and_unit(scene):
    matplotlib.use("agg")
    mesh = finish(scene).lst.plot()
    assert " ".join(mesh.colorbar.ax.get_ylabel().split()) == "Land surface temperature [K]"


@pytest.mark.parametrize("cut", [{"y": 3}, {"x": [0, 1, 5]}, {"x": slice(0, 0)}])
def test_what_is_no_grid_is_refused(scene, cut):
    with pytest.raises(thermotile.UsageError, match="with slices"):
        finish(scene.isel(cut))


def test_new_fractions_give_new_emissivity(scene):
    spectra = np.array(list(write.SPECTRA.values()))
    given = xr.DataArray(spectra, {"endmember": list(write.SPECTRA)}, ("endmember", "band"))
    masked = thermotile.mask(scene, cloud_mask="none")
    first = thermotile.lst(thermotile.unmix(masked, given), "mono-window", water_vapour=1.5)
    with pytest.warns(thermotile.AssumptionWarning, match="dropped the results of emissivity, lst"):
        again = thermotile.unmix(first, "reference")
    assert not {"emissivity", "lst", "lst_uncertainty"} & set(again)
    redone = thermotile.lst(again, "mono-window", water_vapour=1.5)
    assert (redone.emissivity != first.emissivity).any()
    xr.testing.assert_identical(redone.compute(), finish(scene).compute())


def test_an_emissivity_that_used_no_fractions_stays(scene):
    constant = thermotile.emissivity(thermotile.unmix(scene, "reference"), 0.95)
    assert float(thermotile.unmix(constant, "reference").emissivity.max()) == pytest.approx(0.95)


def test_redone_lst_loses_its_flags_and_caveats(scene):
    humid = thermotile.lst(finish(scene), "single-channel", water_vapour=4)
    assert (humid.qa & qa.OUT_OF_RANGE).any()
    redone = thermotile.lst(humid.compute(), "mono-window", water_vapour=1.5)
    xr.testing.assert_identical(redone.compute(), finish(scene).compute())


def test_a_redone_mask_starts_from_the_input(scene, cloud):
    cloudy = thermotile.lst(thermotile.mask(scene, cloud_mask=cloud))
    assert (cloudy.qa & qa.CLOUD).any()
    redone, fresh = thermotile.mask(cloudy), thermotile.mask(scene)
    xr.testing.assert_identical(redone.compute(), fresh.compute())


def test_a_stored_result_is_redone_but_keeps_its_mask(stack, cloud, tmp_path):
    first = ["calibrate", {"step": "mask", "cloud_mask": str(cloud)}, "lst"]
    given = {"lst": "single-channel", "workers": 0}
    thermotile.run(stack, tmp_path / "a", first, water_vapour=4, **given, **write.READING)
    thermotile.run(tmp_path / "a", tmp_path / "b", water_vapour=1, **given)
    humid, dry = (thermotile.open_scene(tmp_path / name).qa for name in "ab")
    assert (humid & qa.OUT_OF_RANGE).any() and not (dry & qa.OUT_OF_RANGE).any()
    np.testing.assert_array_equal(dry & qa.CLOUD > 0, np.eye(24))
