"""Blend overlapping images."""

import numpy as np
from scipy import ndimage

from thermotile.kernels.jit import kernel


def edge_distance(good: np.ndarray, limit: int) -> np.ndarray:
    """Compute each pixel's distance to the nearest one that is not `good` (y, x).

    The result is float32, in pixels, and is clipped to the range 1 to `limit`.
    """
    if good.all():
        return np.full(good.shape, limit, np.float32)
    if not good.any():
        return np.ones(good.shape, np.float32)
    return np.clip(ndimage.distance_transform_edt(good), 1, limit).astype(np.float32)


@kernel()
def add_to_mean(
    mean: np.ndarray, total: np.ndarray, values: np.ndarray, weight: np.ndarray, restart: np.ndarray
) -> None:
    """Add an image to a running weighted mean, in place. A single value is kept exactly.

    Parameters
    ----------
    mean, total
        (band, y, x): the mean so far, and the sum of its weights.
    values
        (band, y, x) values to add. NaN is left out.
    weight
        (y, x) weights of the values.
    restart
        (y, x) booleans: the pixels at which earlier values are discarded first.
    """
    for b in range(mean.shape[0]):
        for i in range(mean.shape[1]):
            for j in range(mean.shape[2]):
                if restart[i, j]:
                    mean[b, i, j], total[b, i, j] = np.nan, 0
                value = values[b, i, j]
                if weight[i, j] > 0 and not np.isnan(value):
                    if total[b, i, j] > 0:
                        share = weight[i, j] / (total[b, i, j] + weight[i, j])
                        value = mean[b, i, j] + share * (value - mean[b, i, j])
                    mean[b, i, j] = value
                    total[b, i, j] += weight[i, j]
