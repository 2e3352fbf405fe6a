"""Make the lazy scene of a statistic over many overpasses."""

import math
from collections.abc import Sequence
from datetime import datetime
from typing import Any

import numpy as np
from odc.geo.geobox import GeoBox

from thermotile.analysis.caveats import item_caveats, mixed_sources
from thermotile.analysis.composite.kernels import cycle
from thermotile.analysis.composite.tile import CompositeTile
from thermotile.analysis.overpasses import Overpass, Variable
from thermotile.errors import OPTION, InputError
from thermotile.scene import Layer, Scene, assume, new_scene, record, with_image, with_layer
from thermotile.sensors.bands import Band
from thermotile.tiling import Out, from_reader
from thermotile_store.times import format_time

_YEAR_SECONDS = cycle.YEAR_DAYS * 86400
_MOST_LISTED = 500
_SHORT_TREND_YEARS = 10


def composite(
    passes: Sequence[Overpass],
    variables: Sequence[Variable],
    stat: str,
    grid: GeoBox,
    tile: int,
    excluded: int,
    notes: Sequence[str] = (),
) -> Scene:
    """Make a lazy composite.

    Parameters
    ----------
    passes
        Overpasses that have a time, oldest first.
    variables
        The layers. The count, the trend and the cycle are those of the first.
    stat
        median, mean, max, min, pNN or cycle.
    grid, tile
        The grid of the result, and the edge of its tiles in pixels.
    excluded
        The bits of `qa` whose pixels are left out.
    notes
        Caveats from choosing the results.
    """
    main = variables[0]
    if stat == "cycle" and main.labels:
        raise InputError(
            f"a cycle is fitted to a layer of one band, and {main.name} has several; name "
            f"another first in {OPTION.layers}"
        )
    times = [overpass.first.time for overpass in passes if overpass.first.time]
    middle = times[0] + (times[-1] - times[0]) / 2
    years = tuple((time - middle).total_seconds() / _YEAR_SECONDS for time in times)
    days = tuple(time.timetuple().tm_yday for time in times)
    stats = tuple(_stat_of(variable, stat, variable is main) for variable in variables)
    read = CompositeTile(tuple(passes), days, years, tuple(variables), stats, grid, excluded)
    outputs = [Out(np.float32, len(variable.labels) or None) for variable in variables]
    outputs += [*(Out() for _ in read.fitted_names), Out(np.uint16), Out(np.uint16)]
    *arrays, count, flags = from_reader(read, grid.shape.yx, tile, outputs)

    scene = new_scene(grid, flags, {**_attrs(passes, times, middle), "tile": tile})
    for variable, own, values in zip(variables, stats, arrays, strict=False):
        if variable.name == "image":
            bands = [Band(label, unit=variable.unit) for label in variable.labels]
            scene = with_image(scene, values, bands)
        else:
            scene = with_layer(scene, _layer(variable, own), values, variable.labels)
    scene = with_layer(scene, Layer("count", f"Observations of {main.name}"), count)
    for name, values in zip(read.fitted_names, arrays[len(variables) :], strict=True):
        scene = with_layer(scene, _fitted_layer(name, main), values)

    results = [result for overpass in passes for result in overpass.results]
    about_dates = _cycle_caveats(days, years) if stat == "cycle" else _line_caveats(days, years)
    for text in [*mixed_sources(passes), *notes, *about_dates, *item_caveats(results)]:
        scene = assume(scene, text)
    ids = [result.id for result in results]
    used = {"overpasses": len(passes), "scenes": len(ids), "items": ids[:_MOST_LISTED]}
    return record(scene, "composite", None, method=stat, **used)


def _stat_of(variable: Variable, stat: str, is_first: bool) -> str:
    """Choose a layer's statistic. Only the mean of fractions still sums to one."""
    if stat == "cycle":
        return stat if is_first else "mean"
    return "mean" if variable.name in ("fractions", "lst_uncertainty") else stat


def _layer(variable: Variable, stat: str) -> Layer:
    title = f"{variable.title}, {'annual mean' if stat == 'cycle' else stat}"
    title += " of single observations" * (variable.name == "lst_uncertainty")
    dim = "endmember" if variable.labels else None
    return Layer(variable.name, title, variable.unit, variable.step, dim=dim)


def _fitted_layer(field: str, main: Variable) -> Layer:
    """Describe a field of `Cycle` as a layer."""
    quantity, yearly = field.removesuffix("_error"), f"{main.unit} year-1".removeprefix("1 ")
    title, unit = {
        "mean": (f"annual mean of {main.name}", main.unit),
        "amplitude": (f"annual amplitude of {main.name}", main.unit),
        "peak_day": (f"day of the year with the highest {main.name}", "day"),
        "trend": (f"trend of {main.name}", yearly),
    }[quantity]
    if quantity == field:
        return Layer(field, title[0].upper() + title[1:], unit)
    name = f"{main.name}_error" if quantity == "mean" else field
    return Layer(name, f"Standard error of the {title}", unit)


def _attrs(passes: Sequence[Overpass], times: list[datetime], middle: datetime) -> dict[str, Any]:
    moments = {"start_datetime": times[0], "datetime": middle, "end_datetime": times[-1]}
    attrs: dict[str, Any] = {name: format_time(time) for name, time in moments.items()}
    results = [result for overpass in passes for result in overpass.results]
    stac = attrs["stac"] = {
        "thermotile:composite": True,
        "thermotile:overpasses": len(passes),
        "thermotile:platforms": sorted({r.platform for r in results if r.platform}),
        "thermotile:months": sorted({time.month for time in times}),
    }
    if len(platforms := {result.platform for result in results}) == 1:
        attrs["platform"] = platforms.pop()
    if instruments := sorted({name for result in results for name in result.instruments}):
        stac["instruments"] = instruments
    for step in ("lst", "emissivity"):
        if methods := sorted({r.methods[step] for r in results if step in r.methods}):
            stac[f"thermotile:{step}_method"] = "+".join(methods)
    if time_of_day := passes[0].first.time_of_day:
        stac["thermotile:daytime"] = time_of_day == "day"
    return attrs


def _line_caveats(days: Sequence[int], years: Sequence[float]) -> list[str]:
    if len(years) > 1 and years[-1] - years[0] < 1.9:
        return ["The dates span under two years, so the trend is weather and season."]
    if abs(np.exp(2j * math.pi * np.array(days) / cycle.YEAR_DAYS).mean()) < 0.85:
        return [
            "The trend is a straight line through dates of several seasons, so it partly reflects "
            f"their spacing; {OPTION.stat} cycle fits the seasons too."
        ]
    return []


def _cycle_caveats(days: Sequence[int], years: Sequence[float]) -> list[str]:
    """Say what a pixel that is clear on every date would lack, and what the fit means."""
    best = cycle.fit_cycle(np.zeros((len(days), 1), np.float32), np.array(days), np.array(years))
    if len(days) < cycle.LEAST_DATES:
        return [
            f"No pixel has a cycle: it needs {cycle.LEAST_DATES} dates, and there are {len(days)}."
        ]
    texts = [
        "The cycle is that of clear skies at the time of the overpass. A pixel needs "
        f"{cycle.LEAST_DATES} clear dates, spread over the year, to have one."
    ]
    if np.isnan(best.mean[0]):
        texts = ["The dates cover too little of the year, so there is no annual mean or cycle."]
    if np.isnan(best.trend[0]):
        texts.append(f"There is no trend: it needs {cycle.LEAST_TREND_DATES} dates over two years.")
    elif (span := years[-1] - years[0]) < _SHORT_TREND_YEARS:
        texts.append(f"The dates span {span:.0f} years, so the trend is more weather than climate.")
    return texts
