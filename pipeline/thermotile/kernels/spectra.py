"""Average a finely sampled spectrum over a sensor's band."""

import math

import numpy as np

_MIN_COVERAGE = 0.9
_WIDEST_GAP = 0.03
"""As a fraction of the wavelength. A step wider than both this and the band is a gap."""


def band_average(wavelength: np.ndarray, values: np.ndarray, centre: float, fwhm: float) -> float:
    """Average a spectrum over a rectangular band, with straight lines between its samples.

    The result is NaN if the spectrum covers under 90% of the band, because it ends or has a gap.

    Parameters
    ----------
    wavelength
        (n,) wavelengths in rising order, in the unit of `centre`.
    values
        (n,) values. NaN is left out.
    centre, fwhm
        The band's centre and width. A width of NaN or 0 gives the value at the centre.
    """
    known = np.isfinite(values)
    x, y = np.asarray(wavelength, float)[known], np.asarray(values, float)[known]
    if x.size < 2 or not math.isfinite(centre):
        return math.nan
    width = fwhm if fwhm > 0 else 1e-6 * centre
    low, high = centre - width / 2, centre + width / 2
    edges = np.clip(x, low, high)
    steps = np.diff(x)
    covered = steps <= max(width, _WIDEST_GAP * centre, 3 * float(np.median(steps)))
    weights = np.diff(edges) * covered
    if weights.sum() < (_MIN_COVERAGE if fwhm > 0 else 0.4) * width:
        return math.nan
    return float(np.average(np.interp((edges[1:] + edges[:-1]) / 2, x, y), weights=weights))
