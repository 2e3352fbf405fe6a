"""Fully constrained least squares for any number of endmembers, by Wolfe's (1976) active set."""

import numpy as np

from thermotile.kernels.jit import kernel

_BLOCK = 128
_GAIN = 1e-13
_DEPENDENT = 1e-15

_inlined = kernel(_nrt=False, forceinline=True)

FclsProblem = tuple[np.ndarray, np.ndarray, np.ndarray, float]


def fcls_problem(members: np.ndarray, centre: np.ndarray, scale: float) -> FclsProblem:
    """Prepare `solve_fcls`, from (endmember, band) spectra minus `centre` and times `scale`."""
    gram = members @ members.T
    size = gram.diagonal().max() or 1.0
    # Adding 1 leaves the problem as it is on the simplex, and makes every proper face definite.
    return members / size, gram / size + 1.0, centre, scale


@kernel(fastmath={"contract"})
def solve_fcls(
    problem: FclsProblem,
    pixels: np.ndarray,
    bands: np.ndarray,
    pending: np.ndarray,
    out: np.ndarray,
) -> None:
    """Write fractions to `out` (endmember, pixel) for the pending pixels; NaN if not finite."""
    members, gram, centre, scale = problem
    k, n = members.shape
    products, line = np.empty((k, _BLOCK)), np.zeros(_BLOCK)
    factor, work, face = np.empty((k, k)), np.empty((5, k)), np.empty(k, np.uint32)
    for first in range(0, len(pending), _BLOCK):
        wanted = pending[first : first + _BLOCK]
        if not wanted.any():
            continue
        products[:] = 0.0
        for b in range(n):
            source = pixels[bands[b], first : first + _BLOCK]
            for i in range(len(source)):
                line[i] = (source[i] - centre[b]) * scale
            for j in range(k):
                weight = members[j, b]
                for i in range(_BLOCK):
                    products[j, i] += weight * line[i]
        for i in range(len(wanted)):
            if wanted[i]:
                for j in range(k):
                    work[0, j] = products[j, i]
                size = _nearest_face(gram, factor, work, face)
                for j in range(k):
                    out[j, first + i] = 0.0 if size else np.nan
                for p in range(size):
                    out[face[p], first + i] = work[1, p]


@_inlined
def _nearest_face(gram: np.ndarray, factor: np.ndarray, work: np.ndarray, face: np.ndarray) -> int:
    """Fill `face` and its fractions work[1], given the products work[0]. Returns its size."""
    k = len(gram)
    products, fractions, trial = work[0], work[1], work[2]
    least = np.inf
    for j in range(k):
        if not abs(products[j]) < np.inf:
            return 0
        if gram[j, j] - 2 * products[j] < least:
            face[0], least = j, gram[j, j] - 2 * products[j]
    size, fractions[0] = 1, 1.0
    _factorise(gram, factor, work, face, 0)
    for _ in range(20 * k):
        for j in range(k):
            trial[j] = -products[j]
        for p in range(size):
            for j in range(k):
                trial[j] += fractions[p] * gram[face[p], j]
        level = trial[face[0]]
        for p in range(size):
            trial[face[p]] = np.inf
        entering = np.argmin(trial)
        if not trial[entering] < level - _GAIN:
            break
        face[size], fractions[size] = entering, 0.0
        if not _factorise(gram, factor, work, face, size):
            break
        _affine_optimum(factor, work, size + 1)
        if trial[size] <= 0:
            break
        size = _retreat(gram, factor, work, face, size + 1)
    return size


@_inlined
def _retreat(
    gram: np.ndarray, factor: np.ndarray, work: np.ndarray, face: np.ndarray, size: int
) -> int:
    """Move to the face's affine optimum, dropping each endmember whose fraction reaches zero."""
    fractions, trial = work[1], work[2]
    while True:
        leaving, step = -1, 1.0
        for p in range(size):
            if trial[p] < 0 and fractions[p] <= step * (fractions[p] - trial[p]):
                leaving, step = p, fractions[p] / (fractions[p] - trial[p])
        for p in range(size):
            fractions[p] = max((1 - step) * fractions[p] + step * trial[p], 0.0)
        if leaving < 0:
            return size
        size -= 1
        for p in range(leaving, size):
            face[p], fractions[p] = face[p + 1], fractions[p + 1]
            _factorise(gram, factor, work, face, p)
        _affine_optimum(factor, work, size)


@_inlined
def _factorise(
    gram: np.ndarray, factor: np.ndarray, work: np.ndarray, face: np.ndarray, p: int
) -> bool:
    """Compute row p of the Cholesky factor L, of L^-1 products and of L^-1 1.

    L's diagonal is stored inverted. Returns False if endmember face[p] depends on earlier ones.
    """
    remaining, product, one = gram[face[p], face[p]], work[0, face[p]], 1.0
    for q in range(p):
        value = gram[face[p], face[q]]
        for r in range(q):
            value -= factor[p, r] * factor[q, r]
        factor[p, q] = value = value * factor[q, q]
        remaining -= value * value
        product -= value * work[3, q]
        one -= value * work[4, q]
    factor[p, p] = 1 / np.sqrt(max(remaining, _DEPENDENT))
    work[3, p], work[4, p] = product * factor[p, p], one * factor[p, p]
    return bool(remaining > -1e-9)


@_inlined
def _affine_optimum(factor: np.ndarray, work: np.ndarray, size: int) -> None:
    mixed, ones = 0.0, 0.0
    for p in range(size):
        mixed += work[3, p] * work[4, p]
        ones += work[4, p] * work[4, p]
    multiplier, total = (1 - mixed) / ones, 0.0
    for p in range(size - 1, -1, -1):
        value = work[3, p] + multiplier * work[4, p]
        for q in range(p + 1, size):
            value -= factor[q, p] * work[2, q]
        work[2, p] = value * factor[p, p]
    for p in range(size):
        total += work[2, p]
    work[2, np.argmax(work[2, :size])] += 1 - total
