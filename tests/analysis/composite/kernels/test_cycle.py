"""The fit of the annual cycle, against planted cycles, scipy and known properties."""

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import curve_fit

from tests.support.series import annual_curve
from thermotile.analysis.composite.kernels import cycle
from thermotile.analysis.composite.kernels.cycle import fit_cycle

TRUTH = {"mean": 295, "amplitude": 12, "peak_day": 200, "trend": 0.1}


def drifting(count, span, random):
    """Days of the year and years of dates that move from winter and spring into summer."""
    whole = np.arange(count) * span // count
    years = np.sort(whole + 0.45 * whole / span + random.uniform(0, 0.55, count))
    return np.floor(years % 1 * 365) + 1, years - (years[0] + years[-1]) / 2


def observed(times, random, pixels=2000, missed=0.0, persistence=0.0):
    """The curve with 2 K of weather and 30% of cloud. `missed` cloud is 5 to 30 K too cold."""
    weather = random.normal(0, 2, (len(times[0]), pixels))
    for date in range(1, len(weather)):
        weather[date] = (
            persistence * weather[date - 1] + (1 - persistence**2) ** 0.5 * weather[date]
        )
    stack = annual_curve(times, **TRUTH)[:, None] + weather
    stack -= (random.random(stack.shape) < missed) * random.uniform(5, 30, stack.shape)
    return np.where(random.random(stack.shape) < 0.3, np.nan, stack).astype(np.float32)


@pytest.mark.parametrize(
    ("count", "span", "faults"),
    [(20, 4, {}), (60, 10, {}), (60, 10, {"missed": 0.08}), (150, 10, {"persistence": 0.4})],
)
def test_one_standard_error_covers_the_planted_value_in_60_to_80_percent(count, span, faults):
    random = np.random.default_rng(7)
    times = drifting(count, span, random)
    fit = fit_cycle(observed(times, random, **faults), *times)._asdict()
    for name, truth in TRUTH.items():
        known = np.isfinite(fit[name])
        covered = (np.abs(fit[name] - truth) < fit[f"{name}_error"])[known].mean()
        print(name, round(covered, 3))
        assert known.mean() > 0.95 and 0.6 <= covered <= 0.8


def test_the_fit_is_near_scipys_and_shrugs_off_missed_cloud():
    random = np.random.default_rng(3)
    times = np.array(drifting(80, 10, random))
    for missed in (0, 0.1):
        stack = observed(times, random, 40, missed)
        fit = np.array(fit_cycle(stack, *times)[::2])
        plain = np.array(
            [
                curve_fit(annual_curve, times, y, [*TRUTH.values()], nan_policy="omit")[0]
                for y in stack.T
            ]
        ).T
        ours, theirs = (np.abs(each[0] - TRUTH["mean"]).mean() for each in (fit, plain))
        if missed:
            assert ours < theirs / 3
        else:
            assert (np.abs(fit - plain).mean(axis=1) < [0.1, 0.2, 1, 0.05]).all()


@pytest.mark.parametrize(
    ("days", "years", "has_cycle", "has_trend"),
    [
        (np.arange(5) * 70, np.arange(5), False, False),
        (np.arange(12) * 30, np.zeros(12), True, False),
        (np.tile([170, 200, 230], 6), np.repeat(np.arange(6), 3), False, True),
        (np.tile([15, 198], 6), np.repeat(np.arange(6), 2), False, True),
        (np.full(10, 200), np.arange(10), False, True),
        (np.arange(6) * 60, np.arange(6), True, False),
        (np.arange(7) * 50, np.arange(7), True, False),
        (np.arange(8) * 45, np.arange(8), True, True),
        (np.arange(8) * 88, np.zeros(8), True, False),
        (np.arange(8) * 94, np.zeros(8), True, True),
        (np.linspace(100, 235, 12), np.zeros(12), True, False),
        (np.linspace(100, 225, 12), np.zeros(12), False, False),
    ],
    ids=[
        "five dates",
        "one year",
        "summers",
        "two opposite seasons",
        "one day of each year",
        "six dates",
        "seven dates",
        "eight dates",
        "20 months",
        "22 months",
        "135 days",
        "125 days",
    ],
)
def test_what_the_dates_cannot_tell_has_no_value(days, years, has_cycle, has_trend):
    times = days.astype(float), years + days / 365.25
    planted = TRUTH | {"trend": 0.1 * has_trend}
    fit = fit_cycle(annual_curve(times, **planted)[:, None].astype(np.float32), *times)
    expected = [295, 12, 200] if has_cycle else [np.nan] * 3
    np.testing.assert_allclose(
        np.ravel(fit[::2]), [*expected, 0.1 if has_trend else np.nan], atol=0.01
    )


def test_cloudy_dates_do_not_count_towards_the_span_of_a_trend():
    years = np.r_[-3, np.linspace(1, 2.5, 10), 6, 7]
    times = years % 1 * 365.25, years
    stack = np.tile(np.float32(annual_curve(times, **TRUTH))[:, None], 3)
    stack[0, :2] = stack[-2:, ::2] = np.nan
    np.testing.assert_allclose(fit_cycle(stack, *times).trend, [np.nan, 0.1, 0.1], atol=1e-4)


@pytest.mark.parametrize(("years", "terms"), [(1, 3), (4, 4)])
def test_the_error_of_the_mean_of_a_balanced_series_is_students(years, terms):
    """Each of six days has one value 1 K too warm and one 1 K too cold."""
    times = np.repeat([np.arange(6) * 365.25 / 6, np.linspace(-0.5, 0.5, 6) * years], 2, axis=1)
    values = annual_curve(times, 295, 12, 200, terms - 3) + np.tile([1, -1], 6)
    student = stats.t.ppf(stats.norm.cdf(1), 12 - terms)
    # The bisquare's psi over its slope is 1.0925 at a residual of 0.6745 scales.
    expected = student * 1.0925 / np.sqrt(12 - terms)
    found = fit_cycle(np.float32(values)[:, None], *times).mean_error[0]
    assert found == pytest.approx(expected, rel=0.005)


def test_the_errors_are_in_the_proportions_of_scipys_covariance():
    random = np.random.default_rng(0)
    days, years = random.uniform(60, 290, 40), np.linspace(-2, 5, 40)
    times = np.array([days, years]).repeat(2, axis=1)
    values = annual_curve(times, 295, 12, 140, 0.1) + np.tile([1, -1], 40)
    fit = fit_cycle(np.tile(values.astype(np.float32)[:, None], 130), *times)
    expected, covariance = curve_fit(annual_curve, times, values, [*TRUTH.values()])
    np.testing.assert_allclose(np.transpose(fit[::2]), [expected] * 130, atol=1e-3)
    ratios = np.transpose(fit[1::2]) / np.sqrt(np.diag(covariance))
    np.testing.assert_allclose(ratios, ratios[0, 0], rtol=1e-3)


def test_the_fit_is_95_percent_efficient_on_normal_noise():
    sizes = stats.halfnorm.ppf((np.arange(1000) + 0.5) / 1000)
    noise = np.outer(np.random.default_rng(0).permutation(sizes), [1, -1]).ravel()
    times = np.arange(2000) // 2 * 365.25 / 1000, np.zeros(2000)
    fit = fit_cycle((annual_curve(times, **TRUTH) + noise).astype(np.float32)[:, None], *times)
    assert 1 / (2000 * fit.mean_error[0] ** 2) == pytest.approx(0.95, abs=0.005)


def test_a_flat_series_may_peak_on_any_day():
    days = np.arange(24) // 2 * 30.0
    fit = fit_cycle(np.float32([[1], [-1]] * 12), days, np.zeros(24))
    assert fit.peak_day_error[0] == pytest.approx(365.25 / 2)


@pytest.mark.parametrize(
    ("weighting", "weights"),
    [
        (cycle._SQUARES, [1, 1, 1, 1]),
        (cycle._ABSOLUTE, [10, 2, 1 / 2.3425, 0.2]),
        (cycle._ROBUST, [1, 0.97735, 0.5625, 0]),
    ],
)
def test_the_normal_equations_with_weights_worked_by_hand(weighting, weights):
    """The residuals are 0, 0.5, 2.3425 and 5 scales. The bisquare ends at 4.685."""
    design = np.c_[np.ones(5), np.random.default_rng(0).normal(size=(5, 3))]
    fit = np.array([[3.0], [1], [-2], [0.5]])
    values = design @ fit + 2 * np.c_[[0, 0.5, -2.3425, 5, np.nan]]
    sums = cycle._normal_equations(np.float32(values), design, fit, np.array([2.0]), weighting)
    expected = design[:4].T * weights @ np.c_[design, values][:4]
    np.testing.assert_allclose(sums[..., 0], expected, atol=1e-4)


@pytest.mark.parametrize(
    ("residuals", "persistence"),
    [([1, -1] * 10, 1), (([1] * 5 + [-1] * 5) * 2, 1.7 / 0.3), ([1] * 20, 19)],
)
def test_with_no_outlier_the_variance_is_students(residuals, persistence):
    """Neighbours correlate by -0.9, 0.7 and 1, which counts as 0.9."""
    found = cycle._variance(np.float32(residuals)[:, None], np.array([1e4]), 20, 4)
    student = stats.t.ppf(stats.norm.cdf(1), 16)
    assert found[0] == pytest.approx(20 / 16 * student**2 * persistence, rel=0.003)


def test_outliers_raise_the_variance_by_hubers_correction():
    """Of 20 values 10 are left out, so psi's slope has a mean of 0.5 and a variance of 0.25."""
    residuals = np.float32([1, -1] * 5 + [1e6] * 10)[:, None]
    found = cycle._variance(residuals, np.array([1e4]), 20, 4)
    assert found[0] == pytest.approx(10 / 16 * (1.2 / 0.5) ** 2 * 1.0635, rel=1e-3)


def test_the_influence_sums_are_those_of_tukeys_loss():
    loss = (1 - np.polynomial.Polynomial([1, 0, -1 / 25]) ** 3) * 25 / 6
    residuals = np.float32([0.5, -2, 3, 4.5])
    psi, slope = loss.deriv()(residuals), loss.deriv(2)(residuals)
    found = cycle._influence_sums(np.insert(residuals, 2, [6, np.nan])[:, None], np.array([5.0]))
    expected = psi @ psi, psi[1:] @ psi[:-1], slope.sum(), slope @ slope
    np.testing.assert_allclose(found[:, 0], expected, rtol=1e-5)
