"""Compute the positions and view angles of a swath's pixels.

Angles are in degrees, and NaN stays NaN. Positions are handled as (3, ...) unit vectors, which need
no special case at the antimeridian or the poles. `ties` are a scan line's tie points: the few
pixels whose position the file states.
"""

import numpy as np

EARTH_RADIUS = 6_371_000.0
"""The mean radius, in metres."""


def unit_vectors(latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
    """Convert latitudes and longitudes to (3, ...) unit vectors from the Earth's centre."""
    phi, lam = np.radians(latitude, dtype=np.float64), np.radians(longitude, dtype=np.float64)
    return np.array([np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)])


def places(vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Convert (3, ...) vectors of any length to latitudes and longitudes."""
    x, y, z = vectors
    return np.degrees(np.arctan2(z, np.sqrt(x * x + y * y))), np.degrees(np.arctan2(y, x))


def distance(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Compute the great-circle distance between unit vectors, in metres."""
    chord = np.sqrt(((first - second) ** 2).sum(axis=0))
    return 2 * EARTH_RADIUS * np.arcsin(np.minimum(chord / 2, 1.0))


def along_scan(ties: np.ndarray, at: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Interpolate values along the scan with a cubic spline. The result is (..., column).

    Parameters
    ----------
    ties
        (..., tie) values. One NaN makes the whole line NaN.
    at
        (tie,) columns of the tie points.
    columns
        (column,) columns to interpolate to.
    """
    from scipy.interpolate import CubicSpline  # slow to import, and most scenes do not need it

    values = CubicSpline(at, np.nan_to_num(ties), axis=-1)(columns)
    values[np.isnan(ties).any(axis=-1)] = np.nan
    return values


def stray_lines(ties: np.ndarray) -> np.ndarray:
    """Mark the scan lines that lie far from their neighbours, which shows a navigation error.

    `ties` holds (3, line, tie) unit vectors. The result is (line,) booleans.
    """
    if ties.shape[1] < 5:
        return np.zeros(ties.shape[1], bool)
    from scipy import ndimage  # slow to import

    usual = ndimage.median_filter(ties, (1, 5, 1), mode="mirror")
    step = np.median(distance(ties[:, 1:], ties[:, :-1]))
    return distance(ties, usual).max(axis=1) > max(20_000, 4 * step)


def orbit_height(ground: np.ndarray, scan: float) -> np.ndarray:
    """Compute the satellite's height, in metres, from the width of its swath.

    Parameters
    ----------
    ground
        The width of the swath on the ground, in metres.
    scan
        The scan angle at each edge of that swath.
    """
    angle = np.radians(scan)
    return EARTH_RADIUS * (np.sin(angle + ground / (2 * EARTH_RADIUS)) / np.sin(angle) - 1)


def view_zenith(scan: np.ndarray, height: np.ndarray) -> np.ndarray:
    """Compute the view zenith angle from the scan angle and the satellite's height in metres."""
    return np.degrees(np.arcsin((1 + height / EARTH_RADIUS) * np.sin(np.radians(np.abs(scan)))))


def scan_direction(ties: np.ndarray) -> np.ndarray:
    """Compute the azimuth in which the scan moves, at (3, line, tie) unit vectors."""
    (x, y, z), step = ties, np.gradient(ties, axis=-1)
    east = x * step[1] - y * step[0]
    north = (x * x + y * y) * step[2] - z * (x * step[0] + y * step[1])
    return np.degrees(np.arctan2(east, north))


def folded(azimuth: np.ndarray) -> np.ndarray:
    """Fold a difference of azimuths into the range 0 to 180."""
    return np.abs(azimuth - 360 * np.rint(azimuth / 360))
