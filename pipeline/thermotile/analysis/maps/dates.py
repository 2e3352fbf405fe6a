"""The dates of a catalog that can be put on a map: its overpasses and its composites."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import shapely

from thermotile.analysis.caveats import item_caveats
from thermotile.analysis.options import Selection
from thermotile.analysis.overpasses import (
    Overpass,
    Result,
    group_overpasses,
    is_selected,
    read_result,
)
from thermotile.errors import OPTION, InputError, UsageError
from thermotile.readers.area import Area
from thermotile.report import words
from thermotile.report.layers import ShownLayer, in_order, shown_layers
from thermotile_store import urls
from thermotile_store.boxes import Box
from thermotile_store.stac import catalog
from thermotile_store.stac.filters import QueryError
from thermotile_store.stac.search import matching

_MOST_NAMED = 12


@dataclass(frozen=True)
class ShownScene:
    """One item, with what is needed to show it."""

    result: Result
    properties: dict[str, Any]
    layers: dict[str, ShownLayer]
    """By name, with the main one first."""
    box: Box
    footprint: shapely.Geometry
    """Both in degrees."""


@dataclass(frozen=True)
class Date:
    """The scenes of one overpass, or one composite."""

    scenes: tuple[ShownScene, ...]

    @property
    def overpass(self) -> Overpass:
        return Overpass(tuple(scene.result for scene in self.scenes))

    @property
    def is_composite(self) -> bool:
        return self.scenes[0].result.span is not None

    @property
    def period(self) -> str:
        properties, result = self.scenes[0].properties, self.scenes[0].result
        is_day = result.time_of_day and result.time_of_day == "day"
        return words.period_text(properties | {"thermotile:daytime": is_day})

    @property
    def platforms(self) -> list[str]:
        return words.platforms_of(self.scenes[0].properties)

    @property
    def caveats(self) -> list[str]:
        return item_caveats(self.overpass.results)

    def having(self, layer: str) -> list[ShownScene]:
        return [scene for scene in self.scenes if layer in scene.layers]

    def valid_pixels(self, layer: str) -> int:
        bands = (scene.layers[layer].band for scene in self.having(layer))
        return sum(band.get("statistics", {}).get("count") or 0 for band in bands)


def find_dates(
    url: str, area: Area | None, selection: Selection, units: str, item: str | None = None
) -> tuple[list[Date], list[str]]:
    """List a catalog's dates, oldest first, and say which items were left out.

    Parameters
    ----------
    url
        The catalog.
    area, selection
        Which of its items to use.
    units
        The unit in which temperatures are to be shown.
    item
        The id of the only item to use.
    """
    root, scenes, unplaced = catalog.root_of(url), {}, 0
    box, outline = (area.box, area.shape if area.is_outline else None) if area else (None, None)
    try:
        with matching(root, box, selection.datetime, selection.filter, outline=outline) as matches:
            total, ids = matches.index.metadata.num_rows, matches.column("id").to_pylist()
            if item:
                matches.rows = matches.rows[[name == item for name in ids]]
            for found in matches.items():
                if (result := read_result(found)) is None:
                    unplaced += 1
                elif is_selected(result, selection):
                    scenes[result.id] = _scene(found, result, units)
    except QueryError as error:
        raise UsageError(str(error)) from None
    if item and ids and item not in ids:
        raise UsageError(f"there is no item {item!r} to show; the items are {_some(ids)}")
    if not scenes:
        remedy = "`thermotile search` lists them"
        remedy = "`thermotile rectify` gives a scene its place" if unplaced else remedy
        raise InputError(
            f"none of the {total:,} items of {urls.redact(root)} lies on a map and fits the "
            f"selection; {remedy}"
        )
    # A composite's time is the middle of its dates, and must not join it to a scene of that time.
    results = [scene.result for scene in scenes.values()]
    passes = group_overpasses([result for result in results if not result.span])
    passes += group_overpasses([result for result in results if result.span])
    dates = [Date(tuple(scenes[result.id] for result in each.results)) for each in passes]
    return dates, [f"Items with no place on a map are left out: {unplaced}."] * bool(unplaced)


def _scene(item: catalog.Item, result: Result, units: str) -> ShownScene:
    properties = {k: v for k, v in item["properties"].items() if k != "thermotile:steps"}
    layers = {layer.name: layer for layer in shown_layers(item, units)}
    footprint = shapely.make_valid(shapely.geometry.shape(item["geometry"]))
    return ShownScene(result, properties, layers, tuple(item["bbox"]), footprint)


def all_layers(dates: Sequence[Date]) -> dict[str, ShownLayer]:
    """Gather the layers that any of the dates has, by name, with the main one first."""
    scenes = [scene for date in dates for scene in date.scenes]
    layers = {name: layer for scene in reversed(scenes) for name, layer in scene.layers.items()}
    assets = in_order(dict.fromkeys(layer.asset for layer in layers.values()))
    return dict(sorted(layers.items(), key=lambda pair: assets.index(pair[1].asset)))


def layer_named(asked: str | None, names: Sequence[str]) -> str:
    """Find a layer by its name, its asset or its band, in any case. By default, take the first."""
    if not names:
        raise InputError("the items have no layer but their flags, so there is nothing to show")
    if asked is None:
        return names[0]
    wanted = asked.strip().casefold()
    for part in (slice(None), slice(0, 1), slice(1, None)):
        for name in names:
            if ":".join(name.casefold().split(":", 1)[part]) == wanted:
                return name
    raise UsageError(
        f"there is no layer {asked!r} to show; {OPTION.layer} takes {_some(names, 30)}"
    )


def _some(names: Sequence[str], most: int = _MOST_NAMED) -> str:
    return ", ".join(names[:most]) + f" and {len(names) - most:,} more" * (len(names) > most)
