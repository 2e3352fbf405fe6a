"""Least absolute deviations for any number of bands and endmembers, by the simplex method.

After Barrodale & Roberts (1973): a step follows an edge to the weighted median of the points where
residuals change sign. Constraints 0..k-1 are the fractions, and the others the bands' residuals.
"""

import numpy as np

from thermotile.kernels.jit import kernel

_TIE = 1e-9
_NUDGE = 1e-11
_FLAT = 1e-12
_BLOCK = 16
_FAST = {"contract", "reassoc", "nsz"}


def tie_breaking_slopes(k: int, n: int) -> tuple[np.ndarray, np.ndarray]:
    """Give the objective's slope below and above zero, for k fractions and then n residuals.

    They differ from 0 and 1 by a billionth, irregularly, which makes the optimum unique.
    """
    high = _TIE * _irregular(k + n, 1)
    high[k:] += 1
    return np.concatenate([np.full(k, -np.inf), -high[k:]]), high


def _irregular(count: int, seed: int) -> np.ndarray:
    return np.random.default_rng(seed).uniform(0.1, 1.0, count)


def lad_problem(members: np.ndarray) -> tuple[np.ndarray, ...]:
    """Prepare `solve_lad`, from (endmember, band) spectra that are centred and scaled."""
    k, n = members.shape
    # No more than k - 1 nudged constraints meet at a point, so that no step has length zero.
    nudges = _NUDGE * _irregular(k + n, 2)
    return members, members @ members.T, tie_breaking_slopes(k, n)[1], nudges


@kernel()
def solve_lad(
    problem: tuple[np.ndarray, ...],
    centre: np.ndarray,
    scale: float,
    pixels: np.ndarray,
    bands: np.ndarray,
    pending: np.ndarray,
    out: np.ndarray,
) -> None:
    """Write fractions to `out` (endmember, pixel) for the pending pixels; NaN if not finite."""
    members, gram, slopes, nudges = problem
    k, n = members.shape
    block = np.empty((_BLOCK, n))
    edges, small, large = np.empty((k, k)), np.empty((3, k)), np.empty((5, n + 1))
    active, crossing = np.empty(k, np.int64), np.empty(n + 1, np.uint32)
    for first in range(0, len(pending), _BLOCK):
        count = min(_BLOCK, len(pending) - first)
        loaded = False
        for i in range(count):
            if not pending[first + i]:
                continue
            if not loaded:
                for b in range(n):
                    for other in range(count):
                        block[other, b] = (pixels[bands[b], first + other] - centre[b]) * scale
                loaded = True
            solved = _first_vertex(members, nudges, block[i], edges, active, small[0], large[0])
            if solved:
                solved = _descend(members, gram, slopes, edges, active, small, large, crossing)
            if solved:
                _remove_nudges(members, block[i], edges, active, small[0])
            for j in range(k):
                out[j, first + i] = small[0, j] if solved else np.nan


@kernel(fastmath=_FAST)
def _first_vertex(
    members: np.ndarray,
    nudges: np.ndarray,
    pixel: np.ndarray,
    edges: np.ndarray,
    active: np.ndarray,
    fractions: np.ndarray,
    residuals: np.ndarray,
) -> bool:
    """Start at the nearest endmember. Row p of `edges` raises constraint active[p] alone, by 1."""
    k, n = members.shape
    nearest, least = -1, np.inf
    for j in range(k):
        distance = 0.0
        for b in range(n):
            distance += abs(members[j, b] - pixel[b])
        if distance < least:
            nearest, least = j, distance
    if nearest < 0:
        return False
    for p in range(k - 1):
        active[p] = p + (p >= nearest)
        for j in range(k):
            edges[p, j] = (j == active[p]) - (j == nearest)
    for j in range(k):
        fractions[j] = j == nearest
    for b in range(n):
        residuals[b] = members[nearest, b] - pixel[b] + nudges[k + b]
    # Each zero fraction starts a little off its bound, for the same reason as the nudges.
    for p in range(k - 1):
        for b in range(n):
            residuals[b] += nudges[p] * (members[active[p], b] - members[nearest, b])
    return True


@kernel(fastmath=_FAST)
def _descend(
    members: np.ndarray,
    gram: np.ndarray,
    slopes: np.ndarray,
    edges: np.ndarray,
    active: np.ndarray,
    small: np.ndarray,
    large: np.ndarray,
    crossing: np.ndarray,
) -> bool:
    k, n = members.shape
    fractions, gradient, row = small[0], small[1], small[2]
    residuals, rates, signs, distances, jumps = large[0], large[1], large[2], large[3], large[4]
    for _ in range(50 * (n + k)):
        for b in range(n):
            signs[b] = slopes[k + b] * ((residuals[b] > 0) - (residuals[b] < 0))
        for j in range(k):
            total = slopes[j]
            for b in range(n):
                total += members[j, b] * signs[b]
            gradient[j] = total
        p, sense, slope = _steepest_edge(gram, slopes, gradient, edges, active)
        if p < 0:
            return True

        entering, length = -1, np.inf
        rates[:] = 0.0
        for j in range(k):
            rate = sense * edges[p, j]
            if rate < -_FLAT and fractions[j] < -rate * length:
                entering, length = j, fractions[j] / -rate
            if rate != 0.0:
                for b in range(n):
                    rates[b] += rate * members[j, b]
        for q in range(k - 1):
            if active[q] >= k:
                rates[active[q] - k] = sense * (q == p)
        for b in range(n):
            distances[b] = -residuals[b] / rates[b]
            jumps[b] = 2 * slopes[k + b] * abs(rates[b])
        median = _weighted_median(distances[:n], jumps, -slope, length, crossing)
        if median >= 0:
            entering, length = k + median, distances[median]
        if entering < 0:
            return False

        for b in range(n):
            residuals[b] += length * rates[b]
        for j in range(k):
            fractions[j] = max(fractions[j] + length * sense * edges[p, j], 0.0)
        if entering >= k:
            residuals[entering - k] = 0.0
        else:
            fractions[entering] = 0.0
        _pivot(members, edges, row, p, entering)
        active[p] = entering
    return False


@kernel(fastmath=_FAST)
def _steepest_edge(
    gram: np.ndarray,
    slopes: np.ndarray,
    gradient: np.ndarray,
    edges: np.ndarray,
    active: np.ndarray,
) -> tuple[int, float, float]:
    """Find the edge that descends most per distance in the bands, its direction and its slope."""
    k = len(gradient)
    best, steepest = (-1, 0.0, 0.0), 0.0
    for p in range(k - 1):
        slope, size = 0.0, 0.0
        for j in range(k):
            slope += gradient[j] * edges[p, j]
            size += abs(edges[p, j])
        sense = 1.0
        if active[p] >= k:
            sense = -1.0 if slope > 0 else 1.0
            slope = slopes[active[p]] - abs(slope)
        if slope >= -_FLAT * size:
            continue
        norm = _FLAT * size * size
        for j in range(k):
            if edges[p, j] != 0.0:
                for other in range(k):
                    norm += edges[p, j] * gram[j, other] * edges[p, other]
        if slope * slope > steepest * norm:
            best, steepest = (p, sense, slope), slope * slope / norm
    return best


@kernel()
def _weighted_median(
    distances: np.ndarray, jumps: np.ndarray, needed: float, limit: float, crossing: np.ndarray
) -> int:
    """Find the first point in (0, limit) at which the sum of jumps reaches `needed`; else -1."""
    count = 0
    for b in range(len(distances)):
        crossing[np.uint64(count)] = b
        count += (distances[b] > 0) & (distances[b] < limit)
    found = -1
    while count:
        pivot = crossing[0]
        for position in range(1, min(count, 1 + count // 16, 4)):
            # The answer is usually among the nearest points, so a low pivot discards most.
            if distances[crossing[position]] < distances[pivot]:
                pivot = crossing[position]
        split, below = distances[pivot], 0.0
        for position in range(count):
            b = crossing[position]
            below += jumps[b] * (distances[b] <= split)
        kept = 0
        if below >= needed:
            found = np.int64(pivot)  # type: ignore[assignment]
            for position in range(count):
                b = crossing[np.uint64(kept)] = crossing[position]
                kept += distances[b] < split
        else:
            needed -= below
            for position in range(count):
                b = crossing[np.uint64(kept)] = crossing[position]
                kept += distances[b] > split
        count = kept
    return found


@kernel(fastmath=_FAST)
def _pivot(members: np.ndarray, edges: np.ndarray, row: np.ndarray, p: int, entering: int) -> None:
    k = len(members)
    for q in range(k - 1):
        if entering < k:
            row[q] = edges[q, entering]
        else:
            row[q] = 0.0
            for j in range(k):
                row[q] += members[j, entering - k] * edges[q, j]
    for j in range(k):
        edges[p, j] /= row[p]
    for q in range(k - 1):
        if q != p:
            factor = row[q]
            for j in range(k):
                edges[q, j] -= factor * edges[p, j]
            if entering < k:
                edges[q, entering] = 0.0


@kernel()
def _remove_nudges(
    members: np.ndarray,
    pixel: np.ndarray,
    edges: np.ndarray,
    active: np.ndarray,
    fractions: np.ndarray,
) -> None:
    k = len(members)
    for p in range(k - 1):
        if active[p] >= k:
            error = -pixel[active[p] - k]
            for j in range(k):
                error += members[j, active[p] - k] * fractions[j]
            # On a nearly singular basis the correction could be large, and leave the simplex.
            size = 0.0
            for j in range(k):
                size += abs(error * edges[p, j])
            if size < 1e-8:
                for j in range(k):
                    fractions[j] -= error * edges[p, j]
    total = 0.0
    for j in range(k):
        fractions[j] = fractions[j] if fractions[j] > _NUDGE else 0.0
        total += fractions[j]
    for j in range(k):
        fractions[j] /= total
