"""What the sums over pairs of neighbouring lines say: steps, their noise, and land cover's edges.

Each line is measured in two halves. A detector's error is the same in both, and the ground's own
differences are not, so the halves tell signal from noise.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import ndimage

_WIDEST_STRIPE = 3
"""Lines that may share an error far beyond the other detectors'. Anything wider is ground."""


@dataclass(frozen=True)
class Pairs:
    """Normal equations for the step from each line's errors to the next line's.

    A step is a vector of terms: a constant, a slope, and any bends. `terms` (knot, term) turns
    it into errors at the knots.
    """

    matrix: np.ndarray
    """(half, pair, band, term, term)."""
    right: np.ndarray
    """(half, pair, band, term)."""
    terms: np.ndarray
    """(band, knot, term)."""

    def less(self, errors: np.ndarray) -> Self:
        """The equations of what is left once these (line, band, term) are removed."""
        steps = np.diff(errors, axis=0)[..., None]
        return replace(self, right=self.right - (self.matrix @ steps)[..., 0])

    def band(self, index: int) -> "Pairs":
        one = slice(index, index + 1)
        return Pairs(self.matrix[:, :, one], self.right[:, :, one], self.terms[one])

    def levels(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean difference of each pair, and its weight: (half, pair, band) each."""
        weights = self.matrix[..., 0, 0]
        return self.right[..., 0] / np.maximum(weights, 1e-30), weights

    def ridge(self, share: float) -> np.ndarray:
        """(band, term, term): a share of the usual pair's equations, to steady a poor one."""
        usual = self.matrix.mean(axis=(0, 1))
        least = 1e-5 * usual[:, :1, :1] + 1e-12
        return np.asarray(share * usual + least * np.eye(usual.shape[-1]))

    def disagreement(self) -> np.ndarray:
        """(pair, band x term): the halves' difference, in units of the noise that their weights
        imply. Pairs that lack a half give zeros.
        """
        first, second = self.matrix
        whole = first + second + self.ridge(0)
        step = np.linalg.solve(whole, self.right.sum(axis=0)[..., None])
        left = self.right[0][..., None] - first @ step
        spread = first @ np.linalg.solve(whole, second)
        spread = (spread + np.swapaxes(spread, -1, -2)) / 2 + self.ridge(1e-3)
        return np.linalg.solve(np.linalg.cholesky(spread), left).reshape(len(whole), -1)

    def striping(self) -> np.ndarray:
        """Each band's RMS stripe, from the part of the steps that both halves share."""
        levels, weights = self.levels()
        both = weights.prod(axis=0) / np.maximum(weights.sum(axis=0), 1e-30)
        power = (both * levels.prod(axis=0)).sum(axis=0) / np.maximum(both.sum(axis=0), 1e-30)
        return np.asarray(np.sqrt(np.maximum(power, 0) / 2))


def pairs_from(sums: np.ndarray, knots: np.ndarray, ground: np.ndarray | None = None) -> Pairs:
    """From `add_pair_sums`' (pair, band, half, sum) and (band, knot), less the pairs `ground`."""
    count = knots.shape[1]
    sums = np.moveaxis(sums, 2, 0) * (1 if ground is None else ~ground[:, None, None])
    matrix = np.zeros((*sums.shape[:3], count, count))
    index = np.arange(count)
    matrix[..., index, index] = sums[..., :count]
    for rows, columns in ((index[1:], index[:-1]), (index[:-1], index[1:])):
        matrix[..., rows, columns] = sums[..., count : 2 * count - 1]
    terms = np.array([_terms(row) for row in knots])
    turned = np.swapaxes(terms, -1, -2)
    right = turned @ sums[..., 2 * count : 3 * count, None]
    return Pairs(turned @ matrix @ terms, right[..., 0], terms)


def _terms(knots: np.ndarray) -> np.ndarray:
    """Orthogonal over the knots, with a mean square of 1. The first is exactly 1."""
    line = (knots - knots.mean()) / knots.std()
    basis = np.linalg.qr(np.column_stack([np.ones_like(line), line, np.eye(len(knots))[:, 1:-1]]))[
        0
    ]
    return np.asarray(basis / basis[0, 0])


def ground_edges(sums: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """Which pairs straddle a shore, road or field edge that runs along the lines.

    Texture carries on across a stripe, whatever its gain and offset, and breaks at an edge. And a
    step far larger than the detectors' usual ones is a stripe only if it is soon stepped back.
    """
    levels, weights = pairs_from(sums, knots).levels()
    seen = weights.sum(axis=0) > 0
    if seen.any(axis=1).sum() < 8:
        return np.zeros(len(sums), bool)
    steps = (levels * weights).sum(axis=0) / np.maximum(weights.sum(axis=0), 1e-30)
    usual = np.array([_usual(steps[seen[:, b], b]) for b in range(steps.shape[1])])
    steps = steps / usual
    size = np.abs(steps).max(axis=1)

    one, other, between = sums[..., -3:].sum(axis=(1, 2)).T + 1e-9
    unlike = between / (one + other)
    excess = unlike - ndimage.median_filter(unlike, 31, mode="mirror")
    broken = excess > max(0.05, 3 * _usual(excess))
    uneven = np.abs(np.log(one / other))
    edges = (broken & (size > 3)) | (uneven > max(0.5, 4 * _usual(uneven)))

    for pair in np.flatnonzero((size > 6) & ~edges).tolist():
        own = steps[:, np.abs(steps[pair]).argmax()] * ~edges
        ahead = own[pair : pair + _WIDEST_STRIPE + 1].cumsum()
        behind = own[max(pair - _WIDEST_STRIPE, 0) : pair + 1][::-1].cumsum()
        returns = np.abs(np.concatenate([ahead, behind])).min() < abs(own[pair]) / 2
        edges[pair] = not returns and 0 < pair < len(own) - 1 and not _recurs(own, pair)
    return np.asarray(edges)


def _recurs(steps: np.ndarray, pair: int) -> bool:
    """Whether many other steps are about as large: those between a scanner's sweeps."""
    alike = np.abs(steps / steps[pair] - 1) < 0.5
    return bool(alike.sum() >= max(4, len(steps) / 100))


def _usual(values: np.ndarray) -> float:
    """The standard deviation of values about zero, whatever a few outliers do."""
    return float(np.median(np.abs(values)) / 0.6745 + 1e-9) if values.size else 1.0
