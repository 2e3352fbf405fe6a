"""Synthetic equations of the steps between lines, for planted detector errors."""

import numpy as np

from thermotile.methods.scan_lines.kernels.line_pairs import PairEquations

MATRIX = np.array([[4.0, 1.0], [1.0, 2.0]])


def planted_pairs(errors, noise=0.0, seed=0):
    """Measure (line, band, 2) errors. Each half's step has the covariance noise^2 / MATRIX."""
    steps = np.diff(errors, axis=0)
    draws = np.random.default_rng(seed).normal(0, noise, (2, *steps.shape))
    right = steps @ MATRIX + draws @ np.linalg.cholesky(MATRIX).T
    terms = np.tile([[1.0, -1], [1, 1]], (errors.shape[1], 1, 1))
    return PairEquations(np.tile(MATRIX, (*right.shape[:3], 1, 1)), right, terms)


def periodic(period, lines, bands=1):
    """(line, band, 2) errors of `period` detectors, with a mean of 0."""
    errors = np.random.default_rng(period).normal(size=(period, bands, 2))
    return (errors - errors.mean(axis=0))[np.arange(lines) % period]
