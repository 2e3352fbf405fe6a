"""Planck's law and the sun's position. Radiance is in W m-2 sr-1 um-1, wavelength in um."""

import math
from datetime import UTC, datetime
from typing import Any, Final

import numpy as np
from numpy.typing import ArrayLike

C1: Final = 1.191042972e8
"""2 h c^2, in W um^4 m-2 sr-1."""
C2: Final = 14387.76877
"""h c / k, in um K."""

_J2000 = datetime(2000, 1, 1, 12, tzinfo=UTC)


def planck_constants(wavelength: float) -> tuple[float, float]:
    """Compute K1 and K2 of a narrow band at this wavelength."""
    return C1 / wavelength**5, C2 / wavelength


def planck(temperature: ArrayLike, k1: Any, k2: Any) -> np.ndarray:
    """Compute a black body's radiance in a band. float32 stays float32, and NaN stays NaN."""
    with np.errstate(all="ignore"):
        return np.asarray(k1 / np.expm1(k2 / np.asarray(temperature)))


def brightness_temperature(radiance: ArrayLike, k1: Any, k2: Any) -> np.ndarray:
    """Invert `planck`, to K. The result is NaN where the radiance is NaN or not positive."""
    radiance = np.asarray(radiance)
    with np.errstate(all="ignore"):
        # In place, and by log rather than log1p, which numpy does not vectorise.
        result = np.asarray(k1 / radiance)
        result += 1
        np.divide(k2, np.log(result, out=result), out=result)
        np.copyto(result, np.nan, where=radiance <= 0)
    return result


def earth_sun_distance(time: datetime | str) -> float:
    """Compute the distance in AU, to 0.0001 (the Astronomical Almanac's low-precision formula)."""
    anomaly = math.radians(357.529 + 0.98560028 * _days(time))
    return 1.00014 - 0.01671 * math.cos(anomaly) - 0.00014 * math.cos(2 * anomaly)


def sun_position(
    time: datetime | str | np.ndarray, latitude: ArrayLike, longitude: ArrayLike
) -> tuple[np.ndarray, np.ndarray]:
    """Compute the sun's zenith and its azimuth east of north, in degrees, without refraction.

    `time` is UTC; an array of datetime64 broadcasts with the places. NaN stays NaN. Good to about
    0.01 degrees from 1950 to 2050 (Michalsky 1988).
    """
    days = _days(time)
    anomaly = np.radians(357.529 + 0.98560028 * days)
    ecliptic = np.radians(
        280.459 + 0.98564736 * days + 1.915 * np.sin(anomaly) + 0.020 * np.sin(2 * anomaly)
    )
    tilt = np.radians(23.439 - 3.6e-7 * days)
    ascension = np.arctan2(np.cos(tilt) * np.sin(ecliptic), np.cos(ecliptic))
    declination = np.arcsin(np.sin(tilt) * np.sin(ecliptic))
    sidereal = np.radians((280.46061837 + 360.98564736629 * days) % 360)
    hour, phi = sidereal - ascension + np.radians(longitude), np.radians(latitude)
    along = np.cos(declination) * np.cos(hour)
    up = np.sin(phi) * np.sin(declination) + np.cos(phi) * along
    north = np.cos(phi) * np.sin(declination) - np.sin(phi) * along
    east = -np.cos(declination) * np.sin(hour)
    return np.degrees(np.arccos(np.clip(up, -1, 1))), np.degrees(np.arctan2(east, north)) % 360


def _days(time: datetime | str | np.ndarray) -> Any:
    if isinstance(time, np.ndarray | np.datetime64):
        return (time - np.datetime64("2000-01-01T12")) / np.timedelta64(1, "D")
    moment = datetime.fromisoformat(time) if isinstance(time, str) else time
    return (moment.replace(tzinfo=moment.tzinfo or UTC) - _J2000).total_seconds() / 86400
