"""Profiles and fields from weather files, as the step `lst` uses them."""

from datetime import datetime

import numpy as np
import pytest
import xarray as xr
from affine import Affine
from scipy.interpolate import RegularGridInterpolator

import thermotile
from tests.support.atmospheres import thermal_scene
from tests.support.geometry import write_tiff
from tests.support.weather import era5, write_grib
from thermotile import InputError, qa
from thermotile.methods.thermal.kernels.interpolation import multilinear

pytestmark = pytest.mark.filterwarnings("ignore::thermotile.AssumptionWarning")

MEXICO = "weather/ERA-5_2018_03_27_T13_00_00.nc"
SOUNDING = "weather/wyoming-OUN-19990504.csv"


def scene_at(latitude, longitude, time, shape=(2, 2), degrees=1e-4, tile=512):
    """A Landsat 8 band 10 of one radiance, whose first pixel is centred on this place."""
    place = Affine(degrees, 0, longitude - degrees / 2, 0, -degrees, latitude + degrees / 2)
    attrs = {"crs": "EPSG:4326", "transform": place, "datetime": f"{time}:00Z", "tile": tile}
    return thermal_scene("landsat-8", {"B10": np.full(shape, 9.5)}, [np.full(shape, 0.98)], **attrs)


def used(scene, **options):
    return thermotile.lst(scene, **options).steps[-1]


@pytest.mark.parametrize(
    ("name", "place", "height"),
    [
        (MEXICO, (17.0, -104.0), 0),
        (MEXICO, (19.5, -99.25), 2240),
        ("weather/ERA-5_2019_01_01_T02_00_00.nc", (20.0, -100.0), 2000),
    ],
)
def test_real_era5_profiles_give_the_column_of_a_plain_integration(data, name, place, height):
    with xr.open_dataset(data / name) as dataset:
        own = dataset.sel(latitude=place[0], longitude=place[1]).isel(time=0).load()
    metres, hpa, q = own.z.values[::-1] / 9.80665, own.level.values[::-1], own.q.values[::-1]
    ground = np.interp(height, metres, hpa) + max(metres[0] - height, 0) * 0.115
    levels = np.append(ground, hpa[hpa < ground])
    expected = -np.trapezoid(np.interp(-levels, -hpa, q), levels) * 10 / 9.80665
    scene = scene_at(*place, str(own.time.values)[:16])
    found = used(scene, profiles=data / name, dem=height)
    print(f"{name}: {found['water_vapour']:.3f} cm, and {expected:.3f} by trapezoids")
    assert found["water_vapour"] == pytest.approx(expected, rel=0.03)


def test_the_real_sounding_gives_the_column_of_a_plain_integration(data):
    hpa, ratio = np.loadtxt(data / SOUNDING, delimiter=",", skiprows=1, usecols=(3, 10)).T
    expected = -np.trapezoid(ratio / (1000 + ratio), hpa) * 10 / 9.80665
    found = used(scene_at(35.2, -97.4, "1999-05-03T23:00"), profiles=data / SOUNDING)
    print(f"sounding: {found['water_vapour']:.3f} cm, and {expected:.3f} by trapezoids")
    assert found["water_vapour"] == pytest.approx(expected, rel=0.02)
    assert (found["ground_height"], found["air_temperature"]) == pytest.approx((345, 295.35), abs=5)
    later = used(scene_at(35.2, -97.4, "1999-05-03T17:00"), profiles=data / SOUNDING)
    assert later["water_vapour_error"] > 1.5 * found["water_vapour_error"]
    for scene, message in (
        (scene_at(35.2, -97.4, "1999-05-05T17:00"), "hours from the scene"),
        (scene_at(45.2, -97.4, "1999-05-03T23:00"), "km from the scene"),
    ):
        with pytest.raises(InputError, match=message):
            used(scene, profiles=data / SOUNDING)


def test_every_layout_of_the_same_profiles_gives_the_same_lst(data, tmp_path):
    with xr.open_dataset(data / MEXICO) as old:
        old = old.sel(latitude=slice(17.5, 16.5), longitude=slice(-104.5, -103.5)).load()
    axes = old.time.values, old.latitude, old.longitude, old.level
    new = era5(*axes, **{name: old[name].values for name in "tqz"})
    new.isel(pressure_level=slice(None, None, -1)).to_netcdf(tmp_path / "new.nc")
    write_grib(tmp_path / "era5.grib", new.clip(min=0))
    era5(*axes, t=old.t.values, r=old.r.values, z=old.z.values).to_netcdf(tmp_path / "relative.nc")
    scene = scene_at(17.1, -104.1, "2018-03-27T13:20")
    expected = thermotile.lst(scene, profiles=data / MEXICO).lst.values
    for file in tmp_path.iterdir():
        np.testing.assert_allclose(thermotile.lst(scene, profiles=file).lst, expected, atol=0.03)
    with pytest.raises(InputError, match="give it as --profiles"):
        used(scene, water_vapour=tmp_path / "new.nc")


def test_profiles_have_no_seams_and_follow_the_ground_whatever_the_tiles(data, tmp_path):
    """A scene of 1 x 1 degree over the sea, with a synthetic ramp from 0 to 3000 m as its DEM."""
    ramp = np.broadcast_to(np.linspace(0, 3000, 100)[:, None], (1, 100, 100))
    grid = Affine(0.01, 0, -104.005, 0, -0.01, 17.505)
    options = {
        "profiles": data / MEXICO,
        "dem": write_tiff(tmp_path / "d.tif", ramp, grid, "EPSG:4326"),
    }
    whole, tiled = (
        thermotile.lst(scene_at(17.5, -104, "2018-03-27T13:00", (100, 100), 0.01, tile), **options)
        for tile in (128, 48)
    )
    lst = whole.lst.values
    np.testing.assert_array_equal(lst, tiled.lst.values)
    assert max(np.abs(np.diff(lst, axis=axis)).max() for axis in (0, 1)) < 0.05 < np.ptp(lst)
    for row, column in ((0, 3), (17, 60), (99, 99)):
        alone = scene_at(17.5 - row / 100, -104 + column / 100, "2018-03-27T13:00")
        found = thermotile.lst(alone, profiles=data / MEXICO, dem=ramp[0, row, column])
        assert found.lst.values[0, 0] == pytest.approx(lst[row, column], abs=0.05)


def test_a_large_dem_is_sampled_for_its_range(tmp_path):
    ramp = np.broadcast_to(np.linspace(0, 2000, 1200), (1, 4, 1200))
    grid = Affine(1e-3, 0, 10 - 5e-4, 0, -1e-3, 45 + 5e-4)
    dem = write_tiff(tmp_path / "d.tif", ramp, grid, "EPSG:4326")
    scene = scene_at(45, 10, "2020-06-01T10:00", (4, 1200), 1e-3)
    found = thermotile.lst(scene, dem=dem, water_vapour=2, air_temperature=290)
    assert found.steps[-1]["ground_height"] == pytest.approx(1000, abs=5)
    # The numbers hold at the mean height, and 1000 m higher the air is drier and 6.5 K colder.
    top = thermotile.lst(scene, dem=2000, water_vapour=2 * np.exp(-1 / 2.2), air_temperature=283.5)
    assert found.lst.values[0, -1] == pytest.approx(top.lst.values[0, -1], abs=0.03)


def test_an_era5_file_gives_air_temperature_and_height_too(data):
    file = data / "weather/20210112_era5.nc"
    with xr.open_dataset(file) as dataset:
        own = dataset.isel(valid_time=35, latitude=13, longitude=8).load()
    scene = scene_at(own.latitude.item(), own.longitude.item(), "2021-01-12T11:00")
    expected = own.tcwv.item() / 10, own.t2m.item(), own.z.item() / 9.80665
    for option in ("water_vapour", "air_temperature", "dem"):
        found = used(scene, **{option: file})
        values = [found[name] for name in ("water_vapour", "air_temperature", "ground_height")]
        assert values == pytest.approx(expected, rel=0.002)
    higher = used(scene, water_vapour=file, dem=expected[2] + 1000)
    assert 0.55 < (1 - higher["transmittance"]) / (1 - found["transmittance"]) < 0.85


def test_a_field_that_covers_part_of_the_scene_flags_the_rest(tmp_path):
    era5([datetime(2020, 6, 1, 10)], [40, 39.75], [0, 0.25], tcwv=20.0).to_netcdf(tmp_path / "e.nc")
    scene = scene_at(40, 0, "2020-06-01T10:00", (2, 100), 0.01)
    found = thermotile.lst(scene, water_vapour=tmp_path / "e.nc").compute()
    assert np.isfinite(found.lst).all()
    assert (found.qa.values[0, [0, 30, 70, 99]] == [0, 0, qa.FALLBACK, qa.FALLBACK]).all()


def test_soundings_are_weighted_in_time_and_place(tmp_path):
    rows = ["time,lat,lon,pressure,temperature,specific_humidity"]
    for hour, longitude, q in ((0, 0, 0.004), (12, 0, 0.008), (0, 2, 0.002), (12, 2, 0.002)):
        levels = zip((1000, 850, 700, 500), (295, 286, 277, 261), (1, 0.7, 0.4, 0.1), strict=True)
        rows += [f"2020-06-01T{hour:02}:00,40,{longitude},{p},{t},{q * s}" for p, t, s in levels]
    (file := tmp_path / "sondes.csv").write_text("\n".join(rows))
    first, later, between = (
        used(scene_at(40, longitude, f"2020-06-01T{hour:02}:00"), profiles=file)["water_vapour"]
        for longitude, hour in ((0, 0), (0, 3), (1, 0))
    )
    assert (later / first, between / first) == pytest.approx((1.25, 0.75), abs=0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"air_temperature": 25}, "give 298.15"),
        ({"profiles": "weather/20210112_era5.nc"}, "give it as --water-vapour"),
        ({"air_temperature": "weather/pr_wtr.eatm.2018.test.nc"}, "no air temperature"),
        ({"profiles": "weather/none.nc"}, "does not exist"),
    ],
)
def test_a_wrong_input_is_refused(data, options, message):
    options = {k: data / v if isinstance(v, str) else v for k, v in options.items()}
    with pytest.raises(thermotile.ThermotileError, match=message):
        used(scene_at(42, 1, "2021-01-12T11:00"), **options)


@pytest.mark.parametrize("sizes", [(), (3,), (2, 4, 3)])
def test_multilinear_interpolation_agrees_with_scipy(sizes):
    random = np.random.default_rng(0)
    table = random.random((4, 6, *sizes, 2))
    rows, columns = np.linspace(0, 3, 7), np.linspace(1.2, 5, 30)
    positions = random.random((len(sizes), 7, 30)) * (np.reshape(sizes, (-1, 1, 1)) - 1)
    points = np.stack([*np.meshgrid(rows, columns, indexing="ij"), *positions], axis=-1)
    expected = RegularGridInterpolator([np.arange(n) for n in table.shape[:-1]], table)(points)
    found = multilinear(table, rows, columns, positions)
    np.testing.assert_allclose(np.moveaxis(found, 0, -1), expected, atol=1e-5)
