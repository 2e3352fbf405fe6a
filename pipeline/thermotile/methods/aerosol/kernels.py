"""Look up aerosol optical depth over sea in a table of reflectance (Stowe et al. 1997)."""

from typing import NamedTuple

import numpy as np

from thermotile.kernels.jit import kernel
from thermotile.kernels.scattering import scattering_cosine

ZENITHS = np.arange(0.0, 60.1, 4.0)
AZIMUTHS = np.arange(0.0, 180.1, 7.5)
DEPTHS = np.array([0.0, 0.05, 0.1, 0.2, 0.3, 0.45, 0.6, 0.8, 1.0])
_TOLERANCE = 0.02
"""A depth up to this far outside the table is measurement error, and is clipped to the table."""


class Table(NamedTuple):
    """One band's reflectance over sea. It is `smooth` + `single` x the aerosol's phase function."""

    smooth: np.ndarray
    """(sun zenith, view zenith, relative azimuth, depth)."""
    single: np.ndarray
    """The same shape."""
    angles: np.ndarray
    """Scattering angles, in degrees."""
    phases: np.ndarray
    """The phase function at each angle."""


def optical_depth(
    table: Table, reflectance: np.ndarray, sun: np.ndarray, view: np.ndarray, azimuth: np.ndarray
) -> np.ndarray:
    """Retrieve the aerosol optical depth at 550 nm, as float32 in the shape of the inputs.

    The result is NaN where an input is NaN, or where the angles or the reflectance lie outside the
    table.

    Parameters
    ----------
    table
        The band's lookup table.
    reflectance
        Top-of-atmosphere reflectance, as a fraction.
    sun, view, azimuth
        The sun zenith, view zenith and relative azimuth, in degrees.
    """
    view = np.abs(view)
    azimuth = np.abs((azimuth + 180) % 360 - 180)
    angle = np.degrees(np.arccos(scattering_cosine(sun, view, azimuth)))
    phase = np.interp(angle, table.angles, table.phases)
    places = sun / ZENITHS[1], view / ZENITHS[1], azimuth / AZIMUTHS[1]
    columns = (np.ravel(column).astype(np.float64) for column in (reflectance, phase, *places))
    depth = _look_up(table.smooth, table.single, DEPTHS, *columns)
    depth[(depth < -_TOLERANCE) | (depth > DEPTHS[-1] + _TOLERANCE)] = np.nan
    return np.asarray(np.clip(depth, 0, DEPTHS[-1]).reshape(np.shape(reflectance)))


@kernel()
def _look_up(
    smooth: np.ndarray,
    single: np.ndarray,
    depths: np.ndarray,
    reflectance: np.ndarray,
    phase: np.ndarray,
    sun: np.ndarray,
    view: np.ndarray,
    azimuth: np.ndarray,
) -> np.ndarray:
    """Interpolate the table at angles given as its indexes, and invert it for the depth."""
    result = np.full(reflectance.size, np.nan, np.float32)
    curve = np.empty(depths.size)
    last, last_azimuth = smooth.shape[0] - 1, smooth.shape[2] - 1
    for p in range(reflectance.size):
        inside = 0 <= sun[p] <= last and view[p] <= last and azimuth[p] <= last_azimuth
        if not inside or np.isnan(reflectance[p]):
            continue
        i0, j0 = min(int(sun[p]), last - 1), min(int(view[p]), last - 1)
        k0 = min(int(azimuth[p]), last_azimuth - 1)
        curve[:] = 0.0
        for corner in range(8):
            i, j, k = i0 + (corner & 1), j0 + (corner >> 1 & 1), k0 + (corner >> 2)
            weight = (1 - abs(sun[p] - i)) * (1 - abs(view[p] - j)) * (1 - abs(azimuth[p] - k))
            for n in range(depths.size):
                curve[n] += weight * (smooth[i, j, k, n] + phase[p] * single[i, j, k, n])
        n = 1
        while n < depths.size - 1 and curve[n] < reflectance[p]:
            n += 1
        share = (reflectance[p] - curve[n - 1]) / (curve[n] - curve[n - 1])
        result[p] = depths[n - 1] + share * (depths[n] - depths[n - 1])
    return result
