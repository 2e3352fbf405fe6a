"""The mask step on synthetic scenes, whose truth is known."""

import numpy as np
import pytest
from affine import Affine
from scipy import ndimage

from tests.support.geometry import write_tiff
from tests.support.scenes import UTM, make_scene
from thermotile import qa
from thermotile.readers.layers import REFERENCE_LST
from thermotile.scene import with_layer
from thermotile.sensors.bands import Band
from thermotile.steps.registry import make_step
from thermotile.tiling import collect

ROLES = ["blue", "green", "red", "nir", "swir1", "thermal"]
ASTER, VNIR = ROLES[1:], ["green", "red", "nir", "thermal"]
# Typical reflectance at the top of the atmosphere, and kelvin.
FOREST = [0.09, 0.07, 0.045, 0.33, 0.15, 296]
CITY = [0.14, 0.13, 0.14, 0.20, 0.21, 299]
SAND = [0.20, 0.26, 0.37, 0.45, 0.55, 298]
ROCK = [0.12, 0.12, 0.14, 0.18, 0.24, 280]
LAKE = [0.09, 0.06, 0.04, 0.02, 0.005, 279]
SNOW = [0.85, 0.82, 0.82, 0.75, 0.08, 266]
CUMULUS = [0.52, 0.50, 0.51, 0.56, 0.45, 282]
ICE_CLOUD = [0.72, 0.70, 0.71, 0.74, 0.26, 228]
WHITE_ROOF = [0.45, 0.45, 0.46, 0.48, 0.42, 292]
DRY_LAKE = [0.38, 0.40, 0.44, 0.48, 0.48, 293]
GYPSUM = [0.55, 0.58, 0.62, 0.66, 0.25, 290]
SIZE = 200
Y, X = np.indices((SIZE, SIZE))


def ground(cover):
    """A cover whose brightness varies by 5% and whose temperature varies by 1 K."""
    noise = np.random.default_rng(0).normal(size=(2, SIZE, SIZE))
    image = np.reshape(cover, (6, 1, 1)) * (1 + 0.05 * noise[0])
    image[5] = cover[5] + noise[1]
    return image


def put(image, cover, where):
    image[:, where] = ground(cover)[:, where]
    return image


def disc(row, column, radius):
    return np.hypot(Y - row, X - column) <= radius


def masked(image, roles=ROLES, options=None, **attrs):
    bands = [
        Band(
            role,
            role,
            quantity="brightness_temperature" if role == "thermal" else "toa_reflectance",
        )
        for role in roles
    ]
    attrs = {"sun_elevation": 45, "sun_azimuth": 90, "tile": 128} | attrs
    scene = make_scene(image[[ROLES.index(role) for role in roles]], bands, **attrs)
    return make_step("mask", **options or {}).run(scene)


def flags(*arguments, **how):
    return collect(masked(*arguments, **how).qa)


def cumulus_scene():
    """A cloud 1,500 m high, its shadow to the west, and an equally dark burn to the south."""
    cloud, shadow, burn = disc(60, 130, 18), disc(60, 80, 18), disc(150, 130, 18)
    image = put(ground(FOREST), CUMULUS, cloud)
    image[:5, shadow | burn] *= np.array([[0.85], [0.75], [0.7], [0.3], [0.25]])
    return image, cloud, shadow, burn


@pytest.mark.parametrize("roles", [ROLES, ASTER, VNIR, ROLES[:5]])
def test_a_cloud_and_its_shadow_are_found_and_other_dark_ground_is_kept(roles):
    image, cloud, shadow, _ = cumulus_scene()
    found = flags(image, roles)
    widened = ndimage.binary_dilation(cloud, np.ones((7, 7)))
    assert (found[cloud] == qa.CLOUD).all() and (found[shadow] == qa.SHADOW).all()
    assert not found[~widened & ~shadow].any()


def test_shadows_follow_the_sun_on_a_turned_grid():
    image, _, _, burn = cumulus_scene()
    # With the grid turned, rows run to the west, so the shadow must be the disc below the cloud.
    found = flags(image, transform=UTM @ Affine.rotation(90))
    assert (found[burn] == qa.SHADOW).all()


def roofs():
    return put(ground(CITY), WHITE_ROOF, (Y % 50 < 9) & (X % 50 < 14))


def mountain():
    """Forest, rock and patchy snow up to a summit of snow, 30 K colder, with sunny slopes."""
    height = np.clip(1 - np.hypot(Y - 100, X - 100) / 110, 0, 1)
    patches = np.random.default_rng(1).normal(0, 0.1, height.shape)
    rock, snow = np.clip(height * 5 - 1, 0, 1), np.clip(height * 3 - 1.4 + patches, 0, 1)
    image = (ground(FOREST) * (1 - rock) + ground(ROCK) * rock) * (1 - snow) + ground(SNOW) * snow
    image[:5] *= 1 + 0.3 * np.sin(X / 9)
    return image


CLEAR_SCENES = {
    "white roofs": roofs,
    "desert": lambda: ground(SAND),
    "dry lake": lambda: put(ground(SAND), DRY_LAKE, disc(100, 150, 35)),
    "gypsum": lambda: ground(GYPSUM),
    "cold lake": lambda: put(ground(FOREST), LAKE, X < 60),
    "snow": lambda: ground(SNOW),
    "mountain": mountain,
}


@pytest.mark.parametrize("name", CLEAR_SCENES)
@pytest.mark.parametrize("roles", [ROLES, ASTER])
def test_bright_or_cold_ground_is_not_cloud(name, roles):
    found = masked(CLEAR_SCENES[name](), roles)
    assert not (collect(found.qa) & (qa.CLOUD | qa.SHADOW)).any()


def test_snow_and_water_are_flagged_and_cloud_over_snow_is_not_snow():
    image = put(put(ground(SNOW), LAKE, X < 40), [*CUMULUS[:5], 255], disc(100, 120, 25))
    found = flags(image)
    assert (found[:, :40] == qa.WATER).all() and (found[:60, 40:] == qa.SNOW).all()
    assert (found[disc(100, 120, 25)] == qa.CLOUD).all()


@pytest.mark.parametrize("cover", [CUMULUS, ICE_CLOUD])
@pytest.mark.parametrize("size", [SIZE, 12])
def test_an_overcast_scene_is_all_cloud(cover, size):
    assert (flags(ground(cover)[:, :size, :size]) == qa.CLOUD).all()


@pytest.mark.parametrize("shape", [(1, 1), (2, 50)])
def test_a_tiny_or_empty_scene_has_no_cloud(shape):
    image = ground(FOREST)[:, : shape[0], : shape[1]]
    assert not flags(image).any()
    assert (flags(image * np.nan) == qa.FILL).all()


def test_by_temperature_alone_cold_cloud_is_found_but_a_lake_in_a_hot_desert_is_not():
    image, cloud = put(ground([*SAND[:5], 320]), LAKE, X < 40), disc(100, 140, 20)
    image[5, cloud] = 255
    found = flags(image, ["thermal"])
    assert (found[cloud] == qa.CLOUD).all() and not found[:, :110].any()
    at_night = masked(put(ground(FOREST), [0] * 5 + [270], cloud), sun_elevation=-30)
    assert (collect(at_night.qa)[cloud] == qa.CLOUD).all()
    assert "temperature alone" in at_night.attrs["assumptions"][0]


def test_what_a_qa_band_missed_is_added_to_it():
    image, cloud, shadow, _ = cumulus_scene()
    beside, far = disc(90, 130, 5), disc(190, 10, 5)
    image[5, beside | far] = 286
    found = flags(image, flags=cloud * qa.CLOUD, masks=["cloud"])
    np.testing.assert_array_equal(found, (cloud | beside) * qa.CLOUD + shadow * qa.SHADOW)


def test_a_finished_temperature_is_tested_only_if_its_producer_masked_no_cloud():
    kelvin = np.where(disc(100, 100, 20), 250, ground(FOREST)[5])
    for masks, expected in (([], qa.CLOUD), (["cloud"], 0)):
        scene = make_scene([kelvin], masks=masks)
        scene = with_layer(scene, REFERENCE_LST, scene.image.data[0]).drop_dims("band")
        result = make_step("mask").run(scene)
        assert collect(result.qa)[100, 100] == expected
        assert "image" not in result and "cloud_distance" in result


def test_a_file_overrules_the_tests_and_their_shadows(tmp_path):
    given = disc(20, 20, 6)
    file = write_tiff(tmp_path / "cloud.tif", given[None].astype("uint8"), UTM, "EPSG:32635")
    result = masked(cumulus_scene()[0], options={"cloud_mask": str(file), "cloud_buffer": 5})
    widened = ndimage.binary_dilation(given, np.ones((11, 11)))
    np.testing.assert_array_equal(collect(result.qa), widened * qa.CLOUD)
    expected = 30 * ndimage.distance_transform_edt(~widened)
    np.testing.assert_allclose(collect(result.cloud_distance), expected, rtol=1e-6)
