"""Apply the user's description to a plain stack or cube. Options win over the file."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from odc.geo.geobox import GeoBox

from thermotile.errors import OPTION, InputError
from thermotile.files.text import read_text
from thermotile.kernels.radiometry import earth_sun_distance, sun_position
from thermotile.readers.band_names import (
    ROLE_WAVELENGTHS,
    role_named,
    sensor_band,
    table_gain,
    with_roles,
)
from thermotile.readers.options import ReadOptions
from thermotile.readers.product import Channel, Product, Raster, SelectedBands
from thermotile.readers.scales import middle_patch
from thermotile.readers.stac_options import StacOptions
from thermotile.readers.stack_temperature import FINISHED, finished_band, with_temperature_layer
from thermotile.readers.times import time_in_name
from thermotile.readers.units import with_units_checked
from thermotile.sensors.bands import Band
from thermotile.sensors.sensor_file import Sensor, load_sensor, sensor_of
from thermotile_store.grid import make_grid

DARK_BELOW_DEGREES = 3.0
"""A sun elevation under which reflectance means nothing."""

_SKIP = "-"
_UNNAMED = re.compile(r"(b|band)?[ _]?0*(\d*)", re.I)


def describe(product: Product, options: ReadOptions) -> Product:
    """Apply the options, find each band's role, and refuse units that are plainly wrong."""
    notes = list(product.attrs.get("assumptions", []))
    product = _with_crs(product, options, notes)
    attrs = dict(product.attrs)
    add_time_and_sun(attrs, product.grid, options, notes)
    sensor = load_sensor(options.sensor, read_text) if options.sensor else sensor_of(attrs)
    if sensor:
        attrs = {"instrument": sensor.instrument or sensor.name, **attrs, **sensor.attrs}
    product = replace(
        product, rasters=tuple(_with_empty_bands_bad(r, notes) for r in product.rasters)
    )
    image = [raster for raster in product.rasters if raster.target == "image"]
    channels = [channel for raster in image for channel in raster.channels]
    if channels:
        named = _named([c.band for c in channels], sensor, attrs, options, notes)
        kept = {index: replace(channels[index], band=band) for index, band in named.items()}
        described = _calibrated(list(kept.values()), len(channels), options, notes)
        described = [_with_aster_gain(channel, sensor, options) for channel in described]
        rasters = _with_channels(product.rasters, dict(zip(kept, described, strict=True)))
        rasters = [_with_usual_fill(raster, sensor, options, notes) for raster in rasters]
        if any(channel.band.quantity == "dn" for channel in described):
            attrs.setdefault("advice", _advice(sensor))
        rasters = with_temperature_layer(rasters, attrs, options, notes)
        product = replace(product, rasters=tuple(map(with_units_checked, rasters)))
    if "lst_product" in attrs and "datetime" not in attrs and (time := time_in_name(product.id)):
        notes.append(f"The time was taken from the name, as UTC; if wrong, give {OPTION.acquired}.")
        attrs["datetime"] = time
        add_time_and_sun(attrs, product.grid, options, notes)
    attrs.pop("numbered_files", None)
    return replace(product, attrs={**attrs, "assumptions": list(dict.fromkeys(notes))})


def ignored_options(options: ReadOptions, *used: str) -> list[str]:
    """Write a caveat that names the given options, other than `used`, as having no effect."""
    names = [name for name in ReadOptions.model_fields if name not in StacOptions.model_fields]
    unused = [n for n in names if n not in used and getattr(options, n) is not None]
    flags = ", ".join(OPTION[name] for name in unused)
    return [f"The product describes itself, so {flags} had no effect on it."] if unused else []


def _advice(sensor: Sensor | None) -> str:
    """Say how bands whose values have no known unit can be made usable."""
    finished = f"if the file holds a finished temperature, give {OPTION.quantity} {FINISHED}"
    if sensor and sensor.name in ("landsat-8", "landsat-9"):
        return (
            f"if the bands hold Level-1 counts, put their MTL file beside them, or give their date "
            f"with {OPTION.acquired} to use Landsat's fixed gains; {finished}"
        )
    return (
        "if the bands are a Landsat product's, put its MTL file beside them, or describe them with "
        f"{OPTION.sensor}, {OPTION.quantity}, {OPTION.scale} and {OPTION.offset}; {finished}"
    )


def _with_empty_bands_bad(raster: Raster, notes: list[str]) -> Raster:
    """Mark the bands that a cube with no list of bad bands leaves empty, as EnMAP's files do."""
    channels = raster.channels
    if not raster.partial_spectra or not all(c.fill and c.band.usable for c in channels):
        return raster
    values = raster.read(middle_patch(raster.grid))
    fill = np.array([channel.fill[0] for channel in channels]).astype(np.result_type(values, "f4"))
    empty = (np.isnan(values) | (values == fill[:, None, None])).all(axis=(1, 2))
    if empty.all() or not empty.any():
        return raster
    notes.append(f"{empty.sum()} bands have no data in the middle of the scene, and are not used.")
    marked = zip(channels, empty.tolist(), strict=True)
    return replace(
        raster, channels=tuple(replace(c, band=replace(c.band, usable=not e)) for c, e in marked)
    )


def _with_crs(product: Product, options: ReadOptions, notes: list[str]) -> Product:
    if options.source_crs is None:
        return product
    if product.grid.affine.is_identity:
        if product.attrs.get("gcps"):
            gcps = {**product.attrs["gcps"], "crs": options.source_crs}
            return replace(product, attrs={**product.attrs, "gcps": gcps})
        raise InputError(
            f"{OPTION.source_crs} was given, but the raster has no map coordinates to go with it; "
            "place it with `thermotile rectify`"
        )
    notes.append(f"The CRS was given as {options.source_crs:.80}.")

    def moved(item: Any) -> Any:
        return replace(
            item, grid=make_grid(item.grid.shape.yx, item.grid.affine, options.source_crs)
        )

    return replace(moved(product), rasters=tuple(map(moved, product.rasters)))


def add_time_and_sun(
    attrs: dict[str, Any], grid: GeoBox, options: ReadOptions, notes: list[str]
) -> None:
    """Put the user's time and sun in `attrs`; a sun that nobody states follows from the time."""
    time = options.acquired or attrs.get("datetime")
    if time and "T" not in time:
        attrs["datetime"] = f"{time}T00:00:00Z"
        notes.append(f"Only the date is known, so the time is given as {attrs['datetime']}.")
    elif time:
        attrs["datetime"] = time
        if grid.crs is not None and "T00:00:00Z" not in time:
            longitude, latitude = grid.extent.centroid.to_crs("EPSG:4326").coords[0]
            zenith, azimuth = sun_position(time, latitude, longitude)
            attrs.setdefault("sun_elevation", 90 - float(zenith))
            attrs.setdefault("sun_azimuth", float(azimuth))
    if options.sun_elevation is not None:
        attrs["sun_elevation"] = options.sun_elevation
    if options.sun_azimuth is not None:
        attrs["sun_azimuth"] = options.sun_azimuth % 360


def _named(
    bands: list[Band],
    sensor: Sensor | None,
    attrs: dict[str, Any],
    options: ReadOptions,
    notes: list[str],
) -> dict[int, Band]:
    """Name the bands and find their roles. Give those that are kept, by their place in the file."""
    if options.bands and len(options.bands) != len(bands):
        raise InputError(
            f"the scene has {len(bands)} bands, but {OPTION.bands} names {len(options.bands)}; "
            f"name each in order, with {_SKIP} for one to leave out"
        )
    if len(bands) == 1 and options.quantity == (FINISHED,):
        bands = [replace(bands[0], quantity=FINISHED)]
    labels = options.bands or _own_labels(bands, sensor, attrs.get("numbered_files", False), notes)
    kept = {i: bands[i] for i, label in enumerate(labels) if label != _SKIP or not options.bands}
    if not kept:
        raise InputError(f"{OPTION.bands} leaves out every band")
    distance = earth_sun_distance(attrs["datetime"]) if "datetime" in attrs else 1.0
    for index, band in kept.items():
        if finished := finished_band(band, labels[index]):
            kept[index] = finished
            continue
        if band.quantity == FINISHED:  # the user's name outweighs a guess from the file's
            band = replace(band, quantity="brightness_temperature")
        if known := sensor and sensor_band(sensor, labels[index]):
            found = known.band(band.quantity, distance)
            kept[index] = replace(found, unit=band.unit, usable=band.usable)
        elif sensor and options.bands:
            raise InputError(
                f"{sensor.name} has no band {labels[index]!r:.40}; it has {', '.join(sensor.bands)}"
            )
        else:
            role = role_named(labels[index]) or ("" if options.bands else band.role)
            kept[index] = replace(band, name=labels[index], role=role)
    spectral = _with_wavelengths(list(kept.values()), len(bands), options, notes)
    return dict(zip(kept, _uniquely_named(with_roles(spectral)), strict=True))


def _own_labels(
    bands: list[Band], sensor: Sensor | None, numbered_files: bool, notes: list[str]
) -> list[str]:
    """Give the file's labels. If they only count the bands, give the sensor's names instead."""
    labels = [band.name for band in bands]
    matches = [_UNNAMED.fullmatch(label) for label in labels]
    counted = all(m and m[2] in ("", str(n)) for n, m in enumerate(matches, 1))
    if sensor is None or numbered_files or not counted or bands[0].quantity == FINISHED:
        return labels
    if all(band.wavelength > 0 for band in bands):
        return [_nearest(sensor, band.wavelength) or f"{band.wavelength:g} um" for band in bands]
    left_out = [(), ("pan",), ("pan", "tir"), ("pan", "tir", "thermal", "thermal2", "cirrus")]
    left_out.append((*left_out[-1], "coastal"))
    for roles in left_out:
        names = [name for name, band in sensor.bands.items() if band.role not in roles]
        if len(names) == len(bands):
            notes.append(
                f"The bands were taken to be {', '.join(names)}; if not, give {OPTION.bands}."
            )
            return names
    raise InputError(
        f"the scene has {len(bands)} bands with no names, and {sensor.name} has "
        f"{', '.join(sensor.bands)}; say which they are with {OPTION.bands}"
    )


def _nearest(sensor: Sensor, wavelength: float) -> str | None:
    band = min(sensor.bands.values(), key=lambda band: abs(band.wavelength - wavelength))
    return band.name if abs(band.wavelength / wavelength - 1) < 0.05 else None


def _with_wavelengths(
    bands: list[Band], stored: int, options: ReadOptions, notes: list[str]
) -> list[Band]:
    unit = 1000 if max(options.wavelengths or [0]) > 50 else 1
    if options.wavelengths:
        centres = _for_each_band("wavelengths", options.wavelengths, stored, options, shared=False)
        if not all(0.2 <= centre / unit <= 20 for centre in centres):
            raise InputError(
                f"{OPTION.wavelengths} must all lie from 0.2 to 20 um, or 200 to 20,000 nm"
            )
        keeps_role = bool(options.bands or options.sensor)
        bands = [
            replace(band, wavelength=centre / unit, role=band.role if keeps_role else "")
            for band, centre in zip(bands, centres, strict=True)
        ]
    if options.fwhm:
        unit = unit if options.wavelengths else 1000 if max(options.fwhm) > 2.5 else 1
        widths = _for_each_band("fwhm", options.fwhm, stored, options)
        bands = [replace(b, fwhm=width / unit) for b, width in zip(bands, widths, strict=True)]
    for index, band in enumerate(bands):
        if math.isnan(band.wavelength) and band.role in ROLE_WAVELENGTHS and not band.is_thermal:
            bands[index] = replace(band, wavelength=ROLE_WAVELENGTHS[band.role][1])
            notes.append("Bands known only by role were given its usual wavelength.")
    return bands


def _uniquely_named(bands: list[Band]) -> list[Band]:
    counts = Counter(band.name for band in bands)
    return [
        band
        if band.name and counts[band.name] == 1
        else replace(band, name=f"{band.name or 'b'}_{n}")
        for n, band in enumerate(bands, 1)
    ]


def _for_each_band(
    name: str, values: Sequence[Any], stored: int, options: ReadOptions, shared: bool = True
) -> list[Any]:
    """Give an option's value for each kept band, from one for all or one for each band."""
    kept = [i for i in range(stored) if not options.bands or options.bands[i] != _SKIP]
    if len(values) == stored:
        return [values[index] for index in kept]
    if len(values) == len(kept) or (shared and len(values) == 1):
        return list(values) * (len(kept) // len(values))
    raise InputError(
        f"the scene has {len(kept)} bands, but {OPTION[name]} has {len(values)} values"
    )


def _calibrated(
    channels: list[Channel],
    stored: int,
    options: ReadOptions,
    notes: list[str],
) -> list[Channel]:
    if options.recalibrate:
        notes.append(
            f"{OPTION.recalibrate} is for ASTER products; a stack takes {OPTION.scale} and "
            f"{OPTION.offset}."
        )
    for name, field in (("scale", "gain"), ("offset", "offset")):
        if given := getattr(options, name):
            values = _for_each_band(name, given, stored, options)
            channels = [replace(c, **{field: v}) for c, v in zip(channels, values, strict=True)]
    if options.nodata is not None:
        channels = [replace(c, fill=(options.nodata, *c.fill)) for c in channels]
    if not options.quantity:
        return channels
    if "reflectance" in options.quantity:
        notes.append("The reflectance was taken to be at the surface; else say toa_reflectance.")
    stated = [{"reflectance": "surface_reflectance"}.get(name, name) for name in options.quantity]
    if len(stated) <= 2 and len(stated) != len(channels):
        stated = [_by_kind(channel.band, stated, channels) for channel in channels]
    quantities = _for_each_band("quantity", stated, stored, options)
    return [
        replace(channel, band=_with_quantity(channel.band, quantity, notes))
        for channel, quantity in zip(channels, quantities, strict=True)
    ]


def _with_quantity(band: Band, quantity: Any, notes: list[str]) -> Band:
    if quantity == band.quantity:
        return band
    if band.quantity == FINISHED:
        notes.append(
            f"By its name, {band.name} is a surface temperature, so it was not taken for "
            f"{quantity.replace('_', ' ')}."
        )
        return band
    if quantity == FINISHED:
        return Band(band.name, quantity=FINISHED)
    return replace(band, quantity=quantity, unit="")


def _with_aster_gain(channel: Channel, sensor: Sensor | None, options: ReadOptions) -> Channel:
    """Scale a stack of ASTER's counts to radiance, if gains were given."""
    if not options.gains or channel.band.quantity != "dn":
        return channel
    known = sensor and sensor.bands.get(channel.band.name)
    if not known or not known.gains:
        raise InputError(
            f"{OPTION.gains} is for ASTER's counts; give {OPTION.sensor} aster and {OPTION.bands} "
            "with it"
        )
    gain = table_gain(known, options.gains)
    band = replace(channel.band, quantity="radiance", unit="")
    return replace(channel, band=band, gain=gain, offset=-gain)


def _with_usual_fill(
    raster: Raster, sensor: Sensor | None, options: ReadOptions, notes: list[str]
) -> Raster:
    """Add the usual fill values, since cropping and stacking often lose the file's own."""
    if raster.target not in ("image", "pan") or options.nodata is not None:
        return raster
    kind = np.dtype(raster.dtype).kind
    channels = []
    for channel in raster.channels:
        usual = [] if kind == "u" else [-9999.0]
        band = channel.band
        counts = kind != "f" and sensor is not None and sensor.name.startswith(("landsat", "aster"))
        too_cold = band.is_thermal and band.quantity != "dn" and channel.offset < 200
        if counts or too_cold or ("reflectance" in band.quantity and channel.offset < -0.05):
            usual.insert(0, 0.0)
            if not channel.fill:
                notes.append(
                    f"No fill value is stated, so 0 was taken for it; else give {OPTION.nodata}."
                )
        channels.append(replace(channel, fill=tuple(dict.fromkeys([*channel.fill, *usual]))))
    return replace(raster, channels=tuple(channels))


def _by_kind(band: Band, quantities: list[str], channels: list[Channel]) -> str:
    """Choose the first quantity for a reflective band and the last for a thermal one."""
    if _is_heat(band):
        return band.quantity if "reflectance" in quantities[-1] else quantities[-1]
    any_heat = any(_is_heat(channel.band) for channel in channels)
    return band.quantity if any_heat and "temperature" in quantities[0] else quantities[0]


def _is_heat(band: Band) -> bool:
    return band.is_thermal or band.quantity == FINISHED


def _with_channels(rasters: Sequence[Raster], channels: dict[int, Channel]) -> list[Raster]:
    """Give the rasters their new channels, by place in the image. A pan file becomes the pan."""
    result, first = [], 0
    for raster in rasters:
        if raster.target == "image":
            kept = [index for index in range(raster.count) if first + index in channels]
            read = raster.read if len(kept) == raster.count else SelectedBands(raster.read, kept)
            own = tuple(channels[first + index] for index in kept)
            first += raster.count
            if not own:
                continue
            raster = replace(raster, channels=own, read=read)
            if len(own) == 1 < len(channels) and own[0].band.role == "pan":
                raster = replace(raster, target="pan", extra=True)
        result.append(raster)
    return result
