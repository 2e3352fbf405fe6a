"""List the variables of netCDF and GRIB files, and interpolate their grids to given places."""

import math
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
from thermotile.readers.weather.grib_messages import message_grids
from thermotile.readers.weather.variables import (
    HECTOPASCALS,
    SURFACE,
    VARIABLES,
    Levels,
    Slab,
    Variable,
    unit_key,
)
from thermotile_store.grid import window_shape

MAX_FIELDS = 1_000_000
"""Of one file: its times, for each variable that is known."""
MAX_WINDOW = 2**24
"""The values of one variable that lie under a scene, at one time."""

_LEVEL_NAMES = ("pressure_level", "isobaricInhPa", "level", "lev", "plev", "model_level", "hybrid")
_AXES = {"latitude": "lat", "longitude": "lon", "valid_time": "time"}
_AVERAGED = ("expver", "number", "member", "realization")
"""ERA5's final and provisional values, each NaN where the other is; and an ensemble's members."""
_EPOCH = datetime(1970, 1, 1)
_ERA5_STEP = 0.25
_NO_GRID = "is not on a grid of latitude and longitude; regrid it, as with `cdo remapbil`"
_CUT = "keep only the variables, times and area that the scenes need"


def netcdf_slabs(url: str) -> tuple[list[Slab], list[str]]:
    """List a netCDF file's known variables at each time, and the names of all its variables."""
    with open_stored(url, "netcdf") as stored:
        dataset = _decoded(stored)
        names = list(map(str, dataset.data_vars))
        known = {name: found for name in names if (found := _identified(dataset[name], url))}
        if len(known) * (dataset["time"].size if "time" in dataset.coords else 1) > MAX_FIELDS:
            raise InputError(f"{shown(url)} is over the limit of {MAX_FIELDS:,} fields; {_CUT}")
        slabs = [s for name in known for s in _slabs(dataset[name], url, *known[name])]
    return slabs, names


def _decoded(stored: xr.Dataset) -> xr.Dataset:
    """Decode a file, and call its axes lat, lon and time."""
    dataset = xr.decode_cf(stored, decode_timedelta=False)
    if "valid_time" in dataset.variables:
        dataset = dataset.set_coords("valid_time")
        dataset = dataset.rename(time="reference_time") if "time" in dataset.coords else dataset
    lower = {name: str(name).lower() for name in dataset.coords}
    axes = {name: _AXES.get(key, key) for name, key in lower.items()}
    dated = [name for name in dataset.coords if dataset[name].dtype.kind == "M"]
    if dated and "time" not in axes.values():
        axes[max(dated, key=lambda name: name in dataset.dims)] = "time"
    return dataset.rename({k: v for k, v in axes.items() if v in _AXES.values() and k != v})


def _identified(array: xr.DataArray, url: str) -> tuple[Variable, str | None] | None:
    """Tell which known variable an array is, and name its axis of pressure if it has one."""
    levels = [str(k) for k in array.coords if k in _LEVEL_NAMES or _hpa_per_unit(array[k])]
    level = next((key for key in levels if _hpa_per_unit(array[key])), None)
    if level is None and any(array[key].size > 1 for key in levels):
        return None  # Model levels, whose pressures the file does not give.
    name = str(array.name)
    known = (v for v in VARIABLES if name.lower() in v.netcdf_names and v.on_levels == bool(level))
    if (variable := next(known, None)) is None:
        return None
    axes = [array[axis].dims for axis in ("lat", "lon") if axis in array.coords]
    if len(axes) < 2 or max(map(len, axes)) > 1 or (axes[0] and axes[0] == axes[1]):
        raise InputError(f"{shown(url)}: {name} {_NO_GRID}")
    used = {
        dim
        for key in ("lat", "lon", "time", level)
        if key in array.coords
        for dim in array[key].dims
    }
    for dim, size in array.sizes.items():
        if size > 1 and dim not in (*used, *_AVERAGED):
            raise InputError(
                f"{shown(url)}: {name} has {size:,} values along {dim}, which states neither dates "
                "nor pressures; give that axis its `units`, or keep only one of the values"
            )
    return variable, level


def _slabs(array: xr.DataArray, url: str, variable: Variable, level: str | None) -> Iterator[Slab]:
    read = partial(_read_netcdf, url, str(array.name), variable, level)
    if "time" not in array.coords:
        yield Slab(variable, None, url, partial(read, {}))
        return
    times = array["time"]
    if times.dtype.kind != "M":
        raise InputError(
            f"{shown(url)}: the times of {array.name} are not dates of the usual calendar; give "
            "them `units` such as `hours since 1900-01-01`"
        )
    for index, time in np.ndenumerate(times.values.astype("datetime64[s]")):
        if not np.isnat(time):
            at = dict(zip(times.dims, index, strict=True))
            yield Slab(variable, time.item(), url, partial(read, at))


def _hpa_per_unit(axis: xr.DataArray) -> float | None:
    """Give the factor to hPa, or None if this is no axis of pressure."""
    unit = axis.attrs.get("units", "hPa" if axis.name in _LEVEL_NAMES[:2] else "")
    found = HECTOPASCALS.get(unit_key(str(unit)))
    return found[0] if found and axis.ndim <= 1 else None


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
            part = array.isel(lat=rows, lon=columns)
            _check_window(part.size, url)
            part = part.mean([dim for dim in part.dims if dim not in axes]).transpose(*axes)
            return part.values.reshape(-1, *part.shape[-2:]) * factor + offset

        grid = array["lat"].values, array["lon"].values
        values = _bilinear(read, grid, latitude, longitude, variable, url)
        pressures = array[level].values * _hpa_per_unit(array[level]) if level else [SURFACE]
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
    grids, used = message_grids(url), set()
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
                    used.add(index - 1)
                    messages[variable, _valid_time(tags, url)].setdefault(pressure, index)
        # GDAL puts every message on the first one's grid.
        if any(grids[at] != grids[0] for at in used if at < len(grids)):
            raise InputError(
                f"{shown(url)} has messages on different grids; save those of each grid as a "
                "file of its own, and give the folder"
            )
    if messages and not is_geographic:
        raise InputError(f"{shown(url)} {_NO_GRID}")
    slabs = [
        Slab(variable, time, url, partial(_read_grib, url, variable, indexes))
        for (variable, time), indexes in messages.items()
    ]
    return slabs, list(names)


def _valid_time(tags: dict[str, str], url: str) -> datetime:
    try:
        return _EPOCH + timedelta(seconds=int(tags["GRIB_VALID_TIME"].split()[0]))
    except (KeyError, ValueError, OverflowError):
        raise InputError(f"{shown(url)} has a message with no time; get the file again") from None


def _read_grib(
    url: str,
    variable: Variable,
    indexes: dict[float, int],
    latitude: np.ndarray,
    longitude: np.ndarray,
) -> Levels:
    bands = list(indexes.values())
    with _open_grib(url) as dataset:
        unit = dataset.tags(bands[0]).get("GRIB_UNIT", "").replace("[C]", "[K]")
        factor, offset = variable.conversion(unit, shown(url))
        transform = dataset.transform
        lats = transform.f + transform.e * (np.arange(dataset.height) + 0.5)
        lons = transform.c + transform.a * (np.arange(dataset.width) + 0.5)

        def read(rows: slice, columns: slice) -> np.ndarray:
            _check_window(len(bands) * math.prod(window_shape((rows, columns))), url)
            stored = dataset.read(bands, window=ranges_of((rows, columns)), masked=True)
            return np.asarray(stored.filled(np.nan) * factor + offset)

        values = _bilinear(read, (lats, lons), latitude, longitude, variable, url)
    return {} if values is None else dict(zip(indexes, values, strict=True))


def _check_window(size: int, url: str) -> None:
    if size > MAX_WINDOW:
        raise InputError(
            f"{shown(url)} is over the limit of {MAX_WINDOW:,} values under the scene; resample "
            "it to a coarser grid"
        )


def _bilinear(
    read: Callable[[slice, slice], np.ndarray],
    grid: tuple[np.ndarray, np.ndarray],
    latitude: np.ndarray,
    longitude: np.ndarray,
    variable: Variable,
    url: str,
) -> np.ndarray | None:
    """Interpolate a grid to (level, place) values; None if every place is outside it.

    `read` gives a (level, row, column) window of `grid`, which is its latitudes and longitudes.
    Missing neighbours are left out. An impossible one is refused before it is blended with others.
    """
    lats, lons = (axis.astype(float) for axis in grid)
    if not ((np.abs(lats) <= 90.01).all() and (np.abs(lons) <= 720).all()):
        raise InputError(f"{shown(url)} {_NO_GRID}")
    rows, row_weights = _neighbours(lats, latitude)
    columns, column_weights = _neighbours(lons, longitude, period=360)
    weights = row_weights[:, None] * column_weights[None]
    if not (inside := weights.any(axis=(0, 1))).any():
        return None
    rows, columns, weights = rows[:, inside], columns[:, inside], weights[..., inside]
    window = read(slice(rows.min(), rows.max() + 1), slice(columns.min(), columns.max() + 1))
    corners = window[:, (rows - rows.min())[:, None], (columns - columns.min())[None]]
    variable.check(corners[:, weights > 0], shown(url))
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
