"""Which control points to doubt, which model to choose, and where the points give no support."""

import math
from collections.abc import Mapping

import numpy as np

from thermotile.methods.rectification.kernels.gcp_models import (
    FEWEST,
    ORDERS,
    Polynomial,
    at,
    determines,
    least_squares,
)

_FALSE_ALARM = 0.005
"""The chance allowed, in one test, that the worst of sound points is called a blunder."""
_MOST_BLUNDERS = 100
_WORTH_IT = 0.9
"""A more complex model must cut the error to this share of a simpler one's."""


def rms(errors: np.ndarray) -> float:
    """The root of the mean squared length of (n, 2) errors; NaN if any is, or there are none."""
    return math.sqrt((errors**2).sum(axis=1).mean()) if len(errors) else math.nan


def simplest_good(errors: Mapping[str, float], equal: float = 0.005) -> str:
    """The first model whose error is about the least; the very first if none has one.

    Errors that differ by less than `equal` count as the same.
    """
    known = {name: error for name, error in errors.items() if math.isfinite(error)}
    good = (n for n, e in known.items() if _WORTH_IT * e <= min(known.values()) + equal)
    return next(good, next(iter(errors)))


def blunders(source: np.ndarray, target: np.ndarray, tolerance: float) -> np.ndarray:
    """For each blunder, how far it lies from where the sound points put it; NaN for those.

    A blunder is over `tolerance` away, and further than the sound points' scatter explains. Each
    polynomial order is tried, since one that is too low would blame the corners for a curvature;
    the one that best predicts the points that no order doubts has the last word.
    """
    found = {
        name: _outliers(source, target, order, tolerance)
        for name, order in ORDERS.items()
        if len(source) >= FEWEST[name] + 2 and determines(source, order)
    }
    if not found:
        return np.full(len(source), np.nan)
    trusted = ~np.any(list(found.values()), axis=0)
    errors = {}
    for name, doubted in found.items():
        residuals, freedom = least_squares(source[~doubted], target[~doubted], ORDERS[name])
        errors[name] = rms((residuals / freedom[:, None])[trusted[~doubted]])
    doubted = found[name := simplest_good(errors)]
    model = Polynomial.fit(source[~doubted], target[~doubted], ORDERS[name])
    return np.where(doubted, np.hypot(*(at(model, source) - target).T), np.nan)


def _outliers(source: np.ndarray, target: np.ndarray, order: int, tolerance: float) -> np.ndarray:
    """Set aside the worst points in turn, so that one cannot hide another (Rosner 1983); then
    take back each that fits the rest.
    """
    kept, spare = np.ones(len(source), bool), len(source) - (order + 1) * (order + 2) // 2
    doubted = ~kept
    for _ in range(max(1, min(spare // 3, _MOST_BLUNDERS))):
        distances, chances = _tested(source[kept], target[kept], order, tolerance)
        worst = int(np.argmin(np.where(distances > tolerance, chances, np.inf)))
        if not distances[worst] > tolerance:
            break
        kept[np.flatnonzero(kept)[worst]] = False
        if chances[worst] * len(source) < _FALSE_ALARM / max(1, (~kept).sum() - doubted.sum()) ** 2:
            doubted = ~kept
    for index in np.flatnonzero(doubted):
        trial = np.append(np.flatnonzero(~doubted), index)
        distances, chances = _tested(source[trial], target[trial], order, tolerance)
        doubted[index] = distances[-1] > tolerance and chances[-1] * len(source) < _FALSE_ALARM
    return doubted


def _tested(
    source: np.ndarray, target: np.ndarray, order: int, tolerance: float
) -> tuple[np.ndarray, np.ndarray]:
    """Each point's distance from the fit to the others, and the chance of one so large.

    The studentised residual has an F distribution. Scatter is not taken to be under a quarter of
    `tolerance`, however well a few points happen to agree.
    """
    residuals, freedom = least_squares(source, target, order)
    squares = (residuals**2).sum(axis=1)
    degrees = 2 * (len(source) - 1) - (order + 1) * (order + 2)
    others = np.fmax(squares.sum() - squares / freedom, degrees * (tolerance / 4) ** 2)
    return np.sqrt(squares) / freedom, (1 + squares / freedom / others) ** (-degrees / 2)


def beyond_hull(hull: np.ndarray, window: tuple[slice, slice]) -> np.ndarray:
    """Whether each pixel's centre in a window lies outside a convex ring of (n, 2) vertices."""
    rows, columns = (np.arange(part.start, part.stop) + 0.5 for part in window)
    (x0, y0), (x1, y1) = hull.T, np.roll(hull, -1, axis=0).T
    with np.errstate(divide="ignore", invalid="ignore"):
        share = (rows[:, None] - y0) / (y1 - y0)
        crossings = np.where((share >= 0) & (share <= 1), x0 + share * (x1 - x0), np.nan)
    left, right = np.fmin.reduce(crossings, axis=1), np.fmax.reduce(crossings, axis=1)
    return ~((columns >= left[:, None]) & (columns <= right[:, None]))
