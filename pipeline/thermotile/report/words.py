"""Dates, units, numbers and sources, written as a reader expects them."""

import calendar
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from typing import Any

from thermotile_store.times import parse_time

TEMPERATURES = ("lst", "sst", "lst_sharpened")
NOT_AIR = "This is the temperature of the surface, which can differ greatly from that of the air."

_TITLES = {
    "lst": "Land surface temperature",
    "sst": "Sea surface temperature",
    "lst_sharpened": "Sharpened LST (modelled)",
    "lst_uncertainty": "Uncertainty of LST",
}
_PLATFORMS = (
    (r"landsat-?(\d*)", r"Landsat \1", "USGS/NASA"),
    (r"noaa-?(\d+)", r"NOAA-\1", "NOAA"),
    (r"tiros-n", "TIROS-N", "NOAA"),
    (r"metop-?([abc])", lambda found: f"Metop-{found[1].upper()}", "EUMETSAT"),
    (r"(terra|aqua)", lambda found: found[1].title(), "NASA"),
    (r"aster", "ASTER", "NASA/METI"),
    (r"iss|ecostress", "ECOSTRESS", "NASA/JPL"),
    (r"envisat", "Envisat", "ESA"),
    (r"aatsr", "AATSR", "ESA"),
)
"""A pattern of a platform's id, its usual name, and who is credited for its data."""


def unit_text(unit: str) -> str:
    """Write a unit such as `°C year-1` as `°C per year`. A pure number has none."""
    return {"1": "", "day": "days"}.get(unit, re.sub(r"\byear-1$", "per year", unit))


def with_unit(name: str, unit: str) -> str:
    """Write a heading such as `Mean (°C)`."""
    return f"{name} ({unit_text(unit)})" if unit_text(unit) else name


def number(value: float, unit: str, signed: bool = False, decimals: int = 1) -> str:
    """Write a temperature with `decimals` decimals, and a value in any other unit to 3 digits."""
    if unit not in ("K", "°C", "°F"):
        decimals = max(0, 2 - math.floor(math.log10(abs(value)))) if value else 0
    rounded = round(value, decimals) + 0.0  # the sum turns -0.0 into 0.0
    return f"{rounded:{'+' if signed and rounded else ''},.{decimals}f}"


def quantity(value: float, unit: str, decimals: int = 1) -> str:
    """Write a value with its unit, joined by a space at which no line breaks."""
    return f"{number(value, unit, decimals=decimals)}\xa0{unit_text(unit)}".rstrip()


def layer_title(layer: str) -> str:
    """Name a layer such as `lst` or `fractions:low_albedo`, where no item gives its title."""
    asset, _, band = layer.partition(":")
    if asset == "fractions":
        return f"Fraction of {band.replace('_', ' ')}"
    return ", ".join(filter(None, [_TITLES.get(asset, asset.replace("_", " ").capitalize()), band]))


def percent(share: float) -> str:
    """Write a share as a whole percentage. Only none is 0%, and only all is 100%."""
    return "under 1%" if 0 < share < 0.01 else "over 99%" if 0.99 < share < 1 else f"{share:.0%}"


def counted(count: int, noun: str) -> str:
    """Write `1 date` or `1,200 dates`."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def listed(names: Sequence[str]) -> str:
    """Join names as `a, b and c`."""
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def in_sentence(title: str) -> str:
    """Lower a title's first letter, unless it starts an abbreviation."""
    return title if title[1:2].isupper() else title[:1].lower() + title[1:]


def day_text(time: datetime) -> str:
    return f"{time.day} {time:%B %Y}"


def span_text(first: datetime, last: datetime, months: Iterable[int] | None = None) -> str:
    """Write a period. If its dates lie in only some `months` of several years, name those."""
    if first.date() == last.date():
        return day_text(first)
    used = set(months or ())
    starts = [month for month in used if (month - 2) % 12 + 1 not in used]
    if first.year == last.year or not 0 < len(used) <= 6:
        return f"{day_text(first)} to {day_text(last)}"
    order = sorted(used, key=lambda month: (month - min(starts)) % 12)
    names = [calendar.month_name[month] for month in order]
    season = f"{names[0]} to {names[-1]}" if len(starts) == 1 and len(used) > 2 else listed(names)
    return f"{season}, {first.year} to {last.year}"


def period_text(properties: Mapping[str, Any]) -> str:
    """Write when an item was observed."""
    if not properties.get("thermotile:time_known", True):
        return "time unknown"
    if properties.get("thermotile:composite"):
        first, last = (parse_time(properties[f"{end}_datetime"]) for end in ("start", "end"))
        parts = [span_text(first, last, properties.get("thermotile:months"))]
        if dates := properties.get("thermotile:overpasses"):
            parts.append(counted(dates, "date"))
        if (is_day := properties.get("thermotile:daytime")) is not None:
            parts.append("by day" if is_day else "by night")
        return ", ".join(parts)
    time = parse_time(properties["datetime"] or properties["start_datetime"])
    # Midnight sharp is a date that came without a time.
    clock = f", {time:%H:%M} UTC" if time.hour or time.minute or time.second else ""
    return day_text(time) + clock + ", night" * (properties.get("thermotile:daytime") is False)


def platforms_of(properties: Mapping[str, Any]) -> list[str]:
    """List the ids of the platforms that observed an item."""
    platforms = properties.get("thermotile:platforms") or [properties.get("platform")]
    if "aster" in (properties.get("instruments") or ()):
        platforms = ["aster" if name == "terra" else name for name in platforms]
    return [name for name in platforms if name]


def source_text(platforms: Iterable[str], credit: bool = False) -> str:
    """Name the platforms, and with `credit` the agencies whose data they are."""
    by_agency: dict[str, list[str]] = {}
    for platform in sorted(set(platforms)):
        name, agency = platform, ""
        for pattern, usual, owner in _PLATFORMS:
            if re.fullmatch(pattern, platform.lower()):
                name, agency = re.sub(pattern, usual, platform.lower()).strip(), owner
                break
        by_agency.setdefault(agency if credit else "", []).append(name)
    return "; ".join(
        listed(names) + (f" ({agency})" if agency else "") for agency, names in by_agency.items()
    )


def without_advice(caveat: str) -> str:
    """Drop a caveat's closing advice on options, which the reader of a map cannot follow."""
    parts = re.split(r"(?<=[;.]) ", caveat)
    while len(parts) > 1 and re.search(r"(?<![\w-])--[a-z]|`thermotile ", parts[-1]):
        parts.pop()
    return " ".join(parts).rstrip(";.").replace("+-", "±") + "."
