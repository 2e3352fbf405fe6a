"""Trend line smile correction (Dadon, Ben-Dor & Karnieli 2010), from column means and an MNF."""

from dataclasses import dataclass

import numpy as np

from thermotile.kernels.mnf import Mnf
from thermotile.kernels.solar_spectrum import OXYGEN

_NEAR_VERTEX = 0.05
"""How far from the vertex the minimum smile column may lie, as a share of the swath."""


@dataclass(frozen=True)
class Trend:
    """The index's column profile, NaN where a column has no pixel, and its parabola."""

    profile: np.ndarray
    coefficients: np.ndarray
    """Of x^2, x and 1, where x is the column, from 0."""

    @property
    def known(self) -> np.ndarray:
        return np.flatnonzero(np.isfinite(self.profile))

    @property
    def line(self) -> np.ndarray:
        """Level beyond the outermost columns that were fitted."""
        x = np.clip(np.arange(self.profile.size), *self.known[[0, -1]])
        return np.polyval(self.coefficients, x)

    @property
    def r2(self) -> float:
        total = np.nanvar(self.profile)
        return float(1 - np.nanvar(self.profile - self.line) / total) if total else 0.0

    def minimum_smile_column(self) -> int:
        """Near the vertex, where the profile keeps closest to the trend."""
        x, (a, b, _) = self.known, self.coefficients
        distance = np.abs(x - np.clip(-b / (2 * a) if a else 0, x[0], x[-1]))
        near = x[distance <= distance.min() + _NEAR_VERTEX * np.ptp(x)]
        return int(near[np.argmin(np.abs(self.profile - self.line)[near])])

    def column_nearest(self, index: float) -> int:
        return int(np.nanargmin(np.abs(self.profile - index)))


@dataclass(frozen=True)
class RankOne:
    """The correction: subtract `loading` (band,) times `amounts` (column,) from every line."""

    components: tuple[int, ...]
    first_scales: tuple[float, ...]
    scales: tuple[float, ...]
    loading: np.ndarray
    amounts: np.ndarray

    @property
    def update(self) -> np.ndarray:
        return np.outer(self.loading, self.amounts)

    def __add__(self, other: "RankOne") -> "RankOne":
        """The same trend, taken out of the components of both."""
        return RankOne(
            self.components + other.components,
            self.first_scales + other.first_scales,
            self.scales + other.scales,
            self.loading + other.loading,
            self.amounts,
        )


def index_bands(centres: np.ndarray) -> tuple[int, int]:
    """The band at the oxygen absorption, and the next by wavelength. NaN is passed over."""
    first = int(np.nanargmin(np.abs(centres - OXYGEN)))
    return first, int(np.argmin(np.where(centres > centres[first], centres, np.inf)))


def index_profile(means: np.ndarray, centres: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """(column,): (B2 - B1) / width, of (band, column) means. Wavelengths are in nm."""
    first, second = index_bands(centres)
    return (means[second] - means[first]) / widths[first]


def fit_trend(profile: np.ndarray) -> Trend:
    x = np.flatnonzero(np.isfinite(profile))
    return Trend(profile, np.polyfit(x, profile[x], 2))


def rank_one(trend: Trend, column: int, means: np.ndarray, mnf: Mnf, component: int) -> RankOne:
    """Take the trend out of one MNF component, and leave `column` as it is.

    The first scale is the ratio of the profiles' deviations. The refined one is that of least
    squares, which leaves none of the trend in the component's column means.
    """
    x = trend.known
    profile, line = mnf.weights[component] @ means[:, x], trend.line[x] - trend.line[x].mean()
    scale = float(profile @ line / (line @ line))
    first = float(np.copysign(profile.std() / trend.profile[x].std(), scale))
    amounts = trend.line - trend.line[column]
    return RankOne((component,), (first,), (scale,), scale * mnf.loadings[:, component], amounts)


def subtract_block(block: np.ndarray, kept: np.ndarray, update: np.ndarray) -> np.ndarray:
    """A (band, y, x) block less a (band, x) update, but for its `kept` (y, x) pixels."""
    out = block - update[:, None]
    out[:, kept] = block[:, kept]
    return out
