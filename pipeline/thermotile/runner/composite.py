"""A catalog's results to composites: one item for each period and time of day."""

import calendar
import os
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Annotated, Any, Literal

from odc.geo.geobox import GeoBox
from pydantic import BeforeValidator, Field

from thermotile.errors import InputError
from thermotile.readers.overpasses import Overpass, select, variables_of
from thermotile.runner.cluster import Cluster
from thermotile.runner.cube import USUAL_LAYERS, CubeOptions, cube_grid
from thermotile.runner.execute import execute
from thermotile.runner.jobs import Planned, digest_of
from thermotile.runner.options import RunOptions, validated
from thermotile.runner.run import Path, output_root
from thermotile.runner.summary import RunSummary
from thermotile.scene import assume
from thermotile.stages.comparison import spelled
from thermotile.stages.composite import composite as composite_scene
from thermotile_store import catalog

_VERSION = 1
_TILE = 512
"""That of the COGs' blocks."""
_SEASONS = ("DJF", "MAM", "JJA", "SON")

Lower = BeforeValidator(spelled({}))


class CompositeOptions(CubeOptions):
    stat: Annotated[str, Lower, Field(pattern=r"^(median|mean|max|min|p\d\d?(\.\d+)?|p100)$")] = (
        "median"
    )
    by: Annotated[Literal["all", "year", "season", "month"], Lower] = "all"


def composite(url: Path, out: Path, **options: Any) -> RunSummary:
    """Write composites of the catalog at `url` into the one at `out`.

    `options` are the flags of `thermotile composite`, with underscores.
    """
    given = {name: value for name, value in options.items() if value is not None}
    running = validated(
        RunOptions, {k: given.pop(k) for k in RunOptions.model_fields if k in given}
    )
    asked, root = validated(CompositeOptions, given), output_root(out)
    source = catalog.root_of(os.fspath(url))
    passes, notes = select(source, running.bbox, asked)
    groups: dict[str, list[Overpass]] = defaultdict(list)
    for overpass in passes:
        if time := overpass.first.time:
            parts = _period(asked.by, time), overpass.first.time_of_day
            groups["-".join(filter(None, parts))].append(overpass)
    if not groups:
        raise InputError("no item has a time; run the scenes again with --acquired")
    if undated := len(passes) - sum(map(len, groups.values())):
        notes.append(f"Items with no time are left out: {undated}.")
    grid = cube_grid(passes, running.bbox, asked)
    # Composites of other selections may share the output, so they must not share a name.
    narrowed = asked.model_dump(exclude_defaults=True, exclude={"stat", "by", "time_of_day"})
    suffix = f"-{digest_of(narrowed, running.bbox)[:6]}" if narrowed or running.bbox else ""
    tile = running.tile or _TILE
    jobs = [
        _Job(f"{asked.stat}-{name}{suffix}", [source], members, asked, grid, tile, notes)
        for name, members in groups.items()
    ]
    return execute(jobs, root, running)


def _period(by: str, time: datetime) -> str:
    """Seasons and months gather all years, so that their trends compare like with like."""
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
    tile: int
    notes: list[str]

    def digest(self) -> str:
        # A result that is redone gets a new folder.
        inputs = [r.assets["qa"].url.split("/")[-3:] for p in self.passes for r in p.results]
        place = str(self.grid.crs), self.grid.affine[:6], self.grid.shape.yx
        return digest_of(_VERSION, self.asked.model_dump(), place, inputs)

    def plan(self, cluster: Cluster) -> Planned:
        asked = self.asked
        variables, notes = variables_of(self.passes, asked.layers, USUAL_LAYERS)
        scene = composite_scene(
            self.passes, variables, asked.stat, self.grid, self.tile, asked.excluded
        )
        for text in [*self.notes, *notes]:
            scene = assume(scene, text)
        period = {"thermotile:period": _period(asked.by, self.passes[0].first.time or datetime.min)}
        scene = scene.assign_attrs(id=self.name, stac=scene.attrs["stac"] | period)
        return Planned(scene, "image" in scene, lambda url, notify: (scene, {}))
