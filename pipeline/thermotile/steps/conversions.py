"""Convert a scene's bands between radiance, reflectance and brightness temperature."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import dask.array as da
import numpy as np

from thermotile import qa
from thermotile.errors import OPTION, NotApplicableError
from thermotile.kernels.radiometry import brightness_temperature, planck, planck_constants
from thermotile.scene import Scene, bands_of, with_image, with_qa
from thermotile.sensors.bands import UNITS, Band, Quantity
from thermotile.tiling import Out, map_tiles

LOWEST_SUN = 1.0
"""The lowest sun elevation at which reflectance is computed, in degrees."""

Conversion = Callable[..., np.ndarray]
"""Takes a band's block, and the block of sun zeniths if the scene has them."""


def thermal_constants(band: Band) -> tuple[float, float]:
    """Return a band's K1 and K2, or compute them from its wavelength if it has none."""
    if math.isfinite(band.k1) and math.isfinite(band.k2):
        return band.k1, band.k2
    if math.isfinite(band.wavelength):
        return planck_constants(band.wavelength)
    raise NotApplicableError(
        f"band {band.name} has no wavelength and no K1 and K2; name its sensor with {OPTION.sensor}"
    )


def can_convert(scene: Scene, index: int, quantity: Quantity) -> bool:
    """Test whether the band at `index` can be converted to `quantity`."""
    try:
        conversion(scene, bands_of(scene)[index], quantity)
    except NotApplicableError:
        return False
    return True


def convert(scene: Scene, quantity: Quantity, indexes: Sequence[int]) -> Scene:
    """Convert the bands at `indexes` to `quantity`, lazily.

    A value that cannot be converted becomes NaN, and its pixel is flagged `no_result`. Examples are
    the temperature of a negative radiance, and reflectance at night.
    """
    bands = bands_of(scene)
    changes = {i: conversion(scene, bands[i], quantity) for i in indexes}
    changes = {i: change for i, change in changes.items() if change is not _unchanged}
    if not changes:
        return scene
    inputs = [scene["image"].data, scene["qa"].data, *sun_zenith(scene)]
    out = [Out(np.float32, len(bands)), Out(np.uint16)]
    image, flags = map_tiles(partial(_convert, changes), *inputs, out=out)
    bands = [
        replace(band, quantity=quantity, unit="") if i in changes else band
        for i, band in enumerate(bands)
    ]
    return with_qa(with_image(scene, image, bands), flags)


def conversion(scene: Scene, band: Band, quantity: Quantity) -> Conversion:
    """Make the function that converts blocks of `band` to `quantity`.

    Raises NotApplicableError, with the reason, if the scene's metadata do not allow it.
    """
    if band.quantity == quantity and band.unit == UNITS[quantity]:
        return _unchanged
    pair = {band.quantity, quantity}
    if band.unit != UNITS[band.quantity]:
        problem = f"its unit is {band.unit!r}, not {UNITS[band.quantity]!r}"
    elif pair == {"radiance", "brightness_temperature"} and band.is_thermal:
        function = planck if quantity == "radiance" else brightness_temperature
        return partial(_thermal, function, *thermal_constants(band))
    elif pair == {"radiance", "toa_reflectance"} and not band.is_thermal:
        return _solar_conversion(scene, band, to_radiance=quantity == "radiance")
    elif band.quantity == "dn":
        problem = f"it holds uncalibrated numbers; say what they are with {OPTION.quantity}"
    else:
        problem = f"it holds {band.quantity.replace('_', ' ')}"
    raise NotApplicableError(
        f"band {band.name} cannot be converted to {quantity.replace('_', ' ')}: {problem}"
    )


def _solar_conversion(scene: Scene, band: Band, to_radiance: bool) -> Conversion:
    elevation = scene.attrs.get("sun_elevation")
    if not math.isfinite(band.solar_irradiance):
        problem = f"its solar irradiance is not known; name its sensor with {OPTION.sensor}"
    elif "sun_zenith" in scene:
        return partial(_solar, band.solar_irradiance, to_radiance, math.nan)
    elif elevation is None:
        problem = f"the sun's elevation is not known; give it with {OPTION.sun_elevation}"
    elif elevation < LOWEST_SUN:
        problem = f"it is night (sun elevation {elevation:.1f} degrees)"
    else:
        return partial(_solar, band.solar_irradiance, to_radiance, 90.0 - elevation)
    raise NotApplicableError(
        f"band {band.name} cannot be converted between radiance and reflectance: {problem}"
    )


def sun_zenith(scene: Scene) -> list[da.Array]:
    """List the extra inputs of a `Conversion`: the sun zenith layer, if the scene has one."""
    return [scene["sun_zenith"].data] if "sun_zenith" in scene else []


def _unchanged(values: np.ndarray, zenith: np.ndarray | None = None) -> np.ndarray:
    return values


def _thermal(
    function: Conversion, k1: float, k2: float, values: np.ndarray, zenith: np.ndarray | None = None
) -> np.ndarray:
    return function(values, k1, k2)


def _solar(
    irradiance: float,
    to_radiance: bool,
    scene_zenith: float,
    values: np.ndarray,
    zenith: np.ndarray | None = None,
) -> np.ndarray:
    angle = np.float32(scene_zenith) if zenith is None else zenith
    white_radiance = np.cos(np.radians(angle)) * np.float32(irradiance / math.pi)
    white_radiance = np.where(angle <= 90.0 - LOWEST_SUN, white_radiance, np.float32(np.nan))
    return values * white_radiance if to_radiance else values / white_radiance


def _convert(
    changes: dict[int, Conversion], image: np.ndarray, flags: np.ndarray, *zenith: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    result = np.empty_like(image)
    lost = np.zeros(flags.shape, bool)
    for index, values in enumerate(image):
        result[index] = changes.get(index, _unchanged)(values, *zenith)
        if index in changes:
            lost |= np.isnan(result[index]) > np.isnan(values)
    return result, flags | lost * np.uint16(qa.NO_RESULT)
