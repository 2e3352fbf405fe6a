"""A finished surface temperature among the bands of a plain stack."""

import re
from dataclasses import replace
from typing import Any, Final

from thermotile.errors import OPTION, InputError
from thermotile.readers.finished_temperature import kelvin_scale
from thermotile.readers.layers import REFERENCE_LST
from thermotile.readers.options import ReadOptions
from thermotile.readers.product import Channel, Raster, SelectedBands
from thermotile.readers.product_table import LayerEntry, products
from thermotile.readers.scales import Scale, sample_band
from thermotile.sensors.bands import Band

FINISHED: Final = "surface_temperature"
USGS_TEMPERATURE = re.compile(r"(?<![a-z])ST_B(6|10)(?!\d)", re.I)
"""In a band's or a file's name, this outweighs any option."""

LST_LABEL = re.compile(
    r"lst([ _](day|night)(_1km)?)?([ _](k|c|celsius|kelvin))?|(land[ _])?surface[ _]temp(erature)?"
    r"|KineticTemperature",
    re.I,
)


def finished_band(band: Band, label: str) -> Band | None:
    """Give the band as a finished temperature, if its own name or the user's `label` says so."""
    if match := USGS_TEMPERATURE.search(band.name) or USGS_TEMPERATURE.search(label):
        return Band(match[0].upper(), quantity=FINISHED)
    is_marked = band.quantity == FINISHED and label == band.name
    return Band(label, quantity=FINISHED) if is_marked or LST_LABEL.fullmatch(label) else None


def with_temperature_layer(
    rasters: list[Raster], attrs: dict[str, Any], options: ReadOptions, notes: list[str]
) -> list[Raster]:
    """Offer the stack's surface temperature as the producer's, and note that in `attrs`.

    The band stays in the image too, for commands such as `mosaic`. If it cannot be used and the
    user did not ask for it, the reason goes to `attrs["advice"]` and the stack is read without it.
    """
    image = [raster for raster in rasters if raster.target == "image"]
    places = [(r, at) for r in image for at, c in enumerate(r.channels) if _is_finished(c)]
    _check_not_usgs_counts([channel for raster in image for channel in raster.channels])
    if not places:
        return rasters
    try:
        layer = _layer(places, options)
    except InputError as error:
        if FINISHED in (options.quantity or ()):
            raise
        attrs["advice"] = str(error)
        notes.append(f"No surface temperature is used, as {error}.")
        return [_with_channels(raster, None) for raster in rasters]
    (channel,) = layer.channels
    attrs["lst_product"] = f"the input's band {channel.band.name}"
    if match := re.search(r"_(day|night)", channel.band.name, re.I):
        attrs["stac"] = {**attrs.get("stac", {}), "thermotile:daytime": match[1].lower() == "day"}
    return [*(_with_channels(raster, channel) for raster in rasters), layer]


def _is_finished(channel: Channel) -> bool:
    return channel.band.quantity == FINISHED


def _layer(places: list[tuple[Raster, int]], options: ReadOptions) -> Raster:
    if len(places) > 1:
        names = ", ".join(raster.channels[at].band.name for raster, at in places)
        raise InputError(
            f"{len(places)} bands ({names:.100}) hold a surface temperature, and a scene has one; "
            f"call it lst and leave out the others, as in {OPTION.bands} lst,-"
        )
    ((raster, at),) = places
    channel, read = raster.channels[at], SelectedBands(raster.read, [at])
    if raster.dtype == "uint8" and (channel.gain, channel.offset) == (1, 0):
        raise InputError(
            f"band {channel.band.name} is 8-bit with no scale, as a picture of a map is; export "
            f"the values themselves, or give {OPTION.scale} and {OPTION.offset}"
        )
    known = _producers_layer(channel.band.name)
    scales = [Scale(channel.gain, channel.offset), *([known.counts] if known else [])]
    sample = sample_band(read, raster.grid, channel.fill)
    scale = kelvin_scale(sample, scales, f"band {channel.band.name}")
    fill = (*channel.fill, -9999.0)
    if scale.offset < 200:  # 0 is a temperature in Celsius, and fill in counts or kelvin
        fill += (0.0, *(known.fill if known else ()), *([known.offset] if known else []))
    channel = Channel(Band(channel.band.name, quantity=FINISHED), *scale, fill)
    return Raster(REFERENCE_LST.name, raster.grid, raster.dtype, read, (channel,), REFERENCE_LST)


def _producers_layer(name: str) -> LayerEntry | None:
    """Find how a band is stored whose name, such as LST_Day_1km, only one producer uses."""
    entries = (entry for entry in products().values() if entry.layer_named(name) == "lst")
    return next((entry.layers["lst"] for entry in entries if name.upper() != "LST"), None)


def _with_channels(raster: Raster, temperature: Channel | None) -> Raster:
    """Put the checked temperature in its place; with None, mark the candidates as uncalibrated.

    Beside a temperature, bands of unknown kind are quality codes and the like. They are marked as
    not usable, so that their nodata value makes no pixel fill.
    """

    def changed(channel: Channel) -> Channel:
        band = channel.band
        if _is_finished(channel):
            return temperature or replace(channel, band=replace(band, quantity="dn", unit=""))
        is_unknown = temperature and band.quantity == "dn" and not band.role
        return replace(channel, band=replace(band, usable=False)) if is_unknown else channel

    is_image = raster.target == "image"
    return replace(raster, channels=tuple(map(changed, raster.channels))) if is_image else raster


def _check_not_usgs_counts(channels: list[Channel]) -> None:
    """Refuse a renamed ST_B10 that was described as a brightness temperature."""
    usgs = products()["landsat"].layers["lst"]
    for channel in channels:
        is_usgs = abs(channel.gain / usgs.scale - 1) < 0.01 and channel.offset == usgs.offset
        if is_usgs and channel.band.quantity == "brightness_temperature":
            raise InputError(
                f"band {channel.band.name} has the scale of USGS's ST_B10, a surface temperature "
                f"that must not be corrected again; give {OPTION.quantity} {FINISHED}. If it is "
                f"an ARD tile's BT_B10, keep that name, and leave out {OPTION.quantity}"
            )
