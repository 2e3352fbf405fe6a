"""Statistics of the atmosphere that stand in for what is not known about it.

They are regressions: of water vapour and air temperature on place and season, and of a whole
profile on those two. Water vapour is in cm, temperature in K and height in metres.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from thermotile.methods.thermal.kernels.profiles import (
    SIGMA,
    Profile,
    column,
    standard_height,
    standard_pressure,
)

DRIEST_CM, WETTEST_CM = 0.02, 7.0
"""The range of the regressions. Beyond it, a profile keeps its shape."""

_WARMEST_DAY = 200.0
"""The day of the year, in the northern hemisphere."""


class Place(NamedTuple):
    latitude: ArrayLike
    day: ArrayLike
    """Of the year."""


class Regression(NamedTuple):
    """A linear estimate, whose standard error is the exponential of a second one."""

    mean: np.ndarray
    spread: np.ndarray


class Climatology(NamedTuple):
    vapour: Regression
    """Of the logarithm of water vapour, on place and height."""
    vapour_given_air: Regression
    air: Regression
    """Of air temperature, on water vapour and height."""
    air_given_place: Regression
    profile: np.ndarray
    """(term, 3 x level): temperature less that of the air, ln (water / column), and ln ozone."""
    shape_errors: np.ndarray
    """(2, term): the logarithms of the two errors of `profile_errors`."""
    modes: np.ndarray
    """(mode, 2 x level): how temperature and humidity vary about `profile`, over those errors."""

    def usual_vapour(
        self, place: Place, height: ArrayLike, air: ArrayLike | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Estimate water vapour, and its standard error."""
        fit = self.vapour if air is None else self.vapour_given_air
        vapour = np.exp(vapour_terms(place, height, air) @ fit.mean).clip(DRIEST_CM, WETTEST_CM)
        return vapour, np.exp(column_terms(vapour) @ fit.spread)

    def usual_air(
        self, vapour: ArrayLike, height: ArrayLike, place: Place | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Estimate the air temperature near the ground, and its standard error."""
        fit = self.air if place is None else self.air_given_place
        mean = air_terms(vapour, height, place) @ fit.mean
        return mean, np.exp(humidity_terms(vapour) @ fit.spread)

    def usual_profile(self, vapour: ArrayLike, air: ArrayLike, height: ArrayLike) -> Profile:
        """Make the profile that is usual for this water vapour, air temperature and ground."""
        vapour, air, height = np.broadcast_arrays(vapour, air, height)
        cooling, water, ozone = np.split(profile_terms(vapour, air, height) @ self.profile, 3, -1)
        pressure = standard_pressure(height)[..., None] * SIGMA
        shape = Profile(pressure, air[..., None] + cooling, np.exp(water), np.exp(ozone))
        return shape.with_column(np.maximum(vapour, 1e-4))

    def completed(self, pressure: np.ndarray, kelvin: np.ndarray, water: np.ndarray) -> Profile:
        """Add ozone to a measured profile on the model's levels, and the air above its top."""
        vapour = column(pressure, np.nan_to_num(water))
        usual = self.usual_profile(vapour, kelvin[..., 0], standard_height(pressure[..., 0]))
        kelvin = np.where(np.isnan(kelvin), usual.kelvin, kelvin)
        return Profile(pressure, kelvin, np.where(np.isnan(water), usual.water, water), usual.ozone)

    def profile_errors(self, vapour: ArrayLike) -> np.ndarray:
        """Return how far true profiles are from `usual_profile`, as (2, ...) standard errors.

        The first is of the water vapour's mean temperature, in K. The second is the relative error
        of its mean mole fraction, to which the self-broadened continuum is proportional.
        """
        return np.moveaxis(np.exp(humidity_terms(vapour) @ self.shape_errors.T), -1, 0)

    def draw(self, vapour: np.ndarray, random: np.random.Generator) -> Profile:
        """Draw a synthetic profile over low land for each of the (profile,) columns."""
        height = random.exponential(600 / (1 + vapour))
        air, spread = self.usual_air(vapour, height)
        air = air + spread * random.normal(size=len(air)).clip(-2.5, 2.5)
        usual = self.usual_profile(vapour, air, height)
        departures = random.normal(size=(len(air), len(self.modes))) @ self.modes
        scales = self.profile_errors(vapour)[..., None]
        warming, moistening = scales * np.split(departures, 2, -1)
        drawn = usual._replace(
            kelvin=usual.kelvin + warming, water=usual.water * np.exp(moistening)
        )
        return drawn.with_column(vapour)


def column_terms(vapour: ArrayLike) -> np.ndarray:
    return _stacked(1, np.log(np.clip(vapour, DRIEST_CM, WETTEST_CM)))


def humidity_terms(vapour: ArrayLike) -> np.ndarray:
    return _stacked(1, np.clip(vapour, DRIEST_CM, WETTEST_CM))


def vapour_terms(place: Place, height: ArrayLike, air: ArrayLike | None = None) -> np.ndarray:
    warmth = [] if air is None else [(w := _warmth(air)), w * w]
    return _stacked(1, np.divide(height, 1000), *_place_terms(place), *warmth)


def air_terms(vapour: ArrayLike, height: ArrayLike, place: Place | None = None) -> np.ndarray:
    cm = np.clip(vapour, DRIEST_CM, WETTEST_CM)
    own = [] if place is None else [x / (1 + cm / 2) for x in (1, *_place_terms(place))]
    return _stacked(1, np.log(cm), cm, np.divide(height, 1000), *own)


def profile_terms(vapour: ArrayLike, air: ArrayLike, height: ArrayLike) -> np.ndarray:
    cm, warmth = np.clip(vapour, DRIEST_CM, WETTEST_CM), _warmth(air)
    return _stacked(1, np.log(cm), cm, warmth, np.divide(height, 1000), warmth * np.log(cm))


def _warmth(air: ArrayLike) -> np.ndarray:
    return np.asarray((np.clip(air, 215, 325) - 285) / 20)


def _place_terms(place: Place) -> list[np.ndarray]:
    sine = np.sin(np.radians(place.latitude))
    summer = sine * np.cos(2 * np.pi * np.subtract(place.day, _WARMEST_DAY) / 365.25)
    return [sine**2, sine**4, summer, summer * sine**2]


def _stacked(*terms: ArrayLike) -> np.ndarray:
    return np.stack(np.broadcast_arrays(*terms), axis=-1).astype(float)
