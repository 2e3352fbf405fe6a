"""Read measurements at points: a user's table, SURFRAD days, or an AmeriFlux or FLUXNET table."""

import os
import re
from dataclasses import replace

import numpy as np

from thermotile.analysis.validation import flux_towers
from thermotile.analysis.validation.options import Scaling, StationOptions
from thermotile.analysis.validation.station_tables import TOA5, read_logger_table
from thermotile.analysis.validation.stations import Stations
from thermotile.errors import InputError
from thermotile.files.archives import shown
from thermotile.files.text import start_of
from thermotile.readers.ancillary.raster_band import archive_members
from thermotile_store import urls

_TABLE_NAME = re.compile(r"(?!.*_(MTL|ANG)\b).*\.(csv|tsv|txt|xls[xm]?|ods)", re.I)


def station_files(url: str) -> list[str]:
    """List the files of readings that a reference names. There are none if it is a map."""
    url = urls.normalise(url)
    name = urls.basename(url)
    if _TABLE_NAME.fullmatch(name):
        return [url]
    if name.lower().endswith(".dat") and urls.exists(url):
        start = start_of(url, 400)
        return [url] if TOA5.search(start) or flux_towers.SURFRAD_HEADER.match(start) else []
    members = archive_members(url) or []
    if os.path.isdir(url):
        members = [os.path.join(url, member) for member in sorted(os.listdir(url))]
    days = [member for member in members if flux_towers.SURFRAD_NAME.search(member)]
    return days or [member for member in members if flux_towers.FLUX_NAME.search(member)][:1]


def read_stations(
    url: str, asked: StationOptions | None = None, scaling: Scaling | None = None
) -> Stations:
    """Read the readings that have a value.

    Parameters
    ----------
    url
        A table, or a folder or zip of SURFRAD days or with an AmeriFlux or FLUXNET table.
    asked, scaling
        What the user says of the table.
    """
    asked, files = asked or StationOptions(), station_files(url) or [urls.normalise(url)]
    stations = (
        flux_towers.read_surfrad(files, asked)
        or flux_towers.read_flux_table(files[0], asked)
        or read_logger_table(files[0], asked, scaling or Scaling())
    )
    known = ~np.isnan(stations.values)
    if not known.any():
        raise InputError(
            f"{shown(url)} has only gaps where its readings should be; give a table with values"
        )
    if 150 < np.median(stations.values[known]) < 400:
        wild = known & ~((stations.values > 180) & (stations.values < 400))
        if count := int(wild.sum()):
            note = f"Readings that are no surface temperature are left out: {count:,}."
            stations, known = replace(stations, notes=(*stations.notes, note)), known & ~wild
    return _with_repeats_noted(stations.subset(known))


def _with_repeats_noted(stations: Stations) -> Stations:
    """Warn of readings that differ at one station and time, as those of two sensors do."""
    if stations.times is None:
        return stations
    keys = np.array([stations.numbers(), stations.times, stations.values])
    steps = np.diff(keys[:, np.lexsort(keys[::-1])]) != 0
    if not (count := int((~steps[0] & ~steps[1] & steps[2]).sum())):
        return stations
    note = (
        f"Readings that differ from another of the same station and time: {count:,}. The first in "
        "the table is used; give each sensor a name of its own in a column `station`."
    )
    return replace(stations, notes=(*stations.notes, note))
