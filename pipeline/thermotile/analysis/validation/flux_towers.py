"""The ground's temperature from a tower's longwave fluxes: SURFRAD, AmeriFlux and FLUXNET."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta, tzinfo

import numpy as np

from thermotile.analysis.validation.options import StationOptions
from thermotile.analysis.validation.stations import Stations, seconds
from thermotile.errors import OPTION, InputError
from thermotile.files.archives import local_copy, locate, read_range, shown
from thermotile.files.table_times import parse_zone
from thermotile.files.tables import Table, parse_table, read_table
from thermotile.files.text import read_text
from thermotile.files.workbook import is_workbook, read_sheets
from thermotile_store import urls

SURFRAD_NAME = re.compile(r"[a-z]{3}\d{5}\.dat$", re.I)
SURFRAD_HEADER = re.compile(r"[^\n]*\n\s*(-?\d+\.\d+)\s+(-?\d+\.\d+)\s+-?\d+\s*m\b")
FLUX_NAME = re.compile(r"_(BASE|FULLSET|SUBSET|FLUXMET)_H[HR]_[^/]*\.csv$", re.I)

_STEFAN_BOLTZMANN = 5.670374419e-8
_USUAL_EMISSIVITY = 0.97
_DOWN, _UP = 16, 22
"""The columns of the longwave fluxes in a SURFRAD day. Each is followed by its quality flag."""
_TIMES = {"start": ("timestamp_start",), "end": ("timestamp_end",)}
_START_BYTES, _LARGE_BYTES = 2**15, 2**22


def surface_temperature(up: np.ndarray, down: np.ndarray, emissivity: float) -> np.ndarray:
    """Compute kelvin from longwave fluxes in W m-2, less the part of the sky's that is reflected.

    It is NaN where a flux is NaN or not positive.
    """
    emitted = np.where((up > 0) & (down > 0), up - (1 - emissivity) * down, np.nan)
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
    if not SURFRAD_HEADER.match(_start_of(files[0])):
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
                cells = [float(cell) for cell in line.split()]
                year, _, month, day, hour, minute = map(int, cells[:6])
                time = seconds([datetime(year, month, day, hour, minute)])[0]
                fluxes = [np.nan if cells[at + 1] else cells[at] for at in (_UP, _DOWN)]
            except (ValueError, IndexError, OverflowError):
                raise InputError(
                    f"{shown(url)}, line {number} is no SURFRAD reading; get the file again"
                ) from None
            rows.append((*place, time, *fluxes))
    if not rows:
        raise InputError(f"{shown(url)} has no SURFRAD readings")
    return np.array(rows)


def read_flux_table(url: str, asked: StationOptions) -> Stations | None:
    """Read an AmeriFlux or FLUXNET table. None if it is another kind of table.

    Such a table has no place, and its times are local standard time. Each reading is put at the
    middle of its period.
    """
    start = "\n".join(read_sheets(url).values()) if is_workbook(url) else _start_of(url)
    start = start[:_START_BYTES].upper()
    if (
        not ("TIMESTAMP" in start and re.search("LW_OUT|NETRAD|USTAR", start))
        or "TOA5" in start[:10]
    ):
        return None
    if "TIMESTAMP_START" not in start:
        if not re.search(r"^\d{4,8}[,;\t]", start, re.M):
            return None
        raise InputError(
            f"{shown(url)} has means of days or longer; give the half-hourly or hourly file"
        )
    table = _flux_columns(url)
    down, up = (_flux_column(table, name) for name in ("LW_IN", "LW_OUT"))
    if not (asked.location and asked.time_zone):
        raise InputError(_what_is_missing(table.name, asked))
    zone = parse_zone(asked.time_zone)
    starts, ends = (seconds([_standard(t, zone) for t in table.local_times(c)]) for c in _TIMES)
    upward, downward = (table.numbers(column, missing=True) for column in (up, down))
    values, notes = _from_fluxes(upward, downward, asked)
    if sum(heading.upper().startswith("LW_OUT_") for heading in table.header) > 1:
        notes.append(f"Of the tower's several sensors, {table.header[up]} is used.")
    return Stations.at(asked.location, values, (starts + ends) / 2, *notes)


def _start_of(url: str) -> str:
    """Read the first lines of a file in any encoding, well enough to find words in ASCII."""
    if not urls.exists(url):
        raise InputError(f"{shown(url)}: no such file")
    return read_range(locate(url), 0, _START_BYTES).replace(b"\0", b"").decode("latin-1")


def _flux_columns(url: str) -> Table:
    """Read the table. Of a large one, which has hundreds of columns, keep only those needed."""
    path = local_copy(url)
    if is_workbook(url) or path.stat().st_size < _LARGE_BYTES:
        return read_table(url, _TIMES)
    lines, kept = [], None
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        for line in file:
            cells = line.rstrip("\n").split(",")
            if kept is None and "TIMESTAMP_START" in cells:
                kept = [i for i, cell in enumerate(cells) if cell.startswith(("TIMESTAMP", "LW_"))]
            lines.append(",".join(cells[i] for i in kept or () if i < len(cells)))
    if kept is None:  # a spreadsheet has saved it in another form
        return read_table(url, _TIMES)
    return parse_table("\n".join(lines), shown(url), _TIMES)


def _flux_column(table: Table, name: str) -> int:
    """Find a flux: the site's own column, else the gap-filled one, else the first sensor's."""
    for pattern in ("", "_F", "_PI(_F)?", r"(_PI)?(_F)?(_\d+)+(_A)?"):
        for index, heading in enumerate(table.header):
            if re.fullmatch(name + pattern, heading, re.I):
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
