"""The page of a whole catalog: its clearest map, a time line, footprints and a card an item."""

import math
from collections import Counter
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import Any
from urllib.parse import quote

import numpy as np

from thermotile.errors import InputError
from thermotile.options.units import from_kelvin
from thermotile.readers.rasters import open_raster
from thermotile.report import charts, words
from thermotile.report.charts import BOTTOM, LEFT, RIGHT, TOP, Axis, Chart, Mark
from thermotile.report.colour_scales import round_ticks
from thermotile.report.figures import Map
from thermotile.report.ground import is_daytime, item_grid, measure
from thermotile.report.layers import read_overview, shown_layers
from thermotile.report.page import Card, Page, Part
from thermotile_store import urls
from thermotile_store.stac.catalog import Item, asset_url
from thermotile_store.times import parse_time

_MOST_CAVEATS = 5
_MAP_PIXELS = 900
_NEVER = datetime.min.replace(tzinfo=UTC)
_FILES = (
    ("catalog.json", "STAC catalog"),
    ("index.parquet", "All items, as a table"),
)


@dataclass(frozen=True)
class _Entry:
    """What the page keeps of an item."""

    card: Card
    time: datetime | None
    temperature: float | None
    """The mean LST or SST, in the page's unit."""
    is_night: bool
    period: str
    """A composite's period, such as `2021` or `JJA`. A scene has none."""
    rings: list[list[list[float]]]

    def mark(self, **shape: Any) -> Mark:
        return Mark(**shape, title=f"{self.card.title}: {self.card.facts}", link=self.card.link)


class IndexPage:
    """Collects a catalog's newest items, and writes their page.

    Parameters
    ----------
    units
        celsius, kelvin or fahrenheit.
    """

    MARK = '<meta name="generator" content="thermotile">'

    def __init__(self, units: str = "kelvin") -> None:
        self.count = 0
        """The number of items in the catalog. Raise it if only some were added."""
        self._units, self._convert = units, from_kelvin(units)
        self._entries: list[_Entry] = []
        self._clearest: Item | None = None
        self._caveats: Counter[str] = Counter()
        self._origins: dict[str, set[str]] = {"LST methods": set(), "sources": set()}

    def add(self, item: Item) -> None:
        """Put an item on the page. The addresses of its assets must be relative."""
        self.count += 1
        self._entries.append(self._entry(item))
        self._clearest = max(self._clearest or item, item, key=_clearness)
        properties = item["properties"]
        self._caveats.update(properties.get("thermotile:assumptions") or ())
        if "thermotile:lst_mean" in properties and not _is_composite(item):
            self._origins["sources"].update(words.platforms_of(properties))
            if method := properties.get("thermotile:lst_method"):
                self._origins["LST methods"].add(method)

    def render(self, root: str) -> str:
        """Write the HTML for the catalog at `root`. This reads one overview, for the map."""
        entries = sorted(
            self._entries, key=lambda e: (e.time or _NEVER, e.card.title), reverse=True
        )
        shown = f"; the page shows the newest {len(entries):,}" * (self.count > len(entries))
        plots = self._time_line(entries), _footprints([entry for entry in entries if entry.rings])
        parts: list[Part] = [plot for plot in plots if plot]
        return Page(
            urls.basename(root),
            f"A catalog of {words.counted(self.count, 'item')}{shown}",
            self._summary(entries),
            self._map(root),
            self._main_caveats(),
            [*self._mapped_files(), *_FILES],
            [("When and where", parts), ("Items, newest first", [e.card for e in entries])],
        ).render()

    def _entry(self, item: Item) -> _Entry:
        properties = item["properties"]
        known = properties.get("thermotile:time_known", True)
        time = parse_time(properties["datetime"] or properties["start_datetime"]) if known else None
        kelvin = properties.get("thermotile:lst_mean", properties.get("thermotile:sst_mean"))
        temperature = self._convert(kelvin)
        is_day = is_daytime(item)
        facts = [
            words.period_text(properties | {"thermotile:daytime": is_day}),
            words.source_text(words.platforms_of(properties)),
            f"{words.percent(properties.get('thermotile:valid_share', 0))} valid",
            kelvin and f"mean {words.quantity(temperature, self._convert.symbol)}",
        ]
        geometry = item.get("geometry") or {"type": "MultiPolygon", "coordinates": []}
        polygons = geometry["coordinates"]
        rings = [p[0] for p in (polygons if geometry["type"] == "MultiPolygon" else [polygons])]
        links = (f"./{quote(_path(item, name))}" for name in ("report", "thumbnail"))
        card = Card(item["id"], " · ".join(filter(None, facts)), *links)
        period = properties.get("thermotile:period", "all") if _is_composite(item) else ""
        return _Entry(card, time, temperature, is_day is False, period, rings)

    def _summary(self, entries: list[_Entry]) -> list[str]:
        scenes = [entry for entry in entries if not entry.period]
        counts = (len(scenes), "scene"), (len(entries) - len(scenes), "composite")
        headline = words.listed([words.counted(*count) for count in counts if count[0]])
        if times := [entry.time for entry in scenes if entry.time]:
            headline += f", {words.span_text(min(times), max(times))}"
        if not (measured := [e for e in scenes or entries if e.temperature is not None]):
            return [f"{headline or 'No items'}.", "None has a surface temperature." * bool(entries)]
        sentences = []
        has_both = len({entry.is_night for entry in measured}) > 1
        for is_night, when in ((False, " by day" * has_both), (True, " by night")):
            if own := [entry for entry in measured if entry.is_night == is_night]:
                sentences.append(f"The mean surface temperature{when} {self._range(own)}.")
        if lacking := len(scenes or entries) - len(measured):
            verb = "has" if lacking == 1 else "have"
            sentences.append(f"{lacking:,} of the items {verb} no surface temperature.")
        return [sentences[0], f"This page shows {headline}.", *sentences[1:]]

    def _range(self, entries: list[_Entry]) -> str:
        def written(entry: _Entry) -> str:
            value = words.quantity(entry.temperature or 0, self._convert.symbol)
            if len(entries) == 1 or not entry.time:
                return value
            return f"{value} ({entry.card.title if entry.period else words.day_text(entry.time)})"

        low, high = (pick(entries, key=lambda e: e.temperature or 0) for pick in (min, max))
        if len(entries) == 1:
            return f"is {written(low)}"
        return f"ranges from {written(low)} to {written(high)}"

    def _main_caveats(self) -> list[str]:
        common, total = self._caveats.most_common(_MOST_CAVEATS), len(self._entries)
        texts = [
            text + f" ({count:,} of {total:,} items)" * (count < total) for text, count in common
        ]
        if len(self._caveats) > len(common):
            texts.append("Each item's report lists all of its own caveats.")
        return texts

    def _map(self, root: str) -> Map | None:
        item = self._clearest
        if item is None or not (layers := shown_layers(item, self._units)):
            return None
        layer, properties = layers[0], item["properties"]

        def read(asset: str, band: int) -> np.ndarray:
            url = asset_url(root, item["assets"][asset]["href"])
            with open_raster(url, sidecars=False) as file:
                return read_overview(file, band, _MAP_PIXELS)

        try:
            stored, flags = read(layer.asset, layer.number), read("qa", 1)
        except (InputError, OSError):  # a damaged file must not keep the catalog from its rebuild
            return None
        drawn = layer.map(layer.from_stored(stored), flags, measure(item_grid(properties)))
        why = " It has the most valid pixels." * (self.count > 1)
        caption = f"{item['id']}: {words.period_text(properties)}.{why} {drawn.caption}"
        return replace(drawn, caption=caption)

    def _mapped_files(self) -> list[tuple[str, str]]:
        if (item := self._clearest) is None:
            return []
        rasters = [(layer.asset, "The map's raster") for layer in shown_layers(item, "kelvin")[:1]]
        files = [("report", "The map's report"), *rasters]
        return [(_path(item, name), text) for name, text in files if _path(item, name)]

    def _time_line(self, entries: list[_Entry]) -> Chart | None:
        """Plot each mean temperature against time. An item that lacks either is left out."""
        points = [
            (e, e.time, e.temperature) for e in entries if e.time and e.temperature is not None
        ]
        scenes = [point for point in points if not point[0].period]
        # Composites of seasons or months span the same years, so they have no order in time.
        if not (points := scenes or [p for p in points if p[0].period.isdecimal()]):
            return None
        x, dates = charts.time_axis([time for _, time, _ in points])
        y = charts.value_axis([value for *_, value in points], 1)
        colours = {False: (charts.WARM, "day"), True: (charts.COOL, "night")}
        marks = [
            entry.mark(point=(x(time.timestamp()), y(value)), colour=colours[entry.is_night][0])
            for entry, time, value in points
        ]
        key = list(colours.values()) if any(entry.is_night for entry, *_ in points) else []
        title = f"Time line: mean temperature ({self._convert.symbol})"
        caption = "Each mean is that of the pixels that were clear, which differ between dates."
        for what, names in self._origins.items():
            if len(names) > 1:
                caption += f" The series mixes {what}: {words.listed(sorted(names))}."
        return Chart(title, dates, y.ticks(), marks, caption, key)


def _is_composite(item: Item) -> bool:
    return bool(item["properties"].get("thermotile:composite"))


def _clearness(item: Item) -> tuple[bool, bool, int]:
    """Rank items for the map: those with a temperature, then composites, then by valid pixels."""
    properties = item["properties"]
    has_temperature = bool({"thermotile:lst_mean", "thermotile:sst_mean"} & set(properties))
    return has_temperature, _is_composite(item), properties.get("thermotile:valid_pixels", 0)


def _path(item: Item, asset: str) -> str:
    """Give an asset's address from the catalog's root."""
    return str(item["assets"].get(asset, {}).get("href", "")).removeprefix("../")


def _footprints(entries: list[_Entry]) -> Chart | None:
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
    width, height = RIGHT - LEFT, BOTTOM - TOP
    spans = (max(lons) - min(lons)) * shrink / width, (max(lats) - min(lats)) / height
    half = max(*spans, 1e-7) * 0.55
    x = Axis(lon - half * width / shrink, lon + half * width / shrink, LEFT, RIGHT)
    y = Axis(lat - half * height, lat + half * height, BOTTOM, TOP)
    marks = []
    for entry in entries:
        rings = [[(x(p[0] + turn * (p[0] < 0)), y(p[1])) for p in ring] for ring in entry.rings]
        xs, ys = zip(*(point for ring in rings for point in ring), strict=True)
        if max(xs) - min(xs) + max(ys) - min(ys) < 8:
            rings = [[(xs[0] + i, ys[0] + j) for i, j in ((-3, -3), (3, -3), (3, 3), (-3, 3))]]
        path = "".join(charts.path_through(ring) + "Z" for ring in rings)
        marks.append(entry.mark(path=path, opacity=round(0.2 / len(entries) ** 0.5, 3)))
    across = (value for value in round_ticks(x.low, x.high, 6) if turn or abs(value) <= 180)
    return Chart(
        "Footprints",
        [(x(value), f"{(value + 180) % 360 - 180:g}°") for value in across],
        [(y(value), f"{value:g}°") for value in round_ticks(y.low, y.high, 7) if abs(value) <= 90],
        marks,
    )
