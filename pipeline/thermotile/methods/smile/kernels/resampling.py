"""Resample each column's spectra from their true wavelengths to the nominal ones.

The lines of daylight are divided out, the smooth remainder is interpolated by kriging, and the
lines are multiplied back. All of this is linear in a pixel's values, so it takes only a few weights
for each band and column. Wavelengths, widths and shifts are in nm. A shift is the true wavelength
minus the nominal one.
"""

from dataclasses import dataclass

import numpy as np

from thermotile.kernels.jit import kernel

TAPS = 7
"""The number of neighbouring bands that each result is computed from, itself included."""

_SCALES = np.array([1.0, 4.0, 16.0, 64.0, 256.0])
_VARIANCES = np.array([0.01, 0.015, 0.08, 0.4, 2.0]) ** 2
"""The relative variance of a spectrum at each of the _SCALES, which are in nm."""
_NOISE = 0.002**2
_FWHM_IN_SIGMAS = 2.3548


@dataclass(frozen=True)
class Resampling:
    """Weights that give out[b] = sum over t of weights[b, t] * values[taps[b, t]] in a column."""

    taps: np.ndarray
    """(band, TAPS) indexes of the source bands. The first is the band itself."""
    weights: np.ndarray
    """(band, TAPS + 1, column). The last weight scales the band alone, if another tap is NaN."""

    def __call__(self, spectra: np.ndarray) -> np.ndarray:
        """Resample (..., band, column) spectra that have no gaps."""
        return np.asarray(
            sum(spectra[..., self.taps[:, t], :] * self.weights[:, t] for t in range(TAPS))
        )

    def with_daylight(self, seen: np.ndarray, wanted: np.ndarray) -> "Resampling":
        """Adapt the weights to spectra that contain the lines of daylight.

        `seen` and `wanted` are the (band, column) logarithms of daylight at the true wavelengths
        and at the nominal ones.
        """
        sources = np.column_stack([self.taps, self.taps[:, 0]])
        return Resampling(self.taps, self.weights * np.exp(wanted[:, None] - seen[sources]))

    def for_all_bands(self, live: np.ndarray, count: int) -> "Resampling":
        """Extend the weights of the `live` bands to `count` bands. The others are copied."""
        taps = np.repeat(np.arange(count)[:, None], TAPS, axis=1)
        weights = np.zeros((count, *self.weights.shape[1:]), np.float32)
        weights[:, [0, TAPS]] = 1
        taps[live], weights[live] = live[self.taps], self.weights
        return Resampling(taps, weights)

    def skip_dead(self, dead: np.ndarray) -> "Resampling":
        """Adapt the weights so that no `dead` (band, column) element affects its neighbours."""
        alone = np.zeros_like(self.weights)
        alone[:, 0] = alone[:, TAPS] = np.where(dead, 1, self.weights[:, TAPS])
        touched = dead[self.taps].any(axis=1, keepdims=True)
        return Resampling(self.taps, np.where(touched, alone, self.weights))


def detectors(centres: np.ndarray) -> np.ndarray:
    """Number each band's detector. A new one starts wherever the wavelengths turn back."""
    steps = np.diff(centres)
    turns = steps * np.sign(np.median(steps) if steps.size else 1) <= 0
    # Many turns mean that the bands are unsorted, not that there are many detectors.
    return np.cumsum([0, *turns]) if turns.sum() <= 4 else np.zeros(centres.size, int)


def interpolation(centres: np.ndarray, widths: np.ndarray, shifts: np.ndarray) -> Resampling:
    """Build kriging weights for smooth spectra and (band, column) shifts. No shift gives a copy."""
    detector = detectors(centres)
    apart = np.abs(centres[:, None] - centres) + 1e6 * (detector[:, None] != detector)
    np.fill_diagonal(apart, -1)
    taps = np.argsort(apart, axis=1, kind="stable")[:, np.arange(TAPS) % centres.size]
    usable = (np.take_along_axis(apart, taps, axis=1) < 1e6) & (np.arange(TAPS) < centres.size)
    taps = np.where(usable, taps, taps[:, :1])
    places = centres[taps] - centres[:, None]
    blur = 2 * (widths[:, None, None] / _FWHM_IN_SIGMAS) ** 2

    def covariance(distance: np.ndarray) -> np.ndarray:
        total = np.full(distance.shape, 100.0)
        for scale, variance in zip(_SCALES**2, _VARIANCES, strict=True):
            spread = scale + blur
            total += variance * np.sqrt(scale / spread) * np.exp(distance**2 / (-2 * spread))
        return total

    among = covariance(places[:, :, None] - places[:, None])
    among += np.eye(TAPS) * np.where(usable, _NOISE, 1e12)[:, None]
    # Only the change is estimated, so that the noise term does not smooth an unshifted spectrum.
    change = covariance(places[:, :, None] + shifts[:, None]) - covariance(places[:, :, None])
    weights = np.ones((centres.size, TAPS + 1, shifts.shape[1]))
    weights[:, :TAPS] = np.linalg.inv(among) @ change
    weights[:, 0] += 1
    return Resampling(taps, weights)


def resample_block(
    block: np.ndarray, kept: np.ndarray, taps: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Resample a (band, y, x) block to float32. NaN does not spread to other bands.

    `kept` (y, x) marks the pixels to leave unchanged. `taps` and `weights` are those of a
    `Resampling`, for the block's columns.
    """
    out = np.empty(block.shape, np.float32)
    block, weights = (np.ascontiguousarray(x, np.float32) for x in (block, weights))
    _resample(block, np.ascontiguousarray(kept), np.ascontiguousarray(taps, np.intp), weights, out)
    return out


@kernel()
def _resample(
    block: np.ndarray, kept: np.ndarray, taps: np.ndarray, weights: np.ndarray, out: np.ndarray
) -> None:
    bands, height, width = block.shape
    for row in range(height):
        keep = kept[row]
        for band in range(bands):
            total, own = out[band, row], block[band, row]
            for column in range(width):
                total[column] = 0
            for tap in range(TAPS):
                values, weight = block[taps[band, tap], row], weights[band, tap]
                for column in range(width):
                    total[column] += weight[column] * values[column]
            alone = weights[band, TAPS]
            for column in range(width):
                value, plain = total[column], own[column]
                scaled = plain * alone[column]
                value = value if abs(value) < np.inf else scaled
                total[column] = plain if keep[column] else value
