"""Profiles of the atmosphere: their columns, and their values from a given ground height upward.

Arrays are (..., level), with the ground first. Pressure is in hPa and height in metres.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

SIGMA = np.array([
    1, 0.99, 0.975, 0.955, 0.93, 0.9, 0.87, 0.84, 0.81, 0.775, 0.74, 0.7, 0.66, 0.62, 0.57, 0.52,
    0.46, 0.4, 0.35, 0.3, 0.25, 0.2, 0.15, 0.11, 0.08, 0.055, 0.04, 0.028, 0.019, 0.012, 0.007,
    0.003, 0.001, 0.0002,
])  # fmt: skip
"""The model's levels, as fractions of the pressure at the ground."""
LAPSE_RATE = 0.0065
"""K a metre."""

_GRAVITY, _AVOGADRO, _GAS_CONSTANT = 9.80665, 6.02214e23, 287.05
_DRY_AIR, _WATER = 28.964, 18.015
"""Grams a mole."""
_LAPSE_POWER = _GAS_CONSTANT * LAPSE_RATE / _GRAVITY
_DRIEST = 1e-7
_FINER = 4
"""The column of a measured profile is integrated on this many times the model's levels."""


class Profile(NamedTuple):
    pressure: np.ndarray
    kelvin: np.ndarray
    water: np.ndarray
    """Mole fraction of moist air."""
    ozone: np.ndarray
    """Mole fraction."""

    @property
    def column(self) -> np.ndarray:
        """The water vapour in cm."""
        return column(self.pressure, self.water)

    def mean_by_water(self, values: np.ndarray) -> np.ndarray:
        """Average `values` over the levels, weighted by the water vapour there."""
        weights = layer_amounts(self.pressure, self.water) * layer_means(self.water)
        return np.asarray((weights * layer_means(values)).sum(-1) / weights.sum(-1))

    def with_column(self, cm: ArrayLike) -> "Profile":
        """Scale the humidity at all levels so that the column is `cm`."""
        water = self.water
        for _ in range(2):  # Moist air is lighter, so the column is not quite proportional.
            water = water * (cm / column(self.pressure, water))[..., None]
        return self._replace(water=water)


def layer_means(values: np.ndarray, axis: int = -1) -> np.ndarray:
    """Average each pair of neighbouring levels."""
    values = values.swapaxes(axis, -1)
    return np.asarray((values[..., :-1] + values[..., 1:]) / 2).swapaxes(axis, -1)


def layer_amounts(pressure: np.ndarray, water: np.ndarray) -> np.ndarray:
    """Count the molecules of air above 1 cm2 in each layer, from hydrostatic balance."""
    grams = -np.diff(pressure) * 10 / _GRAVITY
    return np.asarray(grams * _AVOGADRO / (_DRY_AIR + (_WATER - _DRY_AIR) * layer_means(water)))


def column(pressure: np.ndarray, water: np.ndarray) -> np.ndarray:
    """Integrate a mole fraction of water to a column in cm."""
    molecules = (layer_amounts(pressure, water) * layer_means(water)).sum(-1)
    return np.asarray(molecules * _WATER / _AVOGADRO)


def standard_pressure(height: ArrayLike) -> np.ndarray:
    """Return the pressure of the standard atmosphere at a height in its troposphere."""
    return np.asarray(
        1013.25 * (1 - LAPSE_RATE * np.asarray(height) / 288.15) ** (1 / _LAPSE_POWER)
    )


def standard_height(pressure: ArrayLike) -> np.ndarray:
    """Invert `standard_pressure`."""
    return np.asarray((1 - (np.asarray(pressure) / 1013.25) ** _LAPSE_POWER) * 288.15 / LAPSE_RATE)


class Sounding(NamedTuple):
    """Measured or analysed profiles at several places, on the same pressure levels.

    The levels reach below any ground. Above its top, a profile has NaN.
    """

    pressure: np.ndarray
    """(level,), falling."""
    kelvin: np.ndarray
    water: np.ndarray
    height: np.ndarray

    def take(self, places: np.ndarray) -> "Sounding":
        return Sounding(self.pressure, self.kelvin[places], self.water[places], self.height[places])

    def pressure_at(self, height: np.ndarray) -> np.ndarray:
        """Interpolate the pressure to a height at each place."""
        logarithms = np.broadcast_to(np.log(self.pressure), self.height.shape)
        return np.exp(_at_height(self.height, logarithms, height))

    def height_at(self, pressure: np.ndarray) -> np.ndarray:
        """Interpolate the height to a pressure at each place."""
        return self._at(self.height, pressure[..., None])[..., 0]

    def above(self, height: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Put pressure, temperature and water on the model's levels over the ground at `height`.

        The humidity keeps the column that the profile has on its own levels.
        """
        levels = np.arange(len(SIGMA))
        sigma = np.interp(np.arange(0, levels[-1] + 0.01, 1 / _FINER), levels, SIGMA)
        fine = self.pressure_at(height)[..., None] * sigma
        water = np.exp(self._at(np.log(np.maximum(self.water, _DRIEST)), fine))
        pressure, coarse = fine[..., ::_FINER], water[..., ::_FINER]
        kept = column(fine, np.nan_to_num(water)) / column(pressure, np.nan_to_num(coarse))
        return pressure, self._at(self.kelvin, pressure), coarse * kept[..., None]

    def _at(self, values: np.ndarray, pressure: np.ndarray) -> np.ndarray:
        axis = -np.log(self.pressure)
        position = np.interp(-np.log(pressure), axis, np.arange(len(axis)))
        below = np.minimum(position.astype(int), len(axis) - 2)
        values = np.broadcast_to(values, (*pressure.shape[:-1], len(axis)))
        low, high = (np.take_along_axis(values, below + step, -1) for step in (0, 1))
        return np.where(
            pressure < self.pressure[-1], np.nan, low + (high - low) * (position - below)
        )


def _at_height(heights: np.ndarray, values: np.ndarray, height: np.ndarray) -> np.ndarray:
    below = ((heights <= height[..., None]).sum(-1, keepdims=True) - 1).clip(
        0, heights.shape[-1] - 2
    )
    shape = (*below.shape[:-1], heights.shape[-1])
    (z0, z1), (v0, v1) = (
        [np.take_along_axis(np.broadcast_to(x, shape), below + step, -1)[..., 0] for step in (0, 1)]
        for x in (heights, values)
    )
    return np.asarray(v0 + (v1 - v0) * (height - z0) / (z1 - z0))


def make_sounding(
    pressure: np.ndarray, kelvin: np.ndarray, water: np.ndarray, height: np.ndarray
) -> Sounding:
    """Fill the gaps of profiles, and continue them down to 1100 hPa.

    `pressure` is (level,) and falling, and the others are (place, level) with NaN where unknown.
    Below its lowest level, a profile warms by LAPSE_RATE and keeps its humidity. Heights follow
    from hydrostatic balance, adjusted to those that are given. If none is, the lowest
    level is at its height in the standard atmosphere.
    """
    if pressure[0] < 1100:
        pressure = np.append(1100.0, pressure)
        kelvin, water, height = (
            np.pad(x, ((0, 0), (1, 0)), constant_values=np.nan) for x in (kelvin, water, height)
        )
    lowest = pressure[np.isfinite(kelvin).argmax(-1), None]
    axis, kelvin, water = -np.log(pressure), kelvin.copy(), np.log(np.maximum(water, _DRIEST))
    for row in (*kelvin, *water):
        known = np.isfinite(row)
        row[:] = np.interp(axis, axis[known], row[known], right=np.nan)
    kelvin, water = kelvin * np.maximum(pressure / lowest, 1) ** _LAPSE_POWER, np.exp(water)
    virtual = layer_means(kelvin / (1 - np.nan_to_num(water) * (1 - _WATER / _DRY_AIR)))
    thickness = _GAS_CONSTANT / _GRAVITY * virtual * np.diff(axis)
    own = np.pad(np.cumsum(thickness, -1), ((0, 0), (1, 0)))
    for row, shifts, bottom in zip(own, height - own, lowest[:, 0], strict=True):
        if (given := np.isfinite(shifts)).any():
            row += np.interp(axis, axis[given], shifts[given])
        else:
            row += standard_height(bottom) - row[pressure == bottom]
    return Sounding(pressure, kelvin, water, own)
