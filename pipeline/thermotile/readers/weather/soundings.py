"""Read profiles of the atmosphere from a table: a radiosonde's ascent, or one typed by a user."""

from dataclasses import replace
from datetime import datetime
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from thermotile.errors import InputError
from thermotile.files.row_times import row_times
from thermotile.files.table_cells import MISSING, name_key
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
MAX_PROFILES = 20_000

_METRES_PER_KELVIN = 29.27
"""The thickness of a layer of dry air whose pressure falls by a factor of e."""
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
_PLACE = {"latitude": ["lat"], "longitude": ["lon", "long"]}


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
    table = read_table(url, required, optional | _PLACE)
    pressure, kelvin, height = (_values(table, key) for key in (*required, "height"))
    columns = np.array([pressure, kelvin, _water(table, pressure, kelvin), height])
    rows = np.flatnonzero((pressure > 0) & np.isfinite(kelvin))
    if table.separator == " ":  # Between spaces, a blank cell moves the later ones to the left.
        rows = rows[[all(table.rows[row]) for row in rows.tolist()]]
    keys = _times_and_places(table)
    if len(groups := _groups(rows, keys, pressure)) > MAX_PROFILES:
        raise InputError(
            f"{table.name} is over the limit of {MAX_PROFILES:,} profiles; keep only those near "
            "the scenes in place and time"
        )
    found = [_ascent(table.name, keys[g[pressure[g].argmax()]], columns[:, g]) for g in groups]
    if ascents := [ascent for ascent in found if _is_whole(ascent)]:
        _check_heights(table, ascents)
        return ascents
    in_kpa = rows.size and 50 < pressure[rows].max() < 110
    raise InputError(
        f"{table.name} has no profile with temperature and humidity on {FEWEST_LEVELS} levels or "
        f"more, from the ground up to {LOWEST_TOP:g} hPa at least; "
        + (_advice("pressure", "kPa") if in_kpa else "add the levels that it lacks")
    )


def _suffixes(column: _Column) -> list[str]:
    return [*column.units, "degC", "degK"]


def _values(table: Table, key: str) -> np.ndarray:
    """Read a column in the unit that its heading states, or else in the usual one."""
    if key not in table:
        return np.full(len(table), np.nan)
    known, values, unit = _COLUMNS[key], table.readings(key), _stated_unit(table, key)
    if not unit and key == "dewpoint":
        unit = _stated_unit(table, "temperature")
    if key == "relative_humidity" and unit in ("", "%") and not (values > 1.5).any():
        unit = "fraction"  # No real profile is under 1.5% at every level.
    if key == "relative_humidity" and table.header[table.position(key)].lower() == "r":
        _check_not_mixing_ratio(table, values)
    if (conversion := known.units.get(unit_key(unit or known.usual_unit))) is None:
        raise InputError(f"{table.name}: {key} is in {unit!r:.40}; give it in {known.usual_unit}")
    with np.errstate(over="ignore"):
        values = values * conversion[0] + conversion[1]
        if key == "pressure":  # 999 hPa is no code for a gap
            given = table.numbers(key, missing=True) * conversion[0]
            values = np.where((given > 0) & (given <= known.limits[1]), given, values)
    if (wrong := (values < known.limits[0]) | (values > known.limits[1])).any():
        problem = f"is no {key.replace('_', ' ')} in {unit or known.usual_unit}; {_advice(key)}"
        raise table.error(int(wrong.argmax()), key, problem)
    return values


def _advice(key: str, unit: str = "") -> str:
    return f"state the unit in the heading, as `{key} ({unit or _COLUMNS[key].other_unit})`"


def _check_not_mixing_ratio(table: Table, values: np.ndarray) -> None:
    """Refuse a column `r`, which is ERA5's relative humidity, if it may be a mixing ratio."""
    most = np.nanmax(values, initial=0)
    if 0 < most < 0.03 or 1 < most < 30:
        raise InputError(
            f"{table.name} does not say what its column r holds; call it relative_humidity or "
            "mixing_ratio"
        )


def _check_heights(table: Table, ascents: list[Ascent]) -> None:
    """Refuse heights that do not go with the pressures: those in another unit or from the ground.

    The weather moves a pressure level near the ground by less than 800 m.
    """
    for ascent in ascents:
        if not (given := np.isfinite(ascent.height) & (ascent.pressure >= 300)).any():
            continue
        layers = (ascent.kelvin[1:] + ascent.kelvin[:-1]) / 2 * -np.diff(np.log(ascent.pressure))
        lowest = 44331 * (1 - (ascent.pressure[0] / 1013.25) ** 0.19026)  # standard atmosphere
        usual = lowest + _METRES_PER_KELVIN * np.cumsum([0, *layers])[given]
        errors = np.abs(ascent.height[given] - usual)
        if (wrong := errors > 800 + 0.05 * np.abs(usual - lowest)).any():
            at = wrong.argmax()
            unit = "km" if ascent.height[given][at] < usual[at] else "ft"
            raise InputError(
                f"{table.name} has a height of {ascent.height[given][at]:g} m at "
                f"{ascent.pressure[given][at]:g} hPa, which lies near {usual[at]:.0f} m; give "
                f"heights above sea level and {_advice('height', unit)}, or remove the column"
            )


def _stated_unit(table: Table, key: str) -> str:
    heading, known = table.header[table.position(key)], _COLUMNS[key]
    endings = (
        unit
        for name in (key, *known.names)
        for unit in _suffixes(known)
        if name_key(unit) and name_key(heading) == name_key(name + unit)
    )
    return table.unit(key).strip("-") or next(endings, "%" * heading.endswith("%"))


def _water(table: Table, pressure: np.ndarray, kelvin: np.ndarray) -> np.ndarray:
    """Convert the first column of humidity that has values to a mole fraction."""
    given = (key for key in _HUMIDITIES if np.isfinite(_values(table, key)).any())
    if (key := next(given, None)) is None:
        raise InputError(f"{table.name} has no humidity; add one of {', '.join(_HUMIDITIES)}")
    values = _values(table, key)
    if key == "dewpoint" and (values > kelvin + 2).sum() > (values <= kelvin).sum():
        raise InputError(
            f"{table.name} has dewpoints above its temperatures; check the order of the headings"
        )
    with np.errstate(all="ignore"):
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
    return np.where(water < 0, np.nan, water)  # -1 or -9 marks a gap


def _times_and_places(table: Table) -> list[_Key]:
    """Read each row's time and place. A row that leaves them out has those of the row above."""
    rows = [table.rows[0]]
    for row in table.rows[1:]:
        pairs = zip(rows[-1], row, strict=True)
        rows.append([above if cell.lower() in MISSING else cell for above, cell in pairs])
    table = replace(table, rows=rows)
    places: list[tuple[float, float] | None] = [None] * len(table)
    longitude = np.zeros(len(table))
    if "latitude" in table and "longitude" in table:
        latitude, longitude = table.numbers("latitude"), table.numbers("longitude")
        for key, values, limit in (("latitude", latitude, 90), ("longitude", longitude, 360)):
            if (wrong := np.abs(values) > limit).any():
                raise table.error(
                    int(wrong.argmax()), key, f"is not from -{limit} to {limit} degrees; correct it"
                )
        places = list(zip(latitude.tolist(), longitude.tolist(), strict=True))
    seconds = row_times(table).at(longitude)
    times = [None] * len(table) if seconds is None else seconds.round().astype("M8[s]").tolist()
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
