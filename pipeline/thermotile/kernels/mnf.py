"""Fit and apply the minimum noise fraction transform (Green, Berman, Switzer & Craig 1988)."""

from dataclasses import dataclass

import numpy as np

from thermotile.kernels.moments import Moments

_RANK_TOLERANCE = 1e-12
"""A direction with less than this share of the largest variance holds only float32 rounding."""

_BATCH_VALUES = 2**17


@dataclass(frozen=True)
class Mnf:
    """A fitted MNF transform.

    components = weights @ (spectrum - mean), and spectrum = mean + loadings @ components.

    Components have unit noise variance, and are ordered from the highest signal-to-noise ratio to
    the lowest. Dead and constant bands have zero weights and loadings. There is one component for
    each remaining band, or fewer if some bands are linear combinations of others.
    """

    mean: np.ndarray
    """(band,); NaN for a dead band."""
    weights: np.ndarray
    """(component, band)."""
    loadings: np.ndarray
    """(band, component)."""
    eigenvalues: np.ndarray
    """(component,) variances. Each is 1 + the component's signal-to-noise ratio."""

    def forward(self, cube: np.ndarray, components: int | None = None) -> np.ndarray:
        """Transform a (band, ...) array to its first `components`, as (component, ...).

        A pixel is NaN if it is NaN in any band that has a weight. float64 stays float64, and other
        types give float32.
        """
        used = np.flatnonzero(self.weights.any(axis=0))
        return _affine(cube, used, self.mean[used], self.weights[:components, used], 0.0)

    def inverse(self, components: np.ndarray) -> np.ndarray:
        """Transform (component, ...) values back to (band, ...). Later components may be absent.

        NaN in one component makes the pixel NaN in every band.
        """
        kept = np.arange(len(components))
        return _affine(components, kept, 0.0 * kept, self.loadings[:, kept], self.mean[:, None])


def fit_mnf(moments: Moments) -> Mnf:
    """Fit the MNF: the generalised eigenvectors of the data and noise covariances.

    The sign of each component is chosen so that its loadings have a positive sum. Raises ValueError
    if no band varies, or if there are too few neighbouring pixels.
    """
    if moments.differences.count < 2:
        raise ValueError("MNF needs at least two pairs of valid pixels, one below the other")
    used = np.flatnonzero(np.diag(moments.covariance) > 0)
    if not used.size:
        raise ValueError("MNF needs a band that varies, and all are constant")
    scale = np.sqrt(np.diag(moments.covariance)[used])
    data, noise = (
        matrix[np.ix_(used, used)] / np.outer(scale, scale)
        for matrix in (moments.covariance, moments.noise_covariance)
    )
    # The data are whitened instead of the noise. That also works if a direction has no noise.
    variances, axes = np.linalg.eigh(data)
    kept = variances > variances[-1] * _RANK_TOLERANCE
    spreads, axes = np.sqrt(variances[kept]), axes[:, kept]
    fractions, rotation = np.linalg.eigh((axes / spreads).T @ noise @ (axes / spreads))
    gains = 1 / np.sqrt(np.maximum(fractions, _RANK_TOLERANCE))

    weights = np.zeros((gains.size, moments.mean.size))
    loadings = np.zeros_like(weights.T)
    weights[:, used] = ((axes / spreads) @ rotation * gains).T / scale
    loadings[used] = (axes * spreads) @ rotation / gains * scale[:, None]
    signs = np.where(loadings.sum(axis=0) < 0, -1.0, 1.0)
    mean = np.where(moments.present > 0, moments.mean, np.nan)
    return Mnf(mean, weights * signs[:, None], loadings * signs, gains**2)


def _affine(
    array: np.ndarray,
    rows: np.ndarray,
    before: np.ndarray,
    matrix: np.ndarray,
    after: np.ndarray | float,
) -> np.ndarray:
    """Compute matrix @ (array[rows] - before) + after in float64, in batches that fit the cache."""
    flat = array.reshape(len(array), -1)
    dtype = np.float64 if array.dtype == np.float64 else np.float32
    out = np.empty((len(matrix), flat.shape[1]), dtype)
    taken = slice(None) if rows.size == len(array) else rows
    size = max(512, _BATCH_VALUES // max(rows.size, len(matrix)))
    with np.errstate(invalid="ignore"):
        for start in range(0, flat.shape[1], size):
            part = slice(start, start + size)
            centred = flat[taken, part].astype(np.float64)
            centred -= before[:, None]
            result = matrix @ centred
            result += after
            out[:, part] = result
    return out.reshape(len(matrix), *array.shape[1:])
