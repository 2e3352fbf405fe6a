"""What a band is, from its name or its wavelength."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

from thermotile.errors import OPTION, InputError, UsageError
from thermotile.sensors.bands import REFLECTIVE_ROLES, THERMAL_ROLES, Band
from thermotile.sensors.sensor_file import Sensor, SensorBand

ROLE_WAVELENGTHS = {
    "blue": (0.45, 0.48, 0.515),
    "green": (0.515, 0.56, 0.6),
    "red": (0.61, 0.66, 0.69),
    "nir": (0.76, 0.85, 0.92),
    "swir1": (1.53, 1.62, 1.76),
    "swir2": (2.05, 2.2, 2.36),
    "mwir": (3.4, 3.75, 4.2),
    "thermal": (10.2, 10.8, 11.6),
    "thermal2": (11.2, 12.0, 12.6),
}
"""The least, usual and greatest centre of a band with each role, um."""

_ALIASES = {
    "r": "red", "g": "green", "b": "blue", "nir08": "nir", "nearinfrared": "nir",
    "swir16": "swir1", "swir22": "swir2", "lwir": "thermal", "lwir11": "thermal",
    "lwir12": "thermal2", "tir1": "thermal", "tir2": "thermal2", "tirs1": "thermal",
    "tirs2": "thermal2", "thermal1": "thermal", "panchromatic": "pan",
}  # fmt: skip
_NUMBERED = re.compile(
    r"(?:(?<![a-z0-9])(?:b|band|ch|channel|imagedata)[ _]?|^(?=\d\d?[nab]?$))"
    r"0?(\d\d?(?:[nab](?![a-z])|_vcid_[12])?)(?!\.?\d)",
    re.I,
)


def role_named(label: str) -> str:
    """Find the role in a label such as `NIR`, `swir_1` or `Band4 - Red`. Empty if it has none."""
    if re.search(r"red.?edge", label, re.I):
        return ""
    whole = re.sub(r"[\s_-]", "", label.lower())
    words = [word for word in re.findall(r"[a-z]+\d*", label.lower()) if len(word) > 1]
    roles = (_ALIASES.get(word, word) for word in (whole, *words))
    return next((role for role in roles if role in (*REFLECTIVE_ROLES, *THERMAL_ROLES)), "")


def sensor_band(sensor: Sensor, label: str) -> SensorBand | None:
    """Find the sensor's band that a label means, by name, number or role."""
    number = match[1] if (match := _NUMBERED.search(label)) else ""
    aliases = {"61": "B6_VCID_1", "62": "B6_VCID_2", "3": "3N"}
    for name in (label, number, aliases.get(number, ""), "" if number else role_named(label)):
        try:
            if name:
                return sensor.named(name)
        except UsageError:
            continue
    return None


def table_gain(band: SensorBand, settings: Mapping[str, str]) -> float:
    """Give an ASTER band's radiance per count. `settings` has `HGH` and the like by band number."""
    number = band.name.removeprefix("B").lstrip("0")
    setting = "NOR" if len(band.gains) == 1 else settings.get(number)
    if setting is None:
        raise InputError(
            f"the gain of band {number} is unknown, and a guess could halve or double it; put the "
            f"granule's .hdf.xml beside it, or give its ASTERGains, as in {OPTION.gains} "
            "1=HGH,2=HGH,3N=NOR,4-9=NOR"
        )
    if setting not in band.gains:
        raise InputError(
            f"band {number} has the unknown gain {setting!r:.40}; give one of "
            f"{', '.join(band.gains)} with {OPTION.gains}"
        )
    return band.gains[setting]


def with_roles(bands: Sequence[Band]) -> list[Band]:
    """Give each vacant role to the usable band whose wavelength suits it best."""
    result = list(bands)
    for role, (low, usual, high) in ROLE_WAVELENGTHS.items():
        free = [
            (abs(band.wavelength - usual), index)
            for index, band in enumerate(result)
            if low <= band.wavelength <= high and band.usable and not band.role
        ]
        if free and all(band.role != role for band in result):
            index = min(free)[1]
            result[index] = replace(result[index], role=role)
    return [
        replace(band, role="tir") if band.wavelength > 7 and not band.role else band
        for band in result
    ]
