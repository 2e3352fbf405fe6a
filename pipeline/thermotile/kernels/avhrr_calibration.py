"""AVHRR counts to temperature and albedo (NOAA KLM User's Guide, section 7.1).

Radiance is in mW m-2 sr-1 (cm-1)-1. `planck` is a channel's centroid wavenumber, A and B. A scan
line's calibration is a quadratic in counts, so that of a file is (line, 3). NaN stays NaN.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from thermotile.kernels import radiometry

_LINES = 51
"""Over which the noise of calibration views is averaged (Trishchenko 2002)."""


def _constants(wavenumber: float) -> tuple[float, float]:
    return radiometry.C1 * 1e-13 * wavenumber**3, radiometry.C2 * 1e-4 * wavenumber


def band_radiance(temperature: ArrayLike, planck: Sequence[float]) -> np.ndarray:
    wavenumber, a, b = planck
    return radiometry.planck(a + b * np.asarray(temperature), *_constants(wavenumber))


def band_temperature(counts: np.ndarray, lines: np.ndarray, planck: Sequence[float]) -> np.ndarray:
    """Kelvin for (line, pixel) counts; NaN where the radiance is not positive."""
    wavenumber, a, b = planck
    a0, a1, a2 = lines.T[:, :, None]
    radiance = (a0 + (a1 + a2 * counts) * counts).astype(np.float32)
    return (radiometry.brightness_temperature(radiance, *_constants(wavenumber)) - a) / b


def count_of_no_radiance(lines: np.ndarray) -> np.ndarray:
    """Each line's count from which on there is no temperature."""
    a0, a1, a2 = lines.T
    with np.errstate(invalid="ignore"):
        return 2 * a0 / (np.sqrt(a1 * a1 - 4 * a0 * a2) - a1)


def two_point_calibration(
    space_count: np.ndarray,
    body_count: np.ndarray,
    body_radiance: ArrayLike,
    space_radiance: float,
    curvature: Sequence[float],
) -> np.ndarray:
    """Each line's quadratic from its views of space and the black body, with the detector's
    non-linearity (Walton et al. 1998)."""
    b0, b1, b2 = curvature
    span = np.where(space_count - body_count > 20, body_count - space_count, np.nan)
    gain = (np.asarray(body_radiance) - space_radiance) / span
    start = space_radiance - gain * space_count
    a0 = b0 + (1 + b1) * start + b2 * start**2
    return np.column_stack([a0, (1 + b1 + 2 * b2 * start) * gain, b2 * gain**2])


def smoothed_counts(counts: np.ndarray, least: float) -> np.ndarray:
    """A running mean of one count a line, without those under `least` and without bit errors.

    Lines that have no such count take their neighbours'. If none has, all are NaN.
    """
    known = np.flatnonzero(counts >= least)
    if not known.size:
        return np.full(counts.shape, np.nan)
    values = counts[known].astype(np.float64)
    usual = ndimage.median_filter(values, 11, mode="mirror")
    values = np.where(np.abs(values - usual) > 25, usual, values)
    means = ndimage.uniform_filter1d(values, min(_LINES, values.size), mode="mirror")
    return np.interp(np.arange(counts.size), known, means)


def albedo(counts: np.ndarray, lines: np.ndarray) -> np.ndarray:
    """The share of an overhead sun's light at 1 AU, for (line, pixel) counts.

    `lines` is (line, 5): slope and intercept in percent for the low gain, the same for the high,
    and the last count of the low.
    """
    low, low_start, high, high_start, switch = lines.astype(np.float32).T[:, :, None]
    return np.where(counts <= switch, low * counts + low_start, high * counts + high_start) / 100
