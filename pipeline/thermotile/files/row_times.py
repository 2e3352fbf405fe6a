"""Find the time of each row of a table, in one column or in several, and its time zone."""

import re
from calendar import isleap, monthrange
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta, tzinfo
from typing import NamedTuple

import numpy as np

from thermotile.errors import OPTION, InputError
from thermotile.files import table_times
from thermotile.files.table_cells import name_key
from thermotile.files.tables import Table

_TIME_WORDS = r"(date|local)?time(stamp)?|date\w*|datum|zeit|uhrzeit|fecha|hora|heure|utc|gmt"
_CLOCK_WORDS = "(local)?time|zeit|uhrzeit|hora|heure"
_PARTS = {
    "year": ("year", "yr", "yyyy"),
    "month": ("month", "mon", "mo"),
    "day": ("day", "dd"),
    "doy": ("doy", "dayofyear", "jday", "julianday"),
    "hour": ("hour", "hr", "hh"),
    "minute": ("minute", "min"),
}


class TimeOptions(NamedTuple):
    """What the user says of the times, in a command that has options for that."""

    date_order: str | None = None
    time_zone: str | None = None


class RowTimes(NamedTuple):
    seconds: np.ndarray | None
    """Since 1970 in UTC, if the rows have times."""
    is_daily: bool
    """There are only dates, which `seconds` gives as midnight in UTC."""
    columns: list[int]
    """All columns that tell of time."""
    notes: list[str]

    def at(self, longitude: np.ndarray | float) -> np.ndarray | None:
        """Give the seconds. For a date alone, they are those of noon by the sun at `longitude`."""
        if self.seconds is None or not self.is_daily:
            return self.seconds
        return self.seconds + 3600 * (12 - ((longitude + 180) % 360 - 180) / 15)


def seconds(times: Sequence[datetime]) -> np.ndarray:
    """Convert times to seconds since 1970. One with no zone is in UTC."""
    return np.array([(t if t.tzinfo else t.replace(tzinfo=UTC)).timestamp() for t in times])


def row_times(table: Table, asked: TimeOptions | None = None) -> RowTimes:
    """Read the rows' times, from one column or from several.

    Without `asked`, an error advises a change to the table, and no option.
    """
    columns = [i for i in range(len(table.header)) if table.has_word(i, _TIME_WORDS)]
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
        (i for i in columns if i not in (*zones, *parts.values()) and not _is_duration(table, i)),
        key=lambda i: _stated_zone(table, [i]) is None,
    )
    clocks = [i for i in columns if _looks_like_clock(table, i)]
    dates = [i for i in columns if i not in clocks]
    if dates:
        read, times = dates[:1], _dates(table, dates[0], asked)
    elif "year" in parts and ("doy" in parts or {"month", "day"} <= parts.keys()):
        read, times = [], _dates_from_parts(table, parts)
    elif clocks:
        raise InputError(f"{table.name} has times of day and no dates; add a column `date`")
    else:
        return RowTimes(None, False, used, [])
    if all(time.time() == datetime.min.time() for time in times):
        timed = [i for i in dates[1:] if any(":" in cell for cell in table.texts(i, True)[:50])]
        if timed and not clocks:
            read, times = timed[:1], _dates(table, timed[0], asked)
        elif clock := clocks[:1] or [parts[part] for part in ("hour",) if part in parts]:
            read, times = clock + read, _with_clocks(table, times, clock[0], parts.get("minute"))
        elif not any(re.search(r":|\d{9}", cell) for i in read for cell in table.texts(i)):
            if unread := [i for i in dates[1:] if table.has_word(i, _CLOCK_WORDS)]:
                raise table.error(0, unread[0], "is not a time of day; write it as 14:05")
            note = "The readings have only dates, so each is compared with the overpass of its day."
            return RowTimes(seconds(times), True, used, [note])
    times, notes = _in_zone(table, times, read, zones[:1], asked)
    return RowTimes(seconds(times), False, used, notes)


def _is_duration(table: Table, column: int) -> bool:
    """Tell whether a column counts the time since a start, as a sonde's since its launch."""
    is_small = re.fullmatch(r"\d{1,5}([.,]\d*)?", table.rows[0][column])
    return bool(is_small) and table.has_word(column, "elapsed|s|secs?|seconds")


def _looks_dated(table: Table, column: int) -> bool:
    cells = table.texts(column, missing=True)[:20]
    return all(re.match(r"\d{1,4}([-/.])\d\d?\1\d{2,4}|\d\d?:\d\d", cell) for cell in cells)


def _looks_like_clock(table: Table, column: int) -> bool:
    cells = table.texts(column, missing=True)[:20]
    return all(
        re.fullmatch(r"\d{1,4}|\d\d?([:h]\d\d.*|\.\d\d|\s*[apAP]\D*)", cell) for cell in cells
    )


def _dates(table: Table, column: int, asked: TimeOptions | None) -> list[datetime]:
    try:
        return table.local_times(column, asked.date_order if asked else None)
    except InputError as error:
        if isinstance(error.__context__, table_times.DateOrderError):
            remedy = f"give {OPTION.date_order} dmy or mdy" if asked else "write it as 2024-01-31"
            raise InputError(f"{error}; {remedy}") from None
        raise


def _dates_from_parts(table: Table, parts: dict[str, int]) -> list[datetime]:
    by_month = {"month", "day"} <= parts.keys()
    names = ("year", "month", "day") if by_month else ("year", "doy")
    times = []
    for row, cells in enumerate(np.transpose([table.numbers(parts[n]) for n in names]).tolist()):
        year, month, day = cells if by_month else (cells[0], 1, cells[1])
        if year not in table_times.YEARS:
            raise table.error(row, parts["year"], "is no year; write it with four digits")
        if month not in range(1, 13):
            raise table.error(row, parts["month"], "is no month; write it as 1 to 12")
        first = datetime(int(year), int(month), 1)
        days = monthrange(first.year, first.month)[1] if by_month else 365 + isleap(first.year)
        if not 1 <= day < days + 1:
            raise table.error(row, parts[names[-1]], f"is no day from 1 to {days}; correct it")
        times.append(first + timedelta(days=day - 1))
    return times


def _with_clocks(
    table: Table, days: list[datetime], column: int, minutes: int | None
) -> list[datetime]:
    cells = table.texts(column)
    if all(re.fullmatch(r"([01]?\d|2[0-4])([.,]\d+)?", cell) for cell in cells) and (
        minutes is not None or not table.has_word(column, _TIME_WORDS)
    ):
        hours = table.numbers(column)
        if minutes is not None:
            if (wrong := np.abs((past := table.numbers(minutes)) - 30) > 30).any():
                raise table.error(int(wrong.argmax()), minutes, "is not from 0 to 60; correct it")
            hours += past / 60
        return [day + timedelta(hours=h) for day, h in zip(days, hours.tolist(), strict=True)]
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
    table: Table,
    times: list[datetime],
    read: list[int],
    column: list[int],
    asked: TimeOptions | None,
) -> tuple[list[datetime], list[str]]:
    """Give each time that has no zone that of its row, the option, the heading or the title."""
    if all(time.tzinfo for time in times):
        return times, []
    titles = (line for line in table.preamble if re.search(r"(?i)time|zone|zeit", line))
    stated = _stated_zone(table, read) or next(filter(None, map(table_times.zone_in, titles)), None)
    given = asked.time_zone if asked else None
    zone, notes = table_times.parse_zone(given) if given else stated, []
    if zone and stated and zone.utcoffset(times[0]) != stated.utcoffset(times[0]):
        notes.append(f"{table.name} says that its times are in {stated}; they are read as {zone}.")
    if column and not given:
        zones: list[tzinfo | None] = [*table.converted(column[0], table_times.parse_zone)]
    elif zone is None and any(_is_local(table, i) for i in read):
        remedy = f"give {OPTION.time_zone}" if asked else "put one in brackets in the heading"
        raise InputError(
            f"{table.name} has local times, with no clear zone; {remedy}, such as "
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
    return table.has_word(
        column, r"local\w*|lt|ldt|lokal\w*|ortszeit|[a-z][sd]t|a[ckw][sd]t|wes?t|utc\d*"
    )
