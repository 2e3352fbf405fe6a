"""Measure each column's wavelength shift from the oxygen band in its mean spectrum.

Two fits alternate. One fits a model of daylight to the depth, width and position of the oxygen
band. The other measures the differences between columns with a matched filter. That filter learns
the effect of land cover from the columns themselves, and ignores it. Wavelengths and shifts are in
nm.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import legendre
from scipy.optimize import least_squares

from thermotile.kernels.solar_spectrum import (
    OXYGEN,
    OXYGEN_EDGES,
    absorption,
    band_average,
    log_response,
    solar_lines,
)

MAX_SHIFT = 8.0

_WINDOW = (738.0, 806.0)
"""The wavelengths to fit. They lie between the water vapour bands at 720 and 820 nm."""
_MODEL_ERROR = 0.008
"""The model's relative error in one band. Published solar spectra differ by this much."""
_SLOPE_ERROR = 0.001
"""The model's error in the relative change of one band for a shift of 1 nm."""
_DEPTH_SPREAD = 0.02
"""The relative variation of the oxygen band's depth across a swath, with view angle and terrain."""
_SIGNAL_ERROR = 0.15
"""The model's relative error in the change of spectrum that a shift causes."""
_GROUPS = 10
_MAX_DEGREE = 6


@dataclass(frozen=True)
class OxygenBand:
    """The model that fits the scene's oxygen band."""

    depth: float = 0.9
    """The exponent that is applied to the reference transmittance."""
    width_factor: float = 1.0
    """The fitted band widths divided by the stated ones."""
    offset: float = 0.0
    """The shift that is common to all columns."""
    offset_error: float = np.inf
    misfit: float = 0.0
    """The RMS residual, as a fraction of the absorption's depth."""


@dataclass(frozen=True)
class Shifts:
    """The (column,) shifts. They have a mean near zero: add `band.offset` for absolute shifts."""

    measured: np.ndarray
    """NaN for a column with no spectrum."""
    smooth: np.ndarray
    error: float
    """The standard error of `smooth`, including the possible effect of land cover."""
    band: OxygenBand

    @property
    def spread(self) -> float:
        """Compute the standard deviation of the smoothed shifts, over the measured columns."""
        return float(self.smooth[np.isfinite(self.measured)].std())


def oxygen_window(centres: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """List the bands to fit, by wavelength. The list is empty if they cannot show a shift."""
    chosen = np.zeros(0, int)
    for margin in (0, 10, 20, 30):
        if chosen.size < 6:
            chosen = np.flatnonzero(
                (centres > _WINDOW[0] - margin) & (centres < _WINDOW[1] + margin)
            )
    chosen = chosen[np.unique(centres[chosen], return_index=True)[1]]
    gap, width = centres[chosen] - OXYGEN, widths[chosen]
    in_dip = (np.abs(gap) < 2.5 + width / 2) & (width <= 16)
    enough = chosen.size >= 5 and in_dip.any() and gap.min() < -6 and gap.max() > 10
    return chosen if enough else chosen[:0]


def find_shifts(
    means: np.ndarray,
    counts: np.ndarray,
    centres: np.ndarray,
    widths: np.ndarray,
    daylight: np.ndarray,
    width_error: float,
) -> Shifts:
    """Fit the shift of each column.

    Parameters
    ----------
    means
        (band, column) mean spectra, in the bands of `oxygen_window`. Any unit of radiance or
        top-of-atmosphere reflectance works. A column with NaN, or a value that is not positive,
        gets its shift from the smooth curve.
    counts
        (column,) numbers of pixels in the means.
    centres, widths
        (band,) nominal wavelengths and full widths at half maximum.
    daylight
        The reference spectrum, as in `kernels.solar_spectrum`.
    width_error
        The relative uncertainty of `widths`.
    """
    good = (means > 0).all(axis=0) & (counts > 0)
    x = np.flatnonzero(good)
    means = means[:, good]
    light = _OxygenModel(daylight, centres, widths)
    # A dark column, such as one over water, has larger relative errors and gets less weight.
    weights = np.minimum(means.mean(axis=0) / np.percentile(means.mean(axis=0), 75), 1) ** 2
    weights *= counts[good] / counts.max()

    smooth, robust_weights = np.zeros(good.size), weights
    band = _first_fit(means, weights, light)
    for slack in (10, 3, 1, None):
        for _ in range(2):
            found, bias, scatter = _matched_filter(means, robust_weights, x, smooth[x], light, band)
            smooth, robust_weights, error = _smooth_shifts(found, weights, x, good.size)
            level = np.average(smooth[x], weights=robust_weights)
            smooth, found = np.clip(smooth - level, -MAX_SHIFT, MAX_SHIFT), found - level
        if slack:
            band = _fit_band(
                means, robust_weights, smooth[x], light, band, width_error, scatter, slack
            )
    measured = np.full(good.size, np.nan)
    measured[x] = found
    return Shifts(measured, smooth, float(np.hypot(error, bias)), band)


class _OxygenModel:
    """A model of daylight in the bands around the oxygen absorption."""

    def __init__(self, daylight: np.ndarray, centres: np.ndarray, widths: np.ndarray) -> None:
        near = np.abs(daylight[0] - OXYGEN) < 130
        self.nm, self.centres, self.widths = daylight[0, near], centres, widths
        self.sun = solar_lines(daylight[:, near])
        self.oxygen = absorption(daylight[:, near], OXYGEN_EDGES)

    def log_daylight(self, band: OxygenBand, shifts: np.ndarray) -> np.ndarray:
        """Compute the (band, column) logarithm of daylight, at `band.offset` + `shifts`."""
        spectrum = self.sun * self.oxygen**band.depth
        grid = np.broadcast_to(shifts + band.offset, (self.centres.size, shifts.size))
        return log_response(self.nm, spectrum, self.centres, self.widths * band.width_factor, grid)

    def depth_derivative(self, band: OxygenBand, shifts: np.ndarray) -> np.ndarray:
        """Differentiate `log_daylight` with respect to the logarithm of the depth."""
        deeper = replace(band, depth=band.depth * 1.05)
        return (self.log_daylight(deeper, shifts) - self.log_daylight(band, shifts)) / 0.05

    def dip(self, band: OxygenBand) -> float:
        """Compute the oxygen's optical depth in the band that it darkens most."""
        seen = band_average(self.nm, self.oxygen**band.depth, self.centres, self.widths)
        return float(-np.log(seen.min()))

    def smoothness(self) -> np.ndarray:
        """Model the (band, band) covariance of reflectance with unit variation."""
        t = (self.centres - OXYGEN) / 30
        distance = np.abs(t[:, None] - t) * np.sqrt(5) / 2
        matern = (1 + distance + distance**2 / 3) * np.exp(-distance)
        red_edge = np.exp(-(self.centres - _WINDOW[0]) / 12).clip(max=5)
        return matern + np.outer(t, t) + np.outer(t**2, t**2) + np.outer(red_edge, red_edge)


def _whitening(covariance: np.ndarray) -> np.ndarray:
    return np.linalg.inv(np.linalg.cholesky(covariance))


def _first_fit(means: np.ndarray, weights: np.ndarray, light: _OxygenModel) -> OxygenBand:
    """Search a coarse grid of depths and offsets for a start, because the fit has local minima."""
    whiten = _whitening(1 + 0.1**2 * light.smoothness() + 0.01**2 * np.eye(len(means)))
    observed, offsets = np.log(means @ weights), np.arange(-6, 6.1, 0.5)
    observed -= observed.mean()
    depths = np.array([0.02, 0.2, 0.45, 0.7, 1.0, 1.4, 2.0])
    costs = [
        ((whiten @ (observed[:, None] - light.log_daylight(OxygenBand(depth), offsets))) ** 2).sum(
            axis=0
        )
        + (offsets / 1.5) ** 2
        for depth in depths
    ]
    best = np.unravel_index(np.argmin(costs), np.shape(costs))
    return OxygenBand(depths[best[0]], offset=offsets[best[1]])


def _fit_band(
    means: np.ndarray,
    weights: np.ndarray,
    shifts: np.ndarray,
    light: _OxygenModel,
    start: OxygenBand,
    width_error: float,
    scatter: np.ndarray,
    slack: float,
) -> OxygenBand:
    """Fit the oxygen band's depth, width and offset to groups of columns with similar shifts.

    The groups' different shifts sample the absorption more finely than the bands do. `slack` scales
    the errors that are allowed between groups.
    """
    order = np.argsort(shifts, kind="stable")
    place = (np.cumsum(weights[order]) - weights[order] / 2) / weights.sum()
    member = np.zeros((shifts.size, _GROUPS))
    member[order, np.minimum(place * _GROUPS, _GROUPS - 1).astype(int)] = weights[order]
    member = member[:, member.any(axis=0)] / member.sum(axis=0)[member.any(axis=0)]
    centre = shifts @ member
    # Move each column to its group's shift first. Otherwise the group's mean would be blurred.
    own = light.log_daylight(start, shifts) - light.log_daylight(start, centre) @ (member > 0).T
    observed = np.log(means / means.mean(axis=0) / np.exp(own) @ member)

    residual = (observed - light.log_daylight(start, centre)).mean(axis=1)
    slope = np.gradient(residual, light.centres, edge_order=2)
    depth, identity = light.depth_derivative(start, centre).mean(axis=1), np.eye(len(means))
    common = 0.1**2 * light.smoothness() + _MODEL_ERROR**2 * identity
    apart = centre - centre.mean()
    by_shift = np.outer(apart, apart) + np.outer(apart**2, apart**2) / 25
    own_errors = scatter + 0.002**2 * np.outer(depth, depth) + 1e-4**2 * identity
    whiten = _whitening(
        np.kron(common, np.ones_like(by_shift))
        + np.kron((slack * _SLOPE_ERROR) ** 2 * identity, by_shift)
        + np.kron(1 + slack**2 * own_errors, np.eye(centre.size))
    )

    def residuals(p: np.ndarray) -> np.ndarray:
        moved = centre + p[3:] - p[3:].mean()
        model = light.log_daylight(OxygenBand(*p[:3]), moved) + np.outer(slope, moved)
        priors = [(p[0] - 0.9) / 1.0, (p[1] - 1) / width_error, p[2] / 1.5, *p[3:]]
        return np.concatenate([whiten @ (observed - model).ravel(), priors])

    free = np.full(centre.size, 3.0)
    bounds = np.array([[0, 0.3, -MAX_SHIFT, *-free], [4, 3, MAX_SHIFT, *free]])
    guess = np.clip([start.depth, start.width_factor, start.offset, *free * 0], *bounds)
    fit = least_squares(residuals, guess, bounds=bounds, ftol=1e-6)
    band = OxygenBand(*map(float, fit.x[:3]))
    error = np.sqrt(np.linalg.inv(fit.jac.T @ fit.jac)[2, 2] * max(1, np.mean(fit.fun**2)))
    residual = (observed - light.log_daylight(band, centre)).mean(axis=1)
    residual = _MODEL_ERROR**2 * np.linalg.solve(1 + common, residual)
    misfit = float(np.sqrt(np.mean(residual**2))) / max(light.dip(band), 1e-6)
    return replace(band, offset_error=float(error), misfit=misfit)


def _matched_filter(
    means: np.ndarray,
    weights: np.ndarray,
    x: np.ndarray,
    shifts: np.ndarray,
    light: _OxygenModel,
    band: OxygenBand,
) -> tuple[np.ndarray, float, np.ndarray]:
    """Improve the shift of each of the columns `x`.

    Returns the shifts, the error that smooth changes of land cover across the swath could cause,
    and the (band, band) covariance of a group of columns about the mean spectrum.
    """
    model = light.log_daylight(band, shifts)
    by_shift = (
        light.log_daylight(band, shifts + 0.05) - light.log_daylight(band, shifts - 0.05)
    ) / 0.1
    share = weights / weights.sum()

    reflectance = means / np.exp(model)
    reflectance /= reflectance.mean(axis=0)
    slope = np.gradient(reflectance, light.centres, axis=0, edge_order=2)
    signal = reflectance * by_shift + slope
    reflectance -= slope * shifts
    typical = reflectance @ share
    apart = reflectance - typical[:, None]

    basis = legendre.legvander(_scaled(x, x), min(_MAX_DEGREE, x.size // 6))
    root = np.sqrt(share)[:, None]
    rough = root * apart.T
    rough -= root * basis @ np.linalg.lstsq(root * basis, rough)[0]
    curves = np.linalg.qr(np.vander(light.centres - OXYGEN, 3))[0]
    land_cover = float(np.sqrt(((curves.T @ apart) ** 2 @ share).sum() / len(means)))
    by_cover = land_cover**2 * light.smoothness()
    scatter = rough.T @ rough
    # With few columns, the scatter's small eigenvalues are too small.
    floor = np.trace(scatter) / x.size / len(means) + 1e-5**2
    smooth = by_cover + np.outer(typical, typical) + floor * np.eye(len(means))
    # The scatter also holds shifts that vary from one column to the next. If the model of their
    # signal is slightly wrong, the filter would learn to cancel them, and so cancel the smile too.
    mean_signal = signal @ share
    plain = np.linalg.solve(smooth, mean_signal)
    jagged = ((rough @ plain) ** 2).sum() / (plain @ mean_signal) ** 2
    covariance = (
        scatter
        + smooth
        + jagged * _SIGNAL_ERROR**2 * (mean_signal @ mean_signal) * np.eye(len(means))
    )

    # The effect of depth differs by column, so it is added with the Sherman-Morrison formula.
    depth = reflectance * light.depth_derivative(band, shifts) * _DEPTH_SPREAD
    filters, damped = np.linalg.solve(covariance, signal), np.linalg.solve(covariance, depth)
    filters -= damped * (depth * filters).sum(axis=0) / (1 + (depth * damped).sum(axis=0))
    filters /= (filters * signal).sum(axis=0)
    found = shifts + np.clip((filters * apart).sum(axis=0), -3, 3)
    bias = (filters * (by_cover @ filters)).sum(axis=0) + (filters * depth).sum(axis=0) ** 2
    return found, float(np.sqrt(bias @ share)), scatter * _GROUPS / x.size * 4 + by_cover


def _scaled(columns: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Scale column numbers to the range -1 to 1 of the `known` columns."""
    return np.clip((columns - known[0]) / (known[-1] - known[0]), 0, 1) * 2 - 1


def _smooth_shifts(
    found: np.ndarray, weights: np.ndarray, x: np.ndarray, width: int
) -> tuple[np.ndarray, np.ndarray, float]:
    """Smooth the shifts of the columns `x` with a robust polynomial over all `width` columns.

    Returns the smooth shifts, each column's weight in the fit, and the standard error. The
    polynomial is a parabola, unless a higher degree changes it by much more than that error.
    """
    best = _robust_polynomial(found, weights, x, width, 2)
    for degree in range(3, min(_MAX_DEGREE, x.size // 12) + 1):
        other = _robust_polynomial(found, weights, x, width, degree)
        change = np.sqrt(np.average((other[0] - best[0])[x] ** 2, weights=other[1]))
        if change > 2 * other[2] + 0.005 + 0.015 * best[0].std():
            best = other
    return best


def _robust_polynomial(
    found: np.ndarray, weights: np.ndarray, x: np.ndarray, width: int, degree: int
) -> tuple[np.ndarray, np.ndarray, float]:
    everywhere = legendre.legvander(_scaled(np.arange(width), x), degree)
    basis, robust_weights = everywhere[x], weights
    for _ in range(6):
        inverse = np.linalg.pinv(basis.T * robust_weights @ basis)
        coefficients = inverse @ (basis.T * robust_weights @ found)
        residual = (found - basis @ coefficients) * np.sqrt(weights)
        scale = np.median(np.abs(residual[weights >= np.median(weights)])) * 1.48 + 0.01
        robust_weights = weights / (1 + (residual / (3 * scale)) ** 2)
    # Neighbouring columns see the same ground, so their errors are summed in blocks.
    scores = basis * (robust_weights * (found - basis @ coefficients))[:, None]
    blocks = np.add.reduceat(scores, np.arange(0, x.size, max(1, x.size // 24)))
    variance = ((basis @ inverse @ blocks.T) ** 2).sum(axis=1).mean()
    return everywhere @ coefficients, robust_weights, float(np.sqrt(variance * 1.5))
