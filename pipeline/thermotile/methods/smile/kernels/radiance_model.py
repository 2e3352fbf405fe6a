"""Fit the model of daylight, away from the oxygen band, to the scene that it is to correct.

The scene's mean spectrum says how strong each absorption is. What still changes with the shift
once the column means are resampled says the rest, as far as land cover cannot explain it. Both
fits are linear, with Gaussian priors. Wavelengths, widths and shifts are in nm.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre
from scipy.linalg import block_diag

from thermotile.kernels.solar_spectrum import (
    OXYGEN,
    OXYGEN_EDGES,
    absorption,
    log_response,
    other_features,
)
from thermotile.methods.smile.kernels.resampling import Resampling, detectors, interpolation

_SILICON_ENDS = 1060.0
_SMILE_DRIFT = 0.25
"""By what share the smile may differ in bands far from the oxygen band, on the same detector."""
_REACH = 400.0
"""Over how many nm a sensor's smile and calibration change."""
_SLOPE_ERROR = 0.001
"""How far the model may miss one band's change over one nanometre."""
_MOST_GAIN = 0.2


@dataclass(frozen=True)
class Spectra:
    """A cube's statistics in its live bands."""

    centres: np.ndarray
    widths: np.ndarray
    means: np.ndarray
    """(band, column); NaN for a column that has none."""
    counts: np.ndarray
    cover: np.ndarray
    """(band, band): the covariance of differences along the track, in which smile cancels."""

    @property
    def shares(self) -> np.ndarray:
        """(column,): each one's weight in a fit."""
        counts = np.where(np.isfinite(self.means).all(axis=0), self.counts, 0)
        return counts / counts.sum()

    @property
    def filled(self) -> np.ndarray:
        return np.where(self.shares > 0, self.means, 0)


def fitted_resampling(
    spectra: Spectra, daylight: np.ndarray, depth: float, smile: np.ndarray, excess: float
) -> tuple[Resampling, np.ndarray]:
    """The resampling, and its (band, column) shifts, for those measured in the oxygen band.

    They are `smile` (column,) plus `excess`, an error of calibration that all columns share.
    """
    light = _Features(spectra, daylight, depth, depth_error=0.01)
    near = _correlation(spectra.centres - OXYGEN)
    detector = detectors(spectra.centres)
    same = (detector == detector[np.argmax(near)]) & (spectra.centres < _SILICON_ENDS)
    drift = _correlation(spectra.centres[:, None] - spectra.centres)
    own_drift = (drift - np.outer(near, near)) * np.outer(same, same)
    factors, offsets = same * 1.0, excess * near * same

    for _ in range(3 if excess else 1):
        shifts = np.outer(factors, smile) + offsets[:, None]
        prior = excess * near * same - offsets, 2 * excess**2 * own_drift
        offsets = offsets + light.fit_mean(shifts, *prior)
    factor_errors = _SMILE_DRIFT**2 * own_drift + (1 + 0.1 * drift) * np.outer(~same, ~same)
    for _ in range(2 if same.all() else 3):
        shifts = np.outer(factors, smile) + offsets[:, None]
        change, gains = light.fit_across(shifts, smile, same - factors, factor_errors)
        factors = np.clip(factors + change, -2, 2)
    shifts = np.outer(factors, smile) + offsets[:, None]
    return light.resampling(shifts, np.outer(gains, smile)), shifts


def tabled_resampling(spectra: Spectra, daylight: np.ndarray, shifts: np.ndarray) -> Resampling:
    """The resampling for known (band, column) shifts."""
    light = _Features(spectra, daylight, depth=0.75, depth_error=1.0)
    none = np.zeros(len(shifts)), np.zeros((len(shifts), len(shifts)))
    light.fit_mean(shifts, *none)
    smile = np.median(shifts, axis=0)
    if smile[spectra.shares > 0].std() < 0.01:
        return light.resampling(shifts, np.zeros_like(shifts))
    gains = light.fit_across(shifts, smile, *none)[1]
    return light.resampling(shifts, gains[:, None] * shifts)


class _Features:
    """The logarithm of daylight as a sum of features, each with a strength."""

    def __init__(
        self, spectra: Spectra, daylight: np.ndarray, depth: float, depth_error: float
    ) -> None:
        self.spectra, self.nm = spectra, daylight[0]
        features = np.vstack(
            [absorption(daylight, OXYGEN_EDGES) ** depth, other_features(daylight)]
        )
        reached = (self.nm > spectra.centres.min() - 20) & (self.nm < spectra.centres.max() + 20)
        kept = (features[:, reached] != 1).any(axis=1) | (np.arange(len(features)) == 0)
        self.features = features[kept]
        self.nominal = self.log(np.zeros((spectra.centres.size, 1)))[..., 0]
        self.usual = np.r_[1.0, np.full(kept.sum() - 1, 0.7)]
        self.usual_errors = np.diag(np.r_[depth_error, np.full(kept.sum() - 1, 0.6)] ** 2)
        self.strengths = self.prior = self.usual
        self.errors = self.usual_errors
        mean = spectra.filled @ spectra.shares
        self.level = np.maximum(mean, 0.02 * np.percentile(np.abs(mean), 90))
        """The mean spectrum, kept above zero where the atmosphere is opaque."""
        self.dark = mean < self.level

    def log(self, shifts: np.ndarray) -> np.ndarray:
        """(feature, band, column)."""
        centres, widths = self.spectra.centres, self.spectra.widths
        return log_response(self.nm, self.features, centres, widths, shifts)

    def resampling(self, shifts: np.ndarray, gains: np.ndarray) -> Resampling:
        smooth = interpolation(self.spectra.centres, self.spectra.widths, shifts)
        return self._lit(smooth, self.log(shifts), np.clip(gains, -_MOST_GAIN, _MOST_GAIN))

    def _lit(self, smooth: Resampling, seen: np.ndarray, gains: np.ndarray) -> Resampling:
        strengths = np.clip(self.strengths, 0, 3)
        wanted = (strengths @ self.nominal)[:, None] - gains
        return smooth.lit(np.tensordot(strengths, seen, 1), wanted)

    def fit_mean(self, shifts: np.ndarray, offsets: np.ndarray, errors: np.ndarray) -> np.ndarray:
        """Fit the strengths. Returns each band's further shift, whose prior is given."""
        centres, shares = self.spectra.centres, self.spectra.shares
        seen = np.log(np.exp(self.log(shifts)) @ shares)
        middle = (shifts @ shares)[:, None] + [-0.2, 0.2]
        slope = np.diff(np.tensordot(self.strengths, self.log(middle), 1))[:, 0] / 0.4
        noise = 0.01**2 + (0.1 * seen.sum(axis=0)) ** 2 + self.dark
        found, covariance = _posterior(
            np.log(self.level / self.level.mean()),
            np.hstack([seen.T, np.diag(slope)]),
            np.r_[self.usual, offsets],
            block_diag(self.usual_errors, errors),
            9 * _smooth_covariance(centres) + np.diag(noise),
        )
        count = len(self.features)
        self.strengths = self.prior = found[:count]
        self.errors = np.minimum(np.diag(covariance)[:count] + 0.1**2, self.usual_errors)
        return found[count:]

    def fit_across(
        self, shifts: np.ndarray, smile: np.ndarray, factors: np.ndarray, errors: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Refit the strengths to what follows `smile` (column,) in the resampled means.

        Returns how much more of `smile` each band has, whose prior is given, and the share of
        each band's value that a nanometre of it adds beyond the model.
        """
        spectra, seen = self.spectra, self.log(shifts)
        apart = smile - smile @ spectra.shares
        regression = apart * spectra.shares / (apart**2 @ spectra.shares)
        smooth = interpolation(spectra.centres, spectra.widths, shifts)
        means = self._lit(smooth, seen, 0 * shifts)(spectra.filled) / self.level[:, None]
        further = self.resampling(shifts + 0.05 * smile, 0 * shifts)(spectra.filled)
        by_factor = (further / self.level[:, None] - means) @ regression / 0.05
        by_strength = (means * (self.nominal[..., None] - smooth(seen))) @ regression
        slopes = np.abs(by_factor)
        found, _ = _posterior(
            means @ regression,
            np.hstack([-by_strength.T, -np.diag(by_factor), np.diag(means @ spectra.shares)]),
            np.r_[self.prior - self.strengths, factors, 0 * factors],
            block_diag(self.errors, errors, np.diag(_SLOPE_ERROR**2 + (0.05 * slopes) ** 2)),
            self._cover_covariance(means, regression),
        )
        change, more, gains = np.split(found, np.cumsum([len(self.features), len(factors)]))
        self.strengths = self.strengths + change
        return more, gains

    def _cover_covariance(self, means: np.ndarray, regression: np.ndarray) -> np.ndarray:
        """Of what land cover, stripes and noise add to a regression of the means on the smile."""
        spectra, x = self.spectra, np.flatnonzero(self.spectra.shares)
        root = np.sqrt(spectra.shares[x])[:, None]
        basis = root * legendre.legvander(np.interp(x, x[[0, -1]], [-1, 1]), min(6, x.size // 6))
        rough = root * means[:, x].T
        rough -= basis @ np.linalg.lstsq(basis, rough)[0]
        scatter = rough.T @ rough * (regression @ regression)
        scatter += np.diag(np.diag(scatter)) * 0.5 / x.size + np.diag(self.dark * 0.01)
        smoothness = _smooth_covariance(spectra.centres)
        pixels = spectra.cover / np.outer(self.level, self.level)
        pixels = pixels / (np.median(np.diag(pixels)) + 1e-12)
        leak = np.percentile((means @ regression) ** 2, 70)
        return 8 * scatter + leak * (smoothness + pixels) + 2e-5**2 * np.eye(len(means))


def _correlation(distance: np.ndarray) -> np.ndarray:
    return np.exp(-0.5 * (distance / _REACH) ** 2)


def _smooth_covariance(centres: np.ndarray) -> np.ndarray:
    """(band, band): of reflectance that departs from its level by about 1 (Matern 5/2)."""
    # Vegetation's red edge is as steep as several times its width of any other spectrum.
    place = centres + 3 * (np.clip(centres, 670, 760) - 670) + np.clip(centres, 490, 600)
    distance = np.abs(place[:, None] - place) * np.sqrt(5) / 300
    return 1 + (1 + distance + distance**2 / 3) * np.exp(-distance)


def _posterior(
    observed: np.ndarray, design: np.ndarray, mean: np.ndarray, prior: np.ndarray, noise: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and covariance of p, where observed = design @ p + noise."""
    spread = design @ prior
    gain = np.linalg.solve(spread @ design.T + noise, spread).T
    return mean + gain @ (observed - design @ mean), prior - gain @ spread
