import dask.array as da
import numpy as np
import pytest
from affine import Affine
from scipy import ndimage

import thermotile
from tests.support.scenes import produce, read_asset
from thermotile.methods.lst.step import LST
from thermotile.scene import grid_of, with_layer
from thermotile.steps.regrid import onto_grid
from thermotile_store.grid import make_grid

pytestmark = pytest.mark.filterwarnings(
    "ignore::thermotile.AssumptionWarning", "ignore:Mean of empty"
)


def cells(values, size=3):
    return np.nanmean(values.reshape(len(values) // size, size, -1, size), axis=(1, 3))


@pytest.mark.parametrize(("name", "most"), [("l8-l1-c2-lisbon", 0.8), ("l8-l1-pre-gulfcoast", 1.0)])
def test_sharpened_back_from_a_third_of_the_resolution(data, name, most):
    scene = thermotile.lst(thermotile.unmix(thermotile.open_scene(data / "landsat" / name)))
    own = grid_of(scene)
    shape = own.height // 9 * 3, own.width // 9 * 3
    scene = onto_grid(
        scene, make_grid(shape, own.affine @ Affine.scale(3), own.crs), "average"
    ).compute()
    truth, coarse = scene.lst.values, cells(scene.lst.values)
    nearest = ndimage.distance_transform_edt(np.isnan(coarse), return_indices=True)[1]
    cubic = ndimage.zoom(coarse[tuple(nearest)], 3, order=3, mode="nearest", grid_mode=True)
    blocky = np.where(np.isnan(truth), np.nan, coarse.repeat(3, 0).repeat(3, 1))
    scene = with_layer(scene.chunk(), LST, da.from_array(blocky))
    found = [
        thermotile.sharpen_lst(scene, predictors, thermal_resolution=270).lst_sharpened.values
        for predictors in ("fractions", "ndvi")
    ]
    errors = [np.sqrt(np.nanmean((values - truth) ** 2)) for values in (*found, cubic)]
    print(name, "fractions, NDVI, cubic:", np.round(errors, 2))
    assert errors[0] <= most * errors[2]


def test_each_thermal_pixel_keeps_its_radiance_under_any_tiling(data, cli, tmp_path):
    scene = data / "landsat/l8-l1-c2-lisbon"
    small, large = (
        produce(cli, tmp_path / str(n), "run", scene, "--sharpen-lst", "--tile", n)
        for n in (70, 512)
    )
    np.testing.assert_allclose(
        *(read_asset(i, "lst_sharpened") for i in (small, large)), atol=0.011
    )
    assert large["properties"]["thermotile:modelled"] == ["lst_sharpened"]
    emissivity = read_asset(large, "emissivity")[0]
    radiances = [
        cells((emissivity / np.expm1(1321.0789 / read_asset(large, name)[0]))[:165, :192])
        for name in ("lst", "lst_sharpened")
    ]
    np.testing.assert_allclose(*radiances, rtol=2e-4)
