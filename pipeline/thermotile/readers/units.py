"""Units as files state them, and the refusal of values that cannot be in the stated unit."""

import math
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from thermotile.errors import OPTION, InputError
from thermotile.readers.product import Channel, Raster
from thermotile.readers.scales import Scale
from thermotile.sensors.bands import Band, Quantity
from thermotile_store.grid import Window

CELSIUS = re.compile(r"(°|deg(rees?)?)?[\s_]*c(elsius)?", re.I)
KELVIN = re.compile(r"(°|deg(rees?)?)?[\s_]*k(elvin)?", re.I)
FAHRENHEIT = re.compile(r"(°|deg(rees?)?)?[\s_]*f(ahrenheit)?", re.I)
FROM_CELSIUS, FROM_FAHRENHEIT = Scale(1.0, 273.15), Scale(5 / 9, 459.67 * 5 / 9)
KELVIN_RANGE = (130.0, 500.0)
"""Bounds on a brightness temperature of the Earth."""
_POWERS = {"": 1.0, "m": 1e-3, "u": 1e-6, "micro": 1e-6}
_PER = re.compile(r"(cm2|m2|sr|um|nm|micron|micrometer)1?")
_SAMPLES = 4096
_TO_KELVIN = {KELVIN: Scale(), CELSIUS: FROM_CELSIUS, FAHRENHEIT: FROM_FAHRENHEIT}
_SURFACE_TEMPERATURE = re.compile(r"surface|kinetic|(?<![a-z])(lst|sst|skt|st_b\d+)(?![a-z])|^st ")
_OTHER_TEMPERATURE = re.compile(r"bright|(?<![a-z])(bt|toa|air)(?![a-z])")


def with_stated_unit(channel: Channel, unit: str, label: str, context: str = "") -> Channel:
    """Scale a channel to our units, if its `unit` and `label` say what it holds.

    `context`, such as the file's name, only tells surface from top of atmosphere.
    """
    key = re.sub(r"[\s^*()/.·_-]", "", unit.lower().replace("µ", "u").replace("μ", "u"))
    label, context = label.lower(), f"{label} {context}".lower()
    quantity: Quantity
    factor, shift = 1.0, 0.0
    if radiance := _radiance_factor(key):
        quantity, factor = "radiance", radiance
    elif scale := temperature_scale(key):
        factor, shift = scale
        is_surface = _SURFACE_TEMPERATURE.search(context) and not _OTHER_TEMPERATURE.search(context)
        quantity = "surface_temperature" if is_surface else "brightness_temperature"
    elif "reflectance" in label + key or (key in ("%", "percent") and channel.band.wavelength < 3):
        toa = re.search(r"toa|top.of.atm", context + key)
        quantity = "toa_reflectance" if toa else "surface_reflectance"
        stated = re.search(r"(?:x|\*|scaled by) ?(10+)(?!\d)", f"{unit.lower()} {label}")
        factor = 0.01 if "%" in key or "percent" in key else 1 / int(stated[1]) if stated else 1
        if stated and channel.gain != 1:  # the file's scale has undone it
            factor = 1
    else:
        return replace(channel, band=replace(channel.band, unit=unit[:40]))
    band = replace(channel.band, quantity=quantity, unit="")
    gain, offset = channel.gain * factor, channel.offset * factor + shift
    return replace(channel, band=band, gain=gain, offset=offset)


def temperature_scale(unit: str) -> Scale | None:
    """Give the scale from a unit of temperature to kelvin, or None for any other unit."""
    unit = unicodedata.normalize("NFKC", re.sub("[º˚]", "°", unit.strip()))
    return next((scale for name, scale in _TO_KELVIN.items() if name.fullmatch(unit)), None)


def micrometres(value: float, unit: str = "") -> float:
    """Convert a wavelength to um. One with no unit is in nm if it is over 50."""
    unit = unit.strip().lower()
    if unit in ("m", "meter", "metre", "meters", "metres"):
        return value * 1e6
    if re.fullmatch(r"wavenumbers?|1 ?/ ?cm|cm\W{0,3}[-\u207b][1¹]", unit):
        return 1e4 / value if value else math.nan
    return value / 1000 if unit.startswith("n") or value > 50 else value


def _radiance_factor(key: str) -> float | None:
    match = re.fullmatch(r"(m|u|micro|)w(?:atts?)?(.*)", key)
    if not match:
        return None
    parts = _PER.findall(match[2])
    # A further number, as in `W/m2/sr/um*100`, is a scale that could be meant either way.
    if len(parts) != 3 or "sr" not in parts or re.search(r"\d", _PER.sub("", match[2])):
        return None
    return _POWERS[match[1]] * (1e4 if "cm2" in parts else 1) * (1e3 if "nm" in parts else 1)


def with_units_checked(raster: Raster) -> Raster:
    """Refuse now what the stored type shows to be wrong, and the rest when pixels are read."""
    checked = [c for c in raster.channels if _limits(c.band)] if raster.target == "image" else []
    for channel in checked:
        whole = np.dtype(raster.dtype).kind in "iu" and channel.gain >= 1
        if whole and "reflectance" in channel.band.quantity:
            raise InputError(
                f"band {channel.band.name} is reflectance in whole numbers, with no scale; give "
                f"{OPTION.scale} 0.0001 for reflectance x 10000, or {OPTION.scale} 0.01 for "
                "percent"
            )
    return replace(raster, read=_CheckedRead(raster.read, raster.channels)) if checked else raster


def _limits(band: Band) -> tuple[float, float] | None:
    """Give the limits between which the median of any part of a real scene lies."""
    if not band.usable:
        return None
    if "reflectance" in band.quantity:
        return -np.inf, 2.0
    if band.quantity == "brightness_temperature":
        return KELVIN_RANGE
    return (0.0, 60.0) if band.quantity == "radiance" and band.wavelength > 7 else None


@dataclass(frozen=True)
class _CheckedRead:
    read: Callable[[Window], np.ndarray]
    channels: tuple[Channel, ...]

    def __call__(self, window: Window) -> np.ndarray:
        stored = self.read(window)
        step = max(1, int((stored[0].size / _SAMPLES) ** 0.5))
        wrong = []
        for channel, values in zip(self.channels, stored[:, ::step, ::step], strict=True):
            if limits := _limits(channel.band):
                fill = np.array([0, *channel.fill]).astype(np.result_type(values, np.float32))
                valid = values[np.isfinite(values) & ~np.isin(values, fill)]
                if valid.size >= 16:
                    median = float(np.median(valid)) * channel.gain + channel.offset
                    if not limits[0] <= median <= limits[1]:
                        wrong.append((channel.band, median))
        # A cube has a few wild bands where the atmosphere is opaque.
        if len(wrong) > len(self.channels) // 16 * 4:
            raise InputError(_unit_error(*wrong[0]))
        return stored


def _unit_error(band: Band, median: float) -> str:
    if "reflectance" in band.quantity:
        unit, scale = ("in percent", 0.01) if median < 150 else ("x 10000", 0.0001)
        remedy = f"if it is reflectance {unit}, give {OPTION.scale} {scale}"
    elif band.quantity == "radiance":
        remedy = (
            f"give {OPTION.scale} and {OPTION.offset} for W m-2 sr-1 um-1, or the right "
            f"{OPTION.quantity}"
        )
    elif -100 < median < 100:
        remedy = f"if it is in Celsius, give {OPTION.offset} 273.15"
    else:
        remedy = f"give the {OPTION.scale} that makes it kelvin"
    return (
        f"band {band.name} has values near {median:.4g}, which is not a possible "
        f"{band.quantity.replace('_', ' ')}; {remedy}; if that value is fill, give {OPTION.nodata}"
    )
