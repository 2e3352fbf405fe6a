"""Build the tables that `walk` follows, from the endmembers alone.

Endmembers here are (endmember, band), minus their mean and scaled to at most 1 in size.
"""

import math
from itertools import combinations

import numpy as np

from thermotile.kernels.vectors import padded
from thermotile.methods.unmixing.kernels.lad_problem import bit_patterns, tie_breaking_slopes
from thermotile.methods.unmixing.kernels.table_solver import FEW, LOST, MAX_LANES, Table, walk

_MAX_CANDIDATES = 1_000_000
_MAX_FCLS_ENDMEMBERS = 10
_SINGULAR = 1e-6
_PROBE_RIDGE = 0.002


def lad_table(members: np.ndarray, centre: np.ndarray, scale: float) -> Table | None:
    """Tabulate every pivot of the dual simplex method for least absolute deviations.

    The dual's feasible region does not depend on the pixel. A state is one of its vertices: k - 1
    constraints that hold exactly (a fraction is 0, or a band is fitted), and the sign of each other
    band's residual. A step takes the edge on which the dual objective gains most. None if the
    table would be too large.
    """
    k, n = members.shape
    if k + n > MAX_LANES or math.comb(k + n, k - 1) << n > _MAX_CANDIDATES:
        return None
    active, tableau = _bases(np.vstack([np.eye(k), members.T]))
    low, high = tie_breaking_slopes(k, n)
    basis, sides, duals = _dual_vertices(active, tableau, low, high)
    if not 0 < len(basis) < np.iinfo(np.uint16).max:
        return None
    lengths, following = _dual_edges(active[basis], tableau[basis], sides, duals, low, high)
    weights = -sides * np.clip(lengths, 0.01, 100)

    # Active constraints are zero and need no lane. So a band that is fitted lends its lane to a
    # fraction, and adds its own value there, because the walk subtracts it.
    free = (active[..., None] != np.arange(k + n)).all(axis=1)
    lent = np.insert(~free[:, k:], n, True, axis=1)
    held = np.tile(np.arange(k, k + n + 1), (len(active), 1))
    held[lent] = np.nonzero(free[:, :k])[1]
    tableau = np.take_along_axis(tableau, held[:, None], axis=2)
    tableau[:, 1:] += active[..., None] - k == np.arange(n + 1)
    lanes = np.arange(len(basis))[:, None], held[basis]
    weights = padded(_with_lost_state(weights[lanes]))
    places = np.full((len(sides), k + n), n + 1, np.uint8)
    places[lanes] = np.arange(n + 1)
    table = Table(
        centre,
        np.empty((0, n)),
        scale,
        0,
        _lad_probes(members),
        np.ones(1 << (k + n), np.uint16),
        _with_lost_state(basis).astype(np.uint16),
        padded(tableau),
        np.where(active < k, n, active - k).astype(np.uint8),
        weights,
        padded(_with_lost_state(following[lanes]), np.uint16),
        _with_lost_state(places[:, :k]),
    )
    return table._replace(start=_lad_starts(table, members, sides))


def _with_lost_state(rows: np.ndarray) -> np.ndarray:
    return np.insert(rows, LOST, 0, axis=0)


def _codes(bits: np.ndarray) -> np.ndarray:
    return np.asarray(bits @ (1 << np.arange(bits.shape[-1])))


def _bases(constraints: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """List each independent set of k - 1 constraints, and the map from it to all constraints."""
    m, k = constraints.shape
    active = np.array(list(combinations(range(m), k - 1)))
    systems = np.concatenate([np.ones((len(active), 1, k)), constraints[active]], axis=1)
    regular = np.linalg.svd(systems, compute_uv=False)[:, -1] > _SINGULAR
    active, tableau = active[regular], (constraints @ np.linalg.inv(systems[regular]))
    tableau[np.arange(len(active))[:, None], active] = np.eye(k)[1:]
    return active, tableau.transpose(0, 2, 1)


def _dual_vertices(
    active: np.ndarray, tableau: np.ndarray, low: np.ndarray, high: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """List each state's basis, its constraints' signs (0 if active) and their multipliers."""
    _, k, m = tableau.shape
    positive = np.hstack([np.ones((1 << (m - k), k), bool), bit_patterns(m - k)])
    is_active = (active[:, :, None] == np.arange(m)).any(axis=1)
    duals = -(tableau[:, 1:] * ~is_active[:, None]) @ np.where(positive, high, low.clip(-2)).T
    feasible = ((duals >= low[active, None]) & (duals <= high[active, None])).all(axis=1)
    feasible &= _codes(is_active)[:, None] & _codes(~positive) == 0
    basis, pattern = np.nonzero(feasible)
    sides = np.where(positive[pattern], 1, -1) * ~is_active[basis]
    return basis, sides, duals[basis, :, pattern]


def _dual_edges(
    active: np.ndarray,
    tableau: np.ndarray,
    sides: np.ndarray,
    duals: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Find each (state, constraint) edge's length and the state at its end, by the ratio test."""
    m = sides.shape[1]
    rates = tableau[:, 1:] * sides[:, None]
    room = np.where(rates > 0, (high[active] - duals)[..., None], (duals - low[active])[..., None])
    ratios = np.where(abs(rates) > 1e-12, room / abs(rates).clip(1e-12), np.inf)
    term, lengths = ratios.argmin(axis=1), ratios.min(axis=1)
    leaving = np.take_along_axis(active, term, axis=1)
    falls = np.take_along_axis(rates, term[:, None], axis=1)[:, 0] < 0

    own = 1 << np.arange(m)
    free, negative = _codes(sides != 0)[:, None], _codes(sides < 0)[:, None]
    flipped = free << m | negative ^ own
    pivoted = (free ^ own ^ 1 << leaving) << m | negative & ~own | falls << leaving
    targets = np.where(high - low <= lengths, flipped, pivoted)
    codes = (free << m | negative)[:, 0]
    order = np.argsort(codes)
    found = order[np.searchsorted(codes[order], targets).clip(max=len(codes) - 1)]
    return np.minimum(lengths, high - low), np.where(codes[found] == targets, found + 1, LOST)


def _least_squares(members: np.ndarray) -> np.ndarray:
    """Give the (endmember, 1 + band) affine map to fractions that sum to one, of any sign."""
    k = len(members)
    return np.hstack([np.full((k, 1), 1 / k), np.linalg.pinv(members.T, _SINGULAR)])


def _lad_probes(members: np.ndarray) -> np.ndarray:
    """Give affine functions of a pixel that estimate its fractions and residuals.

    A ridge term keeps the estimate steady where endmembers are nearly dependent, as dark ones and
    shade are. Walks on Landsat scenes then take 5 to 25% fewer steps.
    """
    k, n = members.shape
    slopes = np.linalg.solve(members @ members.T + _PROBE_RIDGE * np.eye(k), members)
    fractions = np.hstack([np.full((k, 1), 1 / k), slopes])
    return np.vstack([fractions, members.T @ fractions - np.eye(n, n + 1, 1)])


def _lad_starts(table: Table, members: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """Find, for each pattern of the probes' signs, the best state for a typical pixel with it."""
    k, n = members.shape
    positive = bit_patterns(k + n)
    shares = np.where(positive[:, :k], 1.0, 0.0)
    shares *= (1 + 0.1 * (k - shares.sum(axis=1, keepdims=True))) / shares.sum(1)[:, None].clip(1)
    shares -= 0.1 * ~positive[:, :k]
    noise = np.where(positive[:, k:], 0.05, -0.05) * members.std(axis=0).mean()
    inputs = shares @ members - noise
    pixels = np.ascontiguousarray((inputs / table.scale + table.centre).T, np.float32)
    pixels.flags.writeable = False
    fractions = np.empty((k, len(inputs)), np.float32)
    walk(table, pixels, np.arange(n), np.ones(len(inputs), bool), fractions)

    values = np.hstack([fractions.T, fractions.T @ members - inputs])
    is_free = abs(values).argsort(axis=1).argsort(axis=1) >= k - 1
    wanted = _codes(is_free) << k + n | _codes(is_free & (values < 0))
    codes = _codes(sides != 0) << k + n | _codes(sides < 0)
    order = np.argsort(codes)
    nearest = order[np.searchsorted(codes[order], wanted).clip(max=len(codes) - 1)]
    return np.asarray(nearest + 1, np.uint16)


def fcls_table(members: np.ndarray, centre: np.ndarray, scale: float) -> Table | None:
    """Tabulate principal pivoting for fully constrained least squares; None if it is too large.

    A state is a face of the simplex. Its lanes hold the fraction of each endmember on the face, and
    for each other one the rate at which adding it would lower the error.
    """
    k = len(members)
    if k > _MAX_FCLS_ENDMEMBERS:
        return None
    axes = np.linalg.svd(members, full_matrices=False)[2][: k - 1]
    axes = np.pad(axes, [(0, max(FEW - 1 - len(axes), 0)), (0, 0)])
    points, terms = members @ axes.T, len(axes)
    faces = bit_patterns(k)
    tableau, regular = np.zeros((len(faces), 1 + terms, k)), np.asarray(faces.any(axis=1))
    tableau[regular], regular[1:] = _face_maps(points, faces[1:])
    codes = np.arange(len(faces))
    neighbours = codes[:, None] ^ 1 << np.arange(k)
    weights = padded(np.where(faces, -1, 1) * regular[:, None])
    lanes = weights.shape[1]
    return Table(
        centre,
        axes,
        scale,
        lanes,
        _least_squares(points),
        np.where(regular, codes, 1).astype(np.uint16),
        codes.astype(np.uint16),
        padded(tableau),
        np.tile(np.arange(lanes, lanes + terms, dtype=np.uint8), (len(faces), 1)),
        weights,
        padded(np.where(regular[neighbours], neighbours, LOST), np.uint16),
        np.where(faces, np.arange(k), k).astype(np.uint8),
        k <= FEW,
    )


def _face_maps(points: np.ndarray, faces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give each face's (1 + axis, endmember) map, and whether its corners are independent."""
    sizes = faces.sum(axis=1)
    means = faces @ points / sizes[:, None]
    offsets = points - means[:, None]
    left, singular, right = np.linalg.svd(offsets * faces[..., None], full_matrices=False)
    kept = (singular > _SINGULAR) & (np.arange(singular.shape[1]) < sizes[:, None] - 1)
    right = right * kept[..., None]
    fractions = left / singular.clip(_SINGULAR)[:, None] @ right
    # Rounding would otherwise leave the sum short of one on a thin face.
    fractions -= (faces[:, None] @ fractions) / sizes[:, None, None]
    normals = offsets - offsets @ right.transpose(0, 2, 1) @ right
    normals /= np.linalg.norm(normals, axis=2, keepdims=True).clip(1e-3)
    slopes = np.where(faces[..., None], fractions, normals)
    constants = (faces / sizes[:, None])[..., None] - slopes @ means[..., None]
    return np.concatenate([constants, slopes], axis=2).transpose(0, 2, 1), kept.sum(1) == sizes - 1
