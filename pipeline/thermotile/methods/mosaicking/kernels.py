"""Overlapping images made into one."""

import numpy as np
from scipy import ndimage

from thermotile.kernels.jit import kernel


def edge_distance(good: np.ndarray, limit: int) -> np.ndarray:
    """Each pixel's distance to the nearest that is not `good`, from 1 to `limit`, as float32."""
    if good.all():
        return np.full(good.shape, limit, np.float32)
    if not good.any():
        return np.ones(good.shape, np.float32)
    return np.clip(ndimage.distance_transform_edt(good), 1, limit).astype(np.float32)


@kernel()
def add_to_mean(
    mean: np.ndarray, total: np.ndarray, values: np.ndarray, weight: np.ndarray, anew: np.ndarray
) -> None:
    """Take (band, y, x) `values` into a running weighted `mean`, whose weights sum to `total`.

    `weight` and `anew` are (y, x); where `anew` is set, what came before is forgotten. NaN values
    are left out, and a lone value is kept to the bit.
    """
    for b in range(mean.shape[0]):
        for i in range(mean.shape[1]):
            for j in range(mean.shape[2]):
                if anew[i, j]:
                    mean[b, i, j], total[b, i, j] = np.nan, 0
                value = values[b, i, j]
                if weight[i, j] > 0 and not np.isnan(value):
                    if total[b, i, j] > 0:
                        share = weight[i, j] / (total[b, i, j] + weight[i, j])
                        value = mean[b, i, j] + share * (value - mean[b, i, j])
                    mean[b, i, j] = value
                    total[b, i, j] += weight[i, j]
