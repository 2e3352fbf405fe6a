"""Measures of an emissivity spectrum's shape that need no temperature.

Radiance is (band, ...) and surface-leaving, in W m-2 sr-1 um-1; reflected sky is neglected.
Wavelengths are (band,), in um. A pixel is NaN where a band that it needs is NaN or not positive.
"""

import numpy as np
from numpy.typing import ArrayLike

from thermotile.errors import UsageError
from thermotile.kernels.radiometry import C1, C2, brightness_temperature, planck


def spectral_ratios(radiance: ArrayLike, wavelengths: ArrayLike, reference: int = -1) -> np.ndarray:
    """Divide each band's emissivity by that of a reference band (Watson 1992), as (band, ...).

    Parameters
    ----------
    radiance
        Surface-leaving radiance as (band, ...), in W m-2 sr-1 um-1. Reflected sky is neglected.
    wavelengths
        Centre of each band, in um.
    reference
        Index of the reference band. By default it is the last.
    """
    values, centres = _checked(radiance, wavelengths)
    k1, k2 = C1 / centres**5, C2 / centres
    relative = values / planck(brightness_temperature(values, k1, k2).max(axis=0), k1, k2)
    return np.asarray(relative / relative[reference])


def alpha_residuals(radiance: ArrayLike, wavelengths: ArrayLike) -> np.ndarray:
    """Compute wavelength times ln emissivity, minus its mean over bands (Kealy & Gabell 1990).

    The result is (band, ...), in um. Wien's law replaces Planck's, which near 300 K adds
    up to 0.11 um over 8 to 12 um, whatever the surface.

    Parameters
    ----------
    radiance
        Surface-leaving radiance as (band, ...), in W m-2 sr-1 um-1. Reflected sky is neglected.
    wavelengths
        Centre of each band, in um.
    """
    values, centres = _checked(radiance, wavelengths)
    terms = centres * np.log(values * centres**5 / C1)
    return np.asarray(terms - terms.mean(axis=0))


def tisi(
    radiance: ArrayLike, wavelengths: ArrayLike, reference: int = -1, temperature: float = 300.0
) -> np.ndarray:
    """Compute the temperature-independent spectral index of each band i against a band j.

    It is e_i / e_j^(n_i / n_j), as (band, ...), where Planck's law is a T^n near `temperature`
    (Becker & Li 1990).

    Parameters
    ----------
    radiance
        Surface-leaving radiance as (band, ...), in W m-2 sr-1 um-1. Reflected sky is neglected.
    wavelengths
        Centre of each band, in um.
    reference
        Index of the reference band. By default it is the last.
    temperature
        Typical temperature of the surface, in K.
    """
    if not 150 <= temperature <= 1500:
        raise UsageError(f"temperature = {temperature:g} is not in kelvin")
    values, centres = _checked(radiance, wavelengths)
    x = C2 / (centres * temperature)
    power = x / -np.expm1(-x)
    scaled = values / planck(temperature, C1 / centres**5, C2 / centres)
    return np.asarray(scaled / scaled[reference] ** (power / power[reference]))


def _checked(radiance: ArrayLike, wavelengths: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    values: np.ndarray = np.ma.filled(np.ma.asarray(radiance, float), np.nan)
    centres = np.asarray(wavelengths, float)
    if centres.ndim != 1 or centres.size < 2 or values.shape[:1] != centres.shape:
        raise UsageError(
            f"radiance of shape {values.shape} does not match {centres.size} wavelengths; "
            "give two bands or more, bands first"
        )
    if not ((centres >= 3) & (centres <= 20)).all():
        raise UsageError(f"wavelengths {centres.tolist()} are not thermal ones in um (3 to 20)")
    return np.where(values > 0, values, np.nan), centres.reshape(-1, *[1] * (values.ndim - 1))
