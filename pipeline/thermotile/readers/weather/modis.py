"""Read column water vapour from MOD05 and MYD05 granules."""

import math
import re
from datetime import datetime
from functools import partial

import numpy as np

from thermotile.errors import InputError
from thermotile.files.archives import shown
from thermotile.files.hdf4 import open_hdf4
from thermotile.files.odl import parse_metadata
from thermotile.kernels import geolocation
from thermotile.readers.weather.variables import SURFACE, WATER_VAPOUR, Levels, Slab
from thermotile_store import urls

MAX_VALUES = 20_000_000
"""A granule has under 3 million in each data set."""

_GRANULE_NAME = re.compile(
    r"M[OY]D05_L2\.A(20\d\d(?!000)(?:[0-2]\d\d|3[0-5]\d|36[0-6])\.(?:[01]\d|2[0-3])[0-5]\d)\."
)
_RETRIEVALS = {"Water_Vapor_Near_Infrared", "Water_Vapor_Infrared"}
_FURTHEST = 25e3
"""Metres from a MODIS cell, which is that wide at the swath's edge."""


def modis_slabs(url: str) -> tuple[list[Slab], list[str]]:
    """List the water vapour of an HDF4 file. A granule named as by NASA is not opened."""
    if named := _GRANULE_NAME.match(urls.basename(url)):
        time = datetime.strptime(named[1], "%Y%j.%H%M")
    else:
        with open_hdf4(url) as file:
            names = list(file.datasets())
            if not _RETRIEVALS & {*names} or not {"Latitude", "Longitude"} <= {*names}:
                return [], names
            time = _start_time(file.attributes().get("CoreMetadata.0", ""), url)
    return [Slab(WATER_VAPOUR, time, url, partial(_read, url))], ["Water_Vapor"]


def _start_time(metadata: str, url: str) -> datetime:
    stated = {entry.key: entry.values[0] for entry in parse_metadata(metadata, shown(url))}
    try:
        text = "{RANGEBEGINNINGDATE}T{RANGEBEGINNINGTIME:.8}".format(**stated)
        return datetime.fromisoformat(text).replace(tzinfo=None)
    except (KeyError, ValueError):
        raise InputError(f"{shown(url)} states no time; keep the name that NASA gave it") from None


def _read(url: str, latitude: np.ndarray, longitude: np.ndarray) -> Levels:
    """Average the four nearest cells that have values, weighted by inverse squared distance."""
    from scipy.spatial import KDTree

    values, lats, lons = _cells(url)
    if not values.size:
        return {}
    tree = KDTree(geolocation.unit_vectors(lats, lons).T)
    places, reach = geolocation.unit_vectors(latitude, longitude).T, _FURTHEST / 6.371e6
    distances, indexes = tree.query(places, 4, distance_upper_bound=reach)
    weights = 1 / (distances**2 + (1e-3 * reach) ** 2)
    near = np.append(values, 0)[indexes]
    WATER_VAPOUR.check(near, shown(url))
    with np.errstate(invalid="ignore"):
        return {SURFACE: (weights * near).sum(1) / weights.sum(1)}


def _cells(url: str) -> tuple[np.ndarray, ...]:
    """List cm, latitude and longitude of the known 5 km cells. Near-infrared values come first."""
    with open_hdf4(url) as file:
        present = file.datasets()
        retrievals = _RETRIEVALS & present.keys()
        if any(
            math.prod(map(int, np.ravel(shape))) > MAX_VALUES for _, shape, *_ in present.values()
        ):
            raise InputError(
                f"{shown(url)} is over the limit of {MAX_VALUES:,} values in a data set; give "
                "NASA's own granules"
            )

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
        is_known = (values >= 0) & (np.abs(lats) <= 90) & (np.abs(lons) <= 180)
        return values[is_known], lats[is_known], lons[is_known]
