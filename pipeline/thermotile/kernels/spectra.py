"""Finely sampled spectra, averaged over a sensor's bands."""

import math

import numpy as np

_LEAST_COVER = 0.9
_WIDEST_GAP = 0.03
"""Of the wavelength. Samples further apart than this, and than a band is wide, enclose a hole."""


def band_average(wavelength: np.ndarray, values: np.ndarray, centre: float, fwhm: float) -> float:
    """The mean of a piecewise linear spectrum from `centre - fwhm / 2` to `centre + fwhm / 2`.

    `wavelength` (n,) rises, in the unit of `centre`; samples whose value is NaN are left out. With
    a width of NaN or 0 it is the value at the centre. NaN if the spectrum covers under 90% of the
    band, because it ends or has a hole there.
    """
    known = np.isfinite(values)
    x, y = np.asarray(wavelength, float)[known], np.asarray(values, float)[known]
    if x.size < 2 or not math.isfinite(centre):
        return math.nan
    width = fwhm if fwhm > 0 else 1e-6 * centre
    low, high = centre - width / 2, centre + width / 2
    edges = np.clip(x, low, high)
    steps = np.diff(x)
    solid = steps <= max(width, _WIDEST_GAP * centre, 3 * float(np.median(steps)))
    weights = np.diff(edges) * solid
    if weights.sum() < (_LEAST_COVER if fwhm > 0 else 0.4) * width:
        return math.nan
    return float(np.average(np.interp((edges[1:] + edges[:-1]) / 2, x, y), weights=weights))
