import numpy as np
import pytest
from affine import Affine
from scipy import ndimage

from tests.support.scenes import make_scene
from thermotile import qa
from thermotile.methods.masking.kernels.distance import FARTHEST, with_cloud_error
from thermotile.steps.registry import make_step
from thermotile.tiling import collect


def masked(cloud, options=None, **how):
    scene = make_scene(np.ones((1, *cloud.shape)), flags=cloud * qa.CLOUD, masks=["cloud"], **how)
    return make_step("mask", **options or {}).run(scene)


@pytest.mark.parametrize("share", [0.0001, 0.002, 0.3])
@pytest.mark.parametrize("tile", [23, 150])
def test_the_distance_is_scipys_whatever_the_tile_size(share, tile):
    cloud = np.random.default_rng(tile).random((170, 211)) < share
    cloud[3:9, 5:40] = True
    found = collect(masked(cloud, tile=tile).cloud_distance)
    np.testing.assert_allclose(found, 30 * ndimage.distance_transform_edt(~cloud), rtol=1e-6)


@pytest.mark.parametrize(
    ("crs", "transform", "down", "across"),
    [
        # At 60 degrees north, a degree is 111.41 km of latitude and 55.80 km of longitude.
        ("EPSG:4326", Affine(0.001, 0, 10, 0, -0.001, 60.02), 111.41, 55.80),
        ("EPSG:3857", Affine(100, 0, 0, 0, -100, 8_401_738), 50.04, 50.13),
        ("EPSG:2263", Affine(100, 0, 1e6, 0, -100, 2e5), 30.48, 30.48),  # US feet
    ],
)
def test_the_distance_is_in_metres_on_any_map(crs, transform, down, across):
    cloud = np.random.default_rng(0).random((40, 50)) < 0.004
    found = collect(masked(cloud, tile=16, crs=crs, transform=transform).cloud_distance)
    expected = ndimage.distance_transform_edt(~cloud, (down, across))
    np.testing.assert_allclose(found, expected, rtol=1e-3)


def test_no_cloud_is_far_and_unknown_cloud_has_no_distance():
    clear = np.zeros((20, 20), bool)
    assert (collect(masked(clear).cloud_distance) == FARTHEST).all()
    assert "cloud_distance" not in masked(clear, {"cloud_mask": "none"})


def test_the_uncertainty_near_cloud_is_that_of_laraby_and_schott():
    # They found 0.5 K in dry air far from cloud, and 2.6 K in humid air within 1 km.
    dry, humid = with_cloud_error(np.array([[0.5, 1.3]]), np.array([[FARTHEST, 500]]))[0]
    assert dry == 0.5 and humid == pytest.approx(2.6, abs=0.1)
    distances = np.linspace(0, FARTHEST, 500)[None]
    assert (np.diff(with_cloud_error(np.ones((1, 500)), distances)) <= 0).all()
    unknown = with_cloud_error(np.array([[np.nan, 1.0]]), np.array([[0, np.nan]]))
    np.testing.assert_array_equal(unknown, [[np.nan, 1.0]])
