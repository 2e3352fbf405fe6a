"""Find where a sum of absolute residuals is least along a line.

Its slope jumps up where a residual crosses zero, so that point is a weighted median of the
crossings. It is usually among the first few, which are found one by one, without sorting.
"""

import numpy as np
from numpy import uint64 as u64

from thermotile.kernels.jit import kernel
from thermotile.kernels.vectors import full, largest, load, tag_of, total, where

WIDTH = 16
"""Arrays are padded to a multiple of this."""
NEVER = -1e300
"""In place of a crossing, for a value that does not reach zero."""

_FEW_CROSSINGS = 10
_MAX_LEAPS = 8


@kernel(_nrt=False, forceinline=True)
def weighted_median(
    crossings: np.ndarray, rates: np.ndarray, first: float, typical: float, needed: float,
    limit: float,
) -> int:  # fmt: skip
    """Find the crossing at which the slope has risen by `needed`; -1 if none before `limit`.

    Parameters
    ----------
    crossings
        Minus the distance to each crossing, `tagged` with its index.
    rates
        The slope rises by the size of one of these at each.
    first, typical
        The largest of `crossings`, and the mean size of `rates`.
    needed, limit
        Minus the slope at the start, and the longest distance allowed.
    """
    at = first
    if needed > _FEW_CROSSINGS * typical and at > -limit:
        passed, risen = _leap(crossings, rates, -first, typical, needed, limit)
        at, needed = _next_crossing(crossings, -passed), needed - risen
    while at > -limit:
        needed -= abs(rates[u64(tag_of(at))])
        if needed <= 0:
            return int(tag_of(at))
        at = _next_crossing(crossings, at)
    return -1


@kernel(_nrt=False, forceinline=True)
def _leap(
    crossings: np.ndarray, rates: np.ndarray, trial: float, typical: float, needed: float,
    limit: float,
) -> tuple[float, float]:  # fmt: skip
    """Find a distance that is a few crossings short of the median, and the slope's rise up to it.

    The rise is nearly proportional to the distance, so few trials are needed.
    """
    low, high, risen, rise = 0.0, np.inf, 0.0, typical
    for _ in range(_MAX_LEAPS):
        trial = min(trial * (needed - typical) / max(rise, typical), limit)
        if not low < trial < high:
            trial = (low + high) / 2
        sums = full(0.0, WIDTH)
        for i in range(0, len(rates), WIDTH):
            passed = load(crossings, (i,), WIDTH) >= -trial
            sums += where(passed, abs(load(rates, (i,), WIDTH)), 0)
        rise = total(sums)
        if rise >= needed:
            high = trial
            continue
        low, risen = trial, rise
        if needed - risen <= _FEW_CROSSINGS * typical or low == limit:
            break
    return low, risen


@kernel(_nrt=False, forceinline=True)
def _next_crossing(crossings: np.ndarray, after: float) -> float:
    nearest = full(NEVER, WIDTH)
    for i in range(0, len(crossings), WIDTH):
        at = load(crossings, (i,), WIDTH)
        nearest = max(where(at < after, at, NEVER), nearest)
    return float(largest(nearest))
