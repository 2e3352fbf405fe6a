"""Model the scattering of light in a plane-parallel atmosphere. Angles are in degrees.

A relative azimuth of 0 puts the sun and the sensor on the same side of the target.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

_STREAMS = 16
_MODES = 20
_DOUBLINGS = 13
_LEVELS = np.array([0.0, 0.45, 0.7, 0.87, 1.0])
"""The fraction of the air that lies above each level of the layered atmosphere."""
_HEIGHT_RATIO = 4
"""The scale height of air divided by that of aerosol: 8 km and 2 km, as in 6S."""


def scattering_cosine(sun: ArrayLike, view: ArrayLike, azimuth: ArrayLike) -> np.ndarray:
    """Compute the cosine of the scattering angle. NaN stays NaN.

    `sun` and `view` are zenith angles, and `azimuth` is the relative azimuth.
    """
    sun, view = np.radians(sun), np.radians(view)
    across = np.sin(sun) * np.sin(view) * np.cos(np.radians(azimuth))
    return np.asarray(np.clip(-np.cos(sun) * np.cos(view) - across, -1, 1))


def rayleigh_depth(wavelength: float, elevation: float = 0.0) -> float:
    """Compute the Rayleigh optical depth (Hansen & Travis 1974).

    Parameters
    ----------
    wavelength
        In um.
    elevation
        The ground's height in metres. The depth follows the pressure of the standard atmosphere.
    """
    inverse = wavelength**-2
    depth = 0.008569 * inverse**2 * (1 + 0.0113 * inverse + 0.00013 * inverse**2)
    return float(depth * (1 - 2.25577e-5 * elevation) ** 5.25588)


def rayleigh_phase(cosine: ArrayLike) -> np.ndarray:
    """Compute the Rayleigh phase function from the cosine of the scattering angle."""
    return np.asarray(0.75 * (1 + np.square(cosine)))


class Aerosol(NamedTuple):
    """The optical properties of an aerosol in one band."""

    angles: np.ndarray
    """Scattering angles, in rising order. Light scattered by less than the first is unscattered."""
    phases: np.ndarray
    """The phase function at each angle."""
    albedo: float
    """The single-scattering albedo."""

    def phase(self, cosine: np.ndarray) -> np.ndarray:
        """Interpolate the phase function at these cosines of the scattering angle."""
        angle = np.degrees(np.arccos(np.clip(cosine, -1, 1)))
        return np.asarray(np.exp(np.interp(angle, self.angles, np.log(self.phases))))


def path_reflectance(
    air: float, depth: float, aerosol: Aerosol, zeniths: np.ndarray, azimuths: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Compute the reflectance of air and aerosol over a black surface.

    The method is doubling and adding, without polarisation (Hansen & Travis 1974). Returns `smooth`
    (sun, view, azimuth) and `single` (sun, view). The reflectance is `smooth` + `single` x the
    aerosol's phase function. They are kept apart because only the phase function changes quickly
    with angle.

    Parameters
    ----------
    air, depth
        The optical depths of the air and of the aerosol.
    aerosol
        The aerosol's optical properties.
    zeniths
        The zenith angles to compute, for both the sun and the view.
    azimuths
        The relative azimuths to compute.
    """
    nodes, weights = np.polynomial.legendre.leggauss(_STREAMS)
    mu = np.concatenate([(nodes + 1) / 2, np.cos(np.radians(zeniths))])
    flux = np.concatenate([weights, np.zeros(len(zeniths))]) * mu
    air_modes, aerosol_modes = _fourier_modes(rayleigh_phase, mu), _fourier_modes(aerosol.phase, mu)
    kept = float(aerosol_modes[:, 0, :_STREAMS, -1].sum(axis=0) @ weights) / 4
    gases, particles = air * np.diff(_LEVELS), depth * np.diff(_LEVELS**_HEIGHT_RATIO)
    extinctions = gases + particles * (1 - aerosol.albedo * (1 - kept))
    mass, slant = 1 / mu[:, None] + 1 / mu, 4 * mu[:, None] * mu

    total, single = np.zeros_like(air_modes[0]), np.zeros_like(mass)
    for gas, particle, extinction in zip(
        gases[::-1], particles[::-1], extinctions[::-1], strict=True
    ):
        scattered = particle * aerosol.albedo
        thin = (gas * air_modes + scattered * aerosol_modes) / slant
        total = _add_layers(*_double_layer(thin, extinction, mu, flux), total, flux)[0]
        through = np.exp(-extinction * mass)
        single = single * through + scattered * (1 - through) / (extinction * mass * slant)

    wanted = (..., slice(_STREAMS, None), slice(_STREAMS, None))
    orders = np.arange(_MODES)[:, None]
    waves = np.cos(orders * np.radians(180 - azimuths)) * np.where(orders, 2, 1)
    smooth = np.einsum("mij,ma->ija", (total - single * aerosol_modes[0])[wanted], waves)
    return smooth, single[wanted]


def _fourier_modes(phase: Callable[[np.ndarray], np.ndarray], mu: np.ndarray) -> np.ndarray:
    """Expand a phase function in azimuth, as (backward or forward, mode, angle, angle)."""
    azimuth_cosine = np.cos(np.linspace(0, 2 * np.pi, 128, endpoint=False))
    sine = np.sqrt(1 - mu**2)
    along, across = np.outer(mu, mu), azimuth_cosine[:, None, None] * np.outer(sine, sine)
    values = phase(np.stack([across - along, across + along]))
    return np.asarray(np.fft.rfft(values, axis=1).real[:, :_MODES] / len(azimuth_cosine))


def _double_layer(
    scattering: np.ndarray, depth: float, mu: np.ndarray, flux: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Compute a uniform layer's reflection, diffuse transmission and direct transmission."""
    reflection, diffuse = scattering / 2**_DOUBLINGS
    direct = np.exp(-depth / 2**_DOUBLINGS / mu)
    for _ in range(_DOUBLINGS):
        reflection, down = _add_layers(reflection, diffuse, direct, reflection, flux)
        diffuse = direct[:, None] * down + diffuse * direct + (diffuse * flux) @ down
        direct = direct**2
    return reflection, diffuse, direct


def _add_layers(
    reflection: np.ndarray,
    diffuse: np.ndarray,
    direct: np.ndarray,
    below: np.ndarray,
    flux: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Put a uniform layer on `below`. Return their reflection and the diffuse light between."""
    bounce = (reflection * flux) @ below
    down = np.linalg.solve(np.eye(len(flux)) - bounce * flux, diffuse + bounce * direct)
    up = below * direct + (below * flux) @ down
    return reflection + direct[:, None] * up + (diffuse * flux) @ up, down
