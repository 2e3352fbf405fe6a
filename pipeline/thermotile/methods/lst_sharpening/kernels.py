"""Model temperature in pixels finer than the thermal band's, from predictors such as fractions.

A cell is one thermal pixel: `size` x `size` fine ones. Blocks are whole cells, and NaN is missing.
The regression is on detail alone, each cell less its neighbourhood, so that haze, height and the
coast's climate take no part in it. It is then applied one scale down (after Kustas et al. 2003).
"""

import numpy as np
from scipy import ndimage

from thermotile.kernels.radiometry import brightness_temperature, planck
from thermotile.kernels.resampling import resample

HALO_CELLS = 12
BLUR = 0.25
"""The standard deviation of the result's point spread, in cells. Heat spreads, so thermal detail
is less sharp than a reflective band's."""


def cell_means(values: np.ndarray, size: int) -> np.ndarray:
    """Average (..., y, x) to (..., y / size, x / size), leaving out NaN."""
    *lead, height, width = values.shape
    known = np.isfinite(values)
    total, count = (
        part.reshape(*lead, height // size, size, width).sum(axis=-2, dtype=np.float32)
        for part in (np.where(known, values, 0), known)
    )
    total, count = (sum(part[..., k::size] for k in range(size)) for part in (total, count))
    with np.errstate(invalid="ignore"):
        return np.asarray(total / count)


def smoothed(values: np.ndarray, sigma: float) -> np.ndarray:
    """Smooth (..., y, x) by a Gaussian, leaving out NaN. The result is NaN far from any value."""
    known = np.isfinite(values)
    total, weight = (
        ndimage.gaussian_filter(part, sigma, mode="constant", truncate=2.5, axes=(-2, -1))
        for part in (np.where(known, values, np.float32(0)), known.astype(np.float32))
    )
    with np.errstate(invalid="ignore"):
        return np.asarray(total / weight)


def detail(cells: np.ndarray) -> np.ndarray:
    return np.asarray(cells - smoothed(cells, 0.8))


def cell_details(temperature: np.ndarray, predictors: np.ndarray, size: int) -> np.ndarray:
    """Find the detail of temperature, then of each predictor, as (1 + predictor, row, column)."""
    blurred = np.where(np.isnan(temperature), np.nan, smoothed(predictors, BLUR * size))
    return detail(cell_means(np.concatenate([temperature[None], blurred]), size))


def fit(products: np.ndarray, count: int) -> tuple[np.ndarray, float]:
    """Fit coefficients to the summed products of `cell_details`, and find the share explained.

    They are shrunk by as much as chance would explain, so that a scene in which the predictors say
    nothing is left as it is.
    """
    unknowns = len(products) - 1
    if count < 10 * unknowns or products[0, 0] <= 0:
        return np.zeros(unknowns), 0.0
    matrix, right = products[1:, 1:], products[1:, 0]
    ridge = 1e-3 * np.diag(matrix.diagonal()) + 1e-9 * np.eye(unknowns)
    coefficients = np.linalg.solve(matrix + ridge, right)
    explained = float(right @ coefficients / products[0, 0])
    chance = 4 * unknowns / count * (1 - explained)
    return coefficients * max(0.0, 1 - chance / max(explained, 1e-12)), explained


def sharpen(
    temperature: np.ndarray,
    emissivity: np.ndarray,
    modelled: np.ndarray,
    size: int,
    constants: tuple[float, float],
) -> np.ndarray:
    """Add the detail of `modelled` to `temperature`, in K, and keep each cell's radiance."""
    missing = np.isnan(temperature + emissivity)
    emissivity = np.where(missing, np.nan, emissivity)
    guess = np.where(missing, np.nan, np.nan_to_num(smoothed(modelled, BLUR * size)))
    emitted = cell_means(emissivity * planck(temperature, *constants), size)
    cells = brightness_temperature(emitted / cell_means(emissivity, size), *constants)
    result = guess * _upsampled(_local_gain(detail(cells), detail(cell_means(guess, size))), size)
    for _ in range(2):
        result += _upsampled(cells - cell_means(result, size), size)
    radiance = planck(result, *constants)
    factor = emitted / cell_means(emissivity * radiance, size)
    return brightness_temperature(radiance * factor.repeat(size, 0).repeat(size, 1), *constants)


def _local_gain(observed: np.ndarray, predicted: np.ndarray) -> np.ndarray:
    """Regress the observed detail on the predicted, locally. The gain is low under thin cloud."""
    agreed, power = smoothed(np.array([observed * predicted, predicted**2]), 1.5)
    prior = 0.05**2  # K^2: where there is next to no detail, the scene's own fit holds
    return np.asarray(np.clip((agreed + prior) / (power + prior), 0, 1.5))


def _upsampled(cells: np.ndarray, size: int) -> np.ndarray:
    rows, columns = ((np.arange(count * size) + 0.5) / size for count in cells.shape)
    return resample(cells, *np.meshgrid(columns, rows), method="cubic")
