"""Fit a model of daylight to the scene, at the wavelengths away from the oxygen band.

The scene's mean spectrum gives a first strength for each absorption. The strengths are then
refitted to the part of the resampled column means that still follows the shift, and that land cover
cannot explain. Both fits are linear, with Gaussian priors. Wavelengths, widths and shifts are in
nm.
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

_SILICON_CUTOFF = 1060.0
_SMILE_DRIFT = 0.25
"""The fraction by which the smile may differ far from the oxygen band, on the same detector."""
_CORRELATION_LENGTH = 400.0
"""The distance in nm over which a sensor's smile and calibration change."""
_SLOPE_ERROR = 0.001
"""The model's error in the relative change of one band for a shift of 1 nm."""
_MAX_GAIN = 0.2


@dataclass(frozen=True)
class Spectra:
    """A cube's statistics in its live bands."""

    centres: np.ndarray
    widths: np.ndarray
    means: np.ndarray
    """(band, column) means. They are NaN for a column with no valid pixel."""
    counts: np.ndarray
    """(column,) numbers of valid pixels."""
    land_cover: np.ndarray
    """(band, band): the covariance of differences along the track, in which smile cancels."""

    @property
    def column_weights(self) -> np.ndarray:
        """Weigh each column by its number of pixels. The (column,) weights sum to 1."""
        counts = np.where(np.isfinite(self.means).all(axis=0), self.counts, 0)
        return counts / counts.sum()

    @property
    def filled(self) -> np.ndarray:
        """Return the means, with 0 in the columns that have no weight."""
        return np.where(self.column_weights > 0, self.means, 0)


def fit_resampling(
    spectra: Spectra, daylight: np.ndarray, depth: float, smile: np.ndarray, excess: float
) -> tuple[Resampling, np.ndarray]:
    """Extend the shifts at the oxygen band to all bands, and fit the resampling for them.

    Returns the resampling and its (band, column) shifts.

    Parameters
    ----------
    spectra, daylight
        The cube's statistics, and the reference spectrum.
    depth
        The fitted depth of the oxygen band, as in `OxygenBand`.
    smile
        (column,) shifts at the oxygen band.
    excess
        A further shift that all columns share, from an error of calibration.
    """
    model = _DaylightModel(spectra, daylight, depth, depth_error=0.01)
    near = _correlation(spectra.centres - OXYGEN)
    detector = detectors(spectra.centres)
    same = (detector == detector[np.argmax(near)]) & (spectra.centres < _SILICON_CUTOFF)
    drift = _correlation(spectra.centres[:, None] - spectra.centres)
    own_drift = (drift - np.outer(near, near)) * np.outer(same, same)
    factors, offsets = same * 1.0, excess * near * same

    for _ in range(3 if excess else 1):
        shifts = np.outer(factors, smile) + offsets[:, None]
        prior = excess * near * same - offsets, 2 * excess**2 * own_drift
        offsets = offsets + model.fit_mean(shifts, *prior)
    factor_errors = _SMILE_DRIFT**2 * own_drift + (1 + 0.1 * drift) * np.outer(~same, ~same)
    for _ in range(2 if same.all() else 3):
        shifts = np.outer(factors, smile) + offsets[:, None]
        change, gains = model.fit_across_track(shifts, smile, same - factors, factor_errors)
        factors = np.clip(factors + change, -2, 2)
    shifts = np.outer(factors, smile) + offsets[:, None]
    return model.resampling(shifts, np.outer(gains, smile)), shifts


def table_resampling(spectra: Spectra, daylight: np.ndarray, shifts: np.ndarray) -> Resampling:
    """Fit the resampling for known (band, column) shifts."""
    model = _DaylightModel(spectra, daylight, depth=0.75, depth_error=1.0)
    no_prior = np.zeros(len(shifts)), np.zeros((len(shifts), len(shifts)))
    model.fit_mean(shifts, *no_prior)
    smile = np.median(shifts, axis=0)
    if smile[spectra.column_weights > 0].std() < 0.01:
        return model.resampling(shifts, np.zeros_like(shifts))
    gains = model.fit_across_track(shifts, smile, *no_prior)[1]
    return model.resampling(shifts, gains[:, None] * shifts)


class _DaylightModel:
    """The logarithm of daylight, as a sum of spectral features that each have a fitted strength."""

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
        self.nominal = self.log_features(np.zeros((spectra.centres.size, 1)))[..., 0]
        self.default = np.r_[1.0, np.full(kept.sum() - 1, 0.7)]
        self.default_errors = np.diag(np.r_[depth_error, np.full(kept.sum() - 1, 0.6)] ** 2)
        self.strengths = self.prior = self.default
        self.errors = self.default_errors
        mean = spectra.filled @ spectra.column_weights
        self.level = np.maximum(mean, 0.02 * np.percentile(np.abs(mean), 90))
        """The mean spectrum, kept above zero where the atmosphere is opaque."""
        self.dark = mean < self.level

    def log_features(self, shifts: np.ndarray) -> np.ndarray:
        """Compute the logarithm of each feature at these shifts, as (feature, band, column)."""
        centres, widths = self.spectra.centres, self.spectra.widths
        return log_response(self.nm, self.features, centres, widths, shifts)

    def resampling(self, shifts: np.ndarray, gains: np.ndarray) -> Resampling:
        """Build the resampling for (band, column) shifts, with relative `gains` divided out."""
        smooth = interpolation(self.spectra.centres, self.spectra.widths, shifts)
        return self._with_daylight(
            smooth, self.log_features(shifts), np.clip(gains, -_MAX_GAIN, _MAX_GAIN)
        )

    def _with_daylight(self, smooth: Resampling, seen: np.ndarray, gains: np.ndarray) -> Resampling:
        strengths = np.clip(self.strengths, 0, 3)
        wanted = (strengths @ self.nominal)[:, None] - gains
        return smooth.with_daylight(np.tensordot(strengths, seen, 1), wanted)

    def fit_mean(self, shifts: np.ndarray, offsets: np.ndarray, errors: np.ndarray) -> np.ndarray:
        """Fit the strengths to the mean spectrum, and return a further shift for each band.

        `offsets` and `errors` are the prior mean and covariance of that shift.
        """
        centres, column_weights = self.spectra.centres, self.spectra.column_weights
        seen = np.log(np.exp(self.log_features(shifts)) @ column_weights)
        middle = (shifts @ column_weights)[:, None] + [-0.2, 0.2]
        slope = np.diff(np.tensordot(self.strengths, self.log_features(middle), 1))[:, 0] / 0.4
        noise = 0.01**2 + (0.1 * seen.sum(axis=0)) ** 2 + self.dark
        found, covariance = _posterior(
            np.log(self.level / self.level.mean()),
            np.hstack([seen.T, np.diag(slope)]),
            np.r_[self.default, offsets],
            block_diag(self.default_errors, errors),
            9 * _smooth_covariance(centres) + np.diag(noise),
        )
        count = len(self.features)
        self.strengths = self.prior = found[:count]
        self.errors = np.minimum(np.diag(covariance)[:count] + 0.1**2, self.default_errors)
        return found[count:]

    def fit_across_track(
        self, shifts: np.ndarray, smile: np.ndarray, factors: np.ndarray, errors: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Refit the strengths to the part of the resampled means that follows `smile` (column,).

        Returns two (band,) arrays. The first is the further multiple of `smile` in each band;
        `factors` and `errors` are its prior mean and covariance. The second is each band's relative
        change for a shift of 1 nm, beyond what the model predicts.
        """
        spectra, seen = self.spectra, self.log_features(shifts)
        centred_smile = smile - smile @ spectra.column_weights
        regression = (
            centred_smile * spectra.column_weights / (centred_smile**2 @ spectra.column_weights)
        )
        smooth = interpolation(spectra.centres, spectra.widths, shifts)
        means = self._with_daylight(smooth, seen, 0 * shifts)(spectra.filled) / self.level[:, None]
        further = self.resampling(shifts + 0.05 * smile, 0 * shifts)(spectra.filled)
        by_factor = (further / self.level[:, None] - means) @ regression / 0.05
        by_strength = (means * (self.nominal[..., None] - smooth(seen))) @ regression
        slopes = np.abs(by_factor)
        found, _ = _posterior(
            means @ regression,
            np.hstack(
                [-by_strength.T, -np.diag(by_factor), np.diag(means @ spectra.column_weights)]
            ),
            np.r_[self.prior - self.strengths, factors, 0 * factors],
            block_diag(self.errors, errors, np.diag(_SLOPE_ERROR**2 + (0.05 * slopes) ** 2)),
            self._cover_covariance(means, regression),
        )
        change, extra_factors, gains = np.split(
            found, np.cumsum([len(self.features), len(factors)])
        )
        self.strengths = self.strengths + change
        return extra_factors, gains

    def _cover_covariance(self, means: np.ndarray, regression: np.ndarray) -> np.ndarray:
        """Estimate the covariance that land cover, stripes and noise add to the regression."""
        spectra, x = self.spectra, np.flatnonzero(self.spectra.column_weights)
        root = np.sqrt(spectra.column_weights[x])[:, None]
        basis = root * legendre.legvander(np.interp(x, x[[0, -1]], [-1, 1]), min(6, x.size // 6))
        rough = root * means[:, x].T
        rough -= basis @ np.linalg.lstsq(basis, rough)[0]
        scatter = rough.T @ rough * (regression @ regression)
        scatter += np.diag(np.diag(scatter)) * 0.5 / x.size + np.diag(self.dark * 0.01)
        smoothness = _smooth_covariance(spectra.centres)
        pixels = spectra.land_cover / np.outer(self.level, self.level)
        pixels = pixels / (np.median(np.diag(pixels)) + 1e-12)
        leak = np.percentile((means @ regression) ** 2, 70)
        return 8 * scatter + leak * (smoothness + pixels) + 2e-5**2 * np.eye(len(means))


def _correlation(distance: np.ndarray) -> np.ndarray:
    return np.exp(-0.5 * (distance / _CORRELATION_LENGTH) ** 2)


def _smooth_covariance(centres: np.ndarray) -> np.ndarray:
    """Model the (band, band) covariance of reflectance with unit variation (Matern 5/2)."""
    # The wavelength axis is stretched at vegetation's red edge and green peak, where reflectance
    # changes fastest.
    place = centres + 3 * (np.clip(centres, 670, 760) - 670) + np.clip(centres, 490, 600)
    distance = np.abs(place[:, None] - place) * np.sqrt(5) / 300
    return 1 + (1 + distance + distance**2 / 3) * np.exp(-distance)


def _posterior(
    observed: np.ndarray, design: np.ndarray, mean: np.ndarray, prior: np.ndarray, noise: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Solve observed = design @ p + noise for the posterior mean and covariance of p."""
    spread = design @ prior
    gain = np.linalg.solve(spread @ design.T + noise, spread).T
    return mean + gain @ (observed - design @ mean), prior - gain @ spread
