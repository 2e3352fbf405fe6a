"""Places and angles of a swath's pixels. Degrees in and out; NaN stays NaN.

Places are worked on as unit vectors, (3, ...), which know no antimeridian and no pole.
"""

import numpy as np
from scipy import ndimage

EARTH_RADIUS = 6_371_000.0


def unit_vectors(latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
    phi, lam = np.radians(latitude, dtype=np.float64), np.radians(longitude, dtype=np.float64)
    return np.array([np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)])


def places(vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Latitude and longitude of vectors of any length."""
    x, y, z = vectors
    return np.degrees(np.arctan2(z, np.sqrt(x * x + y * y))), np.degrees(np.arctan2(y, x))


def distance(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Metres between unit vectors."""
    chord = np.sqrt(((first - second) ** 2).sum(axis=0))
    return 2 * EARTH_RADIUS * np.arcsin(np.minimum(chord / 2, 1.0))


def along_scan(ties: np.ndarray, at: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """(..., tie) values known at the columns `at`, by a cubic spline as (..., column)."""
    from scipy.interpolate import CubicSpline  # slow to import, and of no use to most scenes

    values = CubicSpline(at, np.nan_to_num(ties), axis=-1)(columns)
    values[np.isnan(ties).any(axis=-1)] = np.nan
    return values


def stray_lines(ties: np.ndarray) -> np.ndarray:
    """Which lines of (3, line, tie) unit vectors lie far from those before and after them."""
    if ties.shape[1] < 5:
        return np.zeros(ties.shape[1], bool)
    usual = ndimage.median_filter(ties, (1, 5, 1), mode="mirror")
    step = np.median(distance(ties[:, 1:], ties[:, :-1]))
    return distance(ties, usual).max(axis=1) > max(20_000, 4 * step)


def orbit_height(ground: np.ndarray, scan: float) -> np.ndarray:
    """Metres above the ground from which a scan to `scan` on each side spans `ground` metres."""
    angle = np.radians(scan)
    return EARTH_RADIUS * (np.sin(angle + ground / (2 * EARTH_RADIUS)) / np.sin(angle) - 1)


def view_zenith(scan: np.ndarray, height: np.ndarray) -> np.ndarray:
    return np.degrees(np.arcsin((1 + height / EARTH_RADIUS) * np.sin(np.radians(np.abs(scan)))))


def scan_direction(ties: np.ndarray) -> np.ndarray:
    """The way, east of north, that the scan moves at (3, line, tie) unit vectors."""
    (x, y, z), step = ties, np.gradient(ties, axis=-1)
    east = x * step[1] - y * step[0]
    north = (x * x + y * y) * step[2] - z * (x * step[0] + y * step[1])
    return np.degrees(np.arctan2(east, north))


def folded(azimuth: np.ndarray) -> np.ndarray:
    """A difference of azimuths, from 0 to 180."""
    return np.abs(azimuth - 360 * np.rint(azimuth / 360))
