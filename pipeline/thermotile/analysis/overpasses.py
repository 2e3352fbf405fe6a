"""A catalog's results, chosen by place, time and property, and grouped by overpass."""

import hashlib
import json
import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

from affine import Affine
from odc.geo.geobox import GeoBox

from thermotile.analysis.options import Selection
from thermotile.errors import OPTION, InputError, UsageError
from thermotile.kernels.radiometry import sun_position
from thermotile_store import urls
from thermotile_store.stac import catalog
from thermotile_store.stac.filters import QueryError
from thermotile_store.stac.search import matching
from thermotile_store.times import format_time, parse_time

_SAME_PASS = timedelta(minutes=15)
"""A satellite's next orbit is 100 minutes later, and its next scene under one."""


@dataclass(frozen=True)
class Asset:
    url: str
    title: str
    labels: tuple[str, ...]
    unit: str
    scale: float
    offset: float
    nodata: float | None


@dataclass(frozen=True)
class Result:
    """What is needed of one item."""

    id: str
    time: datetime | None
    span: tuple[datetime, datetime] | None
    """A composite's first and last time."""
    platform: str | None
    time_of_day: str | None
    grid: GeoBox
    assets: dict[str, Asset]
    endmembers: str
    """Equal for results that were unmixed with the same spectra."""


@dataclass(frozen=True)
class Overpass:
    """The scenes that one platform took in one pass. Their overlaps are one observation."""

    results: tuple[Result, ...]

    @property
    def first(self) -> Result:
        return self.results[0]

    @property
    def timestamp(self) -> str | None:
        return None if self.first.time is None else format_time(self.first.time)


def select(url: str, bbox: Any, selection: Selection) -> tuple[list[Overpass], list[str]]:
    """The overpasses, oldest first, and a sentence for each kind of item that was left out."""
    root = catalog.root_of(url)
    try:
        with matching(root, bbox, selection.datetime, selection.filter) as matches:
            total, count = matches.index.metadata.num_rows, len(matches)
            results = [found for item in matches.items() if (found := _result(item))]
    except QueryError as error:
        raise UsageError(str(error)) from None
    notes = []
    if unplaced := count - len(results):
        notes.append(f"Items with no place on a map are left out: {unplaced}.")
    scenes = [result for result in results if result.span is None]
    if scenes and len(scenes) < len(results):
        notes.append("The catalog's composites are left out, as it also has scenes.")
    results = [result for result in scenes or results if _passes(result, selection)]
    if not results:
        raise InputError(
            f"none of the {total:,} items of {urls.redact(root)} lies on a map and fits the "
            "selection; `thermotile search` lists them"
        )
    return _grouped(results), notes


def _passes(result: Result, selection: Selection) -> bool:
    in_months = not selection.months or (result.time and result.time.month in selection.months)
    return bool(in_months) and selection.time_of_day in (None, result.time_of_day)


def _result(item: catalog.Item) -> Result | None:
    known = item["properties"]
    catalog.check_version(known.get("thermotile:format_version"), f"the item {item['id']}")
    crs = known.get("proj:code") or known.get("proj:wkt2")
    if not crs or not item.get("geometry"):
        return None
    grid = GeoBox(tuple(known["proj:shape"]), Affine(*known["proj:transform"][:6]), crs)
    time = span = None
    if known.get("thermotile:time_known", True):
        time = parse_time(known["datetime"] or known["start_datetime"])
    if known.get("thermotile:composite"):
        span = parse_time(known["start_datetime"]), parse_time(known["end_datetime"])
    is_day = known.get("thermotile:daytime")
    # Midnight sharp is a date that came without a time.
    if is_day is None and span is None and time and (time.hour or time.minute or time.second):
        west, south, _, north = item["bbox"]
        is_day = sun_position(format_time(time), (south + north) / 2, west)[0] < 90
    time_of_day = None if is_day is None else "day" if is_day else "night"
    assets = {name: _asset(asset) for name, asset in item["assets"].items() if asset.get("bands")}
    spectra = [
        step.get("endmembers") for step in known["thermotile:steps"] if step["step"] == "unmix"
    ]
    endmembers = hashlib.sha256(json.dumps(spectra).encode()).hexdigest()[:8]
    return Result(
        item["id"], time, span, known.get("platform"), time_of_day, grid, assets, endmembers
    )


def _asset(asset: dict[str, Any]) -> Asset:
    first, labels = asset["bands"][0], tuple(band["name"] for band in asset["bands"])
    nodata = None if first.get("nodata") in (None, "nan") else float(first["nodata"])
    scaling = float(first["raster:scale"]), float(first["raster:offset"])
    return Asset(asset["href"], asset["title"], labels, first["unit"], *scaling, nodata)


def _grouped(results: list[Result]) -> list[Overpass]:
    def order(result: Result) -> tuple[float, str]:
        return result.time.timestamp() if result.time else math.inf, result.id

    passes: list[list[Result]] = []
    latest: dict[tuple[str | None, str | None], list[Result]] = {}
    for result in sorted(results, key=order):
        kind = result.platform, result.time_of_day
        before = latest[kind][-1].time if kind in latest else None
        if result.span or not (before and result.time and result.time - before <= _SAME_PASS):
            latest[kind] = []
            passes.append(latest[kind])
        latest[kind].append(result)
    return [Overpass(tuple(members)) for members in passes]


@dataclass(frozen=True)
class Variable:
    """A layer, as the results that are used together have it."""

    name: str
    title: str
    unit: str
    step: float | None
    labels: tuple[str, ...]
    """The bands that are read. With none, it is the first, whatever its name."""

    def bands_in(self, result: Result) -> list[int] | None:
        """Their numbers in a result's file; None if it lacks the layer, or has other bands."""
        asset = result.assets.get(self.name)
        if asset is None or asset.unit != self.unit:
            return None
        if not self.labels:
            return [1]
        if sorted(asset.labels) != sorted(self.labels):
            return None
        return [asset.labels.index(label) + 1 for label in self.labels]


def variables_of(
    passes: Iterable[Overpass], asked: Iterable[str] | None, usual: Iterable[str]
) -> tuple[list[Variable], list[str]]:
    """The layers asked for, or those of `usual` that there are, with sentences on their gaps."""
    results = [result for overpass in passes for result in overpass.results]
    present = sorted({name for result in results for name in result.assets} - {"qa"})
    names = list(dict.fromkeys(asked or [name for name in usual if name in present] or present[:1]))
    if lacking := [name for name in names if name not in present] or not names:
        what = f"a layer {lacking[0]!r}" if isinstance(lacking, list) else "any layer"
        raise InputError(f"no item has {what}; their layers are {', '.join(present) or 'none'}")
    variables, notes = [], []
    for name in names:
        several = name in ("fractions", "image")
        assets = (result.assets[name] for result in results if name in result.assets)
        kinds = Counter(
            Variable(name, a.title, a.unit, a.scale if a.nodata else None, a.labels * several)
            for a in assets
        )
        variables.append(variable := kinds.most_common(1)[0][0])
        if without := sum(variable.bands_in(result) is None for result in results):
            notes.append(
                f"{without} of {len(results)} items lack {name}, or have other bands in it."
            )
    if "fractions" in names and len({r.endmembers for r in results if "fractions" in r.assets}) > 1:
        notes.append(
            "The items were unmixed with different endmembers, so a change in fractions need not "
            f"be one on the ground; for a time series, run them all with one {OPTION.endmembers} "
            "file."
        )
    return variables, notes
