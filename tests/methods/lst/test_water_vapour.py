from datetime import datetime

import numpy as np
import xarray as xr

import thermotile
from tests.support.scenes import produce, read_asset, refusal


def era5(path, day):
    """kg/m2 that rise by 6 an hour from 20 at 11:00, on longitudes from 0 to 360."""
    times = np.datetime64(f"{day}T10:00") + np.arange(4).astype("timedelta64[h]")
    values = (14 + 6.0 * np.arange(4))[:, None, None] + np.zeros((37, 72))
    coords = {
        "valid_time": times,
        "latitude": np.linspace(90, -90, 37),
        "longitude": np.arange(0, 360, 5.0),
    }
    xr.DataArray(values, coords, name="tcwv", attrs={"units": "kg m**-2"}).to_netcdf(path)
    return path


def test_era5_is_matched_in_time_and_converted(data, cli, tmp_path):
    scene = data / "landsat/l8-l1-c2-lisbon"
    time = datetime.fromisoformat(thermotile.open_scene(scene).attrs["datetime"])
    options = "run", scene, "--emissivity", "ndvi", "--water-vapour"
    cm = 2 + 0.6 * (time.hour - 11 + time.minute / 60 + time.second / 3600)
    by_file = produce(cli, tmp_path / "a", *options, era5(tmp_path / "e.nc", time.date()))
    by_number = produce(cli, tmp_path / "b", *options, cm)
    np.testing.assert_allclose(read_asset(by_file, "lst"), read_asset(by_number, "lst"), atol=0.011)
    assert "hours from the scene" in refusal(
        cli, tmp_path / "c", *options, era5(tmp_path / "f.nc", "2001-01-01")
    )
