"""Calibrate AVHRR counts to temperature and albedo (NOAA KLM User's Guide, section 7.1).

Radiance is in mW m-2 sr-1 (cm-1)-1. `planck` holds a channel's centroid wavenumber in cm-1 and its
band correction A and B. The calibration of a scan line is a quadratic in counts, so `coefficients`
is (line, 3), with the constant term first. NaN stays NaN.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from thermotile.kernels import radiometry

_SMOOTHING_LINES = 51
"""The calibration views are averaged over this many scan lines (Trishchenko 2002)."""


def _planck_constants(wavenumber: float) -> tuple[float, float]:
    return radiometry.C1 * 1e-13 * wavenumber**3, radiometry.C2 * 1e-4 * wavenumber


def band_radiance(temperature: ArrayLike, planck: Sequence[float]) -> np.ndarray:
    """Compute the channel's radiance for a black body at `temperature`, in K."""
    wavenumber, a, b = planck
    return radiometry.planck(a + b * np.asarray(temperature), *_planck_constants(wavenumber))


def band_temperature(
    counts: np.ndarray, coefficients: np.ndarray, planck: Sequence[float]
) -> np.ndarray:
    """Convert (line, pixel) counts to K. The result is NaN where the radiance is not positive."""
    wavenumber, a, b = planck
    a0, a1, a2 = coefficients.T[:, :, None]
    radiance = (a0 + (a1 + a2 * counts) * counts).astype(np.float32)
    return (radiometry.brightness_temperature(radiance, *_planck_constants(wavenumber)) - a) / b


def count_of_no_radiance(coefficients: np.ndarray) -> np.ndarray:
    """Find each line's count at which radiance is zero. Higher counts have no temperature."""
    a0, a1, a2 = coefficients.T
    with np.errstate(invalid="ignore"):
        return 2 * a0 / (np.sqrt(a1 * a1 - 4 * a0 * a2) - a1)


def two_point_calibration(
    space_count: np.ndarray,
    body_count: np.ndarray,
    body_radiance: ArrayLike,
    space_radiance: float,
    curvature: Sequence[float],
) -> np.ndarray:
    """Compute each line's coefficients from its views of space and of the on-board black body.

    The result is (line, 3), and includes the detector's non-linearity (Walton et al. 1998). It is
    NaN for a line whose two views are 20 counts apart or less.

    Parameters
    ----------
    space_count, body_count
        (line,) mean counts of the two views.
    body_radiance
        The black body's radiance, as a number or (line,).
    space_radiance
        The radiance that the channel's calibration assigns to space.
    curvature
        b0, b1 and b2. The correction b0 + b1 N + b2 N^2 is added to the linear radiance N.
    """
    b0, b1, b2 = curvature
    span = np.where(space_count - body_count > 20, body_count - space_count, np.nan)
    gain = (np.asarray(body_radiance) - space_radiance) / span
    start = space_radiance - gain * space_count
    a0 = b0 + (1 + b1) * start + b2 * start**2
    return np.column_stack([a0, (1 + b1 + 2 * b2 * start) * gain, b2 * gain**2])


def smoothed_counts(counts: np.ndarray, least: float) -> np.ndarray:
    """Smooth the (line,) counts of a calibration view with a running mean.

    Counts under `least` and NaN are replaced by interpolation, and bit errors by the local median.
    If no count is valid, the whole result is NaN.
    """
    known = np.flatnonzero(counts >= least)
    if not known.size:
        return np.full(counts.shape, np.nan)
    values = counts[known].astype(np.float64)
    median = ndimage.median_filter(values, 11, mode="mirror")
    values = np.where(np.abs(values - median) > 25, median, values)
    means = ndimage.uniform_filter1d(values, min(_SMOOTHING_LINES, values.size), mode="mirror")
    return np.interp(np.arange(counts.size), known, means)


def albedo(counts: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    """Convert (line, pixel) counts to albedo, as a fraction of an overhead sun's light at 1 AU.

    `coefficients` is (line, 5): the slope and intercept of the low gain in percent, the same for
    the high gain, and the last count of the low gain.
    """
    low, low_start, high, high_start, switch = coefficients.astype(np.float32).T[:, :, None]
    return np.where(counts <= switch, low * counts + low_start, high * counts + high_start) / 100
