"""What a band measures."""

import math
from dataclasses import dataclass
from typing import Final, Literal

Quantity = Literal[
    "dn", "radiance", "toa_reflectance", "surface_reflectance", "brightness_temperature",
    "surface_temperature",
]  # fmt: skip
"""A `surface_temperature` is a finished result. Such a band has no role in a retrieval."""

UNITS: Final[dict[str, str]] = {
    "dn": "1",
    "radiance": "W m-2 sr-1 um-1",
    "toa_reflectance": "1",
    "surface_reflectance": "1",
    "brightness_temperature": "K",
    "surface_temperature": "K",
}

REFLECTIVE_ROLES: Final = (
    "coastal", "blue", "green", "red", "nir", "cirrus", "swir1", "swir2", "swir", "pan",
)  # fmt: skip
THERMAL_ROLES: Final = ("thermal", "thermal2", "tir", "mwir")
"""`thermal` is the main band near 11 um, `thermal2` its split-window partner, `tir` any other."""


@dataclass(frozen=True)
class Band:
    """One band of a scene. Numbers that are not known are NaN."""

    name: str
    role: str = ""
    wavelength: float = math.nan
    """Centre, um."""
    fwhm: float = math.nan
    """Width, um."""
    quantity: Quantity = "dn"
    """`dn` stands for any value whose calibration is unknown."""
    unit: str = ""
    """Defaults to the quantity's entry in UNITS."""
    resolution: float = math.nan
    """The detector's own, in metres, whatever grid the band has been put on."""
    solar_irradiance: float = math.nan
    """W m-2 um-1 on the scene's date: reflectance = pi L / (this x cos(sun zenith))."""
    k1: float = math.nan
    k2: float = math.nan
    """Brightness temperature = k2 / ln(k1 / L + 1)."""
    usable: bool = True
    """False for a band on a bad-band list. It is carried along and takes part in no fit."""

    def __post_init__(self) -> None:
        if not self.unit:
            object.__setattr__(self, "unit", UNITS[self.quantity])

    @property
    def is_thermal(self) -> bool:
        return self.role in THERMAL_ROLES or self.wavelength > 3.0
