"""A table of measurements at points, to validate against."""

import re
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from thermotile.errors import InputError
from thermotile.files.tables import read_table
from thermotile.readers.units import CELSIUS
from thermotile_store import urls

_REQUIRED = {
    "x": ("longitude", "lon", "long", "lng", "x", "easting"),
    "y": ("latitude", "lat", "y", "northing"),
}
_OPTIONAL = {
    "value": (
        "value", "reference", "measured", "observed", "lst", "sst", "temperature", "temp",
        "emissivity", "truth",
    ),
    "time": ("time", "datetime", "timestamp", "date"),
}  # fmt: skip


@dataclass(frozen=True)
class Stations:
    x: np.ndarray
    y: np.ndarray
    in_degrees: bool
    """The table calls them longitude and latitude."""
    values: np.ndarray
    times: list[datetime] | None


def is_table(url: str) -> bool:
    return bool(re.search(r"\.(csv|tsv|txt)$", urls.basename(url), re.I)) and "_MTL" not in url


def read_stations(url: str) -> Stations:
    table = read_table(url, _REQUIRED, _OPTIONAL)
    if "value" not in table and len(table.others) != 1:
        raise InputError(f"{table.name} has no column of measurements; name it `value`")
    column = "value" if "value" in table else table.others[0]
    values = table.numbers(column, missing=True)
    values[values <= -999] = np.nan  # loggers mark a gap with -999, -9999 or -9999.9
    values += 273.15 * bool(CELSIUS.fullmatch(table.unit(column)))
    x, y = table.numbers("x"), table.numbers("y")
    in_degrees = table.header[table.position("y")].strip().lower().startswith("lat")
    if in_degrees and (beyond := np.flatnonzero(np.abs(y) > 90)).size:
        raise table.error(int(beyond[0]), "y", "is no latitude")
    return Stations(x, y, in_degrees, values, table.times("time") if "time" in table else None)
