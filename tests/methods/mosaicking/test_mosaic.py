import dask.array as da
import numpy as np
import pyproj
import pytest
from affine import Affine

import thermotile
from tests.support import smile
from tests.support.geometry import centres, write_tiff
from tests.support.scenes import UTM, make_scene, produce, read_asset
from thermotile import qa
from thermotile.scene import Layer, with_layer
from thermotile.sensors.bands import Band
from thermotile.steps.registry import make_step


def pair(tile=64, flags=None):
    left = make_scene(np.full((1, 90, 60), 10), tile=tile, flags=flags, id="left")
    moved = UTM @ Affine.translation(40, 0)
    return [left, make_scene(np.full((1, 90, 60), 20), tile=tile, transform=moved, id="right")]


@pytest.mark.parametrize(("overlap", "middle"), [("first", 10), ("mean", 15)])
def test_overlaps(overlap, middle):
    row = make_step("mosaic", overlap=overlap).combine(pair()).image.values[0, 45]
    np.testing.assert_array_equal(row, [10] * 40 + [middle] * 20 + [20] * 40)


def test_feathering_leaves_no_step_under_any_tiling():
    step = make_step("mosaic", overlap="feather", feather=20)
    small, large = (step.combine(pair(tile)).image.values for tile in (17, 128))
    np.testing.assert_array_equal(small, large)
    rises = np.diff(small[0, 45])
    assert rises.min() >= 0 and rises.max() < 0.5 and rises.sum() == pytest.approx(10)


def test_clear_ground_goes_before_cloud():
    scene = make_step("mosaic").combine(pair(flags=np.full((90, 60), qa.CLOUD)))
    np.testing.assert_array_equal(scene.image[0, 0], [10] * 40 + [20] * 60)
    np.testing.assert_array_equal(scene.qa[0], [qa.CLOUD] * 40 + [0] * 60)


def test_cloud_distance_is_dropped_unless_every_scene_has_it():
    layer, values = Layer("cloud_distance", "Distance", "m"), da.ones((90, 60), dtype="f4")
    left, right = (with_layer(scene, layer, values) for scene in pair())
    assert "cloud_distance" in make_step("mosaic").combine([left, right])
    assert "cloud_distance" not in make_step("mosaic").combine([left, pair()[1]])


def test_scenes_of_other_quantities_are_refused():
    scenes = [make_scene(np.ones((1, 9, 9)), [Band("a", quantity=q)]) for q in ("dn", "radiance")]
    with pytest.raises(thermotile.InputError, match="cannot share a mosaic"):
        make_step("mosaic").combine(scenes)


def test_scenes_of_two_zones_land_where_they_were(tmp_path, cli):
    def offsets(transform, shape, crs):
        """Hundredths of a degree from 24 E, 36 N."""
        to_degrees = pyproj.Transformer.from_crs(crs, 4326, always_xy=True)
        longitude, latitude = to_degrees.transform(*centres(transform, shape))
        return np.array([longitude - 24, latitude - 36], np.float32) * 100

    for zone, west in ((32634, 766_000), (32635, 228_000)):
        transform = Affine(60, 0, west, 0, -60, 3_990_000)
        values = offsets(transform, (80, 100), zone)
        write_tiff(tmp_path / f"{zone}.tif", values, transform, f"EPSG:{zone}")
    options = "--overlap", "mean", "--resampling", "bilinear", "--tile", 48
    item = produce(cli, tmp_path / "out", "mosaic", *tmp_path.glob("*.tif"), *options)
    image, known = read_asset(item, "image"), item["properties"]
    expected = offsets(Affine(*known["proj:transform"]), image.shape[1:], known["proj:code"])
    assert np.isfinite(image[0]).sum() > 11_000
    assert np.nanpercentile(np.abs(image - expected), 95) < 0.001


def test_one_recipe_takes_two_smiling_flight_lines_to_a_mosaic(tmp_path, cli, data):
    ground = smile.ground(data, "even", 120, 160)
    truth, smiling = np.zeros((2, 72, 120, 160))
    rows = ["scene,column,row,x,y"]
    for name, left in (("west", 0), ("east", 60)):
        flight = smile.simulate(
            data, smile.parabola(100, 2), cover=ground[..., left : left + 100], snr=1e4
        )
        flight.write(tmp_path / f"{name}.bil")
        truth[..., left : left + 100], smiling[..., left : left + 100] = flight.truth, flight.cube
        for column, row in ((0, 0), (100, 0), (0, 120), (100, 120), (40, 50)):
            rows.append(f"{name},{column},{row},{500_000 + 2 * (column + left)},{4e6 - 2 * row}")
    (tmp_path / "points.csv").write_text("\n".join(rows))
    (tmp_path / "recipe.toml").write_text(
        '[[step]]\nname = "desmile"\n'
        '[[step]]\nname = "rectify"\ngcps = "points.csv"\ncrs = "EPSG:32635"\n'
        '[[step]]\nname = "mosaic"\noverlap = "feather"\n'
    )
    inputs = tmp_path / "west.bil", tmp_path / "east.bil"
    item = produce(cli, tmp_path / "out", "run", *inputs, "--recipe", tmp_path / "recipe.toml")
    assert item["properties"]["proj:transform"] == [2, 0, 500_000, 0, -2, 4e6]
    near = (smile.CASI > 750) & (smile.CASI < 890)
    left, before = (np.std((x - truth)[near]) for x in (read_asset(item, "image"), smiling))
    assert left < 0.15 * before
