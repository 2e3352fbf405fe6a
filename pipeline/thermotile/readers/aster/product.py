"""An ASTER product from its bands and what is known of the granule."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from thermotile.errors import OPTION, InputError
from thermotile.files.archives import shown
from thermotile.files.odl import to_number
from thermotile.kernels.radiometry import earth_sun_distance
from thermotile.readers import layers
from thermotile.readers.aster.granule import (
    PIXEL_METRES,
    TELESCOPES,
    Granule,
    band_number,
    telescope_of,
)
from thermotile.readers.band_names import table_gain
from thermotile.readers.finished_temperature import temperature_raster
from thermotile.readers.options import ReadOptions
from thermotile.readers.product import Channel, JoinedBands, Product, Raster
from thermotile.readers.product_table import products
from thermotile.readers.scales import Scale
from thermotile.readers.stored_bands import StoredBand, finest_grid
from thermotile.readers.user_metadata import DARK_BELOW_DEGREES, add_time_and_sun, ignored_options
from thermotile.sensors.bands import Band
from thermotile.sensors.sensor_file import SensorBand, load_sensor

Bands = Mapping[str, StoredBand]

_SWIR_FAILED = "2008-04"
_OPTIONS = ("gains", "recalibrate", "acquired", "sun_elevation", "sun_azimuth", "quantity")
_THERMAL_COUNTS = (400, 4095)
"""Lower values are radiance or kelvin."""


def granule_product(
    granule: Granule,
    bands: Bands,
    options: ReadOptions,
    stated: Mapping[str, Any],
    notes: list[str],
) -> Product:
    if not bands:
        raise InputError(
            f"{granule.name} has its metadata here, but no .hdf file and no GeoTIFFs of its bands; "
            "get them into the same folder"
        )
    scaling = ("scale", "offset", "nodata") if "LST" in bands else ()
    notes += ignored_options(options, *_OPTIONS, *scaling)
    attrs = _attributes(granule, stated)
    add_time_and_sun(attrs, next(iter(bands.values())).grid, options, notes)
    if "LST" in bands:
        rasters = _temperature(bands, attrs, options, notes)
    elif granule.level in ("05", "08"):
        rasters = [_emissivity(granule, bands)]
    else:
        usable = _usable(granule, bands, attrs, notes)
        _check_counts(usable, options)
        rasters = [_radiance(n, band, granule, attrs, options, notes) for n, band in usable.items()]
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


def _usable(granule: Granule, bands: Bands, attrs: dict[str, Any], notes: list[str]) -> Bands:
    """Keep the bands that were switched on and working, in the sensor's order."""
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
    stored: StoredBand,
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
    channel = Channel(band, gain, offset, stored.fill(0), 4095 if band.is_thermal else 255)
    return stored.raster(name, channel)


def _gain(
    band: SensorBand, stored: StoredBand, granule: Granule, options: ReadOptions, notes: list[str]
) -> float:
    """Choose a band's gain: the granule's coefficient, else its setting's, else the user's.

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


def _temperature(
    bands: Bands, attrs: dict[str, Any], options: ReadOptions, notes: list[str]
) -> list[Raster]:
    """Make the rasters of AST_08: its temperature, and its quality plane if that is at hand."""
    entry = products()["aster"]
    rasters = [temperature_raster(bands["LST"], entry.layers["lst"], options, notes, True)]
    attrs |= {"lst_product": entry.title, "thermal_resolution": PIXEL_METRES["TIR"]}
    if "QA" in bands:
        # Its cloud bits are not always set, so the product does not count as masked.
        rasters.append(bands["QA"].raster("QA", target="qa", flags=entry.layers["quality"].rules))
    return rasters


def _emissivity(granule: Granule, bands: Bands) -> Raster:
    """Make the raster of AST_05's emissivities, with the main thermal band first."""
    names = sorted(set(bands) & set(TELESCOPES["TIR"]), key=lambda n: (n != "B13", n))
    if not names or any(bands[name].grid != bands[names[0]].grid for name in names):
        raise InputError(f"{granule.name} has no temperature or emissivities on one grid")
    first, entry = bands[names[0]], products()["aster"].layers["emissivity"]
    is_scaled = first.dtype.startswith("float") and first.sample().high <= 1
    scale = Scale() if is_scaled else entry.counts
    channels = tuple(Channel(Band(name), *scale, bands[name].fill(*entry.fill)) for name in names)
    read, layer = JoinedBands([bands[name].read for name in names]), layers.REFERENCE_EMISSIVITIES
    return Raster(layer.name, first.grid, first.dtype, read, channels, target=layer)


def _check_counts(bands: Bands, options: ReadOptions) -> None:
    """Refuse bands in floating point that may have been calibrated already.

    Resampled 8-bit counts look like radiance, so they pass only beside thermal counts.
    """
    if "dn" in (options.quantity or ()):
        return
    floats = {name: band.sample() for name, band in bands.items() if band.dtype.startswith("float")}
    thermal = {name: sample for name, sample in floats.items() if name in TELESCOPES["TIR"]}
    for name, sample in floats.items():
        if name in thermal:
            is_counts = sample.fits(Scale(), _THERMAL_COUNTS)
        else:
            is_counts = sample.whole or (bool(thermal) and sample.high > 2)
        if not is_counts:
            raise InputError(
                f"{bands[name].label} has values up to about {sample.high:.4g}, which may not be "
                f"the product's counts; if they are resampled counts, give {OPTION.quantity} dn; "
                f"else say what they are, as in {OPTION.sensor} aster {OPTION.quantity} radiance"
            )
