"""Put the profiles of a reanalysis, or of soundings, at a scene's nodes."""

import math
from collections import defaultdict
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np

from thermotile.errors import OPTION, InputError
from thermotile.files.archives import shown
from thermotile.kernels import geolocation
from thermotile.methods.thermal.kernels.interpolation import nearest_known
from thermotile.methods.thermal.kernels.profiles import Sounding, make_sounding
from thermotile.methods.thermal.nodes import Nodes, listed
from thermotile.readers.weather import humidity
from thermotile.readers.weather import variables as known
from thermotile.readers.weather.archive import Archive, open_archive
from thermotile.readers.weather.soundings import FEWEST_LEVELS, LOWEST_TOP, Ascent, read_ascents

_FURTHEST_KM, _LONGEST_HOURS = 500.0, 12.0
"""Between a scene and a sounding that serves it."""
_DOUBLING_KM, _DOUBLING_HOURS = 100.0, 4.0
"""At this distance or time from a sounding, the variance of its errors is taken to double."""
_MOST_LEVELS = 256


class Profiles(NamedTuple):
    sounding: Sounding
    """At the nodes, row by row."""
    gaps: np.ndarray
    """The nodes that the source does not cover. They have the nearest node's profile."""
    lowest: np.ndarray
    """The height of the lowest level at each node."""
    from_ground: bool
    """The lowest level is the ground at the profile's own place, as in a sounding."""
    file: str
    error_factor: float = 1.0
    """How much larger the errors are than those of a profile at the scene's place and time."""
    notes: tuple[str, ...] = ()


def check_profiles(url: str, time: datetime | None) -> None:
    """Raise InputError for what is wrong with the source, whatever the scene's place."""
    archive = open_archive(url)
    if archive and archive.has(known.TEMPERATURE):
        archive.near(known.TEMPERATURE, time)
    else:
        _by_station(_ascents(url, archive)[0], time, url)


def find_profiles(url: str, nodes: Nodes) -> Profiles:
    """Interpolate the profiles of a file, a zip or a folder to the nodes' places and time."""
    archive = open_archive(url)
    if archive and archive.has(known.TEMPERATURE):
        return _from_grids(archive, nodes)
    ascents, problems = _ascents(url, archive)
    return _from_ascents(ascents, nodes, url, problems)


def require_place(url: str, nodes: Nodes) -> None:
    if not nodes.has_place:
        raise InputError(
            f"the scene has no CRS, so {shown(url)} cannot be placed on it; give "
            f"{OPTION.source_crs}"
        )


def _from_grids(archive: Archive, nodes: Nodes) -> Profiles:
    require_place(archive.url, nodes)
    is_relative = not archive.has(known.SPECIFIC_HUMIDITY) and archive.has(known.RELATIVE_HUMIDITY)
    wanted = [
        known.TEMPERATURE,
        known.RELATIVE_HUMIDITY if is_relative else known.SPECIFIC_HUMIDITY,
    ]
    wanted += [known.HEIGHT] * archive.has(known.HEIGHT)
    samples = [archive.sample(v, nodes.time, nodes.latitude, nodes.longitude) for v in wanted]
    pressure = np.array(sorted(samples[0].levels, reverse=True))
    values = np.full((3, *nodes.secant.shape, len(pressure)), np.nan)
    for target, sample in zip(values, samples, strict=False):
        for index, level in enumerate(pressure):
            target[..., index] = sample.levels.get(level, np.nan)
    both = np.isfinite(values[0] + values[1])
    gaps = (both.sum(-1) < FEWEST_LEVELS) | ~both[..., pressure <= LOWEST_TOP].any(-1)
    if gaps.all():
        levels = ", ".join(f"{hpa:g}" for hpa in pressure)
        raise InputError(
            f"{shown(archive.url)} has the levels {levels:.200} hPa; "
            f"a profile needs temperature and humidity on {FEWEST_LEVELS} or more, from the "
            f"ground up to {LOWEST_TOP:g} hPa at least"
        )
    kelvin, water, height = values[:, *nearest_known(gaps)].reshape(3, gaps.size, -1)
    if is_relative:
        water = water / 100 * humidity.at_saturation(kelvin, pressure, with_ice=True)
    else:
        water = humidity.from_specific_humidity(water)
    sounding = make_sounding(pressure, kelvin, water, height)
    lowest = sounding.height_at(pressure[np.isfinite(kelvin + water).argmax(-1)])
    files = listed(file for sample in samples for file in sample.files)
    notes = tuple(f"A file was passed over: {problem}." for problem in archive.problems[:3])
    return Profiles(sounding, gaps, lowest.reshape(gaps.shape), False, files, notes=notes)


def _ascents(url: str, archive: Archive | None) -> tuple[list[Ascent], list[str]]:
    """Read a table, or those of a folder. Also return why any file of a folder was passed over."""
    if archive is None:
        return read_ascents(url), []
    ascents, problems = [], list(archive.problems)
    for table in archive.tables:
        try:
            ascents += read_ascents(table)
        except InputError as error:
            problems.append(str(error))
    if not ascents:
        other = f"; give it as {OPTION.water_vapour}" * archive.has(known.WATER_VAPOUR)
        raise InputError(
            f"{shown(url)} has no {known.TEMPERATURE.title} and no table of a profile{other}"
            + "".join(f"; {problem}" for problem in problems[:3])
        )
    return ascents, problems


def _by_station(
    ascents: list[Ascent], time: datetime | None, url: str
) -> list[tuple[Ascent, float, float]]:
    """Weight each station's profiles linearly in time.

    Returns each profile that counts, with its weight and the hours to its station's nearest one.
    """
    if time is None and any(ascent.time for ascent in ascents):
        raise InputError(
            f"{shown(url)} is matched by time, which the scene lacks; give {OPTION.acquired}"
        )
    stations: dict[object, list[tuple[float, Ascent]]] = defaultdict(list)
    for ascent in ascents:
        hours = (ascent.time - time) / timedelta(hours=1) if ascent.time and time else 0.0
        stations[ascent.place and tuple(np.round(ascent.place, 1))].append((hours, ascent))
    weighted = []
    for place, own in stations.items():
        own = sorted((pair for pair in own if abs(pair[0]) <= _LONGEST_HOURS), key=lambda p: p[0])
        hours_of = [hours for hours, _ in own]
        if place is None and len(set(hours_of)) < len(own):
            raise InputError(
                f"{shown(url)} has several profiles for the scene's time, and none has a place: "
                f"{listed(ascent.file for _, ascent in own)}; give just one"
            )
        for share, (_, ascent) in zip(np.eye(len(own)), own, strict=True):
            if weight := float(np.interp(0, hours_of, share)):
                weighted.append((ascent, weight, min(map(abs, hours_of))))
    if not weighted:
        nearest = min(abs(hours) for own in stations.values() for hours, _ in own)
        raise InputError(
            f"the nearest profile in {shown(url)} is {nearest:,.1f} hours from the scene, of "
            f"{time:%Y-%m-%d %H:%M} UTC; give one within {_LONGEST_HOURS:g} hours, or one with no "
            "time"
        )
    return weighted


def _from_ascents(ascents: list[Ascent], nodes: Nodes, url: str, problems: list[str]) -> Profiles:
    """Weight the stations by inverse squared distance, which falls smoothly to 0 at the limit."""
    weighted = _by_station(ascents, nodes.time, url)
    km = np.array([_kilometres(ascent, nodes) for ascent, _, _ in weighted])
    weights = (np.maximum(_FURTHEST_KM - km, 0) / (km + 1)) ** 2
    weights *= np.array([weight for _, weight, _ in weighted])[:, None, None]
    if (gaps := ~weights.any(axis=0)).all():
        raise InputError(
            f"the nearest profile in {shown(url)} is {km.min():,.0f} km from the scene; give one "
            f"within {_FURTHEST_KM:g} km, or one with no latitude and longitude"
        )
    weights = weights[:, *nearest_known(gaps)].reshape(len(km), -1).T
    near = np.flatnonzero(weights.any(axis=0))
    used, weights = [weighted[i][0] for i in near], weights[:, near] / weights.sum(1, keepdims=True)
    pressure = np.unique(np.concatenate([[1100.0], *(ascent.pressure for ascent in used)]))[::-1]
    if len(pressure) > _MOST_LEVELS:
        pressure = np.append(np.arange(1100.0, 5, -5), [5, 3, 2, 1])
    values, grounds = zip(*(_on_levels(ascent, pressure) for ascent in used), strict=True)
    with np.errstate(invalid="ignore"):
        means = [
            weights @ np.nan_to_num(x) / (weights @ np.isfinite(x)) for x in np.stack(values, 1)
        ]
    main = near[weights.mean(axis=0).argmax()]
    away, hours = float(km.min(axis=0).mean()), weighted[main][2]
    factor = math.hypot(1, away / _DOUBLING_KM, hours / _DOUBLING_HOURS)
    notes = [f"A file was passed over: {problem}." for problem in problems[:3]]
    if factor > 1.2:
        notes.append(
            f"The nearest profile is {away:.0f} km and {hours:.1f} hours from the scene, so its "
            f"errors are taken to be {factor:.1f} times as large."
        )
    lowest = (weights @ np.array(grounds)).reshape(gaps.shape)
    files = listed(ascent.file for ascent in used)
    return Profiles(Sounding(pressure, *means), gaps, lowest, True, files, factor, tuple(notes))


def _kilometres(ascent: Ascent, nodes: Nodes) -> np.ndarray:
    if ascent.place is None or not nodes.has_place:
        return np.zeros(nodes.secant.shape)
    station = geolocation.unit_vectors(*np.reshape(ascent.place, (2, 1, 1)))
    places = geolocation.unit_vectors(nodes.latitude, nodes.longitude)
    return geolocation.distance(station, places) / 1000


def _on_levels(ascent: Ascent, pressure: np.ndarray) -> tuple[np.ndarray, float]:
    """Interpolate temperature, water and height to these levels, and find the ground's height."""
    own = make_sounding(ascent.pressure, *np.array(ascent[-3:])[:, None])
    kelvin, water, height = (
        np.interp(-np.log(pressure), -np.log(own.pressure), values[0], right=np.nan)
        for values in (own.kelvin, np.log(own.water), own.height)
    )
    return np.array([kelvin, np.exp(water), height]), own.height_at(ascent.pressure[:1]).item()
