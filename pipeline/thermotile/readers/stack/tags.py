"""What a stack's own tags and attributes say. Their keys are in capitals."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, cast

from thermotile.readers.band_names import role_named
from thermotile.readers.options import stated_time
from thermotile.readers.product import Channel
from thermotile.readers.units import micrometres, with_stated_unit
from thermotile.sensors.bands import UNITS, Band, Quantity
from thermotile.sensors.sensor_file import shipped_name

Tags = Mapping[str, Any]

_WAVELENGTH = ("WAVELENGTH", "CENTRAL_WAVELENGTH_UM", "CENTER_WAVELENGTH", "CENTRAL_WAVELENGTH")
_WIDTH = ("FWHM", "BANDWIDTH", "FULL_WIDTH_HALF_MAX")
_GOOD_BAND = ("BBL", "GOOD_WAVELENGTHS", "USABLE")
"""Tags that are 0 for a bad band."""
_TIME = (
    "ACQUISITIONDATETIME", "ACQUISITION_TIME", "DATETIME", "TIME_COVERAGE_START", "START_TIME",
    "ACQUISITION_DATE", "DATE_ACQUIRED",
)  # fmt: skip
_IN_LABEL = re.compile(r"(?<![\d.-])(\d+\.?\d*) ?(nm|nanomet|[uµμ]m|micro)", re.I)


def stated_channel(
    label: str, tags: Tags, scale: float, offset: float, fill: tuple[float, ...], context: str = ""
) -> Channel:
    """Describe a band from its file's tags. `context` is as in `with_stated_unit`."""
    wavelength, width = _number(tags, _WAVELENGTH), _number(tags, _WIDTH)
    unit = str(tags.get("WAVELENGTH_UNITS") or tags.get("WAVELENGTH_UNIT") or "")
    if math.isnan(wavelength) and (match := _IN_LABEL.search(label)):
        wavelength, unit = float(match[1]), match[2]
    centre = micrometres(wavelength, unit)
    if 0.2 <= centre <= 20:
        # GDAL's FWHM_UM stands beside a wavelength in any unit; other widths share its unit.
        width = _number(tags, ("FWHM_UM",)) if math.isnan(width) else width * centre / wavelength
        band = Band(label, role_named(label), centre, width if 0 < width < 20 else math.nan)
    else:
        band = Band(label, role_named(label))
    band = replace(band, usable=_number(tags, _GOOD_BAND) != 0)
    quantity = str(tags.get("QUANTITY", ""))
    if quantity in UNITS and tags.get("UNITS", UNITS[quantity]) == UNITS[quantity]:
        return Channel(
            replace(band, quantity=cast(Quantity, quantity), unit=""), scale, offset, fill
        )
    names = f"{label} {tags.get('LONG_NAME', '')} {tags.get('STANDARD_NAME', '')}"
    unit = str(tags.get("UNITS") or tags.get("UNIT") or "")
    return with_stated_unit(Channel(band, scale, offset, fill), unit, names, context)


def stated_attrs(tags: Tags) -> dict[str, Any]:
    """Read the time, sun and sensor from tags that give them in an unambiguous form."""
    attrs: dict[str, Any] = {}
    for key in filter(tags.get, _TIME):
        try:
            attrs.setdefault("datetime", stated_time(str(tags[key])))
        except ValueError:
            continue
    if abs(elevation := _number(tags, ("SUN_ELEVATION", "SOLAR_ELEVATION_ANGLE"))) <= 90:
        attrs["sun_elevation"] = elevation
    if abs(azimuth := _number(tags, ("SUN_AZIMUTH", "SOLAR_AZIMUTH_ANGLE"))) <= 360:
        attrs["sun_azimuth"] = azimuth % 360
    for key in ("SENSOR", "PLATFORM", "SPACECRAFT_ID"):
        name = shipped_name(str(tags.get(key, "")))
        if name and str(tags[key]).lower() != "terra":  # which carries MODIS too
            attrs["sensor"] = name
    return attrs


def _number(tags: Tags, keys: tuple[str, ...]) -> float:
    for key in keys:
        try:
            return float(tags[key])
        except (KeyError, TypeError, ValueError):
            continue
    return math.nan
