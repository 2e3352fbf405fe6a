"""Make composites of a catalog's results: one item for each period and time of day."""

import calendar
import os
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from odc.geo.geobox import GeoBox

from thermotile.analysis.composite.graph import composite as composite_scene
from thermotile.analysis.composite.options import CompositeOptions
from thermotile.analysis.cube import USUAL_LAYERS, cube_grid
from thermotile.analysis.overpasses import Overpass, select, variables_of
from thermotile.errors import OPTION, InputError
from thermotile.files.outputs import Path, output_root
from thermotile.options.declare import take, validated
from thermotile.readers.area import Area, area_of
from thermotile.readers.area_reading import keep_inside
from thermotile.runner.cluster import Cluster
from thermotile.runner.execute import execute
from thermotile.runner.jobs import Planned, digest_of
from thermotile.runner.options import RunOptions
from thermotile.runner.summary import RunSummary
from thermotile_store.stac.catalog import root_of

_VERSION = 2
_TILE = 512
"""The edge of the COGs' blocks."""
_SEASONS = ("DJF", "MAM", "JJA", "SON")


def composite(catalog: Path, out: Path, **options: Any) -> RunSummary:
    """Compute each pixel's statistic over dates, with its count of observations and its trend.

    Parameters
    ----------
    catalog
        Path or URL of a catalog that earlier runs wrote.
    out
        Path or URL of the catalog for the composites. It gets one item for each period, with day
        and night apart.

    Returns
    -------
    RunSummary
        Has the lists `done`, `skipped` and `failed`.
    """
    running = validated(RunOptions, take(options, RunOptions))
    asked, root = validated(CompositeOptions, options), output_root(out)
    source = root_of(os.fspath(catalog))
    area = area_of(running)
    passes, notes = select(source, area and area.box, asked)
    groups: dict[str, list[Overpass]] = defaultdict(list)
    for overpass in passes:
        if time := overpass.first.time:
            parts = _period(asked.by, time), overpass.first.time_of_day
            groups["-".join(filter(None, parts))].append(overpass)
    if not groups:
        raise InputError(f"no item has a time; run the scenes again with {OPTION.acquired}")
    if undated := len(passes) - sum(map(len, groups.values())):
        notes.append(f"Items with no time are left out: {undated}.")
    grid = cube_grid(passes, area, asked)
    # Composites of other selections may share the output, so they must not share a name.
    narrowed = asked.model_dump(exclude_defaults=True, exclude={"stat", "by", "time_of_day"})
    suffix = f"-{digest_of(narrowed, area and area.key)[:6]}" if narrowed or area else ""
    tile = running.tile or _TILE
    jobs = [
        _Job(f"{asked.stat}-{name}{suffix}", [source], members, asked, grid, area, tile, notes)
        for name, members in groups.items()
    ]
    return execute(jobs, root, running)


def _period(by: str, time: datetime) -> str:
    """Name a time's period. Seasons and months gather all years, for a fair trend."""
    month = f"{time.month:02}-{calendar.month_abbr[time.month].lower()}"
    return {"all": "all", "year": str(time.year), "season": _SEASONS[time.month % 12 // 3]}.get(
        by, month
    )


@dataclass(frozen=True)
class _Job:
    name: str
    urls: list[str]
    passes: Sequence[Overpass]
    asked: CompositeOptions
    grid: GeoBox
    area: Area | None
    tile: int
    notes: list[str]

    def digest(self) -> str:
        # A result that is redone gets a new folder.
        inputs = [r.assets["qa"].url.split("/")[-3:] for p in self.passes for r in p.results]
        place = str(self.grid.crs), self.grid.affine[:6], self.grid.shape.yx
        area = self.area and self.area.key
        return digest_of(_VERSION, self.asked.model_dump(), place, area, inputs)

    def plan(self, cluster: Cluster) -> Planned:
        asked = self.asked
        variables, notes = variables_of(self.passes, asked.layers, USUAL_LAYERS)
        if asked.stat == "cycle" and not asked.layers:
            variables, notes = variables_of(self.passes, [variables[0].name], ())
        where = self.grid, self.tile, asked.excluded
        scene = composite_scene(self.passes, variables, asked.stat, *where, [*self.notes, *notes])
        scene = keep_inside(scene, self.area)
        period = {"thermotile:period": _period(asked.by, self.passes[0].first.time or datetime.min)}
        scene = scene.assign_attrs(id=self.name, stac=scene.attrs["stac"] | period)
        return Planned(scene, "image" in scene, lambda url, notify: (scene, {}))
