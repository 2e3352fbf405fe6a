"""Read column water vapour from MOD05 and MYD05 granules."""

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

_GRANULE_NAME = re.compile(r"M[OY]D05_L2\.A(\d{7}\.\d{4})\.")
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
        return datetime.fromisoformat("{RANGEBEGINNINGDATE}T{RANGEBEGINNINGTIME}".format(**stated))
    except (KeyError, ValueError):
        raise InputError(f"{shown(url)} states no time; keep the name that NASA gave it") from None


def _read(url: str, latitude: np.ndarray, longitude: np.ndarray) -> Levels:
    """Average the four nearest cells that have values, weighted by inverse squared distance."""
    from scipy.spatial import KDTree

    values, lats, lons = _cells(url)
    known = np.isfinite(values + lats + lons)
    if not known.any():
        return {}
    tree = KDTree(geolocation.unit_vectors(lats[known], lons[known]).T)
    places, reach = geolocation.unit_vectors(latitude, longitude).T, _FURTHEST / 6.371e6
    distances, indexes = tree.query(places, 4, distance_upper_bound=reach)
    weights = 1 / (distances**2 + (1e-3 * reach) ** 2)
    with np.errstate(invalid="ignore"):
        return {SURFACE: (weights * np.append(values[known], 0)[indexes]).sum(1) / weights.sum(1)}


def _cells(url: str) -> tuple[np.ndarray, ...]:
    """Read cm, latitude and longitude at 5 km. The near-infrared retrieval comes first."""
    with open_hdf4(url) as file:
        present = file.datasets()
        retrievals = _RETRIEVALS & present.keys()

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
