"""Synthetic weather files in the layouts of the Copernicus Climate Data Store."""

import math
import struct

import numpy as np
import xarray as xr

ECMWF_CODES = {"z": 129, "t": 130, "q": 133, "sp": 134, "tcw": 136, "tcwv": 137, "t2m": 167}
UNITS = {"z": "m**2 s**-2", "t": "K", "t2m": "K", "q": "kg kg**-1", "r": "%", "sp": "Pa"}


def era5(times, lats, lons, levels=None, **variables):
    """A dataset whose variables are broadcast to (time, level if any, latitude, longitude)."""
    coords = {"valid_time": np.array(times, "datetime64[ns]")}
    if levels is not None:
        coords["pressure_level"] = np.array(levels, float)
    coords |= {"latitude": np.array(lats, float), "longitude": np.array(lons, float)}
    shape = [len(values) for values in coords.values()]
    arrays = {
        name: (list(coords), np.broadcast_to(values, shape), {"units": UNITS.get(name, "kg m**-2")})
        for name, values in variables.items()
    }
    return xr.Dataset(arrays, coords)


def write_grib(path, dataset):
    """Write a dataset of `era5` as GRIB edition 1 (WMO FM 92), with 16-bit simple packing."""
    messages = []
    for name, array in dataset.data_vars.items():
        if "pressure_level" not in array.dims:
            array = array.expand_dims(pressure_level=[0], axis=1)
        for step in array:
            time = step.valid_time.values.astype("datetime64[s]").item()
            messages += [_message(name, time, int(f.pressure_level), f) for f in step]
    path.write_bytes(b"".join(messages))
    return path


def _message(name, time, level, field):
    date = (time.year - 1) % 100 + 1, time.month, time.day, time.hour, time.minute
    product = bytes([128, 98, 1, 255, 128, ECMWF_CODES[name], 100 if level else 1])
    product += struct.pack(">H", level) + bytes([*date, 1, 0, 0, 0, 0, 0, 0])
    product += bytes([(time.year - 1) // 100 + 1, 0, 0, 0])
    lats, lons = (np.rint(1000 * field[axis].values) for axis in ("latitude", "longitude"))
    grid = bytes([0, 255, 0]) + struct.pack(">HH", len(lons), len(lats))
    grid += _signed(lats[0], 3) + _signed(lons[0], 3) + bytes([128])
    grid += _signed(lats[-1], 3) + _signed(lons[-1], 3)
    grid += _signed(lons[1] - lons[0], 2) + _signed(lats[0] - lats[1], 2) + bytes(5)
    scale = math.ceil(math.log2(max(field.values.max(), 1e-9) / 65535))
    packed = np.rint(field.values / 2.0**scale).astype(">u2").tobytes()
    values = bytes([8]) + _signed(scale, 2) + bytes(4) + bytes([16]) + packed + bytes(1)
    body = b"".join(_signed(len(part) + 3, 3) + part for part in (product, grid, values))
    return b"GRIB" + _signed(len(body) + 12, 3) + bytes([1]) + body + b"7777"


def _signed(value, size):
    return (abs(int(value)) | int(value < 0) << 8 * size - 1).to_bytes(size, "big")
