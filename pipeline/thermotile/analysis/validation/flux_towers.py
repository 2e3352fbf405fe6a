"""The ground's temperature from a tower's longwave fluxes: SURFRAD, AmeriFlux and FLUXNET."""

import csv
import re
from collections.abc import Sequence
from datetime import datetime, timedelta, tzinfo

import numpy as np

from thermotile.analysis.validation.options import StationOptions
from thermotile.analysis.validation.station_tables import TOA5
from thermotile.analysis.validation.stations import Stations
from thermotile.errors import OPTION, InputError
from thermotile.files.archives import local_copy, shown
from thermotile.files.row_times import seconds
from thermotile.files.table_cells import split_unit
from thermotile.files.table_layout import HEADER_WITHIN, MAX_LINE, MAX_ROWS, check_size
from thermotile.files.table_times import parse_zone
from thermotile.files.tables import Table, parse_table, read_table
from thermotile.files.text import read_text, start_of
from thermotile.files.workbook import is_workbook, read_sheets

SURFRAD_NAME = re.compile(r"[a-z]{3}\d{5}\.dat$", re.I)
SURFRAD_HEADER = re.compile(r"[^\n]*\n\s*(-?\d+\.\d+)\s+(-?\d+\.\d+)\s+-?\d+\s*m\b")
FLUX_NAME = re.compile(r"_(BASE|FULLSET|SUBSET|FLUXMET)_H[HR]_[^/]*\.csv$", re.I)

_STEFAN_BOLTZMANN = 5.670374419e-8
_USUAL_EMISSIVITY = 0.97
_DOWN, _UP = 16, 22
"""The columns of the longwave fluxes in a SURFRAD day. Each is followed by its quality flag."""
_SURFRAD_COLUMNS = 48
_SKY, _GROUND = (30, 700), (50, 1500)
"""The longwave fluxes that are possible, in W m-2. Any other number is a code for a gap."""
_TIMES = {"start": ("timestamp_start",), "end": ("timestamp_end",)}
_HEADER = re.compile(r'TIMESTAMP[_ ]START"? ?([,;\t])', re.I)
_NEEDED = re.compile(r"\W*(TIMESTAMP|LW[_ ])", re.I)
_START_BYTES = 2**15
_LONGEST_PERIOD_SECONDS = 3 * 3600
_TOO_LONG = "has means of days or longer; give the half-hourly or hourly file"


def surface_temperature(up: np.ndarray, down: np.ndarray, emissivity: float) -> np.ndarray:
    """Compute kelvin from longwave fluxes in W m-2, less the part of the sky's that is reflected.

    It is NaN where a flux is NaN or impossible.
    """
    is_possible = (_GROUND[0] < up) & (up < _GROUND[1]) & (_SKY[0] < down) & (down < _SKY[1])
    emitted = np.where(is_possible, up, np.nan) - (1 - emissivity) * down
    return (np.where(emitted > 0, emitted, np.nan) / (emissivity * _STEFAN_BOLTZMANN)) ** 0.25


def _from_fluxes(
    up: np.ndarray, down: np.ndarray, asked: StationOptions
) -> tuple[np.ndarray, list[str]]:
    if asked.broadband_emissivity:
        return surface_temperature(up, down, asked.broadband_emissivity), []
    note = (
        "The ground's temperature is from longwave fluxes, with an assumed emissivity of "
        f"{_USUAL_EMISSIVITY}; give the site's with {OPTION.broadband_emissivity}."
    )
    return surface_temperature(up, down, _USUAL_EMISSIVITY), [note]


def read_surfrad(files: Sequence[str], asked: StationOptions) -> Stations | None:
    """Read SURFRAD's daily files, whose times are in UTC. None if the first is not one."""
    if not SURFRAD_HEADER.match(start_of(files[0], _START_BYTES)):
        return None
    longitude, latitude, times, up, down = np.concatenate([_surfrad_day(url) for url in files]).T
    values, notes = _from_fluxes(up, down, asked)
    if asked.location:
        if np.ptp(longitude) or np.ptp(latitude):
            raise InputError(f"the SURFRAD days are of several stations; drop {OPTION.location}")
        return Stations.at(asked.location, values, times, *notes)
    notes.append(
        "A SURFRAD file gives its place only to about 500 m, which may be another pixel; give "
        f"the tower's with {OPTION.location}."
    )
    return Stations(longitude, latitude, True, values, times, None, tuple(notes))


def _surfrad_day(url: str) -> np.ndarray:
    """Read a row for each reading: longitude, latitude, time, and the fluxes up and down."""
    rows, place = [], None
    for number, line in enumerate(read_text(url).split("\n"), 1):
        # Days that were joined into one file repeat the header.
        if header := SURFRAD_HEADER.match("\n" + line):
            place = -abs(float(header[2])), float(header[1])  # west is written with either sign
        elif place and re.match(r"\s*\d", line):
            try:
                cells = [float(cell) for cell in line.split(maxsplit=2 * _SURFRAD_COLUMNS)]
                if len(cells) < _SURFRAD_COLUMNS or len(cells) % 2:  # a column may have moved
                    raise ValueError
                year, _, month, day, hour, minute = map(int, cells[:6])
                time = seconds([datetime(year, month, day, hour, minute)])[0]
                fluxes = [np.nan if cells[at + 1] else cells[at] for at in (_UP, _DOWN)]
            except (ValueError, IndexError, OverflowError):
                raise InputError(
                    f"{shown(url)}, line {number} is no SURFRAD reading; get the file again"
                ) from None
            rows.append((*place, time, *fluxes))
    if not rows:
        raise InputError(f"{shown(url)} has no SURFRAD readings; get the file again")
    return np.array(rows)


def read_flux_table(url: str, asked: StationOptions) -> Stations | None:
    """Read an AmeriFlux or FLUXNET table. None if it is another kind of table.

    Such a table has no place, and its times are local standard time. Each reading is put at the
    middle of its period.
    """
    start = "".join(read_sheets(url).values()) if is_workbook(url) else start_of(url, _START_BYTES)
    start = start[:_START_BYTES].upper().replace(" ", "_")
    if not ("TIMESTAMP" in start and re.search("LW_OUT|NETRAD|USTAR", start)) or TOA5.search(start):
        return None
    if "TIMESTAMP_START" not in start:
        if not re.search(r"^\d{4,8}[,;\t]", start, re.M):
            return None
        raise InputError(f"{shown(url)} {_TOO_LONG}")
    table = _flux_columns(url)
    down, up = (_flux_column(table, name) for name in ("LW_IN", "LW_OUT"))
    if not (asked.location and asked.time_zone):
        raise InputError(_what_is_missing(table.name, asked))
    zone = parse_zone(asked.time_zone)
    starts, ends = (seconds([_standard(t, zone) for t in table.local_times(c)]) for c in _TIMES)
    if np.median(ends - starts) > _LONGEST_PERIOD_SECONDS:
        raise InputError(f"{table.name} {_TOO_LONG}")
    if (wrong := (ends < starts) | (ends > starts + _LONGEST_PERIOD_SECONDS)).any():
        raise table.error(int(wrong.argmax()), "end", "is not soon after the start; correct it")
    upward, downward = (table.readings(column) for column in (up, down))
    values, notes = _from_fluxes(upward, downward, asked)
    if sum(heading.upper().startswith("LW_OUT_") for heading in table.header) > 1:
        notes.append(f"Of the tower's several sensors, {table.header[up]} is used.")
    return Stations.at(asked.location, values, (starts + ends) / 2, *notes)


def _flux_columns(url: str) -> Table:
    """Read only the columns of times and fluxes, since the table may have hundreds."""
    name, lines, kept, width, separator = shown(url), list[str](), list[int](), 0, ""
    with local_copy(url).open(encoding="utf-8-sig", errors="replace") as file:
        while (line := file.readline(MAX_LINE + 1)) and (kept or len(lines) < HEADER_WITHIN):
            if len(line) > MAX_LINE or len(lines) > MAX_ROWS:
                check_size(name, len(lines), line=len(line))
            if not kept and line[0] != "#" and (header := _HEADER.search(line)):
                headings = next(csv.reader([line[:_START_BYTES]], delimiter=header[1]))
                separator = header[1]
                line = separator.join(text.replace(separator, " ") for text in headings)
                kept = [i for i, text in enumerate(headings) if _NEEDED.match(text)]
                width = len(headings)
            if kept and len(cells := line.rstrip("\n").split(separator)) <= width:
                line = separator.join([cells[i] for i in kept if i < len(cells)]) + "\n"
            lines.append(line if kept else "\n")
    if not kept:  # it is a workbook, or in UTF-16
        return read_table(url, _TIMES)
    return parse_table("".join(lines).replace("\ufffd", " "), name, _TIMES)


def _flux_column(table: Table, name: str) -> int:
    """Find a flux: the site's own column, else the gap-filled one, else the first sensor's."""
    for pattern in ("", "_F", "_PI(_F)?", r"(_PI)?(_F)?(_\d+)+(_A)?"):
        for index, heading in enumerate(table.header):
            if re.fullmatch(name + pattern, split_unit(heading)[0].replace(" ", "_"), re.I):
                return index
    raise InputError(
        f"{table.name} has no column {name}; a surface temperature needs LW_IN and LW_OUT"
    )


def _standard(time: datetime, zone: tzinfo) -> datetime:
    """Convert a local standard time to UTC. These tables have no daylight saving time."""
    offset, saving = zone.utcoffset(time), zone.dst(time)
    return time.replace(tzinfo=None) - (offset or timedelta()) + (saving or timedelta())


def _what_is_missing(name: str, asked: StationOptions) -> str:
    needs = {
        f"its place with {OPTION.location} LON,LAT": asked.location,
        f"its offset from UTC with {OPTION.time_zone}, such as UTC-5": asked.time_zone,
    }
    missing = " and ".join(text for text, given in needs.items() if not given)
    return f"{name} is in local standard time, and does not say where the tower is; give {missing}"
