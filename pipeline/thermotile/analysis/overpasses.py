"""A catalog's results, chosen by place, time and property, and grouped by overpass."""

import hashlib
import json
import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Any

from odc.geo.geobox import GeoBox

from thermotile.analysis.options import LayerOptions, Selection
from thermotile.errors import OPTION, InputError, UsageError
from thermotile.report.ground import is_daytime, item_grid
from thermotile_store import urls
from thermotile_store.stac import catalog
from thermotile_store.stac.filters import QueryError
from thermotile_store.stac.search import matching
from thermotile_store.times import format_time, parse_time

SAME_PASS = timedelta(minutes=15)
"""A satellite's next scene is under a minute later, and its next orbit 100 minutes."""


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
    endmembers: tuple[str | None, str]
    """The id of the set of endmembers, if the item states one, and a hash of their spectra."""
    methods: dict[str, str]
    """The method of the steps `lst` and `emissivity`, where the item has them."""
    instruments: tuple[str, ...]
    caveats: tuple[str, ...]
    has_cloud_mask: bool
    min_cloud_distance: float | None = None
    """Pixels that are nearer to cloud than this many metres are left out."""
    max_uncertainty: float | None = None
    """Pixels whose LST is more uncertain than this many kelvin are left out."""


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
    """Find the overpasses, oldest first, and give a sentence for each kind of item left out."""
    root = catalog.root_of(url)
    try:
        with matching(root, bbox, selection.datetime, selection.filter) as matches:
            total, count = matches.index.metadata.num_rows, len(matches)
            results = [found for item in matches.items() if (found := read_result(item))]
    except QueryError as error:
        raise UsageError(str(error)) from None
    notes = []
    if unplaced := count - len(results):
        notes.append(f"Items with no place on a map are left out: {unplaced}.")
    scenes = [result for result in results if result.span is None]
    if scenes and len(scenes) < len(results):
        notes.append("The catalog's composites are left out, as it also has scenes.")
    results = [result for result in scenes or results if is_selected(result, selection)]
    if not results:
        raise InputError(
            f"none of the {total:,} items of {urls.redact(root)} lies on a map and fits the "
            "selection; `thermotile search` lists them"
        )
    results, limit_notes = with_limits(results, selection)
    return group_overpasses(results), notes + limit_notes


def with_limits(results: list[Result], asked: LayerOptions) -> tuple[list[Result], list[str]]:
    """Set the limits on distance to cloud and on uncertainty, and say where they cannot apply."""
    limits: dict[str, Any] = {
        "min_cloud_distance": asked.min_cloud_distance,
        "max_uncertainty": asked.max_uncertainty,
    }
    lacking = {
        "min_cloud_distance": ("no cloud mask", sum(not r.has_cloud_mask for r in results)),
        "max_uncertainty": (
            "no LST uncertainty",
            sum("lst_uncertainty" not in r.assets for r in results),
        ),
    }
    notes = []
    for name, (what, count) in lacking.items():
        if limits[name] and count == len(results):
            raise InputError(f"the items have {what}, so {OPTION[name]} cannot apply; leave it out")
        if limits[name] and count:
            notes.append(
                f"{count} of {len(results)} items have {what}, so {OPTION[name]} leaves out none "
                "of their pixels."
            )
    return [replace(result, **limits) for result in results], notes


def is_selected(result: Result, selection: Selection) -> bool:
    """Tell whether a result is of the months and the time of day that were asked for."""
    in_months = not selection.months or (result.time and result.time.month in selection.months)
    return bool(in_months) and selection.time_of_day in (None, result.time_of_day)


def read_result(item: catalog.Item) -> Result | None:
    """Take what is needed from an item. None if it has no place on a map."""
    known = item["properties"]
    catalog.check_version(known.get("thermotile:format_version"), f"the item {item['id']}")
    if (grid := item_grid(known)) is None or not item.get("geometry"):
        return None
    time = span = None
    if known.get("thermotile:time_known", True):
        time = parse_time(known["datetime"] or known["start_datetime"])
    if known.get("thermotile:composite"):
        span = parse_time(known["start_datetime"]), parse_time(known["end_datetime"])
    is_day = is_daytime(item)
    time_of_day = None if is_day is None else "day" if is_day else "night"
    assets = {name: _asset(asset) for name, asset in item["assets"].items() if asset.get("bands")}
    methods = {step: known.get(f"thermotile:{step}_method") for step in ("lst", "emissivity")}
    return Result(
        id=item["id"],
        time=time,
        span=span,
        platform=known.get("platform"),
        time_of_day=time_of_day,
        grid=grid,
        assets=assets,
        endmembers=_endmember_keys(known["thermotile:steps"]),
        methods={step: method for step, method in methods.items() if method},
        instruments=tuple(known.get("instruments") or ()),
        caveats=tuple(known.get("thermotile:assumptions") or ()),
        has_cloud_mask=known.get("eo:cloud_cover") is not None,
    )


def _endmember_keys(steps: list[dict[str, Any]]) -> tuple[str | None, str]:
    step: dict[str, Any] = next((step for step in reversed(steps) if step["step"] == "unmix"), {})
    spectra = [(each.get("name"), each.get("spectrum")) for each in step.get("endmembers") or []]
    text = json.dumps([spectra, step.get("shade") or "keep"])
    return step.get("endmember_set"), hashlib.sha256(text.encode()).hexdigest()[:8]


def _share_endmembers(results: list[Result]) -> bool:
    keys = [result.endmembers for result in results if "fractions" in result.assets]
    ids, hashes = {key[0] for key in keys}, {key[1] for key in keys}
    return len(hashes) < 2 or (len(ids) == 1 and None not in ids)


def _asset(asset: dict[str, Any]) -> Asset:
    first, labels = asset["bands"][0], tuple(band["name"] for band in asset["bands"])
    nodata = None if first.get("nodata") in (None, "nan") else float(first["nodata"])
    scaling = float(first["raster:scale"]), float(first["raster:offset"])
    return Asset(asset["href"], asset["title"], labels, first["unit"], *scaling, nodata)


def group_overpasses(results: list[Result]) -> list[Overpass]:
    """Group the results by overpass, oldest first."""

    def order(result: Result) -> tuple[float, str]:
        return result.time.timestamp() if result.time else math.inf, result.id

    passes: list[list[Result]] = []
    latest: dict[tuple[str | None, str | None], list[Result]] = {}
    for result in sorted(results, key=order):
        kind = result.platform, result.time_of_day
        before = latest[kind][-1].time if kind in latest else None
        if result.span or not (before and result.time and result.time - before <= SAME_PASS):
            latest[kind] = []
            passes.append(latest[kind])
        latest[kind].append(result)
    return [Overpass(tuple(members)) for members in passes]


@dataclass(frozen=True)
class Variable:
    """A layer that is read from several results, with the unit and bands that most have."""

    name: str
    title: str
    unit: str
    step: float | None
    labels: tuple[str, ...]
    """The names of the bands to read. If there are none, the first band is read."""

    def bands_in(self, result: Result) -> list[int] | None:
        """Find their numbers in a result's file. None if it lacks the layer, or has other bands."""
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
    """Choose the layers asked for, or those of `usual` that exist, and say which items lack one."""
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
    if "fractions" in names and not _share_endmembers(results):
        notes.append(
            "The items were unmixed with different endmembers, so a change in fractions may not "
            f"be a change on the ground. For a time series, run them all with {OPTION.endmembers} "
            "shared, reference or one file."
        )
    return variables, notes
