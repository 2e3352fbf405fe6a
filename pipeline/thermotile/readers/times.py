"""Acquisition times from file names, and from the local time of a sun-synchronous orbit."""

import re
from datetime import date, datetime, timedelta

import numpy as np
from numpy.typing import ArrayLike

from thermotile.readers.options import iso_time

_IN_NAME = re.compile(
    r"(?:doy|(?<![a-z])A)(?P<ordinal>(?:19|20)\d{5})(?P<ordinal_clock>\d{6})?(?!\d)"
    r"|(?<!\d)(?P<year>19[7-9]\d|20\d\d)(?P<dash>[-_.]?)(?P<month>\d\d)(?P=dash)(?P<day>\d\d)"
    r"(?:T(?P<clock>\d\d[-_:]?\d\d(?:[-_:]?\d\d)?))?(?!\d)",
    re.I,
)


def time_in_name(name: str) -> str | None:
    """Find the one date in a name, as ISO 8601, with its time of day in UTC if the name has it.

    Only forms with the year first count: 2020-07-15, 20200715T1030, doy2020197103000, A2020197.
    """
    found = set()
    for match in _IN_NAME.finditer(name):
        clock = re.sub(r"\D", "", match["clock"] or match["ordinal_clock"] or "").ljust(6, "0")
        form = "%Y%j" if match["ordinal"] else "%Y%m%d"
        day = match["ordinal"] or match["year"] + match["month"] + match["day"]
        try:
            time = datetime.strptime(f"{day} {clock}", f"{form} %H%M%S")
        except ValueError:
            continue
        if time.year != int(day[:4]):  # day 366 of a common year
            continue
        found.add(iso_time(time) if int(clock) else time.date().isoformat())
    return found.pop() if len(found) == 1 else None


def utc_hours(local_hours: ArrayLike, longitude: ArrayLike) -> np.ndarray:
    """Convert local mean solar time to the hour of the UTC day."""
    return (np.asarray(local_hours) - np.asarray(longitude) / 15) % 24


def time_on(day: str, hours: float) -> str:
    """Give the time at this UTC hour of an ISO date, to the minute."""
    midnight = datetime.combine(date.fromisoformat(day), datetime.min.time())
    # Midnight sharp stands for a date with no time.
    return iso_time(midnight + timedelta(minutes=min(max(round(hours * 60), 1), 1439)))
