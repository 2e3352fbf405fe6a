"""The atmosphere in one band, and the surface under it. Angles are in degrees."""

import math
from typing import Any, NamedTuple

import numpy as np

from thermotile.kernels.scattering import rayleigh_phase, scattering_cosine

_DARKEST_SHARE = 0.2
_VISIBLE = (0.43, 0.69)


class Terms(NamedTuple):
    """A sensor sees path + transmittance x r / (1 - albedo x r) of a surface r.

    Each is a number, or an array with a value a pixel.
    """

    path: Any
    transmittance: Any = 1.0
    albedo: Any = 0.0

    def surface(self, seen: np.ndarray) -> np.ndarray:
        """Any shape; float32 stays float32, and NaN stays NaN."""
        single = (seen - self.path) / self.transmittance
        return np.asarray(single / (1 + self.albedo * single) if np.any(self.albedo) else single)


def rayleigh_terms(depth: float, below: float, sun: Any, view: Any, azimuth: Any) -> Terms:
    """Single scattering by air of this optical depth, of which `below` is under the sensor.

    Half of the light that leaves the sun's beam reaches the ground as skylight.
    """
    down, up = np.cos(np.radians(sun)), np.cos(np.radians(view))
    phase = rayleigh_phase(scattering_cosine(sun, view, azimuth))
    lit = (1 + np.exp(-depth / down)) / 2
    return Terms(below * phase / (4 * down * up), lit * np.exp(-below / up))


def capped_paths(paths: np.ndarray, wavelengths: np.ndarray) -> np.ndarray:
    """Path reflectances by band, lowered where a band has no dark object (after Chavez 1988).

    Haze never rises with wavelength across the visible, and falls at least as 1 / wavelength
    beyond it. A band whose wavelength (um) is NaN is left as it is.
    """
    visible = (wavelengths > _VISIBLE[0]) & (wavelengths < _VISIBLE[1])
    limits = np.full(len(paths), np.inf)
    for path, wavelength in zip(paths[visible], wavelengths[visible], strict=True):
        falling = np.where(wavelengths < 0.75, path, path * max(wavelength, 0.65) / wavelengths)
        limits = np.where(wavelengths > wavelength, np.fmin(limits, falling), limits)
    return np.asarray(np.minimum(paths, limits))


def regression_offset(values: np.ndarray, infrared: np.ndarray) -> float:
    """A band's value where the infrared would be zero, from the pixels darkest in the infrared.

    Pixels that are NaN in either are left out.
    """
    known = np.isfinite(values + infrared)
    values, infrared = values[known].astype(np.float64), infrared[known].astype(np.float64)
    kept = dark = infrared <= np.quantile(infrared, _DARKEST_SHARE)
    offset = math.nan
    for _ in range(3):
        x, y = infrared[kept], values[kept]
        slope = max(np.cov(x, y, bias=True)[0, 1] / x.var(), 0.0) if np.ptp(x) else 0.0
        offset = y.mean() - slope * x.mean()
        misfit = np.abs(values - offset - slope * infrared)
        kept = dark & (misfit <= 4 * np.median(misfit[dark]))
    return float(offset)


def geometry_terms(sun: Any, view: Any, azimuth: Any) -> list[Any]:
    """Smooth functions of the angles, in which the logarithms of the Terms are nearly linear."""
    down, up = -np.log(np.cos(np.radians(sun))), -np.log(np.cos(np.radians(view)))
    turn, mass = scattering_cosine(sun, view, azimuth), np.exp(down) + np.exp(up)
    slant = down + up
    powers = [turn, turn**2, turn**3, turn**4, slant * turn, slant * turn**2]
    return [np.ones_like(turn), slant, mass, mass**2 / 10, down * up, down - up, *powers]


def spread_out(points: np.ndarray, count: int) -> list[int]:
    """Up to `count` rows of (point, axis), each the farthest from those before it."""
    distance = np.linalg.norm(points - points.mean(axis=0), axis=1)
    chosen: list[int] = []
    while len(chosen) < count and (not chosen or distance.max() > 1.0):
        chosen.append(int(distance.argmax()))
        apart = np.linalg.norm(points - points[chosen[-1]], axis=1)
        distance = np.minimum(distance, apart) if len(chosen) > 1 else apart
    return chosen
