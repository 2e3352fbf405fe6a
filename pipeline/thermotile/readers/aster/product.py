"""An ASTER product from its bands and what is known of the granule."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from thermotile.errors import OPTION, InputError
from thermotile.files.archives import shown
from thermotile.files.odl import to_number
from thermotile.kernels.radiometry import earth_sun_distance
from thermotile.readers import layers
from thermotile.readers.aster.files import AsterBand
from thermotile.readers.aster.granule import TELESCOPES, Granule, band_number, telescope_of
from thermotile.readers.band_names import table_gain
from thermotile.readers.options import ReadOptions
from thermotile.readers.product import Channel, JoinedBands, Product, Raster
from thermotile.readers.stored_bands import finest_grid, holding_counts
from thermotile.readers.user_metadata import DARK_BELOW_DEGREES, add_time_and_sun, ignored_options
from thermotile.sensors.bands import Band
from thermotile.sensors.sensor_file import SensorBand, load_sensor
from thermotile_store.grid import Window

_SWIR_FAILED = "2008-04"
_OPTIONS = ("gains", "recalibrate", "acquired", "sun_elevation", "sun_azimuth")
_NO_TEMPERATURE = 2000


def granule_product(
    granule: Granule, bands: dict[str, AsterBand], options: ReadOptions, stated: Mapping[str, Any]
) -> Product:
    if not bands:
        raise InputError(
            f"{granule.name} has its metadata here, but no .hdf file and no GeoTIFFs of its bands; "
            "get them into the same folder"
        )
    notes = ignored_options(options, *_OPTIONS)
    attrs = _attributes(granule, stated)
    add_time_and_sun(attrs, next(iter(bands.values())).grid, options, notes)
    if "LST" in bands or granule.level in ("05", "08"):
        rasters = [_reference(granule, bands)]
    else:
        usable = _usable(granule, bands, attrs, notes)
        rasters = [_radiance(n, band, granule, attrs, options, notes) for n, band in usable.items()]
    if any(band.moved for band in bands.values()):
        notes.append(
            "The files take the centres of the corner pixels for their edges; the grid was put "
            "back on whole 15, 30 and 90 m pixels, which moves it by at most half a pixel."
        )
    attrs["assumptions"] = list(dict.fromkeys(notes))
    return Product(granule.name, finest_grid(rasters, granule.name), tuple(rasters), attrs)


def _attributes(granule: Granule, stated: Mapping[str, Any]) -> dict[str, Any]:
    attrs = {key: value for key, value in stated.items() if value is not None}
    attrs |= granule.geometry | {"sensor": "aster", "platform": "terra", "instrument": "aster"}
    attrs |= {"level": (granule.level or "L1T").replace("0", "AST_0"), "warped": True}
    if granule.first("CALENDARDATE") or "datetime" not in attrs:
        attrs |= {"datetime": time} if (time := granule.time) else {}
    if cover := granule.numbers("SCENECLOUDCOVERAGE"):
        attrs["stated_cloud_cover"] = cover[0]
    if "view_zenith" in attrs:
        attrs["view_zenith"] = abs(attrs["view_zenith"])
    return attrs


def _usable(
    granule: Granule, bands: dict[str, AsterBand], attrs: dict[str, Any], notes: list[str]
) -> dict[str, AsterBand]:
    """The bands that measured something, in the sensor's order."""
    names = [n for own in TELESCOPES.values() for n in own if n in bands and not granule.is_off(n)]
    present = set(map(telescope_of, names))
    if attrs.get("sun_elevation", 90) < DARK_BELOW_DEGREES:
        notes.append("This is a night scene: only its thermal bands are used.")
    elif "VNIR" not in present:
        notes.append("The granule has no VNIR bands.")
    elif attrs.get("datetime", "") >= _SWIR_FAILED:
        notes.append("ASTER's SWIR has been unusable since April 2008, so only VNIR is unmixed.")
    elif "SWIR" not in present:
        notes.append("The granule has no SWIR bands, so only VNIR is unmixed.")
    elif "datetime" not in attrs:
        notes.append("With no date, SWIR was taken to be sound, as it was until April 2008.")
    if "TIR" not in present:
        notes.append("The granule has no thermal bands.")
    if attrs.get("datetime", "") >= _SWIR_FAILED:
        names = [name for name in names if name not in TELESCOPES["SWIR"]]
    if attrs.get("sun_elevation", 90) < DARK_BELOW_DEGREES and "TIR" in present:
        names = [name for name in names if name in TELESCOPES["TIR"]]
    if not names:
        raise InputError(
            f"{granule.name} has no usable band: each of {', '.join(bands)} was switched off, or "
            "is SWIR from after its failure in April 2008"
        )
    return {name: bands[name] for name in names}


def _radiance(
    name: str,
    stored: AsterBand,
    granule: Granule,
    attrs: dict[str, Any],
    options: ReadOptions,
    notes: list[str],
) -> Raster:
    known = load_sensor("aster").bands[name]
    distance = earth_sun_distance(attrs["datetime"]) if "datetime" in attrs else 1.0
    band = known.band("radiance", distance)
    if band.is_thermal and stored.dtype in ("uint8", "int8"):
        raise InputError(
            f"{shown(stored.url)} is 8-bit, as a browse picture is, and ASTER's thermal counts "
            "have 12 bits; use the original file"
        )
    if not band.is_thermal and attrs.get("sun_elevation", 90) < DARK_BELOW_DEGREES:
        band = replace(band, usable=False)
    gain = _gain(known, stored, granule, options, notes)
    offset = -gain
    if line := (options.recalibrate or {}).get(band_number(name)):
        gain, offset = gain * line[0], offset * line[0] + line[1]
        notes.append(f"Band {name} was recalibrated as {line[0]:.7g} L {line[1]:+.7g}.")
    channel = Channel(band, gain, offset, stored.fill, 4095 if band.is_thermal else 255)
    raster = Raster(name, stored.grid, stored.dtype, stored.read, (channel,))
    return holding_counts(raster, stored.url)


def _gain(
    band: SensorBand, stored: AsterBand, granule: Granule, options: ReadOptions, notes: list[str]
) -> float:
    """The granule's own coefficient, else that of its setting, else that of the user's.

    One `--gains` serves a whole run, so it never overrides what a granule says of itself.
    """
    number = band_number(band.name)
    own, given = granule.gains.get(number), (options.gains or {}).get(number)
    stated = granule.numbers(f"INCL{number}")
    if not stated and "RADIANCE_GAIN" in stored.tags:
        stated = (to_number(stored.tags["RADIANCE_GAIN"], "RADIANCE_GAIN", shown(stored.url)),)
    if own is None and stated:
        own = next((s for s, gain in band.gains.items() if _close(gain, stated[0])), None)
    if given and own in band.gains and own != given:
        notes.append(
            f"Band {number} has its own gain, {own}, so {OPTION.gains} had no effect on it."
        )
    elif given and own not in band.gains:
        notes.append(f"The gains were given as {_listed(options.gains or {})}.")
        return table_gain(band, {number: given})
    gain = table_gain(band, {number: own} if own else {})
    if stated and not _close(gain, stated[0]):
        raise InputError(
            f"{granule.name}: band {number} has gain {own or 'NOR'}, which is {gain:g} a count, "
            f"but states {stated[0]:g}; get the file again"
        )
    return stated[0] if stated else gain


def _close(gain: float, other: float) -> bool:
    return math.isclose(gain, other, rel_tol=0.1)


def _listed(gains: Mapping[str, str]) -> str:
    return ",".join(f"{band}={gain}" for band, gain in gains.items())


def _reference(granule: Granule, bands: dict[str, AsterBand]) -> Raster:
    """AST_08's temperature, or AST_05's emissivity with the main thermal band first."""
    if "LST" in bands:
        names, layer, step, fill = ["LST"], layers.REFERENCE_LST, 0.1, (0, _NO_TEMPERATURE)
    else:
        names = sorted(set(bands) & set(TELESCOPES["TIR"]), key=lambda n: (n != "B13", n))
        layer, step, fill = layers.REFERENCE_EMISSIVITIES, 0.001, (0, 0)
    if not names or any(bands[name].grid != bands[names[0]].grid for name in names):
        raise InputError(f"{granule.name} has no temperature or emissivities on one grid")
    first = bands[names[0]]
    if np.dtype(first.dtype).kind == "f":
        raise InputError(
            f"{shown(first.url)} is in floating point, so it may be scaled already; rename it, so "
            "that it is read as a plain raster"
        )
    channels = tuple(Channel(Band(name), step, 0.0, fill) for name in names)
    read = JoinedBands(tuple(partial(_fill_as_zero, bands[name]) for name in names))
    return Raster(layer.name, first.grid, first.dtype, read, channels, target=layer)


def _fill_as_zero(band: AsterBand, window: Window) -> np.ndarray:
    """A crop may have a nodata value of its own, beside the product's two."""
    values = band.read(window)
    return np.where(np.isin(values, band.fill), 0, values)
