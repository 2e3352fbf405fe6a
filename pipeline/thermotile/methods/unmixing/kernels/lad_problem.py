"""Prepare least absolute deviations, from the endmembers alone."""

from typing import NamedTuple

import numpy as np

from thermotile.kernels.vectors import padded
from thermotile.methods.unmixing.kernels.weighted_median import WIDTH

NUDGE = 1e-11
GROUP = 4
"""The bands that share an entry of `LadProblem.gradients`."""

_TIE = 1e-9
_RIDGE = 1e-6


class LadProblem(NamedTuple):
    """What is the same for all pixels. Rows of bands are padded to `WIDTH`, others to `LANES`."""

    centre: np.ndarray
    scales: np.ndarray
    """(band,): for a pixel minus `centre`. They include the slopes that break ties."""
    members: np.ndarray
    """(endmember, band)."""
    nudges: np.ndarray
    """(band,): added to residuals, so that no more than k - 1 constraints meet at a point."""
    normals: np.ndarray
    """(constraint, endmember)."""
    first_edges: np.ndarray
    """Directions within the simplex that are orthonormal in the bands: (endmember, edge)."""
    fraction_slopes: np.ndarray
    gradients: np.ndarray
    """(group, pattern, endmember): a group's part of the gradient, for each pattern of signs."""


def tie_breaking_slopes(k: int, n: int) -> tuple[np.ndarray, np.ndarray]:
    """Give the objective's slope below and above zero, for k fractions and then n residuals.

    They differ from 0 and 1 by a billionth, irregularly, which makes the optimum unique.
    """
    high = _TIE * _irregular(k + n, 1)
    high[k:] += 1
    return np.concatenate([np.full(k, -np.inf), -high[k:]]), high


def _irregular(count: int, seed: int) -> np.ndarray:
    return np.random.default_rng(seed).uniform(0.1, 1.0, count)


def bit_patterns(count: int) -> np.ndarray:
    """List all rows of `count` booleans. Row i holds the bits of i, the lowest first."""
    return (np.arange(1 << count)[:, None] >> np.arange(count) & 1).astype(bool)


def _wide(values: np.ndarray) -> np.ndarray:
    return padded(values, multiple=WIDTH)


def lad_problem(members: np.ndarray, centre: np.ndarray, scale: float) -> LadProblem:
    """Prepare `solve_lad`, from (endmember, band) spectra minus `centre` and times `scale`."""
    k, n = members.shape
    fraction_slopes, band_slopes = np.split(tie_breaking_slopes(k, n)[1], [k])
    members = members * band_slopes
    plane = np.linalg.qr(np.eye(k, k - 1) - 1 / k)[0]
    squares, axes = np.linalg.eigh(plane.T @ (members @ members.T) @ plane)
    edges = plane @ axes / np.sqrt(abs(squares) / (squares[-1] or 1) + _RIDGE)
    signs = np.where(bit_patterns(GROUP), 1.0, -1.0)
    gradients = signs @ _wide(members).T.reshape(-1, GROUP, k)
    return LadProblem(
        *map(_wide, (centre, scale * band_slopes, members, NUDGE * _irregular(n, 2))),
        *map(padded, (np.vstack([np.eye(k), members.T]), edges, fraction_slopes, gradients)),
    )
