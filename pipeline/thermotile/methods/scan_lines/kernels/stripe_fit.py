"""Estimate detector errors from the steps between neighbouring lines.

The steps also hold real differences on the ground. So the result is the most probable set of
errors, given the variation of the detectors and the noise of the steps. Both are estimated from the
scene. If the steps show no variation between detectors, the errors are exactly zero.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from thermotile.methods.scan_lines.kernels.line_pairs import PairEquations


class DetectorVariation(NamedTuple):
    """The variation between detectors. Errors are `shapes` times independent standard normals."""

    shapes: np.ndarray
    """(band x term, component). There are no components if there are no stripes."""
    evidence: float
    """The strongest component divided by the most that noise could give. Under 1 means no stripes.
    """


def fit_lines(pairs: PairEquations, current: np.ndarray) -> np.ndarray:
    """Fit (line, band, term) errors, where each line has its own detector.

    Bands are solved together, because differences on the ground are similar in all of them.
    `current` is the previous estimate. It is used where a pair of lines has little data.
    """
    shapes = detector_variation(pairs, current).shapes
    if not shapes.size:
        return np.zeros_like(current)
    whiten, observed = _whiten(pairs)
    design = whiten @ shapes
    normal = np.swapaxes(design, 1, 2) @ design
    right = np.einsum("pcs,pc->ps", design, observed)
    variances = np.ones(len(current))
    for _ in range(4):
        scores = _solve_chain(normal, right, variances)
        # A few bad detectors among good ones must not set the variance of all.
        size = (scores**2).mean(axis=1)
        typical = float(np.clip(8 * np.median(size) / max(size.mean(), 1e-30), 0.01, 1))
        variances = np.where(size > 9 * typical, size, typical)
    return np.asarray(scores @ shapes.T).reshape(current.shape)


def detector_variation(pairs: PairEquations, current: np.ndarray) -> DetectorVariation:
    """Estimate how detectors vary, from second differences, which remove broad ground features."""
    ridge = pairs.ridge(0.03)
    pulled = pairs.right[..., None] + ridge @ np.diff(current, axis=0)[..., None]
    steps = np.linalg.solve(pairs.matrix + ridge, pulled).reshape(2, len(current) - 1, -1)
    seen = np.asarray(pairs.matrix[..., 0, 0].any(axis=-1).all(axis=0))
    first, second = np.diff(steps, axis=1)[:, seen[1:] & seen[:-1]] / np.sqrt(6)
    count, channels = first.shape
    if count < 6:
        return DetectorVariation(np.zeros((channels, 0)), 0.0)
    weights = _robust_weights((first - second) / 2)[:, None] / np.sqrt(count)
    first, second = first * weights, second * weights
    signal = (first.T @ second + second.T @ first) / 2
    noise = _regularise((first - second).T @ (first - second) / 4, count)
    return _significant_variation(
        signal, noise + 1e-9 * np.diag(np.diag(signal).clip(0)), count / 2
    )


def fit_pattern(pairs: PairEquations, basis: np.ndarray) -> np.ndarray:
    """Fit (line, band, term) errors as combinations of the columns of `basis` (line, column)."""
    bands = range(pairs.matrix.shape[2])
    return np.stack(
        [basis @ _fit_band_pattern(pairs.band(b), np.diff(basis, axis=0)) for b in bands], 1
    )


def _fit_band_pattern(pairs: PairEquations, steps: np.ndarray) -> np.ndarray:
    whiten, observed = _whiten(pairs)
    count, terms = steps.shape[1], observed.shape[1]
    precision = np.swapaxes(whiten, 1, 2) @ whiten
    normal = np.empty((count, terms, count, terms))
    for i, j in np.ndindex(terms, terms):
        normal[:, i, :, j] = (steps * precision[:, i, j, None]).T @ steps
    right = steps.T @ np.einsum("pct,pc->pt", whiten, observed)

    flat = normal.reshape(count * terms, -1)
    covariance = np.linalg.inv(flat + (1e-7 * flat.diagonal().max() + 1e-12) * np.eye(len(flat)))
    free = (covariance @ right.ravel()).reshape(count, terms)
    noise = np.einsum("aiaj->ij", covariance.reshape(normal.shape)) / count
    shapes = _significant_variation(free.T @ free / count - noise, noise, count).shapes
    size = count * shapes.shape[1]
    reduced = np.einsum("is,aibj,jt->asbt", shapes, normal, shapes, optimize=True)
    scores = np.linalg.solve(reduced.reshape(size, size) + np.eye(size), (right @ shapes).ravel())
    return np.asarray(scores.reshape(count, -1) @ shapes.T)


def _significant_variation(
    signal: np.ndarray, noise: np.ndarray, samples: float
) -> DetectorVariation:
    """Keep the components of the `signal` covariance that are too strong to be noise."""
    ratios, vectors = scipy.linalg.eigh(signal, noise)
    # The edge of the Marchenko-Pastur law, with a margin: noise alone stays below it.
    chance = ((np.sqrt(len(noise)) + 1.5) / np.sqrt(samples) + 1) ** 2 - 1
    kept = ratios > chance
    return DetectorVariation(
        noise @ vectors[:, kept] * np.sqrt(ratios[kept]), float(ratios[-1] / chance)
    )


def _whiten(pairs: PairEquations) -> tuple[np.ndarray, np.ndarray]:
    """Compute `whiten` and `observed` for each pair: observed = whiten @ step + unit noise."""
    disagreement = pairs.disagreement()
    count, channels = disagreement.shape
    weights = _robust_weights(disagreement)
    measured = disagreement.any(axis=1)
    scaled = (disagreement * weights[:, None])[measured]
    noise = np.eye(channels)
    if len(scaled) >= 4:
        noise = _regularise(scaled.T @ scaled / len(scaled), len(scaled))
    mixing = np.linalg.inv(np.linalg.cholesky(noise)) * weights[:, None, None]

    matrix = pairs.matrix.sum(axis=0)
    root = np.linalg.cholesky(matrix + pairs.ridge(0) * 1e-4)
    observed = np.linalg.solve(root, pairs.right.sum(axis=0)[..., None]).reshape(count, -1)
    by_band = mixing.reshape(count, channels, *matrix.shape[1:3])
    whiten = np.einsum("pcbi,pbji->pcbj", by_band, root).reshape(count, channels, channels)
    return whiten, np.einsum("pcd,pd->pc", mixing, observed)


def _robust_weights(noise: np.ndarray) -> np.ndarray:
    """Weigh each row of (pair, channel) noise: 1 normally, and less if it is unusually large."""
    measured = noise.any(axis=1)
    if not measured.any():
        return np.ones(len(noise))
    size = ((noise / (np.abs(noise[measured]).mean(axis=0) + 1e-30)) ** 2).mean(axis=1)
    limit = np.median(size[measured]) * (1 + 8 / noise.shape[1] ** 0.5)
    return np.asarray(np.sqrt(limit / np.maximum(size, limit)))


def _regularise(covariance: np.ndarray, samples: int) -> np.ndarray:
    """Make a covariance invertible, even with few samples or with repeated bands."""
    share = min(1.0, 1e-3 + (len(covariance) / samples) ** 2)
    return (1 - share) * covariance + np.diag(share * covariance.diagonal() + 1e-12)


def _solve_chain(normal: np.ndarray, right: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Solve for (line, component) scores, from the steps' equations and each line's variance."""
    lines, size = len(variances), right.shape[1]
    padded = np.pad(normal, [(1, 1), (0, 0), (0, 0)])
    diagonal = padded[1:] + padded[:-1] + np.eye(size) / variances[:, None, None]
    columns = np.concatenate([diagonal, -padded[1:], np.zeros_like(diagonal)], axis=1)
    banded = np.stack([columns[:, j : j + 2 * size, j] for j in range(size)], axis=1)
    total = -np.diff(np.pad(right, [(1, 1), (0, 0)]), axis=0)
    scores = scipy.linalg.solveh_banded(
        banded.reshape(lines * size, -1).T, total.ravel(), lower=True
    )
    return np.asarray(scores).reshape(lines, size)
