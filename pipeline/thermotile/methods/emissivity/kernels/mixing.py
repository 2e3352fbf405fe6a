"""Emissivity from fractions, NDVI or class codes.

Each function gives float32 emissivity (band, ...) and its standard uncertainty (...) in the first
band. A pixel is NaN where an input is.
"""

from typing import Any

import numpy as np
from numpy import float32 as f32
from numpy.typing import ArrayLike

from thermotile import qa
from thermotile.kernels.jit import kernel

Result = tuple[np.ndarray, np.ndarray]

BARE_NDVI, FULL_NDVI = 0.2, 0.5
METAL_ERROR = 0.33
"""The RMS error of high albedo over the library's bright materials, with bare aluminium."""
_MIN_METAL_WEIGHT = 0.3
_RUN = 2048
"""Pixels worked on together, so that passes over several bands stay in the processor's cache."""


def from_fractions(
    fractions: np.ndarray,
    values: ArrayLike,
    spreads: ArrayLike,
    residual: np.ndarray | None = None,
    residual_gain: float = 0.0,
    may_be_metal: ArrayLike = False,
) -> Result:
    """Sum each fraction times its emissivity (Mitraka et al. 2012).

    Parameters
    ----------
    fractions
        (member, ...).
    values
        (member, band) emissivities. A member with NaN, such as shade, is shared among the others.
    spreads
        (member,) standard errors, taken to be independent.
    residual, residual_gain
        The unmixing residual (...), and the error for each unit of it. This error is limited to
        half the range of `values`.
    may_be_metal
        (member,): whether it may be bare metal, which is as bright as white paint. It then adds
        `METAL_ERROR` times its fraction cubed, because a large metal roof fills a pixel, while
        small ones average out. Where the endmembers fit well, only 30% of this counts. The power
        and that share are choices, not fits.
    """
    table = np.array(values, f32, ndmin=2)
    counted = np.isfinite(table[:, 0])
    shape = fractions.shape[1:]
    misfit = np.zeros(shape, f32) if residual is None else residual
    metals = np.flatnonzero(np.broadcast_to(may_be_metal, len(table)) & counted)
    emissivity, error = np.empty((table.shape[1], *shape), f32), np.empty(shape, f32)
    _mix(
        _rows(fractions), np.flatnonzero(counted), table, np.asarray(spreads, f32), metals,
        _flat(misfit), f32(residual_gain), np.ptp(table[counted, 0]) / f32(2),
        _rows(emissivity), _flat(error),
    )  # fmt: skip
    return emissivity, error


def from_ndvi(
    red: ArrayLike, nir: ArrayLike, rows: ArrayLike, errors: tuple[float, float] = (0.0, 0.0)
) -> Result:
    """Apply NDVI thresholds (Sobrino et al. 2008), from reflectances as fractions.

    Each of `rows` (band, 5) holds a, b, c, d, full: the emissivity is a + b red under NDVI 0.2,
    c + d Pv up to 0.5, and `full` above. `errors` are those of bare and of covered ground. A
    reflectance under zero counts as zero, and a pixel with two of them is NaN.
    """
    table, shape = np.array(rows, f32, ndmin=2), np.shape(red)
    emissivity, error = np.empty((len(table), *shape), f32), np.empty(shape, f32)
    _ndvi(_flat(red), _flat(nir), table, *map(f32, errors), _rows(emissivity), _flat(error))
    return emissivity, error


def from_classes(
    classes: np.ndarray, codes: ArrayLike, values: ArrayLike, spreads: ArrayLike
) -> Result:
    """Look each pixel's class up in `codes` (class,) for `values` (class, band); NaN if absent."""
    order = np.argsort(codes)
    known = np.asarray(codes, f32)[order]
    table = np.column_stack([values, spreads])[order]
    table = np.vstack([table, np.full(table.shape[1], np.nan)]).astype(f32).T
    index = np.minimum(np.searchsorted(known, classes), len(known) - 1)
    index[known[index] != classes] = len(known)
    return table[:-1].take(index, axis=1), table[-1].take(index)


def fill_masked(
    emissivity: np.ndarray, error: np.ndarray, flags: np.ndarray, defaults: np.ndarray
) -> np.ndarray:
    """Give masked pixels their default values in place, and return the new flags.

    `defaults` (3, band + 1) has the emissivities and error of water, of snow, and of land that
    has no value, which is flagged `fallback`. A row of NaN leaves such pixels as they are. Unusable
    pixels become NaN, and any other NaN is flagged `no_result`.
    """
    result = np.empty(flags.shape, np.uint16)
    table = np.ascontiguousarray(defaults.T, f32)
    _fill_masked(_rows(emissivity), _flat(error), flags.ravel(), table, result.reshape(-1))
    return result


def _flat(values: ArrayLike) -> np.ndarray:
    return np.asarray(values, f32).ravel()


def _rows(values: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(values, f32).reshape(len(values), -1)


@kernel()
def _mix(
    fractions: Any, members: Any, values: Any, spreads: Any, metals: Any, residual: Any,
    gain: f32, cap: f32, emissivity: Any, error: Any,
) -> None:  # fmt: skip
    scale = np.empty(_RUN, f32)
    for start in range(0, error.size, _RUN):
        stop = min(start + _RUN, error.size)
        variance, misfit, n = error[start:stop], residual[start:stop], stop - start
        variance[:] = 0
        scale[:] = 0
        for k in members:
            share, spread = fractions[k, start:stop], spreads[k]
            for i in range(n):
                scale[i] += share[i]
                variance[i] += (share[i] * spread) * (share[i] * spread)
        for k in metals:
            share, rate = fractions[k, start:stop], gain / max(cap, f32(1e-6))
            for i in range(n):
                weight = min(max(misfit[i] * rate, f32(_MIN_METAL_WEIGHT)), f32(1))
                metal = f32(METAL_ERROR) * weight * share[i] * share[i] * share[i]
                variance[i] += metal * metal
        for i in range(n):
            scale[i] = f32(1) / scale[i] if scale[i] > f32(1e-3) else f32(np.nan)
            extra = misfit[i] * gain if misfit[i] * gain < cap else cap
            variance[i] = np.sqrt(variance[i] * scale[i] * scale[i] + extra * extra)
        for band in range(len(emissivity)):
            total = emissivity[band, start:stop]
            total[:] = 0
            for k in members:
                share, value = fractions[k, start:stop], values[k, band]
                for i in range(n):
                    total[i] += share[i] * value
            for i in range(n):
                total[i] *= scale[i]


@kernel()
def _ndvi(
    red: Any, nir: Any, rows: Any, bare_error: f32, full_error: f32, emissivity: Any, error: Any
) -> None:
    index, cover = np.empty(_RUN, f32), np.empty(_RUN, f32)
    zero, one = f32(0), f32(1)
    for start in range(0, error.size, _RUN):
        stop = min(start + _RUN, error.size)
        reds, nirs, errors = red[start:stop], nir[start:stop], error[start:stop]
        for i in range(stop - start):
            r, n = zero if reds[i] < zero else reds[i], zero if nirs[i] < zero else nirs[i]
            index[i] = (n - r) / (n + r)
            x = (index[i] - f32(BARE_NDVI)) * f32(1 / (FULL_NDVI - BARE_NDVI))
            x = zero if x < zero else one if x > one else x
            cover[i] = x * x
            errors[i] = bare_error + (full_error - bare_error) * cover[i]
        for band in range(len(rows)):
            a, b, c, d, full = rows[band]
            out = emissivity[band, start:stop]
            for i in range(stop - start):
                mixed = full if index[i] > f32(FULL_NDVI) else c + d * cover[i]
                bare = a + b * reds[i]
                out[i] = bare if index[i] < f32(BARE_NDVI) else mixed


@kernel()
def _fill_masked(emissivity: Any, error: Any, flags: Any, defaults: Any, result: Any) -> None:
    for band in range(len(defaults) - 1, -1, -1):
        out = error if band == len(emissivity) else emissivity[band]
        water, snow, other = defaults[band]
        water_bit = qa.WATER if water == water else 0
        snow_bit = qa.SNOW if snow == snow else 0
        missing = np.uint16(qa.FALLBACK if other == other else qa.NO_RESULT)
        for i in range(out.size):
            bits, value = flags[i], out[i]
            value = water if bits & water_bit else value
            value = snow if bits & snow_bit else value
            usable, absent = (bits & qa.UNUSABLE) == 0, value != value
            out[i] = (other if absent else value) if usable else f32(np.nan)
            if band == 0:
                result[i] = bits | (missing if usable & absent else np.uint16(0))
