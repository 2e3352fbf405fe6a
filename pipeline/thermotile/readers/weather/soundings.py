"""Read profiles of the atmosphere from a table: a radiosonde's ascent, or one typed by a user."""

import re
from datetime import datetime
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from thermotile.errors import InputError
from thermotile.files.tables import Table, read_table
from thermotile.readers.weather import humidity
from thermotile.readers.weather.variables import (
    HECTOPASCALS,
    HEIGHT,
    RELATIVE_HUMIDITY,
    SPECIFIC_HUMIDITY,
    TEMPERATURE,
    unit_key,
)
from thermotile_store import urls

FEWEST_LEVELS = 4
LOWEST_TOP = 500.0
"""hPa. A profile must reach this high, so that it holds most of the water."""

_MISSING = -999
_NEXT_ASCENT = 300.0
"""hPa. A larger jump between two rows of a drifting sonde starts the next ascent."""


_Key = tuple[datetime | None, tuple[float, float] | None]
"""A row's time and place."""


class _Column(NamedTuple):
    names: tuple[str, ...]
    units: dict[str, tuple[float, float]]
    usual_unit: str
    limits: tuple[float, float]
    """After conversion."""
    other_unit: str
    """The unit that an error suggests."""


_MASS = SPECIFIC_HUMIDITY.units
_COLUMNS = {
    "pressure": _Column(
        ("pres", "p", "air_pressure", "pressure_level", "level"),
        HECTOPASCALS,
        "hPa",
        (0, 1100),
        "Pa",
    ),
    "temperature": _Column(
        ("temp", "t", "air_temperature"), TEMPERATURE.units, "K", TEMPERATURE.limits, "C"
    ),
    "specific_humidity": _Column(("q",), _MASS, "kg/kg", SPECIFIC_HUMIDITY.limits, "g/kg"),
    "dewpoint": _Column(
        ("dewpoint_temperature", "dwpt", "td"), TEMPERATURE.units, "K", (100, 315), "C"
    ),
    "mixing_ratio": _Column(("mixr",), _MASS, "g/kg", SPECIFIC_HUMIDITY.limits, "kg/kg"),
    "relative_humidity": _Column(
        ("relh", "rh", "r"), RELATIVE_HUMIDITY.units, "%", (-20, 200), "%"
    ),
    "height": _Column(
        ("geopotential_height", "hght", "altitude"), HEIGHT.units, "m", HEIGHT.limits, "m"
    ),
}
_HUMIDITIES = ("specific_humidity", "dewpoint", "mixing_ratio", "relative_humidity")
_PLACE_AND_TIME = {
    "latitude": ["lat"],
    "longitude": ["lon", "long"],
    "time": ["datetime", "valid_time", "date"],
}


class Ascent(NamedTuple):
    """One profile, with the ground first. A missing value is NaN."""

    file: str
    time: datetime | None
    place: tuple[float, float] | None
    """Latitude and longitude."""
    pressure: np.ndarray
    """hPa."""
    kelvin: np.ndarray
    water: np.ndarray
    """Mole fraction."""
    height: np.ndarray
    """Metres."""


def read_ascents(url: str) -> list[Ascent]:
    """Read every profile of a table. Rows of one time and place make one profile."""
    return _read(url, urls.stamp_of(url))


@lru_cache(maxsize=1024)
def _read(url: str, stamp: str) -> list[Ascent]:
    # A heading may end in its unit, as `temperature_C` does in the University of Wyoming's files.
    optional = {
        key: [*known.names, *(f"{n} {u}" for n in (key, *known.names) for u in _suffixes(known))]
        for key, known in _COLUMNS.items()
    }
    required = {key: optional.pop(key) for key in ("pressure", "temperature")}
    table = read_table(url, required, optional | _PLACE_AND_TIME)
    pressure, kelvin, height = (_values(table, key) for key in (*required, "height"))
    columns = np.array([pressure, kelvin, _water(table, pressure, kelvin), height])
    rows = np.flatnonzero((pressure > 0) & np.isfinite(kelvin))
    if table.separator == " ":  # Between spaces, a blank cell moves the later ones to the left.
        rows = rows[[all(table.rows[row]) for row in rows.tolist()]]
    keys = _times_and_places(table)
    found = [
        _ascent(table.name, keys[group[pressure[group].argmax()]], columns[:, group])
        for group in _groups(rows, keys, pressure)
    ]
    if ascents := [ascent for ascent in found if _is_whole(ascent)]:
        return ascents
    raise InputError(
        f"{table.name} has no profile with temperature and humidity on {FEWEST_LEVELS} levels or "
        f"more, from the ground up to {LOWEST_TOP:g} hPa at least"
    )


def _suffixes(column: _Column) -> list[str]:
    return [*column.units, "degC", "degK"]


def _values(table: Table, key: str) -> np.ndarray:
    """Read a column in the unit that its heading states, or else in the usual one."""
    if key not in table:
        return np.full(len(table), np.nan)
    known, values = _COLUMNS[key], table.numbers(key, missing=True)
    values[values <= _MISSING] = np.nan
    unit = _stated_unit(table, key)
    if not unit and key == "dewpoint":
        unit = _stated_unit(table, "temperature")
    if not unit and key == "relative_humidity" and not (values > 1.5).any():
        unit = "fraction"  # No real profile is under 1.5% at every level.
    if (conversion := known.units.get(unit_key(unit or known.usual_unit))) is None:
        raise InputError(f"{table.name}: {key} is in {unit!r:.40}; give it in {known.usual_unit}")
    values = values * conversion[0] + conversion[1]
    if (wrong := (values < known.limits[0]) | (values > known.limits[1])).any():
        problem = f"is no {key.replace('_', ' ')} in {unit or known.usual_unit}; {_advice(key)}"
        raise table.error(int(wrong.argmax()), key, problem)
    return values


def _advice(key: str) -> str:
    return f"state the unit in the heading, as `{key} ({_COLUMNS[key].other_unit})`"


def _stated_unit(table: Table, key: str) -> str:
    endings = re.split(r"[_ ]", table.header[table.position(key)])[1:]
    units = (" ".join(endings[start:]) for start in range(len(endings)))
    stated = table.unit(key).strip("-")
    return stated or next((u for u in units if unit_key(u) in _COLUMNS[key].units), "")


def _water(table: Table, pressure: np.ndarray, kelvin: np.ndarray) -> np.ndarray:
    """Convert the first column of humidity that has values to a mole fraction."""
    given = (key for key in _HUMIDITIES if np.isfinite(_values(table, key)).any())
    if (key := next(given, None)) is None:
        raise InputError(f"{table.name} has no humidity; add one of {', '.join(_HUMIDITIES)}")
    values = _values(table, key)
    with np.errstate(divide="ignore", invalid="ignore"):
        saturated = humidity.at_saturation(kelvin, pressure)
        if key == "dewpoint":
            water = humidity.at_saturation(values, pressure)
        elif key == "relative_humidity":
            water = values / 100 * saturated
        elif key == "mixing_ratio":
            water = humidity.from_mixing_ratio(values)
        else:
            water = humidity.from_specific_humidity(values)
        relative = (water / saturated)[(pressure >= LOWEST_TOP) & np.isfinite(water + saturated)]
    if relative.size and not (relative.max() > 0.005 and np.median(relative) < 3):
        raise InputError(
            f"{table.name}: its {key} means a relative humidity of {np.median(relative):.2%}; "
            + _advice(key)
        )
    return water


def _times_and_places(table: Table) -> list[_Key]:
    times: list[datetime | None] = [None] * len(table)
    places: list[tuple[float, float] | None] = [None] * len(table)
    if "time" in table:
        times = [time.replace(tzinfo=None) for time in table.times("time")]
    if "latitude" in table and "longitude" in table:
        latitude, longitude = table.numbers("latitude"), table.numbers("longitude")
        if (wrong := np.abs(latitude) > 90).any():
            raise table.error(int(wrong.argmax()), "latitude", "is not from -90 to 90")
        places = list(zip(latitude.tolist(), longitude.tolist(), strict=True))
    return list(zip(times, places, strict=True))


def _groups(rows: np.ndarray, keys: list[_Key], pressure: np.ndarray) -> list[np.ndarray]:
    """Split the rows into profiles."""
    groups: dict[object, list[int]] = {}
    for row in rows:
        groups.setdefault(keys[row], []).append(row)
    if all(np.ptp(pressure[group]) < _NEXT_ASCENT / 2 for group in groups.values()):
        # A sonde drifts, so each of its levels may have a time and place of its own.
        jumps = np.flatnonzero(np.abs(np.diff(pressure[rows])) > _NEXT_ASCENT) + 1
        return np.split(rows, jumps) if groups else []
    return [np.array(group) for group in groups.values()]


def _ascent(name: str, key: _Key, columns: np.ndarray) -> Ascent:
    levels, first, own = np.unique(-columns[0], return_index=True, return_inverse=True)
    if (differs := np.abs(columns[1] - columns[1, first][own]) > 2).any():
        raise InputError(
            f"{name} has two temperatures at {-levels[own[differs.argmax()]]:g} hPa; if it holds "
            "several profiles, give each its time, or its latitude and longitude"
        )
    return Ascent(urls.basename(name), *key, *columns[:, first])


def _is_whole(ascent: Ascent) -> bool:
    levels = ascent.pressure[np.isfinite(ascent.water)]
    return len(levels) >= FEWEST_LEVELS and levels[0] > LOWEST_TOP >= levels[-1]
