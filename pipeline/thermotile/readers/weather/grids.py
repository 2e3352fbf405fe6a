"""List the variables of netCDF and GRIB files, and interpolate their grids to given places."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta
from functools import partial
from typing import Any

import numpy as np
import rasterio
import xarray as xr

from thermotile.errors import InputError
from thermotile.files.archives import shown
from thermotile.readers.rasters import open_raster, ranges_of
from thermotile.readers.stack.datasets import open_stored
from thermotile.readers.weather.variables import (
    HECTOPASCALS,
    SURFACE,
    VARIABLES,
    Levels,
    Slab,
    Variable,
    unit_key,
)

_LEVEL_NAMES = ("pressure_level", "isobaricInhPa", "level", "lev", "plev", "model_level", "hybrid")
_AXES = {"latitude": "lat", "longitude": "lon", "valid_time": "time"}
_EPOCH = datetime(1970, 1, 1)
_ERA5_STEP = 0.25


def netcdf_slabs(url: str) -> tuple[list[Slab], list[str]]:
    """List a netCDF file's known variables at each time, and the names of all its variables."""
    with open_stored(url, "netcdf") as stored:
        dataset = _decoded(stored)
        names = list(map(str, dataset.data_vars))
        return [slab for name in names for slab in _variable_slabs(dataset, name, url)], names


def _decoded(stored: xr.Dataset) -> xr.Dataset:
    dataset = xr.decode_cf(stored, decode_timedelta=False)
    if "valid_time" in dataset.variables:
        dataset = dataset.set_coords("valid_time")
        dataset = dataset.rename(time="reference_time") if "time" in dataset.coords else dataset
    lower = {name: str(name).lower() for name in dataset.coords}
    axes = {name: _AXES.get(key, key) for name, key in lower.items()}
    return dataset.rename({k: v for k, v in axes.items() if v in _AXES.values() and k != v})


def _variable_slabs(dataset: xr.Dataset, name: str, url: str) -> Iterator[Slab]:
    array = dataset[name]
    level = next((key for key in _LEVEL_NAMES if key in array.coords), None)
    if level and _pressures(array[level]) is None:
        if array[level].size > 1:
            return  # Model levels, whose pressures the file does not give.
        level = None
    known = (v for v in VARIABLES if name.lower() in v.netcdf_names and v.on_levels == bool(level))
    if (variable := next(known, None)) is None:
        return
    if any(axis not in array.coords or array[axis].ndim > 1 for axis in ("lat", "lon")):
        raise InputError(f"{shown(url)}: {name} is not on a grid of latitude and longitude")
    read = partial(_read_netcdf, url, name, variable, level)
    if "time" not in array.coords:
        yield Slab(variable, None, url, partial(read, {}))
        return
    times = array["time"]
    if times.dtype.kind != "M":
        raise InputError(f"{shown(url)}: the times of {name} are not dates of the usual calendar")
    for index, time in np.ndenumerate(times.values.astype("datetime64[s]")):
        if not np.isnat(time):
            at = dict(zip(times.dims, index, strict=True))
            yield Slab(variable, time.item(), url, partial(read, at))


def _pressures(level: xr.DataArray) -> np.ndarray | None:
    unit = level.attrs.get("units", "hPa" if level.name in _LEVEL_NAMES[:2] else "")
    found = HECTOPASCALS.get(unit_key(str(unit)))
    return np.atleast_1d(level.values) * found[0] if found else None


def _read_netcdf(
    url: str,
    name: str,
    variable: Variable,
    level: str | None,
    at: dict[Any, int],
    latitude: np.ndarray,
    longitude: np.ndarray,
) -> Levels:
    with open_stored(url, "netcdf") as stored:
        array = _decoded(stored)[name].isel(at)
        factor, offset = variable.conversion(str(array.attrs.get("units", "")), shown(url))
        axes = ["lat", "lon"] if level is None else [level, "lat", "lon"]
        array = array.expand_dims([axis for axis in axes if axis not in array.dims])

        def read(rows: slice, columns: slice) -> np.ndarray:
            part = array.isel(lat=rows, lon=columns).load()
            # ERA5 keeps final and provisional values along `expver`, each NaN where the other is.
            part = part.mean([dim for dim in part.dims if dim not in axes]).transpose(*axes)
            return part.values.reshape(-1, *part.shape[-2:]) * factor + offset

        values = _bilinear(read, array["lat"].values, array["lon"].values, latitude, longitude)
        pressures: Any = [SURFACE] if level is None else _pressures(array[level])
    return {} if values is None else dict(zip(map(float, pressures), values, strict=True))


@contextmanager
def _open_grib(url: str) -> Iterator[Any]:
    """Open a GRIB file with its temperatures as stored, in K.

    By default GDAL converts some of them to Celsius, and it labels others as Celsius that it
    leaves in K.
    """
    with rasterio.Env(GRIB_NORMALIZE_UNITS="NO"), open_raster(url, sidecars=False) as dataset:
        yield dataset


def grib_slabs(url: str) -> tuple[list[Slab], list[str]]:
    """List a GRIB file's known variables at each time, and the names of all its variables."""
    messages: dict[tuple[Variable, datetime], dict[float, int]] = defaultdict(dict)
    names: dict[str, None] = {}
    with _open_grib(url) as dataset:
        is_geographic = dataset.crs is not None and dataset.crs.is_geographic
        for index, description in zip(dataset.indexes, dataset.descriptions, strict=True):
            tags = dataset.tags(index)
            element, level = tags.get("GRIB_ELEMENT", ""), tags.get("GRIB_SHORT_NAME", "")
            names[element] = None
            pressure = SURFACE
            if isobaric := re.fullmatch(r"([\d.]+)-ISBL", level):
                pressure = float(isobaric[1]) / (100 if "[Pa]" in (description or "") else 1)
            for variable in VARIABLES:
                named = {element, f"{element} {level}"} & {*variable.grib_names}
                if named and variable.on_levels == bool(isobaric):
                    time = _EPOCH + timedelta(seconds=int(tags["GRIB_VALID_TIME"].split()[0]))
                    messages[variable, time].setdefault(pressure, index)
    if messages and not is_geographic:
        raise InputError(f"{shown(url)} is not on a grid of latitude and longitude")
    slabs = [
        Slab(variable, time, url, partial(_read_grib, url, variable, indexes))
        for (variable, time), indexes in messages.items()
    ]
    return slabs, list(names)


def _read_grib(
    url: str,
    variable: Variable,
    indexes: dict[float, int],
    latitude: np.ndarray,
    longitude: np.ndarray,
) -> Levels:
    bands = list(indexes.values())
    with _open_grib(url) as dataset:
        unit = dataset.tags(bands[0])["GRIB_UNIT"].replace("[C]", "[K]")
        factor, offset = variable.conversion(unit, shown(url))
        transform = dataset.transform
        lats = transform.f + transform.e * (np.arange(dataset.height) + 0.5)
        lons = transform.c + transform.a * (np.arange(dataset.width) + 0.5)

        def read(rows: slice, columns: slice) -> np.ndarray:
            stored = dataset.read(bands, window=ranges_of((rows, columns)), masked=True)
            return np.asarray(stored.filled(np.nan) * factor + offset)

        values = _bilinear(read, lats, lons, latitude, longitude)
    return {} if values is None else dict(zip(indexes, values, strict=True))


def _bilinear(
    read: Callable[[slice, slice], np.ndarray],
    lats: np.ndarray,
    lons: np.ndarray,
    latitude: np.ndarray,
    longitude: np.ndarray,
) -> np.ndarray | None:
    """Interpolate a grid to (level, place) values; None if every place is outside it.

    `read` gives a (level, row, column) window. Missing neighbours are left out.
    """
    rows, row_weights = _neighbours(lats.astype(float), latitude)
    columns, column_weights = _neighbours(lons.astype(float), longitude, period=360)
    weights = row_weights[:, None] * column_weights[None]
    if not (inside := weights.any(axis=(0, 1))).any():
        return None
    rows, columns, weights = rows[:, inside], columns[:, inside], weights[..., inside]
    window = read(slice(rows.min(), rows.max() + 1), slice(columns.min(), columns.max() + 1))
    corners = window[:, (rows - rows.min())[:, None], (columns - columns.min())[None]]
    weights = np.isfinite(corners) * weights
    values = np.full((len(window), len(latitude)), np.nan)
    with np.errstate(invalid="ignore"):
        values[:, inside] = np.nansum(corners * weights, (1, 2)) / weights.sum((1, 2))
    return values


def _neighbours(
    axis: np.ndarray, at: np.ndarray, period: float | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Find the two grid lines around each place, and their weights, which are 0 outside the grid.

    Edge values hold for one more step. An axis with a `period` may go round the Earth.
    """
    order = np.argsort(axis)
    axis = axis[order]
    if period:
        gaps = np.diff(axis, append=axis[0] + period)
        start = int(gaps.argmax()) + 1
        order, axis = np.roll(order, -start), np.append(axis[start:], axis[:start] + period)
        if len(axis) > 2 and gaps.max() < 1.5 * np.median(gaps):
            order, axis = np.append(order, order[0]), np.append(axis, axis[0] + period)
        west = (axis[0] + axis[-1] - period) / 2
        at = (at - west) % period + west
    step = np.diff(axis).max() if len(axis) > 1 else _ERA5_STEP
    inside = (at >= axis[0] - step) & (at <= axis[-1] + step)
    position = np.interp(at, axis, np.arange(len(axis)))
    below = position.astype(int)
    lines = order[np.stack([below, np.minimum(below + 1, len(axis) - 1)])]
    return lines, np.stack([1 - position % 1, position % 1]) * inside
