"""One lazy scene of a statistic over many overpasses."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np
from odc.geo.geobox import GeoBox

from thermotile import qa
from thermotile.analysis.composite import kernels
from thermotile.analysis.observations import Observation, Observer
from thermotile.analysis.overpasses import Overpass, Variable
from thermotile.errors import OPTION
from thermotile.scene import Layer, Scene, assume, new_scene, record, with_image, with_layer
from thermotile.sensors.bands import Band
from thermotile.tiling import Out, from_reader
from thermotile_store.grid import Window
from thermotile_store.times import format_time

_AVERAGED = {"fractions": "mean", "lst_uncertainty": "mean of single observations"}
"""Only the mean of fractions still sums to one."""
_STACK_VALUES = 2**26
"""Held at once for a percentile: 256 MB. A tile with more is made in strips."""
_KEPT_FLAGS = qa.OUT_OF_RANGE | qa.FALLBACK | qa.REPAIRED | qa.EXTRAPOLATED
_YEAR = 365.25 * 86400
_MOST_LISTED = 500


def composite(
    passes: Sequence[Overpass],
    variables: Sequence[Variable],
    stat: str,
    grid: GeoBox,
    tile: int,
    excluded: int,
) -> Scene:
    """`stat` is median, mean, max, min or pNN. The first variable has the count and the trend."""
    times = [overpass.first.time for overpass in passes if overpass.first.time]
    middle = times[0] + (times[-1] - times[0]) / 2
    years = tuple((time - middle).total_seconds() / _YEAR for time in times)
    read = _Tile(tuple(passes), years, tuple(variables), _share(stat), grid, excluded)
    outputs = [Out(np.float32, len(v.labels) or None) for v in variables]
    *layers, count, trend, flags = from_reader(
        read, grid.shape.yx, tile, [*outputs, Out(np.uint16), Out(), Out(np.uint16)]
    )
    scene = new_scene(grid, flags, {**_attrs(passes, times[0], middle, times[-1]), "tile": tile})
    for variable, values in zip(variables, layers, strict=True):
        if variable.name == "image":
            scene = with_image(
                scene, values, [Band(b, unit=variable.unit) for b in variable.labels]
            )
        else:
            scene = with_layer(scene, _layer(variable, stat), values, variable.labels)
    main = variables[0]
    scene = with_layer(scene, Layer("count", f"Observations of {main.name}"), count)
    unit = "year-1" if main.unit == "1" else f"{main.unit} year-1"
    scene = with_layer(
        scene, Layer("trend", f"Trend of {main.name}", unit, colormap="RdBu_r"), trend
    )
    for text in _caveats(passes, times):
        scene = assume(scene, text)
    ids = [result.id for overpass in passes for result in overpass.results]
    used = {"overpasses": len(passes), "scenes": len(ids), "items": ids[:_MOST_LISTED]}
    return record(scene, "composite", None, method=stat, **used)


def _share(stat: str) -> float | None:
    named = {"median": 0.5, "max": 1.0, "min": 0.0, "mean": None}
    return named[stat] if stat in named else float(stat[1:]) / 100


def _layer(variable: Variable, stat: str) -> Layer:
    title = f"{variable.title}, {_AVERAGED.get(variable.name, stat)}"
    colours = "inferno" if variable.unit == "K" else "viridis"
    dim = "endmember" if variable.labels else None
    return Layer(variable.name, title, variable.unit, variable.step, dim=dim, colormap=colours)


def _attrs(passes: Sequence[Overpass], *times: datetime) -> dict[str, Any]:
    keys = "start_datetime", "datetime", "end_datetime"
    attrs: dict[str, Any] = dict(zip(keys, map(format_time, times), strict=True))
    if len(platforms := {overpass.first.platform for overpass in passes}) == 1:
        attrs["platform"] = platforms.pop()
    attrs["stac"] = {"thermotile:composite": True, "thermotile:overpasses": len(passes)}
    if time_of_day := passes[0].first.time_of_day:
        attrs["stac"]["thermotile:daytime"] = time_of_day == "day"
    return attrs


def _caveats(passes: Sequence[Overpass], times: list[datetime]) -> list[str]:
    texts = []
    phases = [2 * math.pi * time.timetuple().tm_yday / 365.25 for time in times]
    if len(times) > 1 and (times[-1] - times[0]).total_seconds() < 1.9 * _YEAR:
        texts.append("The dates span under two years, so the trend is weather and season.")
    elif abs(np.exp(1j * np.array(phases)).mean()) < 0.85:
        texts.append(
            "The trend is a straight line through dates of several seasons, whose spacing it "
            f"partly reflects; {OPTION.by} season or {OPTION.months} compares like with like."
        )
    if len(platforms := {overpass.first.platform or "unnamed" for overpass in passes}) > 1:
        texts.append(
            f"The composite joins {', '.join(sorted(platforms))}, whose times of day and "
            "calibrations differ."
        )
    return texts


@dataclass(frozen=True)
class _Tile:
    """Gives each variable, then the count, the trend and the flags, for a window."""

    passes: tuple[Overpass, ...]
    years: tuple[float, ...]
    variables: tuple[Variable, ...]
    share: float | None
    """Of the percentile; None for the mean."""
    grid: GeoBox
    excluded: int

    def __call__(self, window: Window) -> list[np.ndarray]:
        rows, columns = window
        bands = max(len(v.labels) if v.name not in _AVERAGED else 0 for v in self.variables) or 1
        # Every date's flags are held too, at half the size of a band.
        values = len(self.passes) * (bands + 0.5) * (columns.stop - columns.start)
        height = max(1, int(_STACK_VALUES * 1.5 / values))
        strips = [
            self._strip((slice(top, min(top + height, rows.stop)), columns))
            for top in range(rows.start, rows.stop, height)
        ]
        return [np.concatenate(parts, axis=-2) for parts in zip(*strips, strict=True)]

    def _strip(self, window: Window) -> list[np.ndarray]:
        observer = Observer(self.grid, window, self.excluded)
        shape = observer.shape
        observed = [observer.observe(overpass) for overpass in self.passes]
        dated = [
            (year, seen) for year, seen in zip(self.years, observed, strict=True) if seen.parts
        ]
        sums = np.zeros((5, math.prod(shape)))
        layers = [
            self._reduced(variable, dated, shape, None if index else sums)
            for index, variable in enumerate(self.variables)
        ]
        count, trend = sums[0].reshape(shape), kernels.slope(sums).reshape(shape)
        return [*layers, count, trend, self._flags([seen for _, seen in dated], layers, count)]

    def _reduced(
        self,
        variable: Variable,
        dated: list[tuple[float, Observation]],
        shape: tuple[int, int],
        sums: np.ndarray | None,
    ) -> np.ndarray:
        size = (len(variable.labels) or 1) * math.prod(shape)
        share = None if variable.name in _AVERAGED else self.share
        stack = np.empty((0 if share is None else len(dated), size), np.float32)
        total, count, kept = np.zeros(size), np.zeros(size, np.int32), 0
        for year, observation in dated:
            if (values := observation.values(variable)) is None:
                continue
            if sums is not None:
                kernels.add_to_line(sums, year, values[0].ravel())
            if share is None:
                kernels.add_to_sum(total, count, values.ravel())
            else:
                stack[kept], kept = values.ravel(), kept + 1
        if share is None:
            result = total / np.where(count, count, np.nan)
        else:
            result = kernels.percentile(stack[:kept], share) if kept else total * np.nan
        return result.reshape((-1, *shape) if variable.labels else shape).astype(np.float32)

    def _flags(
        self, observed: list[Observation], layers: list[np.ndarray], count: np.ndarray
    ) -> np.ndarray:
        """Water or snow where most clear dates had it; where none was clear, what they all had."""
        seen, kept = np.zeros(count.shape, bool), np.zeros(count.shape, np.uint16)
        always = np.full(count.shape, 0xFFFF, np.uint16)
        clear, water, snow = np.zeros((3, *count.shape), np.uint16)
        for observation in observed:
            flags = observation.flags()
            inside, usable = flags & qa.FILL == 0, flags & self.excluded == 0
            seen |= inside
            np.bitwise_and(always, flags, out=always, where=inside)
            flags = flags * usable
            kept |= flags
            clear += usable
            water += flags & qa.WATER != 0
            snow += flags & qa.SNOW != 0
        flags = np.where(clear > 0, kept & _KEPT_FLAGS, always)
        flags |= (water > clear // 2) * np.uint16(qa.WATER) | (snow > clear // 2) * np.uint16(
            qa.SNOW
        )
        bare = flags & (qa.WATER | qa.SNOW) == 0
        for variable, layer in zip(self.variables, layers, strict=True):
            lacking = np.isnan(layer[0] if variable.labels else layer)
            flags |= (lacking & bare if variable.name == "fractions" else lacking) * np.uint16(
                qa.NO_RESULT
            )
        return np.where(seen, flags, np.uint16(qa.FILL))
