import numpy as np
import pytest
import rasterio
from affine import Affine
from rasterio.warp import Resampling, calculate_default_transform, reproject

import thermotile
from tests.support.geometry import write_tiff
from tests.support.scenes import make_scene, produce, read_asset
from thermotile import qa
from thermotile.sensors.bands import Band


def illumination(dem):
    """By plain central differences, on the grid's north."""
    south, east = np.gradient(rasterio.open(dem).read(1).astype(float), 30)
    zenith, azimuth = np.radians([90 - 26.2, 159.5])
    sun = np.sin(zenith) * (-east * np.sin(azimuth) + south * np.cos(azimuth)) + np.cos(zenith)
    return sun / np.sqrt(1 + east**2 + south**2)


def correlations(image, cosine):
    return np.array(
        [np.corrcoef(band[2:-2, 2:-2].flat, cosine[2:-2, 2:-2].flat)[0, 1] for band in image]
    )


def test_the_c_correction_leaves_no_relief_and_no_seam(november, cli, tmp_path):
    scene, dem = november
    small, large = (
        read_asset(
            produce(
                cli,
                tmp_path / str(tile),
                "correct",
                *scene,
                "--terrain",
                "c",
                "--dem",
                dem,
                "--tile",
                tile,
            ),
            "image",
        )
        for tile in (70, 512)
    )
    print("C", correlations(large, illumination(dem)).round(3))
    assert np.abs(correlations(large, illumination(dem))).max() < 0.1
    np.testing.assert_allclose(small, large, rtol=1e-5)


@pytest.mark.parametrize(
    ("method", "low", "high"), [("cosine", -0.75, -0.55), ("minnaert", -0.1, 0.1), ("c", -0.1, 0.1)]
)
def test_a_dem_in_degrees_serves(november, cli, tmp_path, method, low, high):
    scene, dem = november
    with rasterio.open(dem) as source:
        transform, width, height = calculate_default_transform(
            source.crs, "EPSG:4326", 300, 300, *source.bounds, resolution=1.5e-4
        )
        heights = np.full((1, height, width), np.nan, np.float32)
        reproject(
            rasterio.band(source, 1),
            heights,
            dst_transform=transform,
            dst_crs="EPSG:4326",
            dst_nodata=np.nan,
            resampling=Resampling.cubic,
        )
    moved = write_tiff(tmp_path / "dem.tif", heights, transform, "EPSG:4326")
    item = produce(cli, tmp_path / "out", "correct", *scene, "--terrain", method, "--dem", moved)
    assert low < correlations(read_asset(item, "image"), illumination(dem))[2] < high


def test_flat_ground_is_unchanged(november, cli, tmp_path):
    scene, dem = november
    with rasterio.open(dem) as source:
        heights = source.read()
        heights[:, :100] = 300
        level = write_tiff(tmp_path / "dem.tif", heights, source.transform, source.crs)
    before = produce(cli, tmp_path / "before", "correct", *scene, "--calibrate", "radiance")
    after = produce(cli, tmp_path / "after", "correct", *scene, "--terrain", "c", "--dem", level)
    np.testing.assert_allclose(
        *(read_asset(i, "image")[:, :98] for i in (before, after)), rtol=1e-6
    )


def test_one_recipe_equals_its_steps_one_by_one(data, cli, tmp_path):
    scene = data / "landsat/l5-l1-pre-para"
    dem = scene / "srtm_lsat.tif"
    (tmp_path / "recipe.toml").write_text(
        f"""
        step = [
            {{name = "destripe", method = "moments", period = 16}},
            {{name = "atmosphere", method = "dark-object"}},
            {{name = "terrain", method = "c", dem = "{dem}"}},
            {{name = "unmix"}},
            {{name = "lst", water_vapour = 2.5}},
        ]
        """
    )
    whole = produce(cli, tmp_path / "whole", "run", scene, "--recipe", tmp_path / "recipe.toml")
    produce(cli, tmp_path / "1", "correct", scene, "--destripe", "moments", "--period", 16)
    produce(cli, tmp_path / "2", "correct", tmp_path / "1", "--atmosphere", "dark-object")
    third = produce(cli, tmp_path / "3", "correct", tmp_path / "2", "--terrain", "c", "--dem", dem)
    last = produce(cli, tmp_path / "4", "run", tmp_path / "3", "--water-vapour", 2.5)
    np.testing.assert_array_equal(read_asset(whole, "image"), read_asset(third, "image"))
    for name in ("fractions", "emissivity", "lst", "qa"):
        np.testing.assert_array_equal(read_asset(whole, name), read_asset(last, name))
    assert np.isfinite(read_asset(whole, "lst")).mean() > 0.9


def plane_corrected(tmp_path, crs, pixel, rise, unit=None, sun_elevation=30, **options):
    """The factor on ground that falls `rise` each pixel to the north, with the sun in the south."""
    place = Affine(pixel, 0, options.pop("x", 500_000), 0, -pixel, options.pop("y", 4_000_000))
    heights = 500 + rise * np.arange(12.0)[:, None].repeat(12, axis=1)
    dem = write_tiff(tmp_path / "dem.tif", heights[None], place, options.pop("dem_crs", crs))
    with rasterio.open(dem, "r+") as file:
        file.units = [unit]
    scene = make_scene(
        np.full((1, 12, 12), 0.2),
        [Band("nir", role="nir", wavelength=0.86, quantity="toa_reflectance")],
        transform=place,
        crs=crs,
        sun_elevation=sun_elevation,
        sun_azimuth=180,
    )
    result = thermotile.terrain(scene, "cosine", dem=dem, **options)
    return float(result.image[0, 6, 6]) / 0.2, int(result.qa[6, 6])


NEW_YORK_FEET = {"crs": "EPSG:2263", "pixel": 100, "x": 984_000, "y": 200_000}


@pytest.mark.filterwarnings("ignore::thermotile.AssumptionWarning")
@pytest.mark.parametrize(
    "given",
    [
        {"crs": "EPSG:32635", "pixel": 30, "rise": 6 / 0.3048, "unit": "ft"},
        {**NEW_YORK_FEET, "rise": 20 * 0.3048, "unit": "metre"},
        {**NEW_YORK_FEET, "rise": 20, "unit": "US survey foot"},
        {**NEW_YORK_FEET, "rise": 20, "dem_crs": "EPSG:2263+6360"},
        {**NEW_YORK_FEET, "rise": 20, "dem_unit": "feet"},
    ],
)
def test_maps_and_heights_in_feet_give_the_true_slope(tmp_path, given):
    expected = np.sin(np.radians(30)) / np.sin(np.radians(30) - np.arctan(0.2))
    assert plane_corrected(tmp_path, **given)[0] == pytest.approx(expected, rel=2e-3)


def test_a_map_in_feet_whose_heights_have_no_unit_is_refused(tmp_path):
    with pytest.raises(thermotile.InputError, match="--dem-unit"):
        plane_corrected(tmp_path, **NEW_YORK_FEET, rise=20)


def test_the_factor_is_bounded_on_a_grazing_slope(tmp_path):
    rise = 30 * np.tan(np.radians(7.99))
    with pytest.warns(thermotile.AssumptionWarning, match="limited to a factor of 5"):
        factor, flags = plane_corrected(tmp_path, "EPSG:32635", 30, rise, "m", sun_elevation=8)
    assert factor == pytest.approx(5) and flags & qa.OUT_OF_RANGE
