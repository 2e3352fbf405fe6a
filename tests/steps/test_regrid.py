import json

import dask.array as da
import numpy as np
import pyogrio
import pyproj
import pytest
import rasterio.warp
import shapely
from affine import Affine

from tests.support.geometry import centres, coordinate_image, write_tiff
from tests.support.scenes import UTM, make_scene
from thermotile import qa
from thermotile.errors import InputError
from thermotile.readers.ancillary.on_grid import polygons_on_grid, raster_on_grid, read_polygons
from thermotile.scene import Layer, grid_of, layers_of, pan_of, with_layer, with_pan
from thermotile.sensors.bands import Band
from thermotile.steps.output_grid import common_grid
from thermotile.steps.regrid import onto_grid
from thermotile.tiling import collect
from thermotile_store.grid import make_grid

GRID = make_grid((90, 110), UTM, "EPSG:32635")
TO_DEGREES = pyproj.Transformer.from_crs(32635, 4326, always_xy=True).transform


@pytest.mark.parametrize("method", ["nearest", "bilinear", "cubic"])
def test_resampling_agrees_with_gdal(method):
    image = np.random.default_rng(0).random((1, 90, 110), np.float32)
    turned = UTM @ Affine.translation(40.3, 15.1) @ Affine.rotation(25) @ Affine.scale(0.6)
    expected = np.zeros((70, 80), np.float32)
    rasterio.warp.reproject(
        image[0], expected, UTM, src_crs=32635, dst_transform=turned, dst_crs=32635,
        resampling=rasterio.warp.Resampling[method], XSCALE=1, YSCALE=1,
    )  # fmt: skip
    result = onto_grid(make_scene(image), make_grid((70, 80), turned, "EPSG:32635"), method)
    np.testing.assert_allclose(collect(result.image)[0], expected, atol=2e-6)


@pytest.mark.parametrize("method", ["nearest", "bilinear", "cubic", "average"])
def test_another_zone_is_the_same_for_any_tiling_and_keeps_flags_true(method):
    image = coordinate_image(90, 110)
    image[:, 30:34, 50:57] = np.nan
    grid = GRID.to_crs("EPSG:32634").pad(9)
    small, large = (onto_grid(make_scene(image, tile=n), grid, method) for n in (23, 512))
    values = collect(small.image)
    np.testing.assert_array_equal(values, collect(large.image))
    np.testing.assert_array_equal(np.isnan(values[0]), collect(small.qa) == qa.FILL)
    back = pyproj.Transformer.from_crs(32634, 32635, always_xy=True)
    error = np.abs(values - ~UTM @ back.transform(*centres(grid.affine, grid.shape)))
    assert np.nanmax(error) < 0.51
    assert np.nanpercentile(error, 90) < (0.5 if method == "nearest" else 0.01)


def test_layers_and_pan_are_carried_and_codes_are_not_blended():
    codes = np.random.default_rng(0).choice(np.array([2, 40], np.uint8), (90, 110))
    scene = make_scene(coordinate_image(90, 110), platform="made-up")
    scene = with_layer(scene, Layer("cover", "Cover", categorical=True), da.from_array(codes, 64))
    scene = with_layer(scene, Layer("both", "Both", dim="axis"), scene.image.data, ["x", "y"])
    fine = make_grid((180, 220), UTM @ Affine.scale(0.5), "EPSG:32635")
    scene = with_pan(scene, da.from_array(coordinate_image(180, 220)[0], 64), Band("pan"), fine)
    grid = make_grid((50, 50), UTM @ Affine.translation(10.25, 5.25), "EPSG:32635")
    result = onto_grid(scene.drop_dims("band"), grid, "bilinear")
    assert (grid_of(result), layers_of(result)) == (grid, layers_of(scene))
    assert (result.attrs["warped"], result.attrs["platform"]) == (True, "made-up")
    np.testing.assert_array_equal(collect(result.cover), codes[5:55, 10:60])
    np.testing.assert_allclose(collect(result.both)[:, 0, 0], [10.75, 5.75])
    np.testing.assert_allclose(collect(pan_of(result)[0])[0, :2], [21, 22])


def test_a_raster_in_degrees_is_scaled_and_placed(tmp_path):
    degrees = Affine(0.001, 0, 26.99, 0, -0.001, 36.16)
    stored = np.tile(np.arange(40, dtype=np.int16), (1, 60, 1))
    stored[0, 25, 20] = -9
    path = write_tiff(tmp_path / "w.tif", stored, degrees, 4326, nodata=-9)
    with rasterio.open(path, "r+") as dataset:
        dataset.scales, dataset.offsets = [0.001], [26.9905]
    values, other = (collect(raster_on_grid(path, GRID, n, "bilinear")) for n in (32, 200))
    np.testing.assert_array_equal(values, other)
    longitude, latitude = TO_DEGREES(*centres(UTM, GRID.shape))
    void = (abs(longitude - 27.0105) < 0.0005) & (abs(latitude - 36.1345) < 0.0005)
    np.testing.assert_array_equal(np.isnan(values), void | (longitude > 27.03))
    assert np.nanpercentile(np.abs(values - longitude), 95) < 1e-5


def test_a_fine_raster_is_averaged_in_bounded_reads(tmp_path, monkeypatch):
    monkeypatch.setattr("thermotile.readers.ancillary.on_grid._MOST_PIXELS", 5000)
    fine = np.random.default_rng(0).random((1, 270, 330), np.float32)
    path = write_tiff(tmp_path / "dem.tif", fine, UTM @ Affine.scale(1 / 3), 32635)
    expected = fine.reshape(90, 3, 110, 3).mean(axis=(1, 3))
    np.testing.assert_allclose(collect(raster_on_grid(path, GRID, 64, "cubic")), expected, 1e-5)


def test_a_world_raster_may_run_from_0_to_360(tmp_path):
    path = write_tiff(
        tmp_path / "w.tif", coordinate_image(180, 360)[:1], Affine(1, 0, 0, 0, -1, 90), 4326
    )
    values = collect(raster_on_grid(path, make_grid((4, 4), UTM, "EPSG:32613"), 64, "bilinear"))
    np.testing.assert_allclose(values, 255, atol=0.01)


@pytest.mark.parametrize(("crs", "message"), [(32636, "does not overlap"), (None, "has no CRS")])
def test_a_raster_that_cannot_be_placed_is_refused(tmp_path, crs, message):
    path = write_tiff(tmp_path / "dem.tif", np.ones((1, 5, 5), np.float32), UTM, crs)
    with pytest.raises(InputError, match=f"dem.tif {message}"):
        raster_on_grid(path, GRID, 64, "bilinear")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_polygons_are_burnt_by_pixel_centre_and_keep_their_attributes(tmp_path, encoding):
    lake = shapely.Point(27.02, 36.13).buffer(0.01) - shapely.Point(27.02, 36.13).buffer(0.003)
    shapes = [lake, shapely.box(-170, -80, 27.005, 85), None]
    features = [
        {"type": "Feature", "geometry": s and s.__geo_interface__, "properties": p}
        for s, p in zip(shapes, [{"name": "Λίμνη", "n": 1}, {"name": "sea"}, {}], strict=True)
    ]
    path = tmp_path / "water.geojson"
    text = json.dumps({"type": "FeatureCollection", "features": features}, ensure_ascii=False)
    path.write_text(text, encoding)
    assert read_polygons(path).attributes == {"name": ["Λίμνη", "sea", None], "n": [1, None, None]}
    expected = shapely.contains_xy(shapes[0] | shapes[1], *TO_DEGREES(*centres(UTM, GRID.shape)))
    np.testing.assert_array_equal(collect(polygons_on_grid(path, GRID, 37)), expected)


def test_a_geopackage_gives_its_crs_and_a_file_of_points_is_refused(tmp_path):
    for name, shape in [
        ("a", shapely.box(500000, 3999700, 500600, 4e6)),
        ("b", shapely.Point(1, 2)),
    ]:
        pyogrio.raw.write(
            tmp_path / f"{name}.gpkg", shapely.to_wkb([shape]), [], [],
            geometry_type=shape.geom_type, crs="EPSG:32635",
        )  # fmt: skip
    assert collect(polygons_on_grid(tmp_path / "a.gpkg", GRID, 64)).sum() == 200
    with pytest.raises(InputError, match="holds no polygons"):
        read_polygons(tmp_path / "b.gpkg")


@pytest.mark.parametrize(
    ("spans", "expected"),
    [
        ([(-180, 180)], (-180, 180)),
        ([(-170, 60), (50, 100)], (-170, 100)),
        ([(170, 180), (-180, -175)], (170, 185)),
    ],
)
def test_a_common_grid_in_degrees_may_be_wide_or_cross_the_antimeridian(spans, expected):
    grids = [make_grid((9, e - w), Affine(1, 0, w, 0, -1, 9), "EPSG:4326") for w, e in spans]
    assert common_grid(grids).boundingbox.range_x == expected
