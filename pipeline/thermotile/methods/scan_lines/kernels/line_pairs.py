"""Turn sums over pairs of neighbouring lines into equations for the steps between them.

Each line is measured in two halves. A detector's error is the same in both halves, but differences
on the ground are not. Comparing the halves therefore separates stripes from noise.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import ndimage

_WIDEST_STRIPE = 3
"""The most lines that can share an unusually large error. Anything wider is land cover."""


@dataclass(frozen=True)
class PairEquations:
    """Normal equations for the step from each line's errors to the next line's.

    A step is a vector of terms: a constant, a slope, and any bends. `terms` converts it to errors
    at the knots.
    """

    matrix: np.ndarray
    """(half, pair, band, term, term)."""
    right: np.ndarray
    """(half, pair, band, term)."""
    terms: np.ndarray
    """(band, knot, term)."""

    def subtract(self, errors: np.ndarray) -> Self:
        """Return the equations that remain after (line, band, term) errors are corrected."""
        steps = np.diff(errors, axis=0)[..., None]
        return replace(self, right=self.right - (self.matrix @ steps)[..., 0])

    def band(self, index: int) -> "PairEquations":
        """Select the equations of one band."""
        one = slice(index, index + 1)
        return PairEquations(self.matrix[:, :, one], self.right[:, :, one], self.terms[one])

    def levels(self) -> tuple[np.ndarray, np.ndarray]:
        """Compute each pair's mean difference and its weight. Both are (half, pair, band)."""
        weights = self.matrix[..., 0, 0]
        return self.right[..., 0] / np.maximum(weights, 1e-30), weights

    def ridge(self, share: float) -> np.ndarray:
        """Make a (band, term, term) regulariser: a fraction of the mean pair's equations."""
        typical = self.matrix.mean(axis=(0, 1))
        least = 1e-5 * typical[:, :1, :1] + 1e-12
        return np.asarray(share * typical + least * np.eye(typical.shape[-1]))

    def disagreement(self) -> np.ndarray:
        """Compute the difference between the two halves, in units of its expected noise.

        The result is (pair, band x term). It is zero for a pair that lacks a half.
        """
        first, second = self.matrix
        whole = first + second + self.ridge(0)
        step = np.linalg.solve(whole, self.right.sum(axis=0)[..., None])
        left = self.right[0][..., None] - first @ step
        covariance = first @ np.linalg.solve(whole, second)
        covariance = (covariance + np.swapaxes(covariance, -1, -2)) / 2 + self.ridge(1e-3)
        return np.linalg.solve(np.linalg.cholesky(covariance), left).reshape(len(whole), -1)

    def striping(self) -> np.ndarray:
        """Estimate each band's RMS stripe from the part of the steps that both halves share."""
        levels, weights = self.levels()
        both = weights.prod(axis=0) / np.maximum(weights.sum(axis=0), 1e-30)
        power = (both * levels.prod(axis=0)).sum(axis=0) / np.maximum(both.sum(axis=0), 1e-30)
        return np.asarray(np.sqrt(np.maximum(power, 0) / 2))


def pair_equations(
    sums: np.ndarray, knots: np.ndarray, edges_to_skip: np.ndarray | None = None
) -> PairEquations:
    """Build the equations from the sums of `add_pair_sums`.

    Parameters
    ----------
    sums
        (pair, band, half, sum).
    knots
        (band, knot).
    edges_to_skip
        (pair,) booleans: the pairs to leave out.
    """
    count = knots.shape[1]
    sums = np.moveaxis(sums, 2, 0) * (1 if edges_to_skip is None else ~edges_to_skip[:, None, None])
    matrix = np.zeros((*sums.shape[:3], count, count))
    index = np.arange(count)
    matrix[..., index, index] = sums[..., :count]
    for rows, columns in ((index[1:], index[:-1]), (index[:-1], index[1:])):
        matrix[..., rows, columns] = sums[..., count : 2 * count - 1]
    terms = np.array([_terms(row) for row in knots])
    transposed = np.swapaxes(terms, -1, -2)
    right = transposed @ sums[..., 2 * count : 3 * count, None]
    return PairEquations(transposed @ matrix @ terms, right[..., 0], terms)


def _terms(knots: np.ndarray) -> np.ndarray:
    """Make a (knot, term) orthogonal basis with a mean square of 1. The first term is constant."""
    columns = np.column_stack([np.ones_like(knots), knots, np.eye(len(knots))[:, 1:-1]])
    basis = np.linalg.qr(columns)[0]
    return np.asarray(basis / basis[0, 0])


def land_cover_edges(sums: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """Mark the pairs of lines that lie on two sides of a shore, road or field edge.

    Texture continues across a stripe, whatever its gain and offset, but changes at an edge. Also,
    an unusually large step is a stripe only if an opposite step follows within a few lines. The
    arguments are those of `pair_equations`, and the result is (pair,) booleans.
    """
    levels, weights = pair_equations(sums, knots).levels()
    seen = weights.sum(axis=0) > 0
    if seen.any(axis=1).sum() < 8:
        return np.zeros(len(sums), bool)
    steps = (levels * weights).sum(axis=0) / np.maximum(weights.sum(axis=0), 1e-30)
    typical = np.array([_robust_std(steps[seen[:, b], b]) for b in range(steps.shape[1])])
    steps = steps / typical
    size = np.abs(steps).max(axis=1)

    one, other, between = sums[..., -3:].sum(axis=(1, 2)).T + 1e-9
    unlike = between / (one + other)
    excess = unlike - ndimage.median_filter(unlike, 31, mode="mirror")
    broken = excess > max(0.05, 3 * _robust_std(excess))
    uneven = np.abs(np.log(one / other))
    edges = (broken & (size > 3)) | (uneven > max(0.5, 4 * _robust_std(uneven)))

    for pair in np.flatnonzero((size > 6) & ~edges).tolist():
        own = steps[:, np.abs(steps[pair]).argmax()] * ~edges
        ahead = own[pair : pair + _WIDEST_STRIPE + 1].cumsum()
        behind = own[max(pair - _WIDEST_STRIPE, 0) : pair + 1][::-1].cumsum()
        returns = np.abs(np.concatenate([ahead, behind])).min() < abs(own[pair]) / 2
        edges[pair] = not returns and 0 < pair < len(own) - 1 and not _recurs(own, pair)
    return np.asarray(edges)


def _recurs(steps: np.ndarray, pair: int) -> bool:
    """Test whether many other steps have about this size, as between a scanner's sweeps."""
    alike = np.abs(steps / steps[pair] - 1) < 0.5
    return bool(alike.sum() >= max(4, len(steps) / 100))


def _robust_std(values: np.ndarray) -> float:
    """Estimate the standard deviation about zero, from the median absolute value."""
    return float(np.median(np.abs(values)) / 0.6745 + 1e-9) if values.size else 1.0
