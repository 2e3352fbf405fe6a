"""Dates, times of day and time zones, as loggers and spreadsheets write them."""

import contextlib
import re
import zoneinfo
from collections.abc import Iterable
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from functools import lru_cache

_OFFSET = r"([+-])\s*(\d{1,2})(?::?(\d\d)|\.(\d+))?"
_MINUTES_AFTER_POINT = {"": 0, "5": 30, "3": 30, "75": 45, "45": 45}
_ZONE_HOURS = {
    "Z": 0, "UT": 0, "UTC": 0, "GMT": 0, "CET": 1, "MEZ": 1, "CEST": 2, "MESZ": 2, "EET": 2,
    "EEST": 3, "JST": 9, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13, "EST": -5, "EDT": -4,
    "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7,
}  # fmt: skip
"""Abbreviations with one common meaning. CST, IST and BST have several."""
_CLOCK = re.compile(
    r"(\d{1,2})(?:[:h.](\d\d)(?:[:.](\d\d(?:[.,]\d+)?))?)?\s*(?:([ap])\.?\s?m\b\.?)?\s*(.*)", re.I
)
_ISO = re.compile(
    r"\d{4}-?\d\d-?\d\d([T _]\d\d(:?\d\d(:?\d\d([.,]\d+)?)?)?(Z|[+-](0\d|1[0-4])(:?[0-5]\d)?)?)?",
    re.I,
)
"""Python accepts more. It takes the minutes of `2021-05-25 11.15` for a fraction of a second, and
the zone of `2021-05-25+01:00` for a time of day."""
_DATE_AND_CLOCK = re.compile(r"(.{4,30}?\d)[\sT,_]+(\d{1,2}(?:[:h]\d\d|\s*[ap]\.?m).*)", re.I)
_NUMERIC_DATE = re.compile(r"(\d{1,2})([-/.])\s?(\d{1,2})\2\s?(\d{4}|\d\d)\.?")
_OTHER_DATES = (
    "%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%d %b %Y", "%d %B %Y", "%d-%b-%Y", "%d-%b-%y", "%b %d, %Y",
    "%B %d, %Y", "%b %d %Y",
)  # fmt: skip
_NO_TIME = "is not a date; write it as 2024-01-31 or 2024-01-31T10:30Z"
YEARS = range(1900, 2200)
_SERIAL_START = datetime(1899, 12, 30)


class DateOrderError(ValueError):
    """A date could have the day or the month first."""


def parse_zone(text: str) -> tzinfo:
    """Read a time zone such as `UTC+1`, `-05:00`, `CET` or `Europe/Lisbon`. Raises ValueError."""
    text = text.strip().replace("\u2212", "-")
    if text.upper() in _ZONE_HOURS:
        return timezone(timedelta(hours=_ZONE_HOURS[text.upper()]))
    signed = f"+{text}" if text[:1].isdigit() else text
    if found := re.fullmatch(rf"(?:UTC?|GMT)?\s*{_OFFSET}\s*h?", signed, re.I):
        # India's zone is written both as +5.5 and as +5.30.
        minutes = int(found[3] or 0) or _MINUTES_AFTER_POINT.get((found[4] or "").rstrip("0"), 60)
        if (hours := int(found[2]) + minutes / 60) <= 14 and minutes < 60:
            return timezone(timedelta(hours=-hours if found[1] == "-" else hours))
    elif name := _zone_names().get(text.casefold().replace(" ", "_")):
        return zoneinfo.ZoneInfo(name)
    raise ValueError(f"{text!r:.40} is no time zone; write one such as UTC+1 or Europe/Lisbon")


@lru_cache(maxsize=1)
def _zone_names() -> dict[str, str]:
    return {name.casefold(): name for name in zoneinfo.available_timezones()}


def zone_in(text: str) -> tzinfo | None:
    """Find the time zone that a heading such as `time_utc` or `Time (GMT+01:00)` names."""
    abbreviations = "|".join(_ZONE_HOURS)
    patterns = (
        rf"(?:UTC|GMT)[\s_]*{_OFFSET}",
        rf"(?<=[(\[]){_OFFSET}(?=[)\]])",
        r"[A-Z][a-z]+/[A-Z]\w+(?:/\w+)?",
        rf"(?i:(?<![a-z])(?:{abbreviations})(?![a-z\d]|_\d|[ _](plus|minus)|\s*[+-]\d)|UTC$)",
    )
    text = re.sub(r"(?i)(utc|gmt)_?", lambda m: m[0].upper(), text.replace("\u2212", "-"))
    for pattern in patterns:
        for found in re.finditer(pattern, text):
            try:
                return parse_zone(re.sub(r"_(?=[+-])", "", found[0]))
            except ValueError:
                continue
    return None


def date_order(cells: Iterable[str]) -> str | None:
    """Tell from a column of dates whether the day (`dmy`) or the month (`mdy`) is first.

    None if no date shows it. The first date that does decides.
    """
    for cell in cells:
        if found := _NUMERIC_DATE.match(cell):
            if int(found[1]) > 12 or found[2] == ".":
                return "dmy"
            if int(found[3]) > 12:
                return "mdy"
    return None


def parse_time(cell: str, order: str | None = None) -> datetime:
    """Read a date, with or without a time of day. Raises ValueError, which says what is wrong.

    Parameters
    ----------
    cell
        ISO 8601, a date in numbers or with an English month, digits such as 202105251115, seconds
        since 1970, or a spreadsheet's number of days.
    order
        `dmy`, `mdy` or `ymd`, for a date such as 10/06/21.

    Returns
    -------
    datetime
        It has a zone only if the cell names one.
    """
    with contextlib.suppress(OverflowError):
        if len(cell) < 100 and (time := _parse_time(" ".join(cell.split()), order)).year in YEARS:
            return time
    raise ValueError(_NO_TIME)


def _parse_time(cell: str, order: str | None) -> datetime:
    if re.fullmatch(r"\d+([.,]\d+)?", cell, re.ASCII):
        return _from_number(re.sub(r"[.,]0+$", "", cell))
    if _ISO.fullmatch(cell):
        with contextlib.suppress(ValueError):
            return datetime.fromisoformat(cell.upper())
    found = _DATE_AND_CLOCK.fullmatch(cell) or re.fullmatch(r"(\S+) (\d\d?\.\d\d.*)", cell)
    day, clock = found.groups() if found else (cell, "0:00")
    elapsed, zone = parse_clock(clock)
    return datetime.combine(_parse_date(day, order), datetime.min.time(), zone) + elapsed


def parse_clock(cell: str) -> tuple[timedelta, tzinfo | None]:
    """Read a time of day such as `14:05`, `2:05 PM` or `1405`: the time since midnight, and any
    zone. Raises ValueError."""
    cell = re.sub(r"^(\d{1,2})(\d\d)(\d\d)?$", lambda m: f"{m[1]}:{m[2]}:{m[3] or '00'}", cell)
    if (found := _CLOCK.fullmatch(cell)) and not re.match(r"[\d.,:]", found[5]):
        hours, minutes = int(found[1]), int(found[2] or 0)
        seconds = float((found[3] or "0").replace(",", "."))
        if found[4] and 1 <= hours <= 12:
            hours = hours % 12 + 12 * (found[4].lower() == "p")
        elapsed = timedelta(hours=hours, minutes=minutes, seconds=seconds)
        if minutes < 60 and seconds < 61 and elapsed <= timedelta(days=1):
            try:
                return elapsed, parse_zone(found[5].strip("()[]")) if found[5] else None
            except ValueError:
                raise ValueError("has no clear time zone; write it as UTC+1 or +01:00") from None
    raise ValueError("is not a time of day; write it as 14:05")


def _from_number(cell: str) -> datetime:
    if cell.isdigit() and cell[:2] in ("19", "20") and len(cell) in (8, 10, 12, 14):
        try:
            day = datetime(int(cell[:4]), int(cell[4:6]), int(cell[6:8]))
        except ValueError:
            raise ValueError(_NO_TIME) from None
        return day + (parse_clock(cell[8:].ljust(4, "0"))[0])
    number = float(cell.replace(",", "."))
    if 25_569 <= number < 73_050:  # a spreadsheet's days, from 1970 to 2100
        return _SERIAL_START + timedelta(seconds=round(number * 86400))
    for per_second in (1, 1000):
        if 1e8 <= number / per_second < 4e9:
            return datetime.fromtimestamp(number / per_second, UTC)
    raise ValueError(_NO_TIME)


@lru_cache(maxsize=1024)
def _parse_date(text: str, order: str | None) -> date:
    if found := _NUMERIC_DATE.fullmatch(text):
        if order is None and int(found[1]) != int(found[3]):
            raise DateOrderError("could have the day or the month first")
        order = "dmy" if order is None or (order == "ymd" and len(found[4]) == 4) else order
        parts = dict(zip(order, map(int, found.group(1, 3, 4)), strict=True))
        century = 0 if parts["y"] > 99 else 1900 if parts["y"] >= 70 else 2000
        try:
            return date(parts["y"] + century, parts["m"], parts["d"])
        except ValueError:
            raise ValueError(
                f"is not a date in the order {order}, as the others are; correct it"
            ) from None
    for form in _OTHER_DATES:
        try:
            return datetime.strptime(text, form).date()
        except ValueError:
            continue
    raise ValueError(_NO_TIME)
