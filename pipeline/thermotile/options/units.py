"""The unit in which temperatures are shown. Stored temperatures are always kelvin."""

import re
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Literal

from pydantic import BeforeValidator

from thermotile.options.declare import Options, option

ZERO_CELSIUS = 273.15

_SYMBOLS = {"kelvin": "K", "celsius": "°C", "fahrenheit": "°F"}
_DIFFERENCE_ENDINGS = ("uncertainty", "error", "std", "amplitude", "trend", "heat_island")

Units = Annotated[
    Literal["celsius", "kelvin", "fahrenheit"],
    BeforeValidator(lambda value: units_named(str(value)) or value),
]


def units_named(text: str) -> str | None:
    """Give celsius, kelvin or fahrenheit for a unit such as `degC` or `°F`. None for any other."""
    word = re.sub(r"^(°|deg(rees?)?)?[\s_-]*", "", text.strip().lower())
    return next((name for name in _SYMBOLS if word in (name, name[0])), None)


def units_option(default: str) -> Any:
    """Declare `units` with this default, for a field of type `Units`."""
    return option(default, "Unit of the temperatures in tables, pages and maps.")


class UnitsOptions(Options):
    section: ClassVar[str] = "Units"

    units: Units = units_option("kelvin")


@dataclass(frozen=True)
class Conversion:
    """Converts stored values to shown ones: `scale * value + offset`.

    It takes numbers and arrays. None stays None.
    """

    symbol: str
    """The unit of the result, such as `°C` or `°F year-1`."""
    scale: float = 1.0
    offset: float = 0.0

    def __call__(self, value: Any) -> Any:
        return None if value is None else value * self.scale + self.offset

    def difference(self, value: Any) -> Any:
        """Convert a difference between two values, or their spread. It takes no offset."""
        return None if value is None else value * self.scale

    def inverse(self, value: Any) -> Any:
        """Convert a shown value, such as a limit that a user typed, back to the stored unit."""
        return None if value is None else (value - self.offset) / self.scale


def from_kelvin(units: str) -> Conversion:
    """Give the conversion of temperatures from kelvin to `units`."""
    scale, offset = {"celsius": (1.0, -ZERO_CELSIUS), "fahrenheit": (1.8, -459.67)}.get(
        units, (1.0, 0.0)
    )
    return Conversion(_SYMBOLS[units], scale, offset)


def layer_conversion(layer: str, unit: str, units: str) -> Conversion:
    """Give the conversion of a layer's values.

    Parameters
    ----------
    layer
        The name of an asset or a column. It tells a temperature, such as `lst`, from a difference,
        such as `lst_uncertainty`, `amplitude`, `trend` or `heat_island`.
    unit
        The stored unit. Values that are not in `K`, or `K` per something, stay as they are.
    units
        celsius, kelvin or fahrenheit.
    """
    if unit.partition(" ")[0] != "K":
        return Conversion(unit)
    shown = from_kelvin(units)
    if unit == "K" and not layer.endswith(_DIFFERENCE_ENDINGS):
        return shown
    return Conversion(shown.symbol + unit[1:], shown.scale)
