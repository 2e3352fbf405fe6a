"""Temperature-emissivity separation (Gillespie et al. 1998)."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from thermotile.kernels.jit import kernel

_TRIALS = np.array([0.92, 0.95, 0.97, 0.99])
_PARABOLA = np.linalg.pinv(np.vander(_TRIALS, 3))
"""Takes the variances at the trial maxima to the coefficients of their least-squares parabola."""
_BRIGHTEST_SKY = 0.9
"""Sky radiance over the surface's black-body radiance, past which the sky hides the spectrum."""


def separate(
    leaving: np.ndarray, sky: ArrayLike, k1: ArrayLike, k2: ArrayLike, noise: float = 0.0
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Find temperature (...) in K, emissivity (band, ...), and where the method gave up.

    `leaving` (band, ...) is surface-leaving radiance in W m-2 sr-1 um-1. `sky` is the sky's
    irradiance over pi, with one value for each band, or with the shape of `leaving`. Where the sky
    is about as bright as the surface, or an emissivity leaves 0.5 to 1, the results are the first
    estimate of the normalised emissivity method. A pixel with NaN in any band, or with no positive
    emitted radiance, is NaN.

    Noise alone gives a grey body a contrast, and so too low an emissivity. The spectrum is
    therefore drawn to its mean, by the share of its variance that `noise`, a band's error of
    emissivity, explains.
    """
    bands, shape = len(leaving), leaving.shape[1:]
    pixels = np.ascontiguousarray(leaving, np.float32).reshape(bands, -1)
    temperature, emissivity = np.empty(pixels.shape[1], np.float32), np.empty_like(pixels)
    gave_up = np.empty(temperature.shape, bool)
    constants = np.array([np.zeros(bands), k1, k2, np.full(bands, noise**2)], float)
    skies = np.ascontiguousarray(sky, np.float32).reshape(bands, -1)
    _separate(pixels, skies, shape[-1] if shape else 1, constants, temperature, emissivity, gave_up)
    return temperature.reshape(shape), emissivity.reshape(leaving.shape), gave_up.reshape(shape)


@kernel()
def minimum_emissivity(contrast: float) -> float:
    """Predict the least emissivity of a spectrum whose normalised values span `contrast`."""
    return 0.994 - 0.687 * contrast**0.737


@kernel()
def _band_temperature(leaving: float, e: float, constants: Any, band: int) -> float:
    black = (leaving - (1 - e) * constants[0, band]) / e
    return constants[2, band] / math.log(constants[1, band] / black + 1) if black > 0 else np.nan


@kernel()
def _normalise(leaving: Any, highest: float, constants: Any, e: Any, once: bool) -> float:
    """Fill `e` by the normalised emissivity method. Return the temperature, or NaN on failure.

    Its iteration for the reflected sky leaves the temperature as it is, and is linear in `e`. So,
    unless asked for the first round alone, this goes straight to the limit.
    """
    t = 0.0
    for band in range(len(e)):
        own = _band_temperature(leaving[band], highest, constants, band)
        if own != own:
            return np.nan
        t = max(t, own)
    for band in range(len(e)):
        sky, black = constants[0, band], constants[1, band] / math.expm1(constants[2, band] / t)
        if once:
            e[band] = (leaving[band] - (1 - highest) * sky) / black
            continue
        e[band] = (leaving[band] - sky) / (black - sky)
        if sky > _BRIGHTEST_SKY * black or not 0.5 <= e[band] <= 1:
            return np.nan
    return t


@kernel()
def _highest_emissivity(leaving: Any, constants: Any, e: Any) -> float:
    """Choose the maximum to assume, from `e` for a maximum of 0.99. This overwrites `e`."""
    variance = e.var()
    if variance > 1.7e-4:
        return 0.96
    if variance < 1e-4:
        return 0.99
    a, b, c = _PARABOLA[0, 3] * variance, _PARABOLA[1, 3] * variance, _PARABOLA[2, 3] * variance
    for trial in range(3):
        if np.isnan(_normalise(leaving, _TRIALS[trial], constants, e, False)):
            return 0.99
        variance = e.var()
        a += _PARABOLA[0, trial] * variance
        b += _PARABOLA[1, trial] * variance
        c += _PARABOLA[2, trial] * variance
    best = -b / (2 * a)
    steep = abs(a * (_TRIALS[0] + _TRIALS[3]) + b) > 1e-3
    if steep or 2 * a < 1e-3 or not 0.9 <= best <= 1 or c + b * best / 2 < 1e-4:
        return 0.99
    return best


@kernel()
def _one_pixel(leaving: Any, constants: Any, e: Any) -> tuple[float, bool]:
    t = _normalise(leaving, 0.99, constants, e, False)
    if t == t:
        t = _normalise(leaving, _highest_emissivity(leaving, constants, e), constants, e, False)
    if t != t:
        return _normalise(leaving, 0.99, constants, e, True), True
    mean, top = e.mean(), e.argmax()
    kept = max(1 - (len(e) - 1) * constants[3, 0] / (len(e) * e.var() + 1e-30), 0.0)
    for band in range(len(e)):
        e[band] = mean + kept * (e[band] - mean)
    factor = minimum_emissivity((e.max() - e.min()) / mean) / e.min()
    for band in range(len(e)):
        e[band] = min(e[band] * factor, 1.0)
    return _band_temperature(leaving[top], e[top], constants, top), False


@kernel()
def _same(pixels: Any, i: int, j: int) -> bool:
    for band in range(len(pixels)):  # noqa: SIM110 (numba has no generators)
        if pixels[band, i] != pixels[band, j]:
            return False
    return True


@kernel()
def _separate(
    pixels: Any, skies: Any, width: int, constants: Any,
    temperature: Any, emissivity: Any, gave_up: Any,
) -> None:  # fmt: skip
    bands = len(pixels)
    leaving, e = np.empty(bands), np.empty(bands)
    for i in range(pixels.shape[1]):
        # On a finer grid than their own, thermal pixels repeat: 36 times for ASTER at 15 m.
        twin = i - 1 if i and _same(pixels, i, i - 1) else i - width
        if twin >= 0 and _same(pixels, i, twin):
            temperature[i], gave_up[i] = temperature[twin], gave_up[twin]
            for band in range(bands):
                emissivity[band, i] = emissivity[band, twin]
            continue
        for band in range(bands):
            leaving[band] = pixels[band, i]
            constants[0, band] = skies[band, min(i, skies.shape[1] - 1)]
        t, failed = _one_pixel(leaving, constants, e)
        temperature[i], gave_up[i] = t, failed and t == t
        for band in range(bands):
            emissivity[band, i] = e[band] if t == t else np.nan
