"""A thermal band as the model sees it: the weights of its spectral bins, and its Planck curve."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from thermotile.errors import OPTION, NotApplicableError
from thermotile.kernels.radiometry import planck
from thermotile.methods.thermal import tables
from thermotile.methods.thermal.bands import centre
from thermotile.methods.thermal.kernels.band_model import Absorption, Terms, in_band, spectra
from thermotile.methods.thermal.kernels.profiles import Profile
from thermotile.sensors.bands import Band
from thermotile.sensors.response import finely_sampled, integrated_constants
from thermotile.sensors.sensor_file import Sensor
from thermotile.steps.conversions import thermal_constants

SURFACE_WARMTH = 5.0
"""K by which a typical surface is warmer than the air."""

_USUAL_WIDTH = 0.8
"""um, for a band whose width is not known."""
_MODEL_RANGE = (7.5, 14.0)
_REFERENCE_KELVIN = 285.0


@dataclass(frozen=True)
class Passband:
    band: Band = field(compare=False)
    """It has the K1 and K2 that go with its own brightness temperatures."""
    wavelength: tuple[float, ...]
    response: tuple[float, ...]
    constants: tuple[float, float]
    """K1 and K2 of Planck's law integrated over a measured response, or else the band's own."""
    is_measured: bool
    """If not, the response is a trapezoid of the band's centre and width."""

    @cached_property
    def bins(self) -> tuple[Absorption, np.ndarray]:
        """The model's tables for the bins that the band covers, and the bins' weights."""
        model = tables.absorption()
        fine, weights = finely_sampled(self.wavelength, self.response)
        nearest = np.interp(1e4 / fine, model.wavenumber, np.arange(len(model.wavenumber)))
        weights = np.bincount(nearest.round().astype(int), weights, len(model.wavenumber))
        return model.at(weights > 0), weights[weights > 0]

    def black(self, kelvin: ArrayLike) -> np.ndarray:
        """Compute a black body's radiance in the band."""
        return planck(kelvin, *self.constants)

    def terms(
        self, profile: Profile, secant: ArrayLike, continuum: float = 1.0, with_sky: bool = True
    ) -> Terms:
        """Compute the band's transmittance, upwelling and downwelling, as `spectra` does."""
        model, weights = self.bins
        found = spectra(model, profile, secant, continuum, with_sky)
        tau, up, down = in_band(model, found, weights, profile.kelvin[..., 0] + SURFACE_WARMTH)
        return Terms(tau, up * self._scale, down * self._scale)

    def radiance(
        self, profile: Profile, secant: ArrayLike, kelvin: np.ndarray, emissivity: np.ndarray
    ) -> np.ndarray:
        """Compute the radiance at the sensor over a grey surface, bin by bin."""
        model, weights = self.bins
        tau, up, down = spectra(model, profile, secant)
        e = emissivity[..., None]
        return np.asarray(
            (tau * (e * model.planck(kelvin) + (1 - e) * down) + up) @ weights * self._scale
        )

    @cached_property
    def _scale(self) -> float:
        """The factor from the model's radiance to the band's own. A measured response has 1."""
        model, weights = self.bins
        return float(self.black(_REFERENCE_KELVIN) / (model.planck(_REFERENCE_KELVIN) @ weights))

    @property
    def notes(self) -> list[str]:
        note = (
            f"Band {self.band.name} has no response function, so the model of the atmosphere takes "
            f"it to be flat from {np.mean(self.wavelength[:2]):.2f} to "
            f"{np.mean(self.wavelength[2:]):.2f} um; a sensor file can give one."
        )
        return [] if self.is_measured else [note]


def passband_of(band: Band, sensor: Sensor | None) -> Passband:
    """Take the response that the sensor has for this band, or else make a trapezoid."""
    if found := sensor and sensor.find("response", band, borrow=False):
        wavelength, values = found.table.wavelength, found.table.values
        k1, k2 = integrated_constants(wavelength, values)
        band = replace(band, k1=k1, k2=k2) if math.isnan(band.k1) else band
        return Passband(band, wavelength, values, (k1, k2), is_measured=True)
    middle, width = centre(band), band.fwhm if band.fwhm > 0 else _USUAL_WIDTH
    if not _MODEL_RANGE[0] <= middle <= _MODEL_RANGE[1]:
        raise NotApplicableError(
            f"the atmosphere is modelled from {_MODEL_RANGE[0]:g} to {_MODEL_RANGE[1]:g} um, and "
            f"band {band.name} has no wavelength there; give {OPTION.sensor} or "
            f"{OPTION.wavelengths}"
        )
    edges = tuple(middle + width * side for side in (-0.6, -0.4, 0.4, 0.6))
    return Passband(band, edges, (0.0, 1.0, 1.0, 0.0), thermal_constants(band), is_measured=False)
