"""Model the atmosphere's effect on one reflective band. Angles are in degrees."""

import math
from typing import Any, NamedTuple

import numpy as np

from thermotile.kernels.scattering import rayleigh_phase, scattering_cosine

_DARKEST_FRACTION = 0.2
_VISIBLE = (0.43, 0.69)
_OZONE = {
    0.44: 0.0, 0.47: 0.009, 0.5: 0.03, 0.52: 0.048, 0.53: 0.063, 0.55: 0.085, 0.57: 0.12,
    0.61: 0.12, 0.63: 0.09, 0.69: 0.028, 0.718: 0.015, 0.78: 0.0,
}  # fmt: skip
"""Ozone's absorption in each cm-atm, by wavelength in um (Bird & Riordan 1986)."""
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_COSINES = (_NODES + 1) / 2
_FLUX_WEIGHTS = _WEIGHTS * _COSINES
"""Gauss's rule for a mean over a hemisphere, in which each direction counts by its cosine."""


class Terms(NamedTuple):
    """The atmosphere in one band. Each term is a number, or an array with a value for each pixel.

    Over a surface of reflectance r, the sensor sees path + transmittance x r / (1 - albedo x r).
    `albedo` is the atmosphere's spherical albedo.
    """

    path: Any
    transmittance: Any = 1.0
    albedo: Any = 0.0

    def surface(self, observed: np.ndarray) -> np.ndarray:
        """Solve for the surface reflectance. float32 stays float32, and NaN stays NaN."""
        single = (observed - self.path) / self.transmittance
        return np.asarray(single / (1 + self.albedo * single) if np.any(self.albedo) else single)


def ozone_depth(wavelength: float) -> float:
    """Compute the optical depth of 300 Dobson units of ozone at a wavelength in um, from 0.35."""
    return 0.3 * float(np.interp(wavelength, list(_OZONE), list(_OZONE.values())))


def rayleigh_terms(
    depth: float, below: float, ozone: float, sun: Any, view: Any, azimuth: Any
) -> Terms:
    """Compute the terms of clean, dry air: scattering by molecules, and absorption by ozone.

    Light may be scattered many times. Polarisation is ignored. NaN stays NaN.

    Parameters
    ----------
    depth
        The Rayleigh optical depth of the whole atmosphere.
    below
        The part of that depth that lies below the sensor.
    ozone
        The optical depth of ozone. It is taken to lie above the other air, and above an aircraft.
    sun, view, azimuth
        The sun zenith, view zenith and relative azimuth, as numbers or arrays.
    """
    down, up = np.cos(np.radians(sun)), np.cos(np.radians(view))
    phase = rayleigh_phase(scattering_cosine(sun, view, azimuth))
    path = phase * _scattered_once(below, down, up) + _scattered_again(below, down, up)
    unabsorbed = np.exp(-ozone / down - ozone / up * (below == depth))
    return Terms(
        unabsorbed * _transmittance(depth - below, down) * path,
        unabsorbed * _transmittance(depth, down) * _transmittance(below, up),
        _spherical_albedo(depth),
    )


def _transmittance(depth: float, cosine: Any) -> Any:
    """Compute the direct plus diffuse transmittance of air, by Eddington's approximation."""
    return (2 / 3 + cosine + (2 / 3 - cosine) * np.exp(-depth / cosine)) / (4 / 3 + depth)


def _spherical_albedo(depth: float) -> float:
    """Compute the share of evenly diffuse light that air reflects."""
    return float(1 - _transmittance(depth, _COSINES) @ _FLUX_WEIGHTS)


def _scattered_once(depth: float, down: Any, up: Any) -> Any:
    """Compute the reflectance of light that is scattered once, for a phase function of 1."""
    return -np.expm1(-depth / down - depth / up) / (4 * (down + up))


def _scattered_again(depth: float, down: Any, up: Any) -> Any:
    """Compute the reflectance of light that is scattered more than once.

    It is the rest of the spherical albedo. It is shared among the directions in proportion to the
    light that the air takes from each beam.
    """
    once = _FLUX_WEIGHTS @ _scattered_once(depth, _COSINES[:, None], _COSINES) @ _FLUX_WEIGHTS
    taken = np.expm1(-depth / _COSINES) @ _FLUX_WEIGHTS
    share = float((_spherical_albedo(depth) - once) / taken**2)
    return share * np.expm1(-depth / down) * np.expm1(-depth / up)


def capped_paths(paths: np.ndarray, wavelengths: np.ndarray) -> np.ndarray:
    """Lower the (band,) path reflectances of bands that have no dark object (after Chavez 1988).

    Haze never rises with wavelength in the visible, and falls at least as fast as 1 / wavelength
    beyond it. `wavelengths` are in um. A band whose wavelength is NaN is left unchanged.
    """
    visible = (wavelengths > _VISIBLE[0]) & (wavelengths < _VISIBLE[1])
    limits = np.full(len(paths), np.inf)
    for path, wavelength in zip(paths[visible], wavelengths[visible], strict=True):
        falling = np.where(wavelengths < 0.75, path, path * max(wavelength, 0.65) / wavelengths)
        limits = np.where(wavelengths > wavelength, np.fmin(limits, falling), limits)
    return np.asarray(np.minimum(paths, limits))


def regression_offset(values: np.ndarray, infrared: np.ndarray) -> float:
    """Extrapolate a band's values to zero infrared, from the pixels darkest in the infrared.

    Both arrays are (pixel,). Outliers, and pixels that are NaN in either, are left out.
    """
    known = np.isfinite(values + infrared)
    values, infrared = values[known].astype(np.float64), infrared[known].astype(np.float64)
    kept = dark = infrared <= np.quantile(infrared, _DARKEST_FRACTION)
    offset = math.nan
    for _ in range(3):
        x, y = infrared[kept], values[kept]
        slope = max(np.cov(x, y, bias=True)[0, 1] / x.var(), 0.0) if np.ptp(x) else 0.0
        offset = y.mean() - slope * x.mean()
        misfit = np.abs(values - offset - slope * infrared)
        kept = dark & (misfit <= 4 * np.median(misfit[dark]))
    return float(offset)


def geometry_terms(sun: Any, view: Any, azimuth: Any) -> list[Any]:
    """List smooth functions of the angles. The logarithms of `Terms` are nearly linear in them."""
    down, up = -np.log(np.cos(np.radians(sun))), -np.log(np.cos(np.radians(view)))
    cosine, mass = scattering_cosine(sun, view, azimuth), np.exp(down) + np.exp(up)
    slant = down + up
    powers = [cosine, cosine**2, cosine**3, cosine**4, slant * cosine, slant * cosine**2]
    return [np.ones_like(cosine), slant, mass, mass**2 / 10, down * up, down - up, *powers]


def farthest_points(points: np.ndarray, count: int) -> list[int]:
    """Choose up to `count` rows of (point, axis), each as far as possible from the earlier ones."""
    distance = np.linalg.norm(points - points.mean(axis=0), axis=1)
    chosen: list[int] = []
    while len(chosen) < count and (not chosen or distance.max() > 1.0):
        chosen.append(int(distance.argmax()))
        apart = np.linalg.norm(points - points[chosen[-1]], axis=1)
        distance = np.minimum(distance, apart) if len(chosen) > 1 else apart
    return chosen
