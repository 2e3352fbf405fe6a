"""Planck's law integrated over a band's spectral response. Wavelengths are in um."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

C1, C2 = 1.191042972e8, 14387.76877
"""The radiation constants, for radiance in W m-2 sr-1 um-1."""

_MATCHED_KELVIN = np.array([265.0, 320.0])
_FLOOR = 0.005
"""Response under this share of the peak is taken to be noise of the measurement."""


def finely_sampled(
    wavelength: Sequence[float], values: Sequence[float]
) -> tuple[np.ndarray, np.ndarray]:
    """Return evenly spaced wavelengths, and the response there as weights that sum to 1."""
    order = np.argsort(wavelength)
    fine = np.linspace(min(wavelength), max(wavelength), 4000)
    weights = np.interp(fine, np.take(wavelength, order), np.take(values, order))
    weights[weights < _FLOOR * weights.max()] = 0
    with np.errstate(all="ignore"):
        return fine, weights / weights.sum()


@lru_cache(maxsize=256)
def integrated_constants(
    wavelength: tuple[float, ...], values: tuple[float, ...]
) -> tuple[float, float]:
    """Find the K1 and K2 for which K1 / (exp(K2 / T) - 1) is the band's mean Planck radiance.

    They are exact at 265 and 320 K, and within 0.04 K from 240 to 340 K for the shipped bands.
    """
    fine, weights = finely_sampled(wavelength, values)
    radiance = C1 / fine**5 / np.expm1(C2 / fine / _MATCHED_KELVIN[:, None]) @ weights
    k2 = C2 / (fine @ weights)
    for _ in range(12):
        wien = np.log(radiance * -np.expm1(-k2 / _MATCHED_KELVIN))
        k2 = -np.diff(wien)[0] / np.diff(1 / _MATCHED_KELVIN)[0]
    return float(radiance[0] * np.expm1(k2 / _MATCHED_KELVIN[0])), float(k2)
