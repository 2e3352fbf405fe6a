"""What Landsat's image bands hold: the product's counts, or values that were scaled since."""

from collections.abc import Mapping
from typing import NamedTuple

from thermotile.errors import OPTION, InputError
from thermotile.readers.finished_temperature import kelvin_scale
from thermotile.readers.landsat.mtl import Mtl
from thermotile.readers.options import ReadOptions
from thermotile.readers.product_table import LayerEntry, products
from thermotile.readers.scales import (
    KELVIN,
    REFLECTANCE,
    Limits,
    Sample,
    Scale,
    first_fit,
)
from thermotile.readers.stored_bands import StoredBand
from thermotile.sensors.bands import Quantity

Bands = Mapping[str, StoredBand]

_THERMAL_RADIANCE: Limits = (1.0, 22.0)
_SOLAR_RADIANCE: Limits = (0.0, 900.0)
_COUNTS_16_BIT: Limits = (4500, 65535)
"""Zero reflectance is 5,000."""
_THERMAL_COUNTS_8_BIT: Limits = (70, 230)
"""From 260 to 330 K. Lower values may be Celsius, and higher ones kelvin."""
_HOTTEST_LEVEL1_COUNT = 42_000
"""329 K in band 10 of Level-1, and an ordinary 293 K in Level-2's ST_B10."""


class Contents(NamedTuple):
    """What a group of bands holds. `dn` is Level-1 counts, which the MTL calibrates."""

    quantity: Quantity = "dn"
    scale: Scale = Scale()
    fill: tuple[float, ...] = (0, -9999)


def is_original(band: StoredBand, mtl: Mtl) -> bool:
    """Tell whether a band is as USGS delivers it, so that its values need no look."""
    return mtl.states_level and band.is_alone and band.dtype in ("uint8", "uint16")


def level1_contents(
    reflective: Bands, thermal: Bands, mtl: Mtl, options: ReadOptions
) -> tuple[Contents, Contents]:
    """Tell what bands with Level-1 names hold: the reflective ones, and the thermal ones."""
    stated = options.quantity or ()
    originals = (is_original(band, mtl) for band in (*reflective.values(), *thermal.values()))
    if "dn" in stated or (all(originals) and not mtl.is_level2):
        return Contents(), Contents()
    heat = _thermal(thermal, mtl, options)
    return _reflective(reflective, bool(thermal) and heat.quantity == "dn", mtl, options), heat


def reflectance_contents(
    bands: Bands, quantity: Quantity, mtl: Mtl, options: ReadOptions
) -> Contents:
    """Tell how bands that are named as reflectance, such as SR_B4 or toa_band4, are stored."""
    current, earlier = (
        products()[key].layers["reflectance"] for key in ("landsat", "landsat-espa")
    )
    if mtl.is_level2 and all(is_original(band, mtl) for band in bands.values()):
        return _as_counts(quantity, current)
    layers = [] if mtl.collection in (0, 1) else [current]
    if all(band.dtype == "int16" for band in bands.values()) and not mtl.is_level2:
        layers.append(earlier)
    known = {layer.counts: _as_counts(quantity, layer) for layer in layers}
    samples = [band.sample() for band in bands.values()]
    if scale := first_fit(samples, [*_stated(bands, options), *known, Scale()], REFLECTANCE):
        # Scaling turns Collection 2's fill value into its offset.
        return known.get(scale) or Contents(quantity, scale, (0, -9999, current.offset))
    raise InputError(
        f"{next(iter(bands.values())).label} is, by its name, reflectance or temperature already, "
        f"but its values, up to about {samples[0].high:.5g}, fit no scale of this product; if it "
        f"is reflectance x 10000, give {OPTION.scale} 0.0001; if percent, {OPTION.scale} 0.01"
    )


def brightness_contents(bands: Bands, options: ReadOptions) -> Contents:
    """Tell how bands that are named as brightness temperature, such as bt_band10, are stored."""
    layers = (
        products()["landsat"].layers["lst"],
        products()["landsat-espa"].layers["brightness_temperature"],
    )
    known = {layer.counts: _as_counts("brightness_temperature", layer) for layer in layers}
    first = next(iter(bands.values()))
    scale = kelvin_scale(
        first.sample(20000), [*_stated(bands, options), *known, Scale()], first.label
    )
    return known.get(scale) or _physical("brightness_temperature", scale)


def _stated(bands: Bands, options: ReadOptions) -> list[Scale]:
    return next((band.stated_scales(options) for band in bands.values()), [])


def _as_counts(quantity: Quantity, layer: LayerEntry) -> Contents:
    return Contents(quantity, layer.counts, (*layer.fill, -9999))


def _physical(quantity: Quantity, scale: Scale) -> Contents:
    return Contents(quantity, scale, (-9999,) if scale.offset > 200 else (0, -9999))


def _thermal(bands: Bands, mtl: Mtl, options: ReadOptions) -> Contents:
    if not bands:
        return Contents()
    first = next(iter(bands.values()))
    sample, given = first.sample(), _stated(bands, options)
    if scale := first_fit([sample], given, KELVIN):
        return _physical("brightness_temperature", scale)
    if mtl.satellite >= 8 and sample.fits(Scale(), _COUNTS_16_BIT):
        if (mtl.is_level2 or not mtl.states_level) and sample.high > _HOTTEST_LEVEL1_COUNT:
            raise InputError(
                f"{first.label} has counts up to about {sample.high:.0f}, which is usual for "
                "Level-2's ST_B10 and very hot for Level-1; if it is Level-2, name the bands "
                f"SR_B4, ST_B10 and so on; if it is Level-1, give {OPTION.quantity} dn"
            )
        return Contents()
    if mtl.satellite <= 7 and (_is_8_bit(sample) or sample.fits(Scale(), _THERMAL_COUNTS_8_BIT)):
        return Contents()
    if sample.fits(Scale(), KELVIN if mtl.satellite >= 8 else (255, KELVIN[1])):
        return _physical("brightness_temperature", Scale())
    scale = first_fit([sample], [*given, Scale()], _THERMAL_RADIANCE)
    if scale and "radiance" in (options.quantity or ()):
        return _physical("radiance", scale)
    raise InputError(
        f"{first.label} has values up to about {sample.high:.5g}, which are neither the product's "
        f"counts nor kelvin; if it is radiance, give {OPTION.quantity} radiance; if brightness "
        f"temperature in Celsius, {OPTION.offset} 273.15; if in kelvin x 10, {OPTION.scale} 0.1; "
        f"if resampled counts, {OPTION.quantity} dn"
    )


def _reflective(bands: Bands, beside_counts: bool, mtl: Mtl, options: ReadOptions) -> Contents:
    """Tell what the reflective bands hold.

    Resampled 8-bit counts look like radiance. They are accepted only if the thermal band holds
    counts too, which `beside_counts` says.
    """
    samples = [band.sample() for band in bands.values()]
    stated, given = options.quantity or (), _stated(bands, options)
    if mtl.satellite <= 7 and all(map(_is_8_bit, samples)):
        return Contents()
    if "radiance" in stated and (scale := first_fit(samples, [*given, Scale()], _SOLAR_RADIANCE)):
        return _physical("radiance", scale)
    if scale := first_fit(samples, [*given, Scale()], REFLECTANCE):
        at_surface = {"reflectance", "surface_reflectance"} & {*stated}
        quantity: Quantity = "surface_reflectance" if at_surface else "toa_reflectance"
        return _physical(quantity, scale) if samples else Contents()
    limits = _COUNTS_16_BIT if mtl.satellite >= 8 else (0, 255 * beside_counts)
    odd = [
        (b, s) for b, s in zip(bands.values(), samples, strict=True) if not s.fits(Scale(), limits)
    ]
    if not odd:
        return Contents()
    raise InputError(
        f"{odd[0][0].label} has values up to about {odd[0][1].high:.5g}, which may not be the "
        f"product's counts; if it is radiance, give {OPTION.quantity} radiance; if reflectance x "
        f"10000, {OPTION.scale} 0.0001; if percent, {OPTION.scale} 0.01; if resampled counts, "
        f"{OPTION.quantity} dn"
    )


def _is_8_bit(sample: Sample) -> bool:
    return sample.whole and sample.fits(Scale(), (0, 255))
