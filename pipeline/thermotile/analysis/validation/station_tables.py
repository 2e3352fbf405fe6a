"""Read a table of measurements at points, as a logger or a spreadsheet wrote it."""

import csv
import re
from datetime import datetime, timedelta, tzinfo
from typing import NamedTuple

import numpy as np

from thermotile.analysis.validation.options import Scaling, StationOptions
from thermotile.analysis.validation.stations import Stations, seconds
from thermotile.errors import OPTION, InputError
from thermotile.files import table_times
from thermotile.files.table_cells import name_key
from thermotile.files.table_layout import Columns, NoHeaderError
from thermotile.files.tables import Table, read_table
from thermotile.options.units import from_kelvin

_PLACE = {
    "x": ("longitude", "lon", "long", "lng", "longitude_deg", "lon_deg", "lon_dd", "x", "easting"),
    "y": ("latitude", "lat", "latitude_deg", "lat_deg", "lat_dd", "y", "northing"),
}
_NAMES = ("station", "site", "name", "stationid", "siteid", "stationname", "sitename", "sensor")
_VALUE_WORDS = (
    "value|reference|measured|observed",
    "lst|sst|skin|surf|surface|tsurf|tskin|ts|irt|ground",
    "temperature|temp|temperatur|temperatura|t",
    "emissivity|truth",
)
"""Words in the heading of the measurements, the likeliest first."""
_OTHER_WORDS = "err|error|uncertainty|std|sd|sigma|qc|qa|flag|min|max|dew|dewpoint|panel|batt"
_AIR_WORDS = "air|ta|tair|airtc|airtemp|t2m|2m"
_TIME_WORDS = r"(date|local)?time(stamp)?|date\w*|datum|zeit|uhrzeit|fecha|hora|heure|utc|gmt"
_UNIT_WORDS = {
    "celsius": "(deg|o)?c|celsius|centigrade|tempc|airtc",
    "fahrenheit": "(deg|o)?f|fahrenheit|tempf",
    "kelvin": "(deg)?k|kelvin|tempk",
}
_PARTS = {
    "year": ("year", "yr", "yyyy"),
    "month": ("month", "mon", "mo"),
    "day": ("day", "dd"),
    "doy": ("doy", "dayofyear", "jday", "julianday"),
    "hour": ("hour", "hr", "hh"),
    "minute": ("minute", "min"),
}
_GAP_MARKS = (-99, -99.9, -99.99, 999, 999.9, 6999, 7999, 9999)
"""Loggers write these for a gap, and also any number from -999 down."""


class _Times(NamedTuple):
    seconds: np.ndarray | None
    is_daily: bool
    """There are only dates, which `seconds` gives as midnight in UTC."""
    columns: list[int]
    """All columns that tell of time."""
    notes: list[str]


def read_logger_table(url: str, asked: StationOptions, scaling: Scaling) -> Stations:
    """Read each row's place, time and value. Temperatures of a known unit become kelvin."""
    table = _read(url, asked)
    times, is_daily, time_columns, notes = _times(table, asked)
    unused = [i for i in table.others if i not in time_columns]
    column = _value_column(table, unused, asked.value_column)
    if _has_word(table, column, _AIR_WORDS):
        notes.append(
            f"The column {table.header[column]} seems to be of the air, whose temperature can "
            "differ greatly from that of the surface."
        )
    values = _values(table, column, scaling)
    named = [i for i, heading in enumerate(table.header) if name_key(heading) in _NAMES]
    names = np.array(table.texts(named[0], missing=True), object) if named else None
    x, y, in_degrees = _places(table, asked)
    if is_daily and times is not None:
        east = (x + 180) % 360 - 180 if in_degrees else 0
        times = times + 3600 * (12 - east / 15)  # noon by the sun
    return Stations(x, y, in_degrees, values, times, names, tuple(notes), is_daily)


def _places(table: Table, asked: StationOptions) -> tuple[np.ndarray, np.ndarray, bool]:
    """Read each row's x and y, and tell whether they are longitude and latitude."""
    if asked.location:
        if "x" in table and any(len(set(table.texts(axis))) > 1 for axis in "xy"):
            raise InputError(f"{table.name} has several places of its own; drop {OPTION.location}")
        x, y = (np.full(len(table), degrees) for degrees in asked.location)
        return x, y, True
    x, y = table.numbers("x"), table.numbers("y")
    in_degrees = table.header[table.position("y")].strip().lower().startswith("lat")
    if in_degrees and (beyond := np.flatnonzero(np.abs(y) > 90)).size:
        raise table.error(int(beyond[0]), "y", "is no latitude")
    return x, y, in_degrees


def _read(url: str, asked: StationOptions) -> Table:
    def read(required: Columns) -> Table:
        return read_table(url, required, prepare=_plain_header)

    try:
        return read(_PLACE)
    except NoHeaderError as error:
        if not asked.location:
            raise InputError(f"{error}; for one station, give {OPTION.location} LON,LAT") from None
    return read({})


def _plain_header(text: str) -> str:
    """Give the tables of Campbell (TOA5) and HOBO loggers a one-line header. Lines stay put."""
    lines = text.split("\n", 4)
    if lines[0].lstrip('"').startswith("TOA5") and len(lines) == 5:
        names, units = (next(csv.reader([line]), []) for line in lines[1:3])
        headings = [f'"{name} ({unit})"' for name, unit in zip(names, units, strict=False)]
        return "\n".join(["", ",".join(headings).replace(" ()", ""), "", "", lines[4]])
    return re.sub(r'(?m)^"?#"?(?=[,;\t]"?[A-Za-z])', "row", text, count=1)


def _words(table: Table, column: int) -> list[str]:
    """Split a heading and its unit into lower-case words, also at `camelCase`."""
    text = f"{table.header[column]} {table.unit(column)}".replace("℃", "°C").replace("℉", "°F")
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|[º˚]", " ", re.sub(r"\(LGR S/N.*", "", text))
    return re.findall(r"[^\W_]+", text.casefold())


def _has_word(table: Table, column: int, pattern: str) -> bool:
    return any(re.fullmatch(pattern, word) for word in _words(table, column))


def _value_column(table: Table, unused: list[int], asked: str | None) -> int:
    if asked:
        keys = [name_key(heading) for heading in table.header]
        found = [i for i, key in enumerate(keys) if key == name_key(asked)]
        found = found or [i for i, key in enumerate(keys) if key.startswith(name_key(asked))]
        if len(found) != 1:
            known = ", ".join(table.header)
            raise InputError(f"{table.name} has no column {asked!r}; its columns are {known:.300}")
        return found[0]
    found = [
        i for i in unused if name_key(table.header[i]) not in (*_NAMES, "id", "row", "recordrn")
    ]
    likely = [i for i in found if not _has_word(table, i, _OTHER_WORDS)]
    for words in _VALUE_WORDS:
        if named := [i for i in likely if _has_word(table, i, words)]:
            # A heading that is only the word, as `lst` beside `lst_modis`, is the one meant.
            found = [i for i in named if re.fullmatch(words, name_key(table.header[i]))] or named
            break
    if len(found) != 1:
        headings = ", ".join(table.header[i] for i in found or range(len(table.header)))
        raise InputError(
            f"{table.name} does not say which column has the measurements ({headings:.300}); give "
            f"{OPTION.value_column}"
        )
    return found[0]


def _values(table: Table, column: int, scaling: Scaling) -> np.ndarray:
    values = table.numbers(column, missing=True)
    values[(values <= -999) | np.isin(values, _GAP_MARKS) | (values == scaling.nodata)] = np.nan
    stated = [unit for unit, words in _UNIT_WORDS.items() if _has_word(table, column, words)]
    if scaling.is_rescaled:
        values, stated = values * (scaling.scale or 1) + (scaling.offset or 0), []
    unit = scaling.reference_units or (stated[0] if len(stated) == 1 else "kelvin")
    converted: np.ndarray = from_kelvin(unit).inverse(values)
    return converted


def _times(table: Table, asked: StationOptions) -> _Times:
    """Read the rows' times, from one column or from several."""
    columns = [i for i in range(len(table.header)) if _has_word(table, i, _TIME_WORDS)]
    columns += [i for i in table.others if i not in columns and _looks_dated(table, i)]
    keys = {name_key(heading): i for i, heading in enumerate(table.header)}
    parts = {
        part: found[0]
        for part, names in _PARTS.items()
        if (found := [i for key, i in keys.items() if key.removesuffix("utc") in names])
    }
    zones = [i for key, i in keys.items() if key in ("timezone", "tz", "utcoffset")]
    used = [*columns, *zones, *parts.values()]
    # Of a local time and one in a named zone, the second is safer.
    columns = sorted(
        (i for i in columns if i not in zones and i not in parts.values()),
        key=lambda i: _stated_zone(table, [i]) is None,
    )
    clocks = [i for i in columns if _looks_like_clock(table, i)]
    dates = [i for i in columns if i not in clocks]
    if dates:
        read, times = dates[:1], _dates(table, dates[0], asked.date_order)
    elif "year" in parts and ("doy" in parts or {"month", "day"} <= parts.keys()):
        read, times = [], _dates_from_parts(table, parts)
    elif clocks:
        raise InputError(f"{table.name} has times of day and no dates; add a column `date`")
    else:
        return _Times(None, False, used, [])
    if all(time.time() == datetime.min.time() for time in times):
        timed = [i for i in dates[1:] if any(":" in cell for cell in table.texts(i, True)[:50])]
        if timed and not clocks:
            read, times = timed[:1], _dates(table, timed[0], asked.date_order)
        elif clock := clocks[:1] or [parts[part] for part in ("hour",) if part in parts]:
            read, times = clock + read, _with_clocks(table, times, clock[0], parts.get("minute"))
        elif not any(re.search(r":|\d{9}", cell) for i in read for cell in table.texts(i)):
            note = "The readings have only dates, so each is compared with the overpass of its day."
            return _Times(seconds(times), True, used, [note])
    times, notes = _in_zone(table, times, read, zones[:1], asked)
    return _Times(seconds(times), False, used, notes)


def _looks_dated(table: Table, column: int) -> bool:
    cells = table.texts(column, missing=True)[:20]
    return all(re.match(r"\d{1,4}([-/.])\d\d?\1\d{2,4}|\d\d?:\d\d", cell) for cell in cells)


def _looks_like_clock(table: Table, column: int) -> bool:
    cells = table.texts(column, missing=True)[:20]
    return all(
        re.fullmatch(r"\d{1,4}|\d\d?([:h]\d\d.*|\.\d\d|\s*[apAP]\D*)", cell) for cell in cells
    )


def _dates(table: Table, column: int, order: str | None) -> list[datetime]:
    try:
        return table.local_times(column, order)
    except InputError as error:
        if isinstance(error.__context__, table_times.DateOrderError):
            raise InputError(f"{error}; give {OPTION.date_order} dmy or mdy") from None
        raise


def _dates_from_parts(table: Table, parts: dict[str, int]) -> list[datetime]:
    by_month = {"month", "day"} <= parts.keys()
    names = ("year", "month", "day") if by_month else ("year", "doy")
    times = []
    for row, cells in enumerate(zip(*(table.numbers(parts[n]) for n in names), strict=True)):
        year, *rest = map(int, cells)
        try:
            start = datetime(year, rest[0], rest[1]) if by_month else datetime(year, 1, 1)
            times.append(start + timedelta(days=0 if by_month else cells[1] - 1))
        except (ValueError, OverflowError):
            raise table.error(row, parts[names[-1]], "gives no date") from None
    return times


def _with_clocks(
    table: Table, days: list[datetime], column: int, minutes: int | None
) -> list[datetime]:
    cells = table.texts(column)
    if all(re.fullmatch(r"([01]?\d|2[0-4])([.,]\d+)?", cell) for cell in cells) and (
        minutes is not None or not _has_word(table, column, _TIME_WORDS)
    ):
        hours = table.numbers(column) + (0 if minutes is None else table.numbers(minutes) / 60)
        return [day + timedelta(hours=h % 48) for day, h in zip(days, hours.tolist(), strict=True)]
    # Among times such as 1415, the number 15 is a quarter past midnight.
    width = 4 if any(re.fullmatch(r"\d{3,4}", cell) for cell in cells) else 0
    clocks = table.converted(column, lambda cell: table_times.parse_clock(cell.zfill(width)))
    return [
        (day + elapsed).replace(tzinfo=zone or day.tzinfo)
        for day, (elapsed, zone) in zip(days, clocks, strict=True)
    ]


def _stated_zone(table: Table, columns: list[int]) -> tzinfo | None:
    headings = (f"{table.header[i]} ({table.unit(i)})" for i in columns)
    return next(filter(None, map(table_times.zone_in, headings)), None)


def _in_zone(
    table: Table, times: list[datetime], read: list[int], column: list[int], asked: StationOptions
) -> tuple[list[datetime], list[str]]:
    """Give each time that has no zone that of its row, the option, the heading or the title."""
    if all(time.tzinfo for time in times):
        return times, []
    titles = (line for line in table.preamble if re.search(r"(?i)time|zone|zeit", line))
    stated = _stated_zone(table, read) or next(filter(None, map(table_times.zone_in, titles)), None)
    zone, notes = table_times.parse_zone(asked.time_zone) if asked.time_zone else stated, []
    if zone and stated and zone.utcoffset(times[0]) != stated.utcoffset(times[0]):
        notes.append(f"{table.name} says that its times are in {stated}; they are read as {zone}.")
    if column and not asked.time_zone:
        zones: list[tzinfo | None] = [*table.converted(column[0], table_times.parse_zone)]
    elif zone is None and any(_is_local(table, i) for i in read):
        raise InputError(
            f"{table.name} has local times, with no clear zone; give {OPTION.time_zone}, such as "
            "UTC+1 or Europe/Lisbon"
        )
    else:
        zones = [zone] * len(times)
        if zone is None:
            notes.append(
                f"The times of {table.name} name no zone, and are taken as UTC; if they are local, "
                f"give {OPTION.time_zone}."
            )
    return [
        t if t.tzinfo else t.replace(tzinfo=z) for t, z in zip(times, zones, strict=True)
    ], notes


def _is_local(table: Table, column: int) -> bool:
    """Tell whether a heading says that its times are not in UTC, without a zone that is clear."""
    return _has_word(
        table, column, r"local\w*|lt|ldt|lokal\w*|ortszeit|[a-z][sd]t|a[ckw][sd]t|wes?t|utc\d*"
    )
