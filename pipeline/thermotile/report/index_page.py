"""The page of a whole catalog: footprints, a time line, and a card for each item."""

import heapq
import math
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any
from urllib.parse import quote

from thermotile.report.page import fill
from thermotile_store import urls
from thermotile_store.times import parse_time

_MOST = 2000
_WIDTH, _HEIGHT, _MARGIN = 560, 360, 54
_NEVER = datetime.min.replace(tzinfo=UTC)


@dataclass(frozen=True)
class Entry:
    id: str
    time: datetime | None
    facts: str
    temperature: float | None
    rings: list[list[list[float]]]
    report: str
    thumbnail: str


@dataclass(frozen=True)
class Axis:
    """Values from `low` to `high`, drawn from `start` to `stop`."""

    low: float
    high: float
    start: float
    stop: float

    def __call__(self, value: float) -> float:
        share = (value - self.low) / (self.high - self.low)
        return round(self.start + share * (self.stop - self.start), 1)

    def ticks(self) -> list[float]:
        rough = (self.high - self.low) / 6
        power = 10.0 ** math.floor(math.log10(rough))
        step = next(n * power for n in (1, 2, 5, 10) if n * power >= rough)
        return [n * step for n in range(math.ceil(self.low / step), int(self.high // step) + 1)]


class IndexPage:
    """The page of the newest items that pass through `add`."""

    MARK = '<meta name="generator" content="thermotile">'

    def __init__(self) -> None:
        self.count = 0
        self._newest: list[tuple[datetime, str, Entry]] = []

    def add(self, item: dict[str, Any]) -> dict[str, Any]:
        entry = _entry(item)
        self.count += 1
        keep = heapq.heappush if self.count <= _MOST else heapq.heappushpop
        keep(self._newest, (entry.time or _NEVER, entry.id, entry))
        return item

    def render(self, root: str) -> str:
        entries = [entry for *_, entry in sorted(self._newest, reverse=True)]
        shown = f"; the newest {_MOST:,} are shown" if self.count > _MOST else ""
        return fill(
            "index.html",
            title=urls.basename(root),
            subtitle=f"{self.count:,} item{'s' * (self.count != 1)}{shown}",
            entries=entries,
            footprints=_footprints([entry for entry in entries if entry.rings]),
            time_line=_time_line([(entry, entry.time) for entry in entries if entry.time]),
            frame=(_WIDTH, _HEIGHT, _MARGIN),
        )


def _entry(item: dict[str, Any]) -> Entry:
    properties = item["properties"]
    known = properties.get("thermotile:time_known", True)
    time = parse_time(properties["datetime"] or properties["start_datetime"]) if known else None
    when = f"{time:%Y-%m-%d %H:%M} UTC" if time else "time unknown"
    if time and properties.get("thermotile:composite"):
        when = f"{properties['start_datetime'][:10]} to {properties['end_datetime'][:10]}"
    temperature = properties.get("thermotile:lst_mean", properties.get("thermotile:sst_mean"))
    facts = [
        when,
        properties.get("platform"),
        f"{properties.get('thermotile:valid_share', 0):.0%} valid",
        temperature and f"mean {temperature:.1f} K",
    ]
    geometry = item.get("geometry") or {"type": "MultiPolygon", "coordinates": []}
    polygons = geometry["coordinates"]
    rings = [p[0] for p in (polygons if geometry["type"] == "MultiPolygon" else [polygons])]
    report, thumbnail = (
        quote(item["assets"].get(name, {}).get("href", "").removeprefix("../"))
        for name in ("report", "thumbnail")
    )
    text = " · ".join(filter(None, facts))
    return Entry(item["id"], time, text, temperature, rings, report, thumbnail)


def _footprints(entries: list[Entry]) -> dict[str, Any] | None:
    if not entries:
        return None
    points = [point for entry in entries for ring in entry.rings for point in ring]
    lons, lats = [p[0] for p in points], [p[1] for p in points]
    # Longitudes run from 0 to 360 where that keeps scenes at the antimeridian together.
    turned = [lon % 360 for lon in lons]
    turn = 360 if max(turned) - min(turned) < min(180, max(lons) - min(lons) - 1) else 0
    lons = turned if turn else lons
    lon, lat = (min(lons) + max(lons)) / 2, (min(lats) + max(lats)) / 2
    shrink = max(math.cos(math.radians(lat)), 0.2)
    width, height = _WIDTH - _MARGIN - 10, _HEIGHT - _MARGIN - 10
    spans = (max(lons) - min(lons)) * shrink / width, (max(lats) - min(lats)) / height
    half = max(*spans, 1e-7) * 0.55
    x = Axis(lon - half * width / shrink, lon + half * width / shrink, _MARGIN, _WIDTH - 10)
    y = Axis(lat - half * height, lat + half * height, _HEIGHT - _MARGIN, 10)
    shapes = []
    for entry in entries:
        rings = [[(x(p[0] + turn * (p[0] < 0)), y(p[1])) for p in ring] for ring in entry.rings]
        xs, ys = zip(*(point for ring in rings for point in ring), strict=True)
        if max(xs) - min(xs) + max(ys) - min(ys) < 8:
            rings = [[(xs[0] + i, ys[0] + j) for i, j in ((-3, -3), (3, -3), (3, 3), (-3, 3))]]
        path = "".join("M" + " ".join(f"{a:g},{b:g}" for a, b in ring) + "Z" for ring in rings)
        shapes.append((entry, path))
    return {
        "x": [(x(v), f"{(v + 180) % 360 - 180:g}°") for v in x.ticks() if turn or abs(v) <= 180],
        "y": [(y(v), f"{v:g}°") for v in y.ticks() if abs(v) <= 90],
        "marks": shapes,
    }


def _time_line(dated: list[tuple[Entry, datetime]]) -> dict[str, Any] | None:
    """Mean temperature against time. Items that have none lie along the foot."""
    if not dated:
        return None
    seconds = [time.timestamp() for _, time in dated]
    pad = max((max(seconds) - min(seconds)) / 20, 3 * 86400)
    x = Axis(min(seconds) - pad, max(seconds) + pad, _MARGIN, _WIDTH - 10)
    kelvins = [entry.temperature for entry, _ in dated if entry.temperature] or [0.0]
    pad = max((max(kelvins) - min(kelvins)) / 10, 1)
    y = Axis(min(kelvins) - pad, max(kelvins) + pad, _HEIGHT - _MARGIN - 16, 10)
    style = "%Y-%m" if x.high - x.low > 4e7 else "%Y-%m-%d"
    times = [x.low + (x.high - x.low) * (n + 0.5) / 5 for n in range(5)]
    return {
        "x": [(x(time), datetime.fromtimestamp(time, UTC).strftime(style)) for time in times],
        "y": [(y(value), f"{value:g}") for value in y.ticks() if any(kelvins)],
        "marks": [
            (entry, x(time), y(entry.temperature) if entry.temperature else _HEIGHT - _MARGIN - 8)
            for (entry, _), time in zip(dated, seconds, strict=True)
        ],
    }
