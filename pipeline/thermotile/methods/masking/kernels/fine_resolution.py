"""Test single pixels of tens of metres for cloud, snow and water.

The cloud tests follow Fmask (Zhu and Woodcock 2012; with the cirrus band, Zhu, Wang and Woodcock
2015). They give evidence only: `cloud_objects` decides which of it is cloud.

Bands are flat float32 arrays of reflectance, and of kelvin for `thermal`. An empty array is a band
that the sensor lacks. It reads as NaN, so a test written as `not (a > b)` passes without it.
"""

import math
from typing import NamedTuple

import numpy as np

from thermotile.kernels.jit import kernel
from thermotile.qa import CLOUD, FILL, SATURATED, SHADOW, SNOW, WATER

# The evidence about a pixel is a set of bits: FILL, CLOUD, SHADOW, SNOW and WATER as in `qa`, and
# these. The low byte is kept for each pixel; the high one is only counted.
LIKELY = 1 << 1
"""Passes the cloud tests. So do some roofs, beaches and snowy slopes."""
COLD = 1 << 6
"""Colder than nearly all ground far from cloud. Beside a cloud, this is thin cloud."""
COLD_AND_DARK = 1 << 7
"""The same, but too dark for cloud. Beside a cloud, this is shadow."""
COLD_AND_CLEAR = COLD | COLD_AND_DARK
"""The same, but in clear air. Unless it is at a cloud's very edge, this is a mountain."""
THICK = 1 << 8
"""Likely cloud that is also bright, cold or high, and does not look like snow."""
COLDER_THAN_GROUND = 1 << 9
"""Thick cloud that is colder than both the land and the water of the scene."""
CANDIDATE = 1 << 10
"""White and hazy, or bright in the cirrus band: Fmask's potential cloud pixel."""
PURE_SNOW = 1 << 11
"""Far darker at 1.6 um than cloud is."""
UNLIKE_GROUND = 1 << 12
"""Thick cloud that is too cold or too high for a dry lake or other pale ground."""
TOO_COLD = 1 << 13
"""Far too cold for ground, whatever its colour. Bare metal can seem so too."""

_THIN_CIRRUS = 0.01
"""Reflectance at 1.38 um."""
_WARMEST_SNOW = 283.0
"""K. Patchy snow is mixed with warmer ground."""


class Bands(NamedTuple):
    """The flat bands of the pixels to test."""

    blue: np.ndarray
    green: np.ndarray
    red: np.ndarray
    nir: np.ndarray
    swir1: np.ndarray
    cirrus: np.ndarray
    thermal: np.ndarray


class Thresholds(NamedTuple):
    """What the tests need to know of the whole scene. Temperatures are K, and NaN is unknown."""

    surface_reflectance: bool = False
    """The bands are corrected for the atmosphere."""
    test_cloud: bool = True
    """False where the product has its own cloud mask, to which only cold pixels are added."""
    night: bool = False
    """The sun is known to be down, so that lakes are no colder than land."""
    snow_possible: bool = True
    """If not, what looks like patchy snow is ice cloud."""
    snowy: bool = False
    """The scene has snow, so that bright and cold ground is to be expected."""
    haze: float = 0.08
    """The most by which the blue of clear land exceeds half its red."""
    land_low: float = math.nan
    land_high: float = math.nan
    """The 17.5th and 82.5th percentiles of clear land's temperature."""
    water_high: float = math.nan
    """The 82.5th percentile of clear water's temperature."""
    land_probability: float = math.nan
    water_probability: float = math.nan
    """The cloud probability above which a candidate is likely cloud."""
    clear_haze: float = math.nan
    """The median of clear land's blue less half its red."""
    cold_land: float = math.nan
    cold_water: float = math.nan
    """The temperatures below which a pixel beside a cloud is COLD."""
    too_cold: float = math.nan
    too_cold_for_snow: float = math.nan
    """The temperatures below which a pixel is cloud, whatever its colour."""
    dark: float = math.nan
    """The `brightness` below which land may be in shadow."""


def brightness(nir: np.ndarray, swir1: np.ndarray) -> np.ndarray:
    """Average the bands in which shadow is darkest, since the sky gives them little light."""
    return (nir + swir1) * np.float32(0.5) if nir.size and swir1.size else nir


@kernel(inline="always")
def _at(band: np.ndarray, index: int) -> float:
    return float(band[index]) if band.size else math.nan


@kernel(inline="always")
def _is_water(green: float, red: float, nir: float, swir1: float, kelvin: float) -> bool:
    if kelvin > 313.0:
        return False
    visible = green if math.isnan(red) else red
    if math.isnan(swir1) or math.isnan(green):
        return nir < 0.12 and nir < 0.95 * visible and not nir > 0.8 * green
    # Shade is as dark as water, but keeps more of its light at 1.6 um.
    open_water = nir < visible and nir < 0.2 and swir1 < 0.1 and swir1 < 0.55 * green
    # Sun glint adds the same to all bands, so the spectrum still falls with wavelength.
    glint = nir < 0.98 * visible and nir < 0.15 and swir1 < 0.95 * nir and swir1 < 0.8 * green
    # The shore's light scatters into the near infrared of a narrow river.
    beside_land = nir < 0.065 and swir1 < 0.025 and swir1 < 0.4 * green and nir < green
    # Over clear water, surface reflectance is noise around zero.
    black = nir < 0.02 and swir1 < 0.012 and nir < green + 0.005
    return open_water or glint or beside_land or black


@kernel(inline="always")
def _visible_colours(
    blue: float, green: float, red: float, corrected: bool, saturated: bool
) -> tuple[float, float, float]:
    """Give blue, green and red at the top of the atmosphere, with estimates for missing ones."""
    if corrected:
        blue, green, red = 0.07 + 0.82 * blue, 0.04 + 0.85 * green, 0.025 + 0.9 * red
    green = red if math.isnan(green) else green
    red = green if math.isnan(red) else red
    if saturated and min(green, red) > 0.25:
        # Over thick cloud, each band saturates at its own level, and this hides the white.
        white = max(green, red)
        return white, white, white
    estimate = green + 0.008 + min(0.6 * (green - red), 0.012)
    # An atmospheric correction takes thin cloud for aerosol, and removes its blue.
    if math.isnan(blue) or (corrected and estimate > blue):
        blue = estimate
    return blue, green, red


@kernel(inline="always")
def _snow_bits(green: float, nir: float, swir1: float, kelvin: float, limits: Thresholds) -> int:
    """Test for snow by the index of Hall et al. 1995. Ice cloud is brighter at 1.6 um."""
    if not (green > 0.1 and nir > 0.11 and swir1 < green) or kelvin > _WARMEST_SNOW:
        return 0
    index = (green - swir1) / (green + swir1)
    if index > 0.6 and green > 0.2:
        return SNOW | PURE_SNOW
    patchy = index > 0.15 if limits.snowy else limits.snow_possible and index > 0.4 and green > 0.2
    return SNOW if patchy and swir1 < 0.1 + 0.35 * index else 0


@kernel(inline="always")
def _cold_bits(surface: int, kelvin: float, light: float, haze: float, limits: Thresholds) -> int:
    """Test a pixel's temperature against that of clear ground with the same `surface`."""
    dark = light < limits.dark and not surface & WATER
    if kelvin < (limits.too_cold_for_snow if surface & SNOW or dark else limits.too_cold):
        return TOO_COLD | COLD | LIKELY
    if surface & SNOW:
        return 0
    if surface & WATER:
        return COLD if kelvin < limits.cold_water else 0
    if not kelvin < limits.cold_land:
        return 0
    # Mountains are cold too, but the thin air above them is less hazy than the rest of the scene.
    return COLD_AND_DARK if dark else COLD_AND_CLEAR if haze < limits.clear_haze - 0.008 else COLD


@kernel(inline="always")
def _over_water(kelvin: float, nir: float, swir1: float, limits: Thresholds) -> float:
    """Compute Fmask's cloud probability over water: cloud is colder, and bright at 1.6 um."""
    coldness = 1.0 if math.isnan(kelvin) else max(limits.water_high - kelvin, 0.0) / 4
    return coldness * min((nir - 0.02 if math.isnan(swir1) else swir1) / 0.11, 1.0)


@kernel(inline="always")
def _over_land(kelvin: float, haze: float, colour: float, limits: Thresholds) -> float:
    """Compute Fmask's cloud probability over land: cloud is colder or hazier, and has no colour."""
    if math.isnan(kelvin):
        return max(haze - limits.clear_haze + 0.01, 0.0) / 0.08 * (1 - colour)
    span = limits.land_high - limits.land_low + 8
    return max(limits.land_high + 4 - kelvin, 0.0) / span * (1 - colour)


@kernel(inline="always")
def _index(first: float, second: float) -> float:
    """Compute a normalised difference, which is 0 if a band is missing."""
    value = (first - second) / (first + second)
    return 0.0 if math.isnan(value) else value


@kernel(inline="always")
def _cloud_bits(
    surface: int,
    colours: tuple[float, float, float],
    nir: float,
    swir1: float,
    cirrus: float,
    kelvin: float,
    limits: Thresholds,
) -> tuple[int, float]:
    """Run the cloud tests on a sunlit pixel. Gives its bits, and its cloud probability."""
    blue, green, red = colours
    haze, mean = blue - 0.5 * red, (blue + green + red) / 3
    tint = (abs(blue - mean) + abs(green - mean) + abs(red - mean)) / mean
    ndvi, ndsi = _index(nir, red), _index(green, swir1)
    on_water = _over_water(kelvin, nir, swir1, limits) + cirrus / 0.04
    on_land = _over_land(kelvin, haze, max(abs(ndvi), abs(ndsi), tint), limits) + cirrus / 0.04
    probability = on_water if surface & WATER else on_land

    # Salt and gypsum are white, but absorb at 1.6 um as ice does, and are too warm for ice.
    salt = kelvin > _WARMEST_SNOW and ndsi > 0.3 and green > 0.25
    ground = salt or kelvin > 300.15 or swir1 < 0.04 or nir < 0.05 or nir < 0.75 * swir1
    white = haze > limits.haze and tint < 0.7 and max(ndvi, ndsi) < 0.8 and not ground
    if not (white or cirrus > _THIN_CIRRUS) or surface & PURE_SNOW:
        return 0, probability

    bright = white and green > 0.3 and haze > 0.13
    # Fog can be warmer than the winter ground around it.
    likely = bright and kelvin < 285.0 and swir1 > 0.3 and not surface & SNOW
    bonus = 0.05 if white else 0.0  # halfway to Fmask's medium confidence
    likely |= not surface & WATER and not on_land + bonus <= limits.land_probability
    # Water under thin cloud is too bright for the water test, but is still darker than land.
    if surface & WATER or (ndvi < 0.03 and nir < 0.18 and not surface & SNOW):
        likely |= not on_water + bonus <= limits.water_probability
    if not (likely and limits.test_cloud):
        return CANDIDATE, probability

    # In dry air the cirrus band sees high ground, but that ground is not hazy.
    high = cirrus > 2 * _THIN_CIRRUS and not haze < limits.clear_haze
    deficit = (limits.water_high if surface & WATER else limits.land_low) - kelvin
    overcast = math.isnan(limits.land_probability)
    thick = (
        bright
        or high
        or overcast
        or (white and deficit > 3 and (green > 0.17 or surface & WATER != 0))
    )
    if limits.snowy and not surface & WATER:
        # Patchy snow is white and cold too, but no brighter at 1.6 um than the ground beneath it.
        thick = (bright and swir1 > 0.35) or (high and ndsi < -0.1)
    if surface & SNOW or not thick:
        return CANDIDATE | LIKELY, probability
    bits = CANDIDATE | LIKELY | THICK
    if kelvin < min(limits.land_low, limits.water_high) - 3:
        bits |= COLDER_THAN_GROUND
    if high or kelvin < 285.0 or deficit > 8:
        bits |= UNLIKE_GROUND
    return bits, probability


@kernel()
def pixel_evidence(
    bands: Bands, flags: np.ndarray, limits: Thresholds, probability: np.ndarray
) -> np.ndarray:
    """Test each pixel, and give its bits of evidence as uint16.

    Parameters
    ----------
    bands : the pixels.
    flags : their `qa`, with only those of CLOUD, SHADOW, SNOW and WATER that are to be trusted.
    limits : the scene's thresholds.
    probability : receives each pixel's cloud probability, unless it is empty.
    """
    result = np.empty(flags.size, np.uint16)
    blues, greens, reds, nirs, swir1s, cirruses, thermals = bands
    for i in range(flags.size):
        bits = flags[i] & (FILL | CLOUD | SHADOW | SNOW | WATER)
        if bits & (FILL | CLOUD):
            result[i] = bits
            continue
        green, red, nir, swir1 = _at(greens, i), _at(reds, i), _at(nirs, i), _at(swir1s, i)
        kelvin, cirrus = _at(thermals, i), _at(cirruses, i)
        saturated = flags[i] & SATURATED != 0
        colours = _visible_colours(_at(blues, i), green, red, limits.surface_reflectance, saturated)
        lit, haze = colours[1] > 0.005, colours[0] - 0.5 * colours[2]

        water = lit and _is_water(green, red, nir, swir1, kelvin)
        snow = _snow_bits(colours[1], nir, swir1, kelvin, limits)
        # Muddy water passes the snow test, but is darker in the near infrared.
        bits |= WATER if water and (nir < 0.15 or not snow) else snow
        light = nir if math.isnan(swir1) else 0.5 * (nir + swir1)
        bits |= _cold_bits(bits, kelvin, light if lit else math.nan, haze, limits)
        suspect = limits.test_cloud and (haze > limits.haze or cirrus > _THIN_CIRRUS)
        if lit and (suspect or probability.size):
            cirrus = cirrus if cirrus > 0 else 0.0
            found, chance = _cloud_bits(bits, colours, nir, swir1, cirrus, kelvin, limits)
            bits |= found
            if probability.size:
                probability[i] = chance
        result[i] = bits
    return result


@kernel()
def hazes(blue: np.ndarray, green: np.ndarray, red: np.ndarray, corrected: bool) -> np.ndarray:
    """Compute blue less half of red, which haze raises (Zhang, Guindon and Cihlar 2002)."""
    result = np.empty(max(green.size, red.size), np.float32)
    for i in range(result.size):
        colours = _visible_colours(_at(blue, i), _at(green, i), _at(red, i), corrected, False)
        result[i] = colours[0] - 0.5 * colours[2]
    return result
