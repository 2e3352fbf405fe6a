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
from typing import Any, NamedTuple

import numpy as np
from numpy import uint64 as u64

from thermotile.kernels.jit import kernel
from thermotile.kernels.vectors import (
    LANES,
    bits_of,
    full,
    largest,
    load,
    load_clipped,
    padded,
    store,
    tag_of,
    tagged,
    total,
    where,
)
from thermotile.methods.unmixing.kernels.lad_problem import GROUP, NUDGE, LadProblem
from thermotile.methods.unmixing.kernels.weighted_median import NEVER, WIDTH, weighted_median

_FLAT = 1e-12
_BLOCK = 16
_FACE_BYTES = 1 << 20
_FREE = -1
"""In place of a constraint, for an edge that keeps all the active ones."""

_inlined = kernel(_nrt=False, forceinline=True)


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
    residuals: np.ndarray
    rates: np.ndarray
    """The change of each residual along `direction`."""
    crossings: np.ndarray


class _Faces(NamedTuple):
    """A hash table of the `edges` and `active` with which pixels start on a face."""

    corners: np.ndarray
    """(slot, endmember): whether the fraction is positive."""
    edges: np.ndarray
    active: np.ndarray


def solve_lad(
    problem: LadProblem, pixels: np.ndarray, bands: np.ndarray, start: np.ndarray, out: np.ndarray
) -> None:
    """Write fractions to `out` (endmember, pixel), for the pixels whose `start` is not NaN.

    Any fractions will do as the start. Good ones save time.
    """
    k, n = len(out), len(bands)
    edges, active = padded(problem.first_edges), np.empty(k - 1, np.int64)
    rows = *padded(np.zeros((5, k))), *padded(np.zeros((3, n)), multiple=WIDTH)
    work = _Work(edges, active, *rows)
    slots = _FACE_BYTES // edges.nbytes | 1  # An odd number lets every fraction affect the slot.
    corners, actives = np.zeros((slots, k), bool), np.empty((slots, k - 1), np.int64)
    faces = _Faces(corners, np.empty((slots, *edges.shape)), actives)
    _solve(problem, work, faces, np.empty((n, _BLOCK), pixels.dtype), pixels, bands, start, out)


@kernel(_nrt=False)
def _solve(
    problem: LadProblem,
    work: _Work,
    faces: _Faces,
    block: np.ndarray,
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
                store(block, (b, 0), load_clipped(pixels, (bands[b], first), _BLOCK))
        for j in range(len(out)):
            work.fractions[j] = start[j, i]
        _begin(problem, work, block[:, i - first])
        _enter_face(problem, work, faces)
        solved = _descend(problem, work)
        if solved:
            _remove_nudges(problem, work, block[:, i - first])
        for j in range(len(out)):
            out[j, i] = work.fractions[j] if solved else np.nan


@_inlined
def _combine(rows: np.ndarray, factors: np.ndarray, out: np.ndarray) -> None:
    """Compute factors @ rows."""
    for i in range(0, rows.shape[1], LANES):
        value = full(0.0, LANES)
        for j in range(len(rows)):
            value += factors[j] * load(rows, (j, i), LANES)
        store(out, (i,), value)


@_inlined
def _along_edges(edges: np.ndarray, steps: np.ndarray, out: np.ndarray) -> None:
    """Compute edges @ steps."""
    for j in range(len(edges)):
        value = full(0.0, LANES)
        for p in range(0, edges.shape[1], LANES):
            value += load(steps, (p,), LANES) * load(edges, (j, p), LANES)
        out[j] = total(value)


@_inlined
def _subtract_outer(rows: np.ndarray, column: np.ndarray, row: np.ndarray, factor: float) -> None:
    for i in range(0, rows.shape[1], LANES):
        values = factor * load(row, (i,), LANES)
        for j in range(len(rows)):
            store(rows, (j, i), load(rows, (j, i), LANES) - column[j] * values)


@_inlined
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for i in range(0, source.shape[1], LANES):
        for j in range(len(source)):
            store(target, (j, i), load(source, (j, i), LANES))


@_inlined
def _mixture(members: np.ndarray, shares: np.ndarray, b: int) -> Any:
    """Compute shares @ members, for `WIDTH` bands from b on."""
    value = full(0.0, WIDTH)
    for j in range(len(members)):
        value += shares[j] * load(members, (j, b), WIDTH)
    return value


@_inlined
def _normalise(fractions: np.ndarray, count: int) -> None:
    kept = 0.0
    for j in range(count):
        fractions[j] = fractions[j] if fractions[j] > NUDGE else 0.0
        kept += fractions[j]
    for j in range(count):
        fractions[j] /= kept


@_inlined
def _begin(problem: LadProblem, work: _Work, pixel: np.ndarray) -> None:
    """Compute the residuals of the starting fractions."""
    _normalise(work.fractions, len(work.edges))
    residuals = work.residuals
    for b in range(len(pixel)):
        residuals[b] = pixel[b]
    for b in range(0, len(residuals), WIDTH):
        value = load(residuals, (b,), WIDTH) - load(problem.centre, (b,), WIDTH)
        value = value * load(problem.scales, (b,), WIDTH)
        error = _mixture(problem.members, work.fractions, b) - value
        store(residuals, (b,), error + load(problem.nudges, (b,), WIDTH))


@_inlined
def _enter_face(problem: LadProblem, work: _Work, faces: _Faces) -> None:
    """Make the fractions that are zero active. Real pixels have many, but in few patterns."""
    k, code, known = len(work.edges), 0, True
    for j in range(k):
        code = 2 * code + (work.fractions[j] > 0)
    slot = u64(code) % u64(len(faces.corners))
    for j in range(k):
        known &= faces.corners[slot, j] == (work.fractions[j] > 0)
        faces.corners[slot, j] = work.fractions[j] > 0
    edges, active = faces.edges[slot], faces.active[slot]
    if not known:
        _copy(problem.first_edges, edges)
        active[:] = _FREE
        for j in range(k):
            if work.fractions[j] == 0:
                _pivot(problem, _Work(edges, active, *work[2:]), _FREE, j)
    _copy(edges, work.edges)
    for p in range(k - 1):
        work.active[p] = active[p]


@_inlined
def _descend(problem: LadProblem, work: _Work) -> bool:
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
            p, slope = _steepest_edge(work)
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
def _edge_slopes(problem: LadProblem, work: _Work) -> None:
    """Put the objective's slope along each edge into `row`. A fitted band counts as negative."""
    for j in range(0, len(work.column), LANES):
        gradient = load(problem.fraction_slopes, (j,), LANES)
        for b in range(0, len(work.residuals), WIDTH):
            signs, part = bits_of(load(work.residuals, (b,), WIDTH) > 0), full(0.0, LANES)
            for group in range(WIDTH // GROUP):
                pattern = signs >> u64(GROUP * group) & u64(2**GROUP - 1)
                part += load(problem.gradients, (b // GROUP + group, pattern, j), LANES)
            gradient += part
        store(work.column, (j,), gradient)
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
    _along_edges(work.edges, work.row, work.direction)
    return slope


@_inlined
def _steepest_edge(work: _Work) -> tuple[int, float]:
    """Set `direction` to the edge that descends most per change of the fractions.

    Returns the edge and its slope. The edge is -1 if none descends.
    """
    edges, k = work.edges, len(work.edges)
    best, best_slope, steepest = -1, 0.0, -_FLAT
    for p, constraint in enumerate(work.active):
        slope, sense = work.row[p], 1.0
        if constraint >= k:
            # The edge's own band gave -1 to the slope, but its residual grows in either sense.
            sense, slope = math.copysign(1, -(slope + 1)), 1 - abs(slope + 1)
        if slope >= 0:
            continue
        size = 0.0
        for j in range(k):
            size += abs(edges[j, p])
        if slope < steepest * size:
            best, best_slope, steepest = p, slope, slope / size
            for j in range(k):
                work.direction[j] = sense * edges[j, p]
    return best, best_slope


@_inlined
def _nearest_bound(work: _Work) -> tuple[int, float]:
    """Find the fraction that first reaches zero along `direction`, and the distance to there."""
    sizes, nearest = full(0.0, LANES), full(NEVER, LANES)
    for j in range(0, len(work.direction), LANES):
        sizes += abs(load(work.direction, (j,), LANES))
    for j in range(0, len(work.direction), LANES):
        rate = load(work.direction, (j,), LANES)
        at = where(rate < -_FLAT * total(sizes), load(work.fractions, (j,), LANES) / rate, NEVER)
        nearest = max(tagged(at, j), nearest)
    j = tag_of(largest(nearest))
    return j, work.fractions[u64(j)] / -work.direction[u64(j)]


@_inlined
def _line_search(problem: LadProblem, work: _Work, needed: float, limit: float) -> int:
    """Compute `rates`, and find the band that ends the step, as `weighted_median` does."""
    nearest, sizes = full(NEVER, WIDTH), full(0.0, WIDTH)
    for b in range(0, len(work.rates), WIDTH):
        rate = _mixture(problem.members, work.direction, b)
        at = load(work.residuals, (b,), WIDTH) / rate
        at = tagged(where(at < 0, max(at, NEVER), NEVER), b)
        store(work.rates, (b,), rate)
        store(work.crossings, (b,), at)
        nearest, sizes = max(at, nearest), sizes + abs(rate)
    first, typical = largest(nearest), total(sizes) / len(work.rates)
    # At a crossing the slope rises by twice the rate, so half of it is needed.
    return int(weighted_median(work.crossings, work.rates, first, typical, needed / 2, limit))


@kernel(_nrt=False)
def _pivot(problem: LadProblem, work: _Work, p: int, entering: int) -> None:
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
    _along_edges(work.edges, mirror, work.column)
    _subtract_outer(work.edges, work.column, mirror, 1 / (norm * mirror[last]))
    return last


@_inlined
def _remove_nudges(problem: LadProblem, work: _Work, pixel: np.ndarray) -> None:
    edges, fractions, k = work.edges, work.fractions, len(work.edges)
    for p, constraint in enumerate(work.active):
        if constraint >= k:
            b = constraint - k
            error, size = (problem.centre[b] - pixel[b]) * problem.scales[b], 0.0
            for j in range(k):
                error += problem.normals[constraint, j] * fractions[j]
                size += abs(edges[j, p])
            # On a nearly singular basis the correction could be large, and leave the simplex.
            if abs(error) * size < 1e-8:
                for j in range(k):
                    fractions[j] -= error * edges[j, p]
    _normalise(fractions, k)
