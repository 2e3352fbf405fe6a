"""Test pixels of a kilometre or more for cloud, snow and water, by day and night.

The tests follow Saunders and Kriebel 1988: gross, thin cirrus, fog, reflectance, ratio and spatial
coherence.
"""

import math

import numpy as np

from thermotile.kernels.jit import kernel
from thermotile.qa import CLOUD, SNOW, WATER

CLEAR = 0
REACH = 2
"""Pixels to each side that the coherence tests look at."""
LOWEST_SUN_ZENITH = 80.0
"""Degrees. With a lower sun, most of the light comes from the atmosphere."""

# The most by which clear T11 exceeds T12: rows for 260 to 310 K, columns for secants 1 to 2.
_CIRRUS = np.array([
    [0.55, 0.60, 0.65, 0.90, 1.10],
    [0.58, 0.63, 0.81, 1.03, 1.13],
    [1.30, 1.61, 1.88, 2.14, 2.30],
    [3.06, 3.72, 3.95, 4.27, 4.73],
    [5.77, 6.92, 7.00, 7.42, 8.43],
    [9.41, 11.22, 11.03, 11.60, 13.39],
])  # fmt: skip


@kernel()
def cirrus_limit(t11: float, secant: float) -> float:
    """Interpolate the table, which is constant beyond its edges. Both inputs must be finite."""
    row = min(max((t11 - 260.0) / 10.0, 0.0), 5.0)
    column = min(max((secant - 1.0) * 4.0, 0.0), 4.0)
    i, j = min(int(row), 4), min(int(column), 3)
    down, across = row - i, column - j
    upper = _CIRRUS[i, j] + across * (_CIRRUS[i, j + 1] - _CIRRUS[i, j])
    lower = _CIRRUS[i + 1, j] + across * (_CIRRUS[i + 1, j + 1] - _CIRRUS[i + 1, j])
    return upper + down * (lower - upper)


def coldest_ground(latitude: np.ndarray | float) -> np.ndarray:
    """Give the K at 11 um below which a pixel is cloud at any hour; 230 at an unknown latitude."""
    limits = np.interp(np.abs(latitude), [15, 30, 55, 70], [258, 238, 220, 195])
    return np.nan_to_num(limits, nan=230.0).astype(np.float32)


@kernel()
def _by_day(red: float, nir: float, swir1: float, t37: float, t11: float, sea: bool) -> int:
    if nir < red and (nir < 0.06 or (nir < 0.13 and nir < 0.85 * red)):
        return WATER
    absorbs_swir = swir1 < 0.35 * red if swir1 == swir1 else t37 - t11 < 6.0
    if red > 0.25 and t11 < 277.0 and absorbs_swir and t11 > 235.0:
        return SNOW
    if t11 > 303.0:
        return CLEAR
    if red > 0.45 or (red > 0.3 and t11 < 268.0):
        return CLOUD
    # Over land, desert and winter cities are as grey as thin cloud.
    return CLOUD if (nir < 1.15 * red if sea else nir < 0.85 * red) else CLEAR


@kernel()
def _by_night(t37: float, t11: float, sea: bool, dark: bool) -> int:
    # Droplets emit poorly at 3.7 um, but so does sand. Thin cirrus lets more 3.7 um through.
    if dark and (t11 - t37 > (1.5 if sea else 6.0) or (t37 - t11 > 5.0 and t11 < 295.0)):
        return CLOUD
    return WATER if sea else CLEAR


@kernel()
def _differs_from_neighbour(
    classes: np.ndarray, red: np.ndarray, t11: np.ndarray, row: int, column: int, day: bool
) -> bool:
    """Tell whether a neighbour on the same surface is warmer and, by day, darker."""
    water = classes[row, column] == WATER
    warmer = (0.7 if day else 2.0) if water else (4.0 if day else 12.0)
    darker = 0.015 if water else 0.06
    reach = 1 if water and not day else REACH
    for i in range(max(row - reach, 0), min(row + reach + 1, t11.shape[0])):
        for j in range(max(column - reach, 0), min(column + reach + 1, t11.shape[1])):
            alike = classes[i, j] == classes[row, column]
            colder = t11[i, j] - t11[row, column] > warmer
            if alike and colder and (not day or red[row, column] - red[i, j] > darker):
                return True
    return False


@kernel()
def classify_swath(
    bands: np.ndarray, angles: np.ndarray, coldest: np.ndarray, sea: np.ndarray
) -> np.ndarray:
    """Give (y, x) uint8 flags: CLOUD, and SNOW or WATER for the surface, even under cloud.

    Parameters
    ----------
    bands : (6, y, x) reflectance in red, near infrared and at 1.6 um, and kelvin at 3.7, 11 and
        12 um. A missing band is NaN.
    angles : (2, y, x) zenith of the sun and of the view, in degrees.
    coldest : (y, x) from `coldest_ground`.
    sea : (y, x) where a map has the sea. By day, the spectrum decides what is water.
    """
    red, nir, swir1, t37, t11, t12 = bands[0], bands[1], bands[2], bands[3], bands[4], bands[5]
    day = ~(angles[0] > LOWEST_SUN_ZENITH) & (red + nir > 0.005)
    first = np.zeros(t11.shape, np.uint8)
    out = np.zeros(t11.shape, np.uint8)
    for i in range(t11.shape[0]):
        for j in range(t11.shape[1]):
            t = t11[i, j]
            if day[i, j]:
                kind = _by_day(red[i, j], nir[i, j], swir1[i, j], t37[i, j], t, sea[i, j])
            else:
                kind = _by_night(t37[i, j], t, sea[i, j], angles[0, i, j] > 92.0)
            out[i, j] = kind if kind != CLOUD else WATER if sea[i, j] else CLEAR
            view = angles[1, i, j]
            secant = 1.0 / math.cos(math.radians(view)) if view < 85.0 else 1.0
            split = t - t12[i, j]
            if (
                t < coldest[i, j]
                or (split > 0.5 and split > cirrus_limit(t, secant))
                or (kind == WATER and (t < 268.0 or split > 3.5 * math.sqrt(secant)))
            ):
                kind = CLOUD
            first[i, j] = kind
    for i in range(t11.shape[0]):
        for j in range(t11.shape[1]):
            tested = first[i, j] == CLEAR or first[i, j] == WATER
            cloudy = tested and _differs_from_neighbour(first, red, t11, i, j, day[i, j])
            if cloudy or first[i, j] == CLOUD:
                out[i, j] |= CLOUD
    return out
