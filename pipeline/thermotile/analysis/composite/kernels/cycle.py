"""A robust fit of each pixel's annual cycle and trend.

The model is `mean + amplitude * cos(2 pi (day - peak_day) / 365.25) + trend * years`. The fit
starts from least absolute residuals and ends with Tukey's bisquare, so that a value far from the
curve, such as a cloud that the mask missed, gets no weight.
"""

from typing import NamedTuple

import numpy as np

from thermotile.analysis.composite.kernels.statistics import percentile_above
from thermotile.kernels.jit import kernel

YEAR_DAYS = 365.25
LEAST_DATES = 6
"""A cycle needs twice as many dates as its three terms."""
LEAST_TREND_DATES, LEAST_TREND_YEARS = 8, 1.75
"""A trend needs most seasons twice. Else it cannot be told from the cycle."""

_MOST_INFLATION = 15.0
"""The limit on the variance of the mean, over that from evenly spread dates. It asks for dates in
about five months of the year."""
_BISQUARE = 4.685
"""Residuals beyond this many standard deviations get no weight. It is 95% efficient."""
_STEPS = 6
_MOST_CORRELATION = 0.9
_SQUARES, _ABSOLUTE, _ROBUST = 0, 1, 2


class Cycle(NamedTuple):
    """(pixel,) float32 results, NaN where the dates do not determine them. Errors are standard."""

    mean: np.ndarray
    mean_error: np.ndarray
    amplitude: np.ndarray
    """Half of the curve's range."""
    amplitude_error: np.ndarray
    peak_day: np.ndarray
    peak_day_error: np.ndarray
    trend: np.ndarray
    """The change in one year."""
    trend_error: np.ndarray


def fit_cycle(stack: np.ndarray, days: np.ndarray, years: np.ndarray) -> Cycle:
    """Fit the cycle and the trend together.

    Parameters
    ----------
    stack
        (date, pixel) float32 values in order of time. NaN is no observation.
    days
        Each date's day of the year.
    years
        Each date's time in years. The mean is that at time 0.
    """
    known = ~np.isnan(stack)
    chosen = np.flatnonzero(known.sum(axis=0) >= LEAST_DATES)
    results = np.full((len(Cycle._fields), stack.shape[1]), np.nan, np.float32)
    if chosen.size:
        angles = 2 * np.pi * days / YEAR_DAYS
        design = np.column_stack([np.ones(len(days)), np.cos(angles), np.sin(angles), years])
        with np.errstate(all="ignore"):
            results[:, chosen] = _fit(stack.take(chosen, axis=1), design)
    return Cycle(*results)


def _fit(stack: np.ndarray, design: np.ndarray) -> Cycle:
    known, years = ~np.isnan(stack), design[:, 3]
    count = known.sum(axis=0)
    span = years[::-1][known[::-1].argmax(axis=0)] - years[known.argmax(axis=0)]
    has_trend = (count >= LEAST_TREND_DATES) & (span >= LEAST_TREND_YEARS)
    terms = 3 + has_trend

    def weighted(weighting: int, fit: np.ndarray, scale: np.ndarray) -> np.ndarray:
        return _normal_equations(stack, design, fit, scale, weighting)

    def scale_of(fit: np.ndarray) -> np.ndarray:
        # A fit can pass through as many values as it has terms, so the smallest do not count.
        sizes = np.abs(_residuals(stack, design, fit))
        return np.fmax(percentile_above(sizes, 0.5, terms - 1) / 0.6745, 1e-7).astype(float)

    fit = np.zeros((4, len(count)))
    fit, inverse = _solve(weighted(_SQUARES, fit, np.ones(len(count))), has_trend)
    for weighting in (_ABSOLUTE, _ROBUST, _ROBUST):
        scale = scale_of(fit)
        for _ in range(_STEPS if weighting == _ABSOLUTE else _STEPS // 2):
            fit = _solve(weighted(weighting, fit, scale), has_trend)[0]
    covariance = inverse * _variance(_residuals(stack, design, fit), scale, count, terms)

    mean, cosine, sine, trend = fit
    amplitude, angle = np.hypot(cosine, sine), np.arctan2(sine, cosine)

    def error_along(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return np.sqrt(
            x * x * covariance[1, 1] + 2 * x * y * covariance[1, 2] + y * y * covariance[2, 2]
        )

    to_days = YEAR_DAYS / (2 * np.pi)
    angle_error = np.fmin(error_along(-np.sin(angle), np.cos(angle)) / amplitude, np.pi)
    cycle = (
        *(mean, np.sqrt(covariance[0, 0])),
        *(amplitude, error_along(np.cos(angle), np.sin(angle))),
        *(angle * to_days % YEAR_DAYS, angle_error * to_days),
    )
    # Dates in two opposite seasons fix the mean, but not the other two seasons.
    inflation = count * np.fmax(inverse[0, 0], (inverse[1, 1] + inverse[2, 2]) / 4)
    is_fitted = np.isfinite(covariance[0, 0])
    has_cycle = is_fitted & (inflation <= _MOST_INFLATION)
    has_trend &= is_fitted
    return Cycle(
        *np.where(has_cycle, cycle, np.nan),
        *np.where(has_trend, (trend, np.sqrt(covariance[3, 3])), np.nan),
    )


def _solve(sums: np.ndarray, has_trend: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Solve (4, 5, pixel) normal equations in place. Give the solutions and the inverses."""
    sums[3] *= has_trend
    sums[:, 3] *= has_trend
    sums[3, 3] += ~has_trend
    for k in (1, 2):
        sums[k, k] += 1e-9 * sums[0, 0]  # dates on one day of each year still give a trend
    _invert(sums)
    return np.ascontiguousarray(sums[:, 4]), sums[:, :4]


def _variance(
    residuals: np.ndarray, scale: np.ndarray, count: np.ndarray, terms: np.ndarray
) -> np.ndarray:
    """Estimate the factor that turns the inverse of X'X into the covariance of the fit.

    It is Huber's (1981, section 7.6) for an M-estimate. A warm or cold spell makes neighbouring
    dates alike, so it is raised by (1 + r) / (1 - r), where r is their correlation. With few
    dates it is raised as Student's t is, so that one standard error still covers 68% of cases.
    """
    squares, products, slopes, slope_squares = _influence_sums(residuals, scale * _BISQUARE)
    slope = slopes / count
    correction = 1 + terms / count * (slope_squares / count - slope**2) / slope**2
    # Fitted residuals are less correlated than the errors, by about 1 / count.
    r = np.clip(products / np.fmax(squares, 1e-300) + 1 / count, 0, _MOST_CORRELATION)
    variance: np.ndarray = squares / (count - terms) * (correction / slope) ** 2
    return variance * (1 + r) / (1 - r) * (1 + 0.5 / (count - terms)) ** 2


@kernel()
def _normal_equations(
    stack: np.ndarray, design: np.ndarray, fit: np.ndarray, scale: np.ndarray, weighting: int
) -> np.ndarray:
    """Sum X'WX and X'Wy as (4, 5, pixel), with weights from the residuals of `fit`."""
    dates, pixels = stack.shape
    sums = np.empty((4, 5, pixels))
    # A run of pixels stays in the cache, and its inner loops are vectorised.
    for start in range(0, pixels, 128):
        run = min(128, pixels - start)
        own, weights, weighted = np.zeros((4, 5, run)), np.empty(run), np.empty(run)
        a, b = fit[0, start : start + run], fit[1, start : start + run]
        c, d = fit[2, start : start + run], fit[3, start : start + run]
        unit = 1 / scale[start : start + run]
        for t in range(dates):
            x, values = design[t], stack[t, start : start + run]
            cosine, sine, year = x[1], x[2], x[3]
            for j in range(run):
                z = (values[j] - (a[j] + b[j] * cosine + c[j] * sine + d[j] * year)) * unit[j]
                weight = 1.0
                if weighting == _ABSOLUTE:
                    weight = 1 / max(abs(z), 0.1)
                elif weighting == _ROBUST:
                    weight = max(1 - z * z * (1 / _BISQUARE**2), 0.0) ** 2
                is_known = values[j] == values[j]
                weights[j] = weight if is_known else 0.0
                weighted[j] = weight * values[j] if is_known else 0.0
            for i in range(4):
                for k in range(i, 5):
                    factor, terms = (x[i] * x[k], weights) if k < 4 else (x[i], weighted)
                    total = own[i, k]
                    for j in range(run):
                        total[j] += factor * terms[j]
        for i in range(4):
            for k in range(5):
                for j in range(run):
                    sums[i, k, start + j] = own[min(i, k), max(i, k), j]
    return sums


@kernel()
def _invert(sums: np.ndarray) -> None:
    """Turn the matrix into its inverse and the last column into the solution (Gauss-Jordan)."""
    for j in range(sums.shape[2]):
        for k in range(4):
            pivot = 1 / sums[k, k, j]
            sums[k, k, j] = 1.0
            for column in range(5):
                sums[k, column, j] *= pivot
            for row in range(4):
                if row != k:
                    factor = sums[row, k, j]
                    sums[row, k, j] = 0.0
                    for column in range(5):
                        sums[row, column, j] -= factor * sums[k, column, j]


@kernel()
def _residuals(stack: np.ndarray, design: np.ndarray, fit: np.ndarray) -> np.ndarray:
    residuals = np.empty_like(stack)
    for t in range(stack.shape[0]):
        cosine, sine, year = design[t, 1], design[t, 2], design[t, 3]
        for j in range(stack.shape[1]):
            model = fit[0, j] + fit[1, j] * cosine + fit[2, j] * sine + fit[3, j] * year
            residuals[t, j] = stack[t, j] - model
    return residuals


@kernel()
def _influence_sums(residuals: np.ndarray, limit: np.ndarray) -> np.ndarray:
    """Sum the bisquare's psi squared, psi times the last date's, its slope, and that squared."""
    sums, last = np.zeros((4, residuals.shape[1])), np.zeros(residuals.shape[1])
    for t in range(residuals.shape[0]):
        for j in range(residuals.shape[1]):
            u = (residuals[t, j] / limit[j]) ** 2
            if u < 1:
                psi, slope = residuals[t, j] * (1 - u) ** 2, (1 - u) * (1 - 5 * u)
                sums[0, j] += psi * psi
                sums[1, j] += psi * last[j]
                sums[2, j] += slope
                sums[3, j] += slope * slope
                last[j] = psi
    return sums
