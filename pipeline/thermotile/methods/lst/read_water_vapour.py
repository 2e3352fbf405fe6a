"""Column water vapour from MOD05 and ERA5 files, at given places and a given time."""

import re
from datetime import datetime, timedelta
from functools import lru_cache

import numpy as np
import xarray as xr

from thermotile.errors import OPTION, InputError
from thermotile.files.archives import shown
from thermotile.files.hdf4 import open_hdf4
from thermotile.files.odl import parse_metadata
from thermotile.kernels import geolocation
from thermotile.readers.stack.datasets import open_stored
from thermotile_store import urls

LONGEST_WAIT = timedelta(hours=3)
"""Between a scene and a field that still describes its air."""

_MODIS, _NETCDF = re.compile(r".*\.(hdf4?|he4)", re.I), re.compile(r".*\.(nc4?|cdf)", re.I)
_GRANULE_TIME = re.compile(r"\.A(\d{7}\.\d{4})\.")
_NAMES = ("tcwv", "tqv", "pr_wtr", "prw", "tpw", "pwv", "water_vapour", "water_vapor")
_CM_IN = {"cm": 1.0, "gcm2": 1.0, "kgm2": 0.1, "mm": 0.1, "m": 100.0}
_FURTHEST = 25e3
"""Metres from a MODIS cell, which is that wide at the swath's edge."""


def is_field(url: str) -> bool:
    """Whether this is MOD05, netCDF or a folder, and not a plain raster."""
    fs, path = urls.filesystem(url)
    name = urls.basename(url)
    return bool(_MODIS.fullmatch(name) or _NETCDF.fullmatch(name) or urls.retry(fs.isdir, path))


def centimetres_in(unit: str) -> float | None:
    """The cm of water in one of this unit, such as `kg m**-2`; None for any other."""
    return _CM_IN.get(re.sub(r"[\s*^/_.-]", "", unit.lower().replace("²", "2")))


def field_at(
    url: str, time: datetime | None, latitude: np.ndarray, longitude: np.ndarray
) -> tuple[np.ndarray, list[str]]:
    """cm at these places, NaN where there is none; and the files that gave them.

    `time` is in UTC, with no zone. Of a folder, the files nearest in time come first.
    """
    names = [urls.join(url, name) for name in sorted(urls.listing(url))]
    files = [url] if _is_file(url) else list(filter(_is_file, names))
    if not files:
        raise InputError(f"{shown(url)} holds no MOD05 (.hdf) or ERA5 (.nc) file")
    waits = {file: _wait(file, time) for file in files}
    if time is not None and min(waits.values()) > LONGEST_WAIT:
        raise InputError(
            f"the water vapour in {shown(url)} is {min(waits.values()) / timedelta(hours=1):,.1f} "
            f"hours from the scene, of {time:%Y-%m-%d %H:%M} UTC; give a file within 3 hours"
        )
    values, used = np.full(latitude.shape, np.nan), []
    for file in sorted((f for f in files if waits[f] <= LONGEST_WAIT), key=waits.__getitem__):
        if (gaps := np.isnan(values) & np.isfinite(latitude + longitude)).any():
            places = latitude[gaps], longitude[gaps]
            values[gaps] = _modis(file, *places) if _is_modis(file) else _grid(file, time, *places)
            used += [urls.basename(file)] * bool(np.isfinite(values[gaps]).any())
    if not used:
        raise InputError(f"{shown(url)} has no water vapour over the scene at its time")
    return values, used


def _is_modis(url: str) -> bool:
    return bool(_MODIS.fullmatch(urls.basename(url)))


def _is_file(url: str) -> bool:
    return _is_modis(url) or bool(_NETCDF.fullmatch(urls.basename(url)))


def _wait(url: str, time: datetime | None) -> timedelta:
    times = _times(url, urls.stamp_of(url))
    if times and time is None:
        raise InputError(
            f"{shown(url)} is matched by time, which the scene lacks; give {OPTION.acquired}"
        )
    return min((abs(own - time) for own in times if time), default=timedelta(0))


@lru_cache(maxsize=4096)
def _times(url: str, stamp: str) -> list[datetime]:
    if not _is_modis(url):
        with open_stored(url, "netcdf") as dataset:
            variable = _variable(dataset, url)
        return list(np.ravel(variable.coords.get("time", [])).astype("datetime64[s]").tolist())
    if named := _GRANULE_TIME.search(urls.basename(url)):
        return [datetime.strptime(named[1], "%Y%j.%H%M")]
    with open_hdf4(url) as file:
        entries = parse_metadata(file.attributes().get("CoreMetadata.0", ""), shown(url))
    stated = {entry.key: entry.values[0] for entry in entries}
    try:
        return [
            datetime.fromisoformat("{RANGEBEGINNINGDATE}T{RANGEBEGINNINGTIME}".format(**stated))
        ]
    except (KeyError, ValueError):
        raise InputError(f"{shown(url)} states no time, so it is no MOD05 granule") from None


def _variable(dataset: xr.Dataset, url: str) -> xr.DataArray:
    """The decoded column, with the coordinates `lat`, `lon` and perhaps `time`."""
    dataset = xr.decode_cf(dataset, decode_timedelta=False)
    by_key = {str(name).lower(): name for name in dataset.variables}
    name = next((by_key[key] for key in _NAMES if key in by_key), None)
    if name is None:
        raise InputError(
            f"{shown(url)} has no total column water vapour (tcwv), only "
            f"{', '.join(map(str, dataset.data_vars)):.200}"
        )
    variable = dataset[name]
    if "valid_time" in variable.coords:
        variable = variable.drop_vars("time", errors="ignore")
    known = {"latitude": "lat", "longitude": "lon", "valid_time": "time"}
    variable = variable.rename({k: v for k, v in known.items() if k in variable.coords})
    if not {"lat", "lon"} <= variable.indexes.keys():
        raise InputError(f"{shown(url)}: {name} is not on a grid of latitude and longitude")
    if "time" in variable.coords and variable["time"].dtype.kind != "M":
        raise InputError(f"{shown(url)}: the times of {name} are not dates of the usual calendar")
    return variable


def _grid(
    url: str, time: datetime | None, latitude: np.ndarray, longitude: np.ndarray
) -> np.ndarray:
    """Linear in space, and in time between the steps on either side."""
    with open_stored(url, "netcdf") as dataset:
        variable = _variable(dataset, url)
        factor = centimetres_in(unit := str(variable.attrs.get("units", "")))
        if factor is None:
            raise InputError(f"{shown(url)}: the unit {unit!r:.40} is neither kg m-2 nor cm")
        if "time" in variable.dims:
            hours = (variable["time"].values - np.datetime64(time)) / np.timedelta64(1, "h")
            near = np.argsort(np.abs(hours))[:2]
            near = near if hours[near].prod() < 0 and np.ptp(hours[near]) <= 6 else near[:1]
            weights = np.abs(hours[near])[::-1] if len(near) == 2 else np.ones(1)
            steps = variable.isel(time=near).load() * xr.DataArray(weights, dims="time")
            variable = steps.sum("time", skipna=False) / weights.sum()
        # ERA5 keeps final and provisional values along `expver`, each NaN where the other is not.
        variable = variable.mean([d for d in variable.dims if d not in ("lat", "lon")])
        field = variable.transpose("lat", "lon").sortby("lat").load()
    return _bilinear(field.values * factor, field.lat.values, field.lon.values, latitude, longitude)


def _bilinear(
    values: np.ndarray,
    lats: np.ndarray,
    lons: np.ndarray,
    latitude: np.ndarray,
    longitude: np.ndarray,
) -> np.ndarray:
    """Edge values hold for one more step; a grid that goes round the Earth is closed."""
    from scipy import ndimage

    lons = np.unwrap(lons.astype(float), period=360)
    order = np.argsort(lons)
    lons, values = lons[order], values[:, order]
    steps = [float(np.diff(axis).max()) if len(axis) > 1 else 0.25 for axis in (lats, lons)]
    if 0 < lons[0] + 360 - lons[-1] < 1.5 * steps[1]:
        lons, values = np.append(lons, lons[0] + 360), np.hstack([values, values[:, :1]])
    west = (lons[0] + lons[-1]) / 2 - 180
    places = latitude, (longitude - west) % 360 + west
    inside, indexes = np.ones(latitude.shape, bool), []
    for axis, at, step in zip((lats, lons), places, steps, strict=True):
        inside &= (at >= axis[0] - step) & (at <= axis[-1] + step)
        indexes.append(np.interp(at, axis, np.arange(len(axis))))
    found = ndimage.map_coordinates(values, indexes, order=1, mode="nearest")
    return np.where(inside, found, np.nan)


def _modis(url: str, latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
    """The four nearest cells that have values, weighted by inverse distance."""
    from scipy.spatial import KDTree

    values, lats, lons = _modis_cells(url)
    known = np.isfinite(values + lats + lons)
    if not known.any():
        return np.full(latitude.shape, np.nan)
    tree = KDTree(geolocation.unit_vectors(lats[known], lons[known]).T)
    places, reach = geolocation.unit_vectors(latitude, longitude).T, _FURTHEST / 6.371e6
    distances, indexes = tree.query(places, 4, distance_upper_bound=reach)
    weights = 1 / (distances**2 + (1e-3 * reach) ** 2)
    with np.errstate(invalid="ignore"):
        return np.asarray((weights * np.append(values[known], 0)[indexes]).sum(1) / weights.sum(1))


def _modis_cells(url: str) -> tuple[np.ndarray, ...]:
    """cm, latitude and longitude at 5 km: the near-infrared retrieval, else the infrared one."""
    with open_hdf4(url) as file:
        present = file.datasets()
        retrievals = {"Water_Vapor_Near_Infrared", "Water_Vapor_Infrared"} & present.keys()
        if not retrievals or not {"Latitude", "Longitude"} <= present.keys():
            raise InputError(f"{shown(url)} is no MOD05 granule: it has no Water_Vapor_Infrared")

        def read(name: str) -> np.ndarray:
            stored, stated = file.select(name)[:], file.select(name).attributes()
            values = stated.get("scale_factor", 1.0) * (stored - stated.get("add_offset", 0.0))
            return np.where(stored == stated.get("_FillValue", -9999), np.nan, values)

        lats, lons = read("Latitude"), read("Longitude")
        values = np.full(lats.shape, np.nan)
        if "Water_Vapor_Infrared" in retrievals:
            values = read("Water_Vapor_Infrared")
        if "Water_Vapor_Near_Infrared" in retrievals:
            fine = read("Water_Vapor_Near_Infrared")
            if "Cloud_Mask_QA" in present:  # over cloud, it measures only the air above
                mask = file.select("Cloud_Mask_QA")[:]
                fine[(mask & 1 == 1) & (mask >> 1 & 3 < 2)] = np.nan
            rows, columns = lats.shape
            cells = fine[: rows * 5, : columns * 5].reshape(rows, 5, columns, 5)
            counts = (cells > 0).sum(axis=(1, 3))
            means = np.where(cells > 0, cells, 0).sum(axis=(1, 3)) / np.maximum(counts, 1)
            values = np.where(counts > 0, means, values)
    return np.where(values >= 0, values, np.nan), lats, lons
