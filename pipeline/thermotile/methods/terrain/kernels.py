"""The illumination of slopes, and the factors that correct for it (Teillet et al. 1982)."""

import math
from typing import NamedTuple

import numpy as np

from thermotile.kernels.jit import kernel

LOWEST, HIGHEST = -500.0, 9000.0
"""Metres. Any other height is a void that the file does not declare."""
_STEEPEST = 15.0
"""A gradient beyond this is the edge of such a void."""
MAX_FACTOR = 5.0
"""The limit of a correction. A slope that needs more is lit mostly by the sky, not the sun."""


def in_metres(heights: np.ndarray, metres: float) -> np.ndarray:
    """Convert heights whose unit is `metres` long to metres. Voids become NaN, and NaN stays."""
    heights = heights * metres
    return np.where((heights >= LOWEST) & (heights <= HIGHEST), heights, np.nan)


@kernel()
def gradients(heights: np.ndarray) -> np.ndarray:
    """Compute the (2, y, x) rise from one column, and one row, to the next (Horn 1981).

    Differences are one-sided beside NaN. The outermost pixels, and those that are NaN, give NaN.
    """
    rises = np.full((2, *heights.shape), np.nan, np.float32)
    for r in range(1, heights.shape[0] - 1):
        for c in range(1, heights.shape[1] - 1):
            if np.isnan(heights[r, c]):
                continue
            for axis in range(2):
                total = weights = 0.0
                for side in range(-1, 2):
                    i, j = r + side * (1 - axis), c + side * axis
                    low, high = heights[i - axis, j - 1 + axis], heights[i + axis, j + 1 - axis]
                    rise = (high - low) / 2
                    if np.isnan(rise):
                        rise = heights[i, j] - low if np.isnan(high) else high - heights[i, j]
                    if not np.isnan(rise):
                        total += (2 - abs(side)) * rise
                        weights += 2 - abs(side)
                rises[axis, r, c] = total / weights
    return rises


def illumination(
    east: np.ndarray, north: np.ndarray, sun_zenith: float, sun_azimuth: float
) -> np.ndarray:
    """Compute the cosine of the angle between the sun and the ground's normal.

    `east` and `north` are the ground's gradients. Angles are in degrees. NaN stays NaN.
    """
    zenith, azimuth = math.radians(sun_zenith), math.radians(sun_azimuth)
    towards_sun = east * math.sin(azimuth) + north * math.cos(azimuth)
    steepness = east**2 + north**2
    cosine = (math.cos(zenith) - math.sin(zenith) * towards_sun) / np.sqrt(1 + steepness)
    return np.where(steepness < _STEEPEST**2, cosine, np.nan)


class Response(NamedTuple):
    """A band's brightness is in proportion to (cos i + c) ** k."""

    c: float = 0.0
    k: float = 1.0

    def factor(self, cosine: np.ndarray, flat: float) -> np.ndarray:
        """Compute the factor that gives a slope the brightness of flat ground.

        It is at most `MAX_FACTOR`, and 1 where the slope is unlit or NaN.
        """
        with np.errstate(all="ignore"):
            ratio = (np.float32(flat) + np.float32(self.c)) / (cosine + np.float32(self.c))
            factor = np.minimum(ratio if self.k == 1 else ratio**self.k, np.float32(MAX_FACTOR))
        return np.where(cosine > 0, factor, np.float32(1))


def fit_c(values: np.ndarray, cosine: np.ndarray) -> Response | None:
    """Fit c, a line's intercept over its slope, at least 0. None if shaded slopes are no darker."""
    line = _rising_line(cosine, values)
    return line and Response(c=max(line[1] / line[0], 0.0))


def fit_minnaert(values: np.ndarray, cosine: np.ndarray) -> Response | None:
    """Fit k, the slope between the logarithms, at most 1. None if shaded slopes are no darker.

    They are the logarithms of means over classes of equal count, as those of single dark pixels
    are mostly noise.
    """
    classes = np.array_split(np.argsort(cosine, kind="stable"), 20)
    if _rising_line(cosine, values) is None:
        return None
    means = np.array([(cosine[members].mean(), values[members].mean()) for members in classes])
    means = np.log(means[means[:, 1] > 0])
    k = np.polyfit(means[:, 0], means[:, 1], 1)[0] if len(means) > 2 else 0.0
    return Response(k=min(float(k), 1.0)) if k > 0 else None


def correlation(values: np.ndarray, cosine: np.ndarray) -> float:
    """Compute Pearson's correlation; NaN where either does not vary."""
    if len(values) < 3 or not (np.ptp(values) and np.ptp(cosine)):
        return math.nan
    return float(np.corrcoef(values, cosine)[0, 1])


def _rising_line(cosine: np.ndarray, values: np.ndarray) -> tuple[float, float] | None:
    if len(values) < 50 or not correlation(values, cosine) > 2 / math.sqrt(len(values)):
        return None
    slope, intercept = np.polyfit(cosine.astype(np.float64), values.astype(np.float64), 1)
    return float(slope), float(intercept)
