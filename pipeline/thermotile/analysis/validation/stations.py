"""Readings at stations, and the choice of the one that goes with an overpass."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from pandas import MultiIndex


@dataclass(frozen=True)
class Stations:
    """Readings. Each array has one value for each reading."""

    x: np.ndarray
    y: np.ndarray
    in_degrees: bool
    """The coordinates are longitude and latitude."""
    values: np.ndarray
    """In kelvin, if they are temperatures whose unit is known. NaN is a gap."""
    times: np.ndarray | None
    """Seconds since 1970 in UTC, if the readings have times."""
    names: np.ndarray | None = None
    notes: tuple[str, ...] = ()
    is_daily: bool = False
    """The readings have only dates. Their `times` are those of noon."""

    @classmethod
    def at(
        cls, place: Sequence[float], values: np.ndarray, times: np.ndarray, *notes: str
    ) -> "Stations":
        """Make the readings of one station, at a longitude and latitude."""
        x, y = (np.full(len(values), degrees) for degrees in place)
        return cls(x, y, True, values, times, None, notes)

    def numbers(self) -> np.ndarray:
        """Number each reading's station. A station is a place, with its name if it has one."""
        names = [] if self.names is None else [self.names]
        return np.asarray(MultiIndex.from_arrays([self.x, self.y, *names]).factorize()[0])

    def subset(self, chosen: np.ndarray) -> "Stations":
        return replace(
            self,
            x=self.x[chosen],
            y=self.y[chosen],
            values=self.values[chosen],
            times=None if self.times is None else self.times[chosen],
            names=None if self.names is None else self.names[chosen],
        )


def nearest_readings(numbers: np.ndarray, gaps: np.ndarray, limit: float) -> np.ndarray:
    """Index each station's reading with the smallest gap in time, if that is within `limit`."""
    near = np.flatnonzero(gaps <= limit)
    near = near[np.argsort(gaps[near], kind="stable")]
    return near[np.unique(numbers[near], return_index=True)[1]]
