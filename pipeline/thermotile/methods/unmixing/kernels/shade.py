"""Separate shade from land-cover fractions.

Shade is fitted as one more endmember, and the other fractions are then scaled to sum to one
(Adams et al. 1995). The fit is an ordinary one, so every solver can make it.
"""

from typing import NamedTuple

import numpy as np
from numpy import float32 as f32

from thermotile.kernels.jit import kernel
from thermotile.kernels.vectors import RUN, any_of, full, load_clipped, store_clipped, where

_MAX_HIGH_ALBEDO_SHADE = 0.5
_MIN_ALBEDO_RATIO = 2.0


class ShadeModel(NamedTuple):
    """What `remove_shade` needs to know about the endmembers."""

    brightness: np.ndarray
    """(class,): each class's mean over the bands, minus that of shade."""
    darkest: float
    """The brightness below which a pixel's cover cannot be told."""
    high: int
    low: int
    """The indexes of high albedo and low albedo; -1 if there is no such pair."""
    equal_fit: np.ndarray | None
    """(class + 1,): a change of fractions that lowers shade by 1 and leaves the fit as it is."""


def shade_model(
    spectra: np.ndarray, darkest: float, albedo_pair: tuple[int, int] | None = None
) -> ShadeModel:
    """Prepare the removal of shade.

    Parameters
    ----------
    spectra
        (class + 1, band): one spectrum for each class, then that of shade.
    darkest
        The mean value above shade's that a pixel needs to get fractions.
    albedo_pair
        The indexes of high albedo and low albedo, if the classes include both.
    """
    brightness = (spectra[:-1] - spectra[-1]).mean(axis=1)
    high, low = albedo_pair or (-1, -1)
    if not 0 < _MIN_ALBEDO_RATIO * brightness[low] < brightness[high]:
        high = low = -1
    system = np.vstack([spectra.T / (abs(spectra).max() or 1), np.ones(len(spectra))])
    null = (np.eye(len(spectra)) - np.linalg.pinv(system, 1e-6) @ system)[-1]
    equal_fit = (null / -null[-1]).astype(f32) if null[-1] > 1e-6 else None
    return ShadeModel(brightness.astype(f32), darkest, high, low, equal_fit)


def remove_shade(fitted: np.ndarray, model: ShadeModel) -> tuple[np.ndarray, np.ndarray]:
    """Split fitted fractions into those of the classes, which sum to one, and shade.

    High and low albedo are both grey, so a fit easily takes asphalt for a white roof in deep
    shade. Where a pixel has over 50% of shade, high albedo is therefore renamed low albedo, as far
    as its darkness requires. Their sum does not change.

    Parameters
    ----------
    fitted
        (class + 1, ...) fractions, with shade last. They may be overwritten.
    model
        From `shade_model`.

    Returns
    -------
    fractions, shade
        float32 (class, ...) and (...). A pixel that is too dark has shade, and NaN as fractions.
    """
    rows = np.ascontiguousarray(fitted, f32).reshape(len(fitted), -1)
    if model.equal_fit is not None:
        # With few bands, many fits are equally good. Take the one with the least shade.
        change = model.equal_fit[:, None]
        falls = model.equal_fit < -1e-6
        rows += change * (rows[falls] / -change[falls]).min(axis=0)
        np.maximum(rows, 0, out=rows)
    _rescale(rows, model.brightness, f32(model.darkest), model.high, model.low)
    result = rows.reshape(fitted.shape)
    return result[:-1], result[-1]


@kernel(_nrt=False)
def _rescale(rows: np.ndarray, brightness: np.ndarray, darkest: f32, high: int, low: int) -> None:
    count = len(brightness)
    for i in range(0, rows.shape[1], RUN):
        if not any_of(load_clipped(rows, (0, i), RUN) >= 0):
            continue
        lit = light = full(f32(0), RUN)
        for k in range(count):
            share = load_clipped(rows, (k, i), RUN)
            lit += share
            light += share * brightness[k]
        scale = where(light >= darkest, 1 / lit, np.nan)
        for k in range(count):
            store_clipped(rows, (k, i), min(1, load_clipped(rows, (k, i), RUN) * scale))
        if high < 0:
            continue
        white, dark = load_clipped(rows, (high, i), RUN), load_clipped(rows, (low, i), RUN)
        dimming, contrast = lit / (1 - _MAX_HIGH_ALBEDO_SHADE), brightness[high] - brightness[low]
        renamed = (dimming < 1) & (white > 0)
        if any_of(renamed):
            grey = white * brightness[high] + dark * brightness[low]
            moved = where(renamed, min((1 - dimming) * grey / contrast, white), 0)
            store_clipped(rows, (high, i), white - moved)
            store_clipped(rows, (low, i), dark + moved)
            shade, fitted = 1 - light / (light * scale - moved * contrast), (count, i)
            store_clipped(rows, fitted, where(renamed, shade, load_clipped(rows, fitted, RUN)))
