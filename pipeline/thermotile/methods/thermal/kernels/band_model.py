"""The band model of LOWTRAN 7 for the thermal window, from 700 to 1350 cm-1 in bins of 5 cm-1.

The atmosphere is plane-parallel, with no aerosol and no cloud. Radiance is in W m-2 sr-1 um-1.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from thermotile.kernels.radiometry import C1, C2, planck
from thermotile.methods.thermal.kernels.profiles import Profile, layer_amounts, layer_means


class Line(NamedTuple):
    """The lines of one gas in one spectral region.

    Their optical depth is (C U)^exponent, where the path's amount U is scaled in each layer by
    (p / 1013.25)^pressure (273.15 / T)^temperature.
    """

    gas: str
    exponent: float
    pressure: float
    temperature: float


LINES = {
    "h2o_low": Line("h2o", 0.5299, 1.1406, -2.6343),
    "h2o_high": Line("h2o", 0.5416, 0.9834, -2.5294),
    "co2_low": Line("co2", 0.6176, 0.6705, -2.2560),
    "co2_high": Line("co2", 0.6810, 0.7038, -5.0768),
    "o3": Line("o3", 0.7593, 0.4221, 0.7678),
    "n2o": Line("n2o", 0.7201, 0.7203, -0.1836),
    "ch4": Line("ch4", 0.5844, 0.7139, -0.4185),
}
CONTINUA = ("self_296", "self_260", "foreign", "hno3")
"""Absorbers that follow Beer's law."""
CO2 = 400e-6

_LOSCHMIDT = 2.6868e19
"""Molecules a cm2 in 1 atm cm."""
_WATER_GRAMS = 18.015 / 6.02214e23
_COSINES, _SKY_WEIGHTS = np.polynomial.legendre.leggauss(3)
_COSINES = (_COSINES + 1) / 2
_SKY_WEIGHTS = _SKY_WEIGHTS * _COSINES
"""The weights of three angles in the sky's irradiance over pi."""


class Absorption(NamedTuple):
    """The model's tables, for all bins or for those of a band."""

    wavenumber: np.ndarray
    """(bin,) in cm-1."""
    coefficients: dict[str, np.ndarray]
    """(bin,) for each of LINES and CONTINUA."""
    trace_gases: dict[str, np.ndarray]
    """`pressure` in hPa, falling, and the ppmv of each trace gas there."""

    def at(self, bins: np.ndarray) -> "Absorption":
        """Keep these bins, and only the absorbers that act in them."""
        kept = {name: row[bins] for name, row in self.coefficients.items() if row[bins].any()}
        return Absorption(self.wavenumber[bins], kept, self.trace_gases)

    def planck(self, kelvin: ArrayLike) -> np.ndarray:
        """Compute a black body's radiance in each bin, as (..., bin)."""
        kelvin = np.asarray(kelvin, np.float32)[..., None]
        per_um = (self.wavenumber / 1e4).astype(np.float32)
        return planck(kelvin, C1 * per_um**5, C2 * per_um)


class Terms(NamedTuple):
    """The atmosphere's terms in L = transmittance (e B + (1 - e) downwelling) + upwelling."""

    transmittance: np.ndarray
    upwelling: np.ndarray
    downwelling: np.ndarray
    """The sky's irradiance over pi."""


def spectra(
    model: Absorption,
    profile: Profile,
    secant: ArrayLike = 1.0,
    continuum: ArrayLike = 1.0,
    with_sky: bool = True,
) -> Terms:
    """Compute the terms in each bin, as float32 (..., bin).

    Parameters
    ----------
    model
        The tables.
    profile
        Arrays of (..., level).
    secant
        Of the view's zenith angle: a number, or (...).
    continuum
        A factor on the self-broadened continuum of water vapour: a number, or (...).
    with_sky
        If False, the downwelling is 0, which saves two thirds of the time.
    """
    amounts = _amounts(model, profile, np.asarray(continuum)[..., None]).astype(np.float32)
    exponents = np.array([LINES[n].exponent if n in LINES else 1 for n in model.coefficients], "f4")
    table = np.array(list(model.coefficients.values()), np.float32)
    emitted = layer_means(model.planck(profile.kelvin), axis=-2)

    # Lines do not follow Beer's law, so amounts are summed from the observer before the power.
    slant = np.asarray(secant, np.float32)[..., None, None]
    from_space = (slant * np.cumsum(amounts[..., ::-1, :], axis=-2)) ** exponents
    transmittance, upwelling = _path(from_space, table, emitted[..., ::-1, :])
    downwelling = np.zeros_like(upwelling)
    if with_sky:
        from_ground = np.cumsum(amounts, axis=-2) ** exponents
        for cosine, weight in zip(_COSINES.tolist(), _SKY_WEIGHTS.tolist(), strict=True):
            downwelling += (
                weight * _path(from_ground, table / cosine ** exponents[:, None], emitted)[1]
            )
    return Terms(transmittance, upwelling, downwelling)


def in_band(model: Absorption, terms: Terms, weights: np.ndarray, kelvin: ArrayLike) -> Terms:
    """Average the spectra over a band, whose (bin,) `weights` sum to 1.

    Each term is weighted by the radiance that it acts on, that of a surface near `kelvin`. With
    plain means, a wide band would give too warm a surface.
    """
    black = model.planck(kelvin)
    transmittance = (terms.transmittance * black) @ weights / (black @ weights)
    sky = (terms.transmittance * terms.downwelling) @ weights / transmittance
    return Terms(transmittance, terms.upwelling @ weights, sky)


def _path(amounts: np.ndarray, table: np.ndarray, emitted: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return the transmittance and radiance of a path, whose layers start at the observer."""
    depth = amounts.reshape(-1, len(table)) @ -table
    through = np.exp(np.maximum(depth, -60, out=depth), out=depth).reshape(*amounts.shape[:-1], -1)
    steps = np.empty_like(through)
    steps[..., 0, :] = 1 - through[..., 0, :]
    np.subtract(through[..., :-1, :], through[..., 1:, :], out=steps[..., 1:, :])
    return through[..., -1, :], np.einsum("...lb,...lb->...b", steps, emitted)


def _amounts(model: Absorption, profile: Profile, continuum: np.ndarray) -> np.ndarray:
    """Compute the scaled amount of each absorber in each layer, as (..., layer, absorber)."""
    pressure, kelvin, water, ozone = profile
    relative, gases = pressure / 1013.25, model.trace_gases
    collisions = 1e-20 * water * relative * 296 / kelvin
    cold = np.clip((296 - kelvin) / (296 - 260), 0, 1)

    def per_molecule(gas: str) -> np.ndarray | float:
        if gas in gases:
            return 1e-6 * np.interp(-pressure, -gases["pressure"], gases[gas]) / _LOSCHMIDT
        own = {"h2o": water * _WATER_GRAMS, "o3": ozone / _LOSCHMIDT}
        return own.get(gas, CO2 / _LOSCHMIDT)

    def density(name: str) -> np.ndarray | float:
        if line := LINES.get(name):
            scale = relative**line.pressure * (273.15 / kelvin) ** line.temperature
            return per_molecule(line.gas) * scale
        if name.startswith("self"):
            return continuum * collisions * water * (cold if name == "self_260" else 1 - cold)
        return collisions * (1 - water) if name == "foreign" else per_molecule(name)

    molecules = layer_amounts(pressure, water)
    densities = (layer_means(np.asarray(density(name))) for name in model.coefficients)
    return np.stack(np.broadcast_arrays(*(molecules * each for each in densities)), axis=-1)
