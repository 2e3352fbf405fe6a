"""Find blunders among control points, choose a model, and mark where it extrapolates."""

import math
from collections.abc import Mapping

import numpy as np

from thermotile.methods.rectification.kernels.gcp_models import (
    MIN_POINTS,
    ORDERS,
    Polynomial,
    determines,
    least_squares,
    map_points,
)

_FALSE_ALARM = 0.005
"""The accepted probability, in one test, of calling a good point a blunder."""
_MAX_BLUNDERS = 100
_REQUIRED_ERROR_RATIO = 0.9
"""A more complex model must lower the error to this fraction of a simpler model's."""


def rms(errors: np.ndarray) -> float:
    """Compute the RMS length of (n, 2) errors. It is NaN if any error is NaN, or there are none."""
    return math.sqrt((errors**2).sum(axis=1).mean()) if len(errors) else math.nan


def choose_simplest(errors: Mapping[str, float], equal: float = 0.005) -> str:
    """Choose the first model whose error is close to the lowest.

    `errors` lists the models from the simplest. Differences under `equal` are ignored. If every
    error is NaN, the first model is chosen.
    """
    known = {name: error for name, error in errors.items() if math.isfinite(error)}
    good = (n for n, e in known.items() if _REQUIRED_ERROR_RATIO * e <= min(known.values()) + equal)
    return next(good, next(iter(errors)))


def find_blunders(source: np.ndarray, target: np.ndarray, tolerance: float) -> np.ndarray:
    """Find blunders. Returns (n,) distances from the fit to the good points, and NaN for those.

    A blunder is further away than `tolerance`, and than the scatter of the good points explains.
    Each polynomial order is tried, because too low an order mistakes curvature at the corners for
    blunders. The deciding order is the one that best predicts the points that every order accepts.

    Parameters
    ----------
    source, target
        (n, 2) points. The fit runs from `source` to `target`.
    tolerance
        A distance, in the unit of `target`.
    """
    found = {
        name: _outliers(source, target, order, tolerance)
        for name, order in ORDERS.items()
        if len(source) >= MIN_POINTS[name] + 2 and determines(source, order)
    }
    if not found:
        return np.full(len(source), np.nan)
    trusted = ~np.any(list(found.values()), axis=0)
    errors = {}
    for name, is_blunder in found.items():
        residuals, redundancy = least_squares(
            source[~is_blunder], target[~is_blunder], ORDERS[name]
        )
        errors[name] = rms((residuals / redundancy[:, None])[trusted[~is_blunder]])
    is_blunder = found[name := choose_simplest(errors)]
    model = Polynomial.fit(source[~is_blunder], target[~is_blunder], ORDERS[name])
    return np.where(is_blunder, np.hypot(*(map_points(model, source) - target).T), np.nan)


def _outliers(source: np.ndarray, target: np.ndarray, order: int, tolerance: float) -> np.ndarray:
    """Mark the outliers from a polynomial of one order.

    The worst points are removed one by one, so that one outlier cannot hide another (Rosner 1983).
    Each removed point that fits the rest is then restored.
    """
    kept, spare = np.ones(len(source), bool), len(source) - (order + 1) * (order + 2) // 2
    is_blunder = ~kept
    for _ in range(max(1, min(spare // 3, _MAX_BLUNDERS))):
        distances, p_values = _test_residuals(source[kept], target[kept], order, tolerance)
        worst = int(np.argmin(np.where(distances > tolerance, p_values, np.inf)))
        if not distances[worst] > tolerance:
            break
        kept[np.flatnonzero(kept)[worst]] = False
        if (
            p_values[worst] * len(source)
            < _FALSE_ALARM / max(1, (~kept).sum() - is_blunder.sum()) ** 2
        ):
            is_blunder = ~kept
    for index in np.flatnonzero(is_blunder):
        trial = np.append(np.flatnonzero(~is_blunder), index)
        distances, p_values = _test_residuals(source[trial], target[trial], order, tolerance)
        is_blunder[index] = distances[-1] > tolerance and p_values[-1] * len(source) < _FALSE_ALARM
    return is_blunder


def _test_residuals(
    source: np.ndarray, target: np.ndarray, order: int, tolerance: float
) -> tuple[np.ndarray, np.ndarray]:
    """Compute each point's distance from the fit to the others, and its p-value.

    The studentised residual has an F distribution. The scatter is assumed to be at least a quarter
    of `tolerance`, even if a few points happen to agree better.
    """
    residuals, redundancy = least_squares(source, target, order)
    squares = (residuals**2).sum(axis=1)
    degrees = 2 * (len(source) - 1) - (order + 1) * (order + 2)
    others = np.fmax(squares.sum() - squares / redundancy, degrees * (tolerance / 4) ** 2)
    return np.sqrt(squares) / redundancy, (1 + squares / redundancy / others) ** (-degrees / 2)


def beyond_hull(hull: np.ndarray, window: tuple[slice, slice]) -> np.ndarray:
    """Mark the pixels of a window whose centres lie outside a convex hull of (n, 2) vertices."""
    rows, columns = (np.arange(part.start, part.stop) + 0.5 for part in window)
    (x0, y0), (x1, y1) = hull.T, np.roll(hull, -1, axis=0).T
    with np.errstate(divide="ignore", invalid="ignore"):
        share = (rows[:, None] - y0) / (y1 - y0)
        crossings = np.where((share >= 0) & (share <= 1), x0 + share * (x1 - x0), np.nan)
    left, right = np.fmin.reduce(crossings, axis=1), np.fmax.reduce(crossings, axis=1)
    return ~((columns >= left[:, None]) & (columns <= right[:, None]))
