"""What can stand in for a missing MTL: the files' names, the options, and gains that never vary."""

import math
import re
from collections.abc import Collection, Iterable
from typing import NamedTuple

from odc.geo.geobox import GeoBox

from thermotile.errors import OPTION, InputError
from thermotile.readers.landsat.mtl import Mtl
from thermotile.readers.options import ReadOptions
from thermotile.readers.times import time_in_name, time_on, utc_hours
from thermotile.sensors.sensor_file import shipped_name

_NAMES = (
    # The collections, shortened ids, Earth Engine's ids, and ARD tiles
    r"L[COTE]0(?P<satellite>[45789])_(?:(?P<level>L\d\w\w)_|(?P<region>CU|AK|HI)_)?"
    r"(?P<path>\d{3})_?(?P<row>\d{3})_(?P<date>\d{8})(?:_\d{8})?"
    r"(?:_(?P<collection>0[12])(?:_(?P<tier>T1|T2|RT))?(?![\da-z]))?",
    # Before the collections
    r"L[COTE](?P<satellite>[45789])(?P<path>\d{3})(?P<row>\d{3})(?P<ordinal>\d{7})[A-Z]{3}\d\d",
    # AppEEARS
    r"(?<![a-z\d])L0(?P<satellite>[45789])\.0(?P<collection>02)_.*?_(?P<date>doy\d{7}|\d{8})",
)
_SATELLITE = re.compile(r"(?<![a-z])(?:landsat[ _-]?|L[COTE]?0)([45789])(?!\d)", re.I)
_THERMAL_GAINS = {8: {10: 3.342e-4, 11: 3.342e-4}, 9: {10: 3.8e-4, 11: 3.49e-4}}
_NODE_HOURS = {4: 9.6, 5: 9.7, 7: 10.0, 8: 10.19, 9: 10.19}
"""The local mean time at which each satellite crosses the equator southwards. That of Landsat 4, 5
and 7 drifted."""
_HIGHEST_LATITUDE = 81.8
_NIGHT_ROWS = range(123, 247)


class Identity(NamedTuple):
    """What a name says of a scene. A field is empty where it says nothing."""

    satellite: str = ""
    date: str = ""
    level: str = ""
    path: str = ""
    row: str = ""
    collection: str = ""
    tier: str = ""


def identify(*names: str) -> Identity | None:
    """Read the first of the names that holds a Landsat scene's id."""
    matches = (re.search(pattern, name, re.I) for name in names for pattern in _NAMES)
    for match in filter(None, matches):
        found = {key: value.upper() for key, value in match.groupdict().items() if value}
        if "ordinal" in found:
            found |= {"date": f"doy{found['ordinal']}", "collection": "00"}
        if "region" in found:  # an ARD tile's numbers are not a path and row
            del found["path"], found["row"]
        if date := time_in_name(found["date"]):
            return Identity(**{k: found.get(k, "") for k in Identity._fields} | {"date": date})
    return None


def given_satellite(options: ReadOptions) -> str:
    """Give the number of the Landsat that the options name, or an empty string."""
    name = shipped_name(options.sensor or "") or ""
    return name[-1] if name.startswith("landsat") else ""


def is_level2_key(key: str) -> bool:
    """Tell whether a band's key is that of calibrated values, not of Level-1 counts."""
    return key.startswith(("SR_", "ST_", "TOA_", "BT_"))


def is_plain_stack(keys: Collection[str], options: ReadOptions) -> bool:
    """Tell whether the options describe these bands, so that Landsat's own scales do not apply."""
    per_band = max(len(options.scale or ()), len(options.offset or ())) > 1
    if per_band or options.wavelengths or (options.sensor and not given_satellite(options)):
        return True
    if not options.sensor or any(key.startswith("ST_B") for key in keys):
        return False
    if options.source_crs or set(options.quantity or ()) - {"dn"}:
        return True
    has_gains = int(given_satellite(options)) in _THERMAL_GAINS and options.acquired
    return not (has_gains or any(map(is_level2_key, keys)))


def stand_in_mtl(
    name: str, hints: Iterable[str], keys: Collection[str], options: ReadOptions
) -> Mtl:
    """Make an MTL for bands that have none.

    Parameters
    ----------
    name
        The scene's id.
    hints
        Other names that may hold a product's id: those of a file and of its folder.
    keys
        The bands, as `band_key` names them.
    options
        Their sensor and time are used where the names say nothing.
    """
    known = identify(name, *hints) or Identity()
    is_level2 = any(key.startswith(("SR_", "ST_")) for key in keys)
    named = match[1] if (match := _SATELLITE.search(name)) else ""
    satellite = known.satellite or given_satellite(options) or named
    notes = []
    if not satellite:
        satellite = _satellite_by_bands(name, keys)
        notes.append(f"The bands were read as Landsat {satellite}'s; if not, give {OPTION.sensor}.")
    # Any date in a name will do for a Level-2 product, whose values do not depend on it.
    time = options.acquired or known.date or (time_in_name(name) if is_level2 else "") or ""
    if known.date and not time.startswith(known.date):
        notes.append(f"{OPTION.acquired} was used, though the name gives the date {known.date}.")
    elif time and not (options.acquired or known.date):
        notes.append(f"The date was taken from the name; if it is wrong, give {OPTION.acquired}.")
    day, _, clock = time.partition("T")
    values = {
        "LANDSAT_PRODUCT_ID": name,
        "PROCESSING_LEVEL": known.level or ("L2" if is_level2 else "L1"),
        "SPACECRAFT_ID": f"LANDSAT_{satellite}",
        "DATE_ACQUIRED": day,
        "SCENE_CENTER_TIME": clock,
        "WRS_PATH": known.path,
        "WRS_ROW": known.row,
        "COLLECTION_NUMBER": known.collection or ("01" if known.level and "BQA" in keys else ""),
        "COLLECTION_CATEGORY": known.tier,
        **_fixed_gains(int(satellite)),
    }
    stated = {key: [str(value)] for key, value in values.items() if value}
    return Mtl(name, stated, is_stand_in=True, notes=tuple(notes))


def level2_mtl(
    product_id: str,
    platform: str,
    time: str,
    sun_elevation: float | None = None,
    sun_azimuth: float | None = None,
) -> Mtl:
    """Make an MTL for a Collection 2 Level-2 product from what its STAC item states."""
    options = ReadOptions(sensor=platform, acquired=time.replace(" ", "T"))
    mtl = stand_in_mtl(product_id, [], ["SR_"], options)
    sun = {"SUN_ELEVATION": sun_elevation, "SUN_AZIMUTH": sun_azimuth, "COLLECTION_NUMBER": "02"}
    values = mtl.values | {key: [str(value)] for key, value in sun.items() if value is not None}
    return Mtl(product_id, values, is_stand_in=True)


def overpass_time(day: str, satellite: int, row: float | None, grid: GeoBox) -> str:
    """Estimate when the satellite passed over the grid's centre, on a UTC date.

    The orbit is sun-synchronous, so the local time depends only on the latitude. With no `row` of
    the Worldwide Reference System, the pass is taken to be by day.
    """
    longitude, latitude = grid.extent.centroid.to_crs("EPSG:4326").coords[0]
    ratio = math.tan(math.radians(latitude)) / math.tan(math.radians(_HIGHEST_LATITUDE))
    lead = math.degrees(math.asin(max(-1.0, min(1.0, ratio)))) / 15
    local = _NODE_HOURS[satellite] + (12 - lead if row in _NIGHT_ROWS else lead)
    return time_on(day, float(utc_hours(local, longitude)))


def _fixed_gains(satellite: int) -> dict[str, float]:
    """List the Level-1 gains of Landsat 8 or 9. Those of earlier satellites vary by scene."""
    values: dict[str, float] = {}
    for band, gain in _THERMAL_GAINS.get(satellite, {}).items():
        values |= {f"RADIANCE_MULT_BAND_{band}": gain, f"RADIANCE_ADD_BAND_{band}": 0.1}
    for band in range(1, 10) if values else ():
        values |= {f"REFLECTANCE_MULT_BAND_{band}": 2e-5, f"REFLECTANCE_ADD_BAND_{band}": -0.1}
        values |= {f"QUANTIZE_CAL_MAX_BAND_{band}": 65535}
    return values


def _satellite_by_bands(name: str, keys: Collection[str]) -> str:
    """Choose a satellite that has these bands, if the choice cannot change a temperature."""
    if "ST_TRAD" not in keys:
        if "ST_B10" in keys or "SR_B6" in keys:
            return "8"
        if "ST_B6" in keys:
            return "5"
    raise InputError(
        f"{name} has no MTL file, and its name does not say which Landsat it is from; put the MTL "
        f"beside it, or give the satellite and the date, as in {OPTION.sensor} landsat-8 "
        f"{OPTION.acquired} 2020-07-15"
    )
