"""The weather variables that are read: their names in files, and their units."""

import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

import numpy as np

from thermotile.errors import InputError

GRAVITY = 9.80665
SURFACE = 0.0
"""The level of a variable that is not on pressure levels."""

Levels = dict[float, np.ndarray]
"""Values at some places, by pressure level in hPa."""


class Slab(NamedTuple):
    """One variable of one file at one time."""

    variable: "Variable"
    time: datetime | None
    url: str
    read: Callable[[np.ndarray, np.ndarray], Levels]
    """Takes flat latitudes and longitudes. Values are NaN where the file has none."""


@dataclass(frozen=True, eq=False)
class Variable:
    """A quantity, with the names and units that it has in the usual products."""

    title: str
    netcdf_names: tuple[str, ...]
    grib_names: tuple[str, ...]
    """As GDAL names the elements of GRIB editions 1 and 2."""
    units: dict[str, tuple[float, float]]
    """The factor and offset that convert each unit, spelled as by `unit_key`."""
    limits: tuple[float, float]
    """The values that are possible on Earth, after conversion."""
    on_levels: bool = False

    def conversion(self, unit: str, origin: str) -> tuple[float, float]:
        """Return the factor and offset for `unit`. `origin` names the file in the error."""
        if (found := self.units.get(unit_key(unit))) is None:
            stated = f"is in {unit!r:.40}" if unit else "has no unit"
            raise InputError(
                f"{origin}: the {self.title} {stated}, which cannot be converted; "
                f"state one of {', '.join(self.units)}"
            )
        return found

    def check(self, values: np.ndarray, origin: str) -> None:
        """Refuse converted values that are impossible. NaN passes."""
        if (wrong := values[(values < self.limits[0]) | (values > self.limits[1])]).size:
            raise InputError(
                f"{origin} gives an impossible {self.title}, {wrong[0]:g}; check the unit and the "
                "fill value that it states"
            )


def unit_key(unit: str) -> str:
    """Drop what differs between spellings of a unit: `kg m**-2` and `[kg/m^2]` give `kgm2`."""
    plain = unicodedata.normalize("NFKC", re.sub("[º˚]", "", unit)).lower()
    return re.sub(r"[\s*^/_.·\[\]()°\u2212-]|deg(rees?)?", "", plain)


def _factors(factor: float, *units: str) -> dict[str, tuple[float, float]]:
    return dict.fromkeys(units, (factor, 0.0))


_KELVIN = (
    _factors(1, "k", "kelvin")
    | dict.fromkeys(("c", "celsius"), (1.0, 273.15))
    | dict.fromkeys(("f", "fahrenheit"), (5 / 9, 255.3722))
)
_METRES = _factors(1, "m", "gpm") | _factors(1 / GRAVITY, "m2s2") | _factors(1000, "km")
_METRES |= _factors(0.3048, "ft", "feet") | _factors(1, "metres", "meters", "masl")
HECTOPASCALS = _factors(1, "hpa", "mb", "mbar", "millibar", "millibars") | _factors(0.01, "pa")
HECTOPASCALS |= _factors(10, "kpa")

WATER_VAPOUR = Variable(
    "column water vapour (tcwv)",
    ("tcwv", "tqv", "pr_wtr", "prw", "pwat", "tpw", "pwv", "water_vapour", "water_vapor"),
    ("PWC", "TCWV", "TCIWV", "PWAT"),
    _factors(1, "cm", "gcm2") | _factors(0.1, "kgm2", "mm") | _factors(100, "m"),
    (-0.01, 10),
)
AIR_TEMPERATURE = Variable(
    "air temperature at 2 m (t2m)",
    ("t2m", "2t", "tas", "air", "air_temperature", "temperature_2m"),
    ("2T", "TMP 2-HTGL", "T 2-HTGL"),
    _KELVIN,
    (175, 335),
)
GROUND_HEIGHT = Variable(
    "surface geopotential (z)",
    ("z", "orog", "phis", "hgt"),
    ("Z 0-SFC", "GP 0-SFC", "HGT 0-SFC"),
    _METRES,
    (-500, 9000),
)
GROUND_PRESSURE = Variable(
    "surface pressure (sp)", ("sp", "ps", "pres"), ("SP", "PRES 0-SFC"), HECTOPASCALS, (250, 1100)
)
TEMPERATURE = Variable(
    "temperature on pressure levels (t)",
    ("t", "ta", "air", "temperature"),
    ("T", "TMP"),
    _KELVIN,
    (120, 345),
    on_levels=True,
)
SPECIFIC_HUMIDITY = Variable(
    "specific humidity on pressure levels (q)",
    ("q", "qv", "hus", "shum", "specific_humidity"),
    ("Q", "SPFH"),
    _factors(1, "kgkg", "kgkg1", "gg", "1") | _factors(0.001, "gkg", "gkg1"),
    (-0.001, 0.06),
    on_levels=True,
)
RELATIVE_HUMIDITY = Variable(
    "relative humidity on pressure levels (r)",
    ("r", "rh", "hur", "rhum", "relative_humidity"),
    ("R", "RH"),
    _factors(1, "%", "percent") | _factors(100, "1", "fraction"),
    (-20, 200),
    on_levels=True,
)
HEIGHT = Variable(
    "geopotential on pressure levels (z)",
    ("z", "zg", "gh", "h", "hgt", "geopotential"),
    ("Z", "GP", "HGT", "GH"),
    _METRES,
    (-2000, 120_000),
    on_levels=True,
)
VARIABLES = (
    WATER_VAPOUR, AIR_TEMPERATURE, GROUND_HEIGHT, GROUND_PRESSURE,
    TEMPERATURE, SPECIFIC_HUMIDITY, RELATIVE_HUMIDITY, HEIGHT,
)  # fmt: skip
