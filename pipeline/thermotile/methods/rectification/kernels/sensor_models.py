"""Map ground positions to image pixels, from an orbit and scan or from rational polynomials."""

import math
from dataclasses import dataclass

import numpy as np

from thermotile.kernels.warping import Pair, near_longitude

EARTH_RADIUS = 6_378_137.0
"""The equatorial radius, in metres."""
EARTH_RATE = 7.292115e-5
"""The Earth's rotation, in radians per second."""
_EARTH_GM = 3.986004418e14
"""The Earth's gravitational parameter, in m3 s-2."""


def orbit_rate(altitude: float) -> float:
    """Compute the angular speed, in radians per second, of a circular orbit `altitude` m high."""
    return math.sqrt(_EARTH_GM / (EARTH_RADIUS + altitude) ** 3)


def track_angle(inclination: float, latitude: float) -> float:
    """Compute the angle between the ground track and the meridian. All angles are in degrees.

    It is positive for an inclination over 90, and NaN at a latitude that the orbit never reaches.
    """
    sine = math.sin(math.radians(inclination - 90)) / math.cos(math.radians(latitude))
    return math.degrees(math.asin(sine)) if abs(sine) <= 1 else math.nan


def scan_seconds(length: float, rate: float) -> float:
    """Compute the time to fly over `length` metres of ground, at `rate` radians per second."""
    return length / (EARTH_RADIUS * rate)


def earth_turn(latitude: float, seconds: float, angle: float) -> tuple[float, float]:
    """Compute how many metres the Earth's rotation moves the ground during a scan.

    Returns the part across the track, and the part against the direction of flight. `latitude` and
    the track `angle` are in degrees, and `seconds` is the time of the scan.
    """
    east = EARTH_RADIUS * math.cos(math.radians(latitude)) * EARTH_RATE * seconds
    return east * math.cos(math.radians(angle)), east * math.sin(math.radians(angle))


@dataclass(frozen=True)
class Systematic:
    """A map from metres east and north of the scene's centre to columns and rows.

    Rows follow the flight direction, and columns run to its left. So an image from a southward pass
    has north at the top and east on the right.
    """

    shape: tuple[int, int]
    across: float
    along: float
    """The pixel size at nadir in metres, as is `across`. A negative size reverses that axis."""
    heading: float
    """The direction of flight, in degrees clockwise from north."""
    skew: float = 0.0
    """The drift of the lines to the left of the track, in metres per metre flown."""
    scan_height: float | None = None
    """The altitude in metres, if columns are equal steps of scan angle. Otherwise None."""

    def __call__(self, east: np.ndarray, north: np.ndarray) -> Pair:
        sine, cosine = math.sin(math.radians(self.heading)), math.cos(math.radians(self.heading))
        ahead = east * sine + north * cosine
        left = north * sine - east * cosine - self.skew * ahead
        if self.scan_height is not None:
            left = self.scan_height * scan_angle(left, self.scan_height)
        return left / self.across + self.shape[1] / 2, ahead / self.along + self.shape[0] / 2


def scan_angle(distance: np.ndarray, altitude: float) -> np.ndarray:
    """Compute the scan angle, in radians, to a point `distance` metres from the ground track.

    It is NaN beyond the horizon. On a flat Earth, this would be the panoramic relation distance =
    altitude x tan(angle).
    """
    arc, orbit = distance / EARTH_RADIUS, 1 + altitude / EARTH_RADIUS
    angle = np.arctan2(np.sin(arc), orbit - np.cos(arc))
    return np.where(np.abs(arc) < math.acos(1 / orbit), angle, np.nan)


@dataclass(frozen=True, eq=False)
class Rpc:
    """A camera's rational polynomial coefficients, in the order of RPC00B."""

    offsets: np.ndarray
    scales: np.ndarray
    """Like `offsets`, in the order longitude, latitude, height, sample, line."""
    coefficients: np.ndarray
    """(4, 20): the sample's numerator and denominator, then the line's."""

    def __call__(self, longitude: np.ndarray, latitude: np.ndarray, height: float) -> Pair:
        """Project ground points to columns and rows, counted from the image's corner.

        `height` is in metres above the WGS 84 ellipsoid. The result is NaN far outside the area
        that the polynomials were fitted to, where their denominators may be zero.
        """
        place = near_longitude(longitude, self.offsets[0]), latitude, height
        x, y, z = ((v - self.offsets[i]) / self.scales[i] for i, v in enumerate(place))
        x = np.where((np.abs(x) < 3) & (np.abs(y) < 3), x, np.nan)
        terms = (
            1, x, y, z, x * y, x * z, y * z, x * x, y * y, z * z, x * y * z, x * x * x, x * y * y,
            x * z * z, x * x * y, y * y * y, y * z * z, x * x * z, y * y * z, z * z * z,
        )  # fmt: skip
        sums = [sum(c * t for c, t in zip(row, terms, strict=True)) for row in self.coefficients]
        # The polynomials count from the first pixel's centre.
        return (
            sums[0] / sums[1] * self.scales[3] + self.offsets[3] + 0.5,
            sums[2] / sums[3] * self.scales[4] + self.offsets[4] + 0.5,
        )
