"""Fit the trend line smile correction, TLSC (Dadon, Ben-Dor & Karnieli 2010)."""

from dataclasses import dataclass

import numpy as np

from thermotile.kernels.mnf import Mnf
from thermotile.kernels.solar_spectrum import OXYGEN

_NEAR_VERTEX = 0.05
"""The greatest distance of the minimum smile column from the vertex, as a fraction of the swath."""


@dataclass(frozen=True)
class Trend:
    """The smile index of each column, or NaN if it has no pixel, and a parabola fitted to it."""

    profile: np.ndarray
    coefficients: np.ndarray
    """The coefficients of x^2, x and 1, where x is the column, counted from 0."""

    @property
    def known(self) -> np.ndarray:
        return np.flatnonzero(np.isfinite(self.profile))

    @property
    def line(self) -> np.ndarray:
        """Evaluate the parabola at each column. It is constant beyond the fitted columns."""
        x = np.clip(np.arange(self.profile.size), *self.known[[0, -1]])
        return np.polyval(self.coefficients, x)

    @property
    def r2(self) -> float:
        total = np.nanvar(self.profile)
        return float(1 - np.nanvar(self.profile - self.line) / total) if total else 0.0

    def minimum_smile_column(self) -> int:
        """Find the column near the vertex at which the profile is closest to the trend line."""
        x, (a, b, _) = self.known, self.coefficients
        distance = np.abs(x - np.clip(-b / (2 * a) if a else 0, x[0], x[-1]))
        near = x[distance <= distance.min() + _NEAR_VERTEX * np.ptp(x)]
        return int(near[np.argmin(np.abs(self.profile - self.line)[near])])

    def column_nearest(self, index: float) -> int:
        """Find the column whose smile index is nearest to `index`."""
        return int(np.nanargmin(np.abs(self.profile - index)))


@dataclass(frozen=True)
class TlscUpdate:
    """The correction: subtract `loading` (band,) times `amounts` (column,) from every line."""

    components: tuple[int, ...]
    first_scales: tuple[float, ...]
    scales: tuple[float, ...]
    loading: np.ndarray
    amounts: np.ndarray

    @property
    def update(self) -> np.ndarray:
        return np.outer(self.loading, self.amounts)

    def __add__(self, other: "TlscUpdate") -> "TlscUpdate":
        """Combine two updates that remove the same trend from different components."""
        return TlscUpdate(
            self.components + other.components,
            self.first_scales + other.first_scales,
            self.scales + other.scales,
            self.loading + other.loading,
            self.amounts,
        )


def index_bands(centres: np.ndarray) -> tuple[int, int]:
    """Find the band at the oxygen absorption, and the next one by wavelength. NaN is skipped."""
    first = int(np.nanargmin(np.abs(centres - OXYGEN)))
    return first, int(np.argmin(np.where(centres > centres[first], centres, np.inf)))


def index_profile(means: np.ndarray, centres: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """Compute the smile index (B2 - B1) / width of (band, column) means. Wavelengths are in nm."""
    first, second = index_bands(centres)
    return (means[second] - means[first]) / widths[first]


def fit_trend(profile: np.ndarray) -> Trend:
    """Fit a parabola to a (column,) profile. NaN is left out."""
    x = np.flatnonzero(np.isfinite(profile))
    return Trend(profile, np.polyfit(x, profile[x], 2))


def fit_update(
    trend: Trend, column: int, means: np.ndarray, mnf: Mnf, component: int
) -> TlscUpdate:
    """Fit the update that removes the trend from one MNF component.

    Two scales are recorded. The first guess is the ratio of the two profiles' standard deviations.
    The one that is applied comes from least squares, and leaves none of the trend in the
    component's column means.

    Parameters
    ----------
    trend
        The trend line of the smile index.
    column
        The column to leave unchanged.
    means
        (band, column) means of the cube.
    mnf, component
        The MNF transform, and the index of the component, from 0.
    """
    x = trend.known
    profile, line = mnf.weights[component] @ means[:, x], trend.line[x] - trend.line[x].mean()
    scale = float(profile @ line / (line @ line))
    first = float(np.copysign(profile.std() / trend.profile[x].std(), scale))
    amounts = trend.line - trend.line[column]
    return TlscUpdate((component,), (first,), (scale,), scale * mnf.loadings[:, component], amounts)


def subtract_block(block: np.ndarray, kept: np.ndarray, update: np.ndarray) -> np.ndarray:
    """Subtract a (band, x) update from a (band, y, x) block, except at the `kept` (y, x) pixels."""
    out = block - update[:, None]
    out[:, kept] = block[:, kept]
    return out
