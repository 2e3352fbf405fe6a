"""Least absolute deviations for any number of bands and endmembers, by the simplex method.

Constraints 0..k-1 are the fractions, and the others the bands' residuals. A pixel starts at its
least-squares fractions, which are close to the answer. From there it goes down the projected
gradient (Rosen 1960), and each step makes one more constraint active, until k - 1 of them make a
vertex. Then it follows edges until none descends, which proves the optimum. Each step ends at the
weighted median of the points where residuals change sign (Barrodale & Roberts 1973).

The first phase usually ends two or three edges from the optimum, with 200 bands and 8 endmembers.
A start at a corner of the simplex is about twenty edges from it.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy import uint64 as u64

from thermotile.kernels.jit import kernel
from thermotile.kernels.vectors import (
    full,
    largest,
    load,
    padded,
    store,
    tag_of,
    tagged,
    total,
    where,
)
from thermotile.methods.unmixing.kernels.weighted_median import NEVER, WIDTH, weighted_median

_TIE = 1e-9
_NUDGE = 1e-11
_FLAT = 1e-12
_RIDGE = 1e-6
_BLOCK = 16
_FREE = -1
"""In place of a constraint, for an edge that keeps all the active ones."""

_inlined = kernel(_nrt=False, forceinline=True)


class _Problem(NamedTuple):
    """What is the same for all pixels. Rows are padded to a multiple of `WIDTH`."""

    members: np.ndarray
    """(endmember, band)."""
    normals: np.ndarray
    """(constraint, endmember)."""
    gram: np.ndarray
    first_edges: np.ndarray
    """Directions within the simplex that are orthonormal in the bands, as in `_Work.edges`."""
    fraction_slopes: np.ndarray
    band_slopes: np.ndarray
    nudges: np.ndarray
    """(band,): added to residuals, so that no more than k - 1 constraints meet at a point."""


class _Work(NamedTuple):
    """The memory for one pixel."""

    edges: np.ndarray
    """(endmember, edge). Edge p raises constraint active[p] by 1, and keeps the other ones."""
    active: np.ndarray
    fractions: np.ndarray
    direction: np.ndarray
    column: np.ndarray
    """(endmember,): for any use, as `row` is for edges."""
    row: np.ndarray
    mirror: np.ndarray
    product: np.ndarray
    residuals: np.ndarray
    rates: np.ndarray
    """The change of each residual along `direction`."""
    signs: np.ndarray
    crossings: np.ndarray
    jumps: np.ndarray


def tie_breaking_slopes(k: int, n: int) -> tuple[np.ndarray, np.ndarray]:
    """Give the objective's slope below and above zero, for k fractions and then n residuals.

    They differ from 0 and 1 by a billionth, irregularly, which makes the optimum unique.
    """
    high = _TIE * _irregular(k + n, 1)
    high[k:] += 1
    return np.concatenate([np.full(k, -np.inf), -high[k:]]), high


def _irregular(count: int, seed: int) -> np.ndarray:
    return np.random.default_rng(seed).uniform(0.1, 1.0, count)


def _padded(values: np.ndarray) -> np.ndarray:
    return padded(values, multiple=WIDTH)


def lad_problem(members: np.ndarray) -> _Problem:
    """Prepare `solve_lad`, from (endmember, band) spectra that are centred and scaled."""
    k, n = members.shape
    gram, slopes = members @ members.T, tie_breaking_slopes(k, n)[1]
    plane = np.linalg.qr(np.eye(k, k - 1) - 1 / k)[0]
    squares, axes = np.linalg.eigh(plane.T @ gram @ plane)
    edges = plane @ axes / np.sqrt(abs(squares) / (squares[-1] or 1) + _RIDGE)
    normals, nudges = np.vstack([np.eye(k), members.T]), _NUDGE * _irregular(n, 2)
    return _Problem(*map(_padded, (members, normals, gram, edges, *np.split(slopes, [k]), nudges)))


def solve_lad(
    problem: _Problem,
    centre: np.ndarray,
    scale: float,
    pixels: np.ndarray,
    bands: np.ndarray,
    start: np.ndarray,
    out: np.ndarray,
) -> None:
    """Write fractions to `out` (endmember, pixel), for the pixels whose `start` is not NaN.

    Any fractions will do as the start. Good ones save time.
    """
    k, n = len(out), len(bands)
    edges, active = _padded(problem.first_edges), np.empty(k - 1, np.int64)
    work = _Work(edges, active, *_padded(np.zeros((6, k))), *_padded(np.zeros((5, n))))
    _solve(problem, work, _padded(np.zeros((_BLOCK, n))), centre, scale, pixels, bands, start, out)


@kernel(_nrt=False)
def _solve(
    problem: _Problem,
    work: _Work,
    block: np.ndarray,
    centre: np.ndarray,
    scale: float,
    pixels: np.ndarray,
    bands: np.ndarray,
    start: np.ndarray,
    out: np.ndarray,
) -> None:
    first = -_BLOCK
    for i in range(out.shape[1]):
        if np.isnan(start[0, i]):
            continue
        if i >= first + _BLOCK:
            first = i
            for b in range(len(bands)):
                source = pixels[bands[b], first : first + _BLOCK]
                for other in range(len(source)):
                    block[other, b] = (source[other] - centre[b]) * scale
        for j in range(len(out)):
            work.fractions[j] = start[j, i]
        _begin(problem, work, block[i - first])
        solved = _descend(problem, work)
        if solved:
            _remove_nudges(problem, work, block[i - first])
        for j in range(len(out)):
            out[j, i] = work.fractions[j] if solved else np.nan


@_inlined
def _combine(rows: np.ndarray, factors: np.ndarray, out: np.ndarray) -> None:
    """Compute factors @ rows."""
    for i in range(0, rows.shape[1], WIDTH):
        value = full(0.0, WIDTH)
        for j in range(len(rows)):
            value += factors[j] * load(rows, (j, i), WIDTH)
        store(out, (i,), value)


@_inlined
def _project(rows: np.ndarray, vector: np.ndarray, out: np.ndarray) -> None:
    """Compute rows @ vector."""
    for j in range(0, len(rows), 2):
        other = min(j + 1, len(rows) - 1)
        first = second = full(0.0, WIDTH)
        for i in range(0, rows.shape[1], WIDTH):
            values = load(vector, (i,), WIDTH)
            first += values * load(rows, (j, i), WIDTH)
            second += values * load(rows, (other, i), WIDTH)
        out[j], out[other] = total(first), total(second)


@_inlined
def _subtract_outer(rows: np.ndarray, column: np.ndarray, row: np.ndarray, factor: float) -> None:
    for i in range(0, rows.shape[1], WIDTH):
        values = factor * load(row, (i,), WIDTH)
        for j in range(len(rows)):
            store(rows, (j, i), load(rows, (j, i), WIDTH) - column[j] * values)


@_inlined
def _normalise(fractions: np.ndarray, count: int) -> None:
    kept = 0.0
    for j in range(count):
        fractions[j] = fractions[j] if fractions[j] > _NUDGE else 0.0
        kept += fractions[j]
    for j in range(count):
        fractions[j] /= kept


@_inlined
def _begin(problem: _Problem, work: _Work, pixel: np.ndarray) -> None:
    """Compute the residuals of the starting fractions, and make those that are zero active."""
    k, residuals = len(work.edges), work.residuals
    _normalise(work.fractions, k)
    _combine(problem.members, work.fractions, residuals)
    for b in range(len(residuals)):
        residuals[b] = residuals[b] - pixel[b] + problem.nudges[b]
    for j in range(k):
        for p in range(0, work.edges.shape[1], WIDTH):
            store(work.edges, (j, p), load(problem.first_edges, (j, p), WIDTH))
    work.active[:] = _FREE
    for j in range(k):
        if work.fractions[j] == 0:
            _pivot(problem, work, _FREE, j)


@_inlined
def _descend(problem: _Problem, work: _Work) -> bool:
    """Go to the optimal vertex. Returns False if rounding errors prevent that."""
    k, n = problem.members.shape
    fractions, direction, residuals, active = (
        work.fractions, work.direction, work.residuals, work.active,
    )  # fmt: skip
    for _ in range(50 * (n + k)):
        _edge_slopes(problem, work)
        p = _FREE
        if active[0] == _FREE:
            slope = _projected_gradient(work)
        else:
            p, slope = _steepest_edge(problem, work)
            if p < 0:
                return True

        entering, length = _nearest_bound(work)
        if not 0 <= length < np.inf:
            return False
        band = _line_search(problem, work, -slope, length)
        if band >= 0:
            entering, length = k + band, -residuals[band] / work.rates[band]

        for b in range(0, n, WIDTH):
            change = length * load(work.rates, (b,), WIDTH)
            store(residuals, (b,), load(residuals, (b,), WIDTH) + change)
        for j in range(k):
            fractions[j] = max(fractions[j] + length * direction[j], 0.0)
        _pivot(problem, work, p, entering)
        for constraint in active:
            if constraint >= k:
                residuals[u64(constraint - k)] = 0.0
        if entering < k:
            fractions[entering] = 0.0
    return False


@_inlined
def _edge_slopes(problem: _Problem, work: _Work) -> None:
    """Put the objective's slope along each edge into `row`, leaving out the fitted bands."""
    for b in range(0, len(work.signs), WIDTH):
        residual, slope = (
            load(work.residuals, (b,), WIDTH),
            load(problem.band_slopes, (b,), WIDTH),
        )
        store(work.signs, (b,), where(residual > 0, slope, where(residual < 0, 0 - slope, 0)))
    _project(problem.members, work.signs, work.column)
    for j in range(len(work.edges)):
        work.column[j] += problem.fraction_slopes[j]
    _combine(work.edges, work.column, work.row)


@_inlined
def _projected_gradient(work: _Work) -> float:
    """Set `direction` to the steepest one that keeps the active constraints, and give its slope."""
    slope = 0.0
    for p in range(len(work.active)):
        work.row[p] = -work.row[p] if work.active[p] == _FREE else 0.0
        slope -= work.row[p] * work.row[p]
    if slope == 0:
        work.row[0] = 1.0
    _project(work.edges, work.row, work.direction)
    return slope


@_inlined
def _steepest_edge(problem: _Problem, work: _Work) -> tuple[int, float]:
    """Set `direction` to the edge that descends most per distance in the bands.

    Returns the edge and its slope. The edge is -1 if none descends.
    """
    edges, k = work.edges, len(work.edges)
    best, best_slope, steepest = -1, 0.0, 0.0
    for p, constraint in enumerate(work.active):
        slope, sense = work.row[p], 1.0
        if constraint >= k:
            sense = -1.0 if slope > 0 else 1.0
            slope = problem.band_slopes[u64(constraint - k)] - abs(slope)
        if slope >= 0:
            continue
        size = 0.0
        for j in range(k):
            work.column[j] = sense * edges[j, p]
            size += abs(edges[j, p])
        if slope >= -_FLAT * size:
            continue
        _combine(problem.gram, work.column, work.product)
        norm = _FLAT * size * size
        for j in range(k):
            norm += work.product[j] * work.column[j]
        if slope * slope > steepest * norm:
            best, best_slope, steepest = p, slope, slope * slope / norm
            for j in range(k):
                work.direction[j] = work.column[j]
    return best, best_slope


@_inlined
def _nearest_bound(work: _Work) -> tuple[int, float]:
    """Find the fraction that first reaches zero along `direction`, and the distance to there."""
    sizes, nearest = full(0.0, WIDTH), full(NEVER, WIDTH)
    for j in range(0, len(work.direction), WIDTH):
        sizes += abs(load(work.direction, (j,), WIDTH))
    for j in range(0, len(work.direction), WIDTH):
        rate = load(work.direction, (j,), WIDTH)
        at = where(rate < -_FLAT * total(sizes), load(work.fractions, (j,), WIDTH) / rate, NEVER)
        nearest = max(tagged(at, j), nearest)
    j = tag_of(largest(nearest))
    return j, work.fractions[u64(j)] / -work.direction[u64(j)]


@_inlined
def _line_search(problem: _Problem, work: _Work, needed: float, limit: float) -> int:
    """Compute `rates`, and find the band that ends the step, as `weighted_median` does."""
    nearest, jumps = full(NEVER, WIDTH), full(0.0, WIDTH)
    for b in range(0, len(work.rates), WIDTH):
        rate = full(0.0, WIDTH)
        for j in range(len(work.edges)):
            rate += work.direction[j] * load(problem.members, (j, b), WIDTH)
        at = load(work.residuals, (b,), WIDTH) / rate
        at = tagged(where(at < 0, max(at, NEVER), NEVER), b)
        jump = 2 * abs(rate) * load(problem.band_slopes, (b,), WIDTH)
        store(work.rates, (b,), rate)
        store(work.crossings, (b,), at)
        store(work.jumps, (b,), jump)
        nearest, jumps = max(at, nearest), jumps + jump
    typical = total(jumps) / len(work.rates)
    return int(
        weighted_median(work.crossings, work.jumps, largest(nearest), typical, needed, limit)
    )


@kernel(_nrt=False)
def _pivot(problem: _Problem, work: _Work, p: int, entering: int) -> None:
    """Make a constraint active, in place of that of edge p, or on a free edge if p is `_FREE`."""
    edges, row, column, active = work.edges, work.row, work.column, work.active
    _combine(edges, problem.normals[entering], row)
    if p == _FREE:
        p = _reflect(work)
    reciprocal = 1 / row[u64(p)]
    for j in range(len(edges)):
        column[j] = edges[j, u64(p)] * reciprocal
    _subtract_outer(edges, column, row, 1.0)
    if entering < len(edges):
        edges[entering] = 0.0
    for j in range(len(edges)):
        edges[j, u64(p)] = column[j]
    active[p] = entering


@_inlined
def _reflect(work: _Work) -> int:
    """Turn the free edges so that only the last has a value in `row`, and return that edge.

    They stay orthonormal, because this is a Householder reflection.
    """
    row, mirror, squares, last = work.row, work.mirror, 0.0, 0
    for p, constraint in enumerate(work.active):
        is_free = constraint == _FREE
        mirror[p], row[p] = (row[p], 0.0) if is_free else (0.0, row[p])
        squares, last = squares + mirror[p] * mirror[p], p if is_free else last
    norm = math.copysign(math.sqrt(squares), mirror[last])
    mirror[last], row[last] = mirror[last] + norm, -norm
    _project(work.edges, mirror, work.column)
    _subtract_outer(work.edges, work.column, mirror, 1 / (norm * mirror[last]))
    return last


@_inlined
def _remove_nudges(problem: _Problem, work: _Work, pixel: np.ndarray) -> None:
    edges, fractions, k = work.edges, work.fractions, len(work.edges)
    for p, constraint in enumerate(work.active):
        if constraint >= k:
            error, size = -pixel[constraint - k], 0.0
            for j in range(k):
                error += problem.normals[constraint, j] * fractions[j]
                size += abs(edges[j, p])
            # On a nearly singular basis the correction could be large, and leave the simplex.
            if abs(error) * size < 1e-8:
                for j in range(k):
                    fractions[j] -= error * edges[j, p]
    _normalise(fractions, k)
