"""Threshold tests for cloud, snow and water in pixels of tens of metres.

The spectral tests follow Fmask (Zhu & Woodcock 2012) and ACCA (Irish et al. 2006), and the snow
test Hall et al. 1995. The limits are stricter than theirs wherever a city could pass.

Bands are flat float32 arrays of reflectance, and of kelvin for `t11`. An empty array is a band that
the sensor lacks. It reads as NaN, so a test written as `not (a > b)` passes without it.
"""

import numpy as np

from thermotile.kernels.jit import kernel

CLEAR, CLOUD, SNOW, WATER = 0, 1, 2, 3

COLDEST, BINS_PER_KELVIN, BINS = 180.0, 4, 720
"""The histogram of temperatures."""


@kernel(inline="always")
def at(band: np.ndarray, index: int) -> np.float32:
    return band[index] if band.size else np.float32(np.nan)


@kernel(inline="always")
def _is_water(green: float, red: float, nir: float, swir1: float, t11: float) -> bool:
    if t11 > 313.0:
        return False
    visible = red if red == red else green
    if swir1 != swir1 or green != green:
        return nir < 0.12 and nir < 0.9 * visible and not nir > 0.7 * green
    # Shade is as dark as water, but keeps more of its light at 1.6 um.
    open_water = nir < visible and nir < 0.2 and swir1 < 0.1 and swir1 < 0.55 * green
    # The shore's light scatters into the near infrared of a narrow river.
    beside_land = nir < 0.06 and swir1 < 0.02 and swir1 < 0.4 * green and nir < green
    # Over clear water, surface reflectance is noise around zero.
    black = nir < 0.02 and swir1 < 0.012 and nir < green + 0.005
    return open_water or beside_land or black


@kernel(inline="always")
def _is_snowy(green: float, nir: float, swir1: float) -> bool:
    return green > 0.2 and nir > 0.15 and green - swir1 > 0.4 * (green + swir1)


@kernel(inline="always")
def _is_white(blue: float, green: float, red: float, nir: float, haze: float) -> bool:
    if blue == blue:
        return blue > 0.13 and blue - 0.5 * red > haze and nir > 0.14
    visible = green if green == green else red
    return visible > 0.18 and not visible < 0.88 * red and not nir < 0.14


@kernel()
def clear_temperatures(
    blue: np.ndarray,
    green: np.ndarray,
    red: np.ndarray,
    nir: np.ndarray,
    swir1: np.ndarray,
    t11: np.ndarray,
    haze: float,
) -> np.ndarray:
    """(2, BINS) counts of `t11`: over land that cannot be cloud or snow, and over water."""
    counts = np.zeros((2, BINS), np.int64)
    for i in range(t11.size):
        place = (t11[i] - COLDEST) * BINS_PER_KELVIN
        if not 0 <= place < BINS:
            continue
        g, r, n = at(green, i), at(red, i), at(nir, i)
        if _is_water(g, r, n, at(swir1, i), t11[i]):
            counts[1, int(place)] += 1
        elif not _is_white(at(blue, i), g, r, n, haze):
            counts[0, int(place)] += 1
    return counts


def quantile(counts: np.ndarray, share: float) -> float:
    """The temperature below which `share` of a histogram lies; NaN if it is empty."""
    if not counts.any():
        return float("nan")
    place = np.searchsorted(np.cumsum(counts), share * counts.sum())
    return COLDEST + (float(place) + 0.5) / BINS_PER_KELVIN


@kernel()
def classify(
    blue: np.ndarray,
    green: np.ndarray,
    red: np.ndarray,
    nir: np.ndarray,
    swir1: np.ndarray,
    t11: np.ndarray,
    haze: float,
    cool: float,
    frigid: float,
    out: np.ndarray,
) -> None:
    """Write each pixel's class to `out`. A pixel of NaN is clear.

    White is cloud under the temperature `cool`, and anything but snow is under `frigid`. `haze` is
    the most by which clear land's blue exceeds half its red. Without `t11`, only what is very
    bright and darker at 1.6 um than in the near infrared is cloud.
    """
    for i in range(out.size):
        g, r, n, s, t = at(green, i), at(red, i), at(nir, i), at(swir1, i), at(t11, i)
        kind = CLEAR
        if _is_snowy(g, n, s):
            # Ice cloud absorbs at 1.6 um too, but less. What is too warm for snow is salt or paint.
            icy = t < cool - 10.0 and s > 0.15
            kind = CLOUD if icy or t < 215.0 else CLEAR if t > 281.0 else SNOW
            if kind == CLEAR and _is_water(g, r, n, s, t):
                kind = WATER
        elif t < frigid:
            kind = CLOUD
        elif _is_water(g, r, n, s, t):
            kind = WATER
        elif _is_white(at(blue, i), g, r, n, haze):
            if t11.size == 0:
                kind = CLOUD if g > 0.35 and n > 1.1 * s else CLEAR
            elif t < cool - 8.0 or (t < cool and not n < 0.9 * s):
                kind = CLOUD
        out[i] = kind
