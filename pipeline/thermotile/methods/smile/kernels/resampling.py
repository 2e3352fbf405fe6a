"""Move each column's spectra from the wavelengths that it saw to the nominal ones.

The fine structure of daylight is divided out, what is left is interpolated by kriging, and the
structure is multiplied back. That is linear in a pixel's values: a few weights for each band and
column. Wavelengths, widths and shifts are in nm; a shift is the true less the nominal wavelength.
"""

from dataclasses import dataclass

import numpy as np

from thermotile.kernels.jit import kernel

TAPS = 7

_SCALES = np.array([1.0, 4.0, 16.0, 64.0, 256.0])
_VARIANCES = np.array([0.01, 0.015, 0.08, 0.4, 2.0]) ** 2
"""How a spectrum varies over each of _SCALES, as a share of its level."""
_NOISE = 0.002**2
_FWHM_IN_SIGMAS = 2.3548


@dataclass(frozen=True)
class Resampling:
    """out[b] = sum over t of weights[b, t] * values[taps[b, t]], in each column."""

    taps: np.ndarray
    """(band, TAPS). The first is the band itself."""
    weights: np.ndarray
    """(band, TAPS + 1, column). The last is a factor for the band alone, where a tap is NaN."""

    def __call__(self, spectra: np.ndarray) -> np.ndarray:
        """Resample (..., band, column) spectra that have no gaps."""
        return np.asarray(
            sum(spectra[..., self.taps[:, t], :] * self.weights[:, t] for t in range(TAPS))
        )

    def lit(self, seen: np.ndarray, wanted: np.ndarray) -> "Resampling":
        """For spectra with structure, whose logarithm (band, column) is `seen` and is `wanted`."""
        sources = np.column_stack([self.taps, self.taps[:, 0]])
        return Resampling(self.taps, self.weights * np.exp(wanted[:, None] - seen[sources]))

    def among(self, live: np.ndarray, count: int) -> "Resampling":
        """For `count` bands, of which these are at the indexes `live`; the rest are copied."""
        taps = np.repeat(np.arange(count)[:, None], TAPS, axis=1)
        weights = np.zeros((count, *self.weights.shape[1:]), np.float32)
        weights[:, [0, TAPS]] = 1
        taps[live], weights[live] = live[self.taps], self.weights
        return Resampling(taps, weights)

    def around(self, dead: np.ndarray) -> "Resampling":
        """One that spreads nothing of the `dead` (band, column) detector elements."""
        alone = np.zeros_like(self.weights)
        alone[:, 0] = alone[:, TAPS] = np.where(dead, 1, self.weights[:, TAPS])
        touched = dead[self.taps].any(axis=1, keepdims=True)
        return Resampling(self.taps, np.where(touched, alone, self.weights))


def detectors(centres: np.ndarray) -> np.ndarray:
    """(band,): a number that rises wherever the wavelengths turn back, as at a second detector."""
    steps = np.diff(centres)
    turns = steps * np.sign(np.median(steps) if steps.size else 1) <= 0
    # Bands in no order at all are no sign of detectors.
    return np.cumsum([0, *turns]) if turns.sum() <= 4 else np.zeros(centres.size, int)


def interpolation(centres: np.ndarray, widths: np.ndarray, shifts: np.ndarray) -> Resampling:
    """For smooth spectra, and (band, column) shifts. With no shift it is exactly a copy."""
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
    # Only the change is estimated, so the noise term smooths nothing where there is no shift.
    change = covariance(places[:, :, None] + shifts[:, None]) - covariance(places[:, :, None])
    weights = np.ones((centres.size, TAPS + 1, shifts.shape[1]))
    weights[:, :TAPS] = np.linalg.inv(among) @ change
    weights[:, 0] += 1
    return Resampling(taps, weights)


def resample_block(
    block: np.ndarray, kept: np.ndarray, taps: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Resample a float32 (band, y, x) block, but for its `kept` pixels. NaN never spreads."""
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
