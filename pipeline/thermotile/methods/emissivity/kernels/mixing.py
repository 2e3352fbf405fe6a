"""Emissivity from fractions, NDVI or class codes.

The functions give float32 emissivity (band, ...), its standard uncertainty (...) in the first
band, or both. A pixel is NaN where an input is.
"""

import math
from typing import Any

import numpy as np
from numpy import float32 as f32
from numpy.typing import ArrayLike

from thermotile import qa
from thermotile.kernels.jit import kernel
from thermotile.kernels.vectors import RUN, full, load_clipped, store_clipped, where

Result = tuple[np.ndarray, np.ndarray]

BARE_NDVI, FULL_NDVI = 0.2, 0.5
METAL_ERROR = 0.33
"""The RMS error of high albedo over the library's bright materials, with bare aluminium."""
_MIN_METAL_WEIGHT = 0.3
_MIN_COUNTED = 1e-3
"""The least sum of fractions that have an emissivity."""


def from_fractions(fractions: np.ndarray, values: ArrayLike) -> np.ndarray:
    """Sum each of the (member, ...) fractions times its emissivity (Mitraka et al. 2012).

    `values` is (member, band). A member with NaN, such as shade, is shared among the others.
    """
    table = np.array(values, f32, ndmin=2)
    emissivity = np.empty((table.shape[1], *fractions.shape[1:]), f32)
    _mix(_rows(fractions), np.flatnonzero(np.isfinite(table[:, 0])), table, _rows(emissivity))
    return emissivity


def error_from_fractions(
    fractions: np.ndarray,
    residual: np.ndarray | None = None,
    *,
    values: ArrayLike,
    spreads: ArrayLike,
    residual_gain: float = 0.0,
    may_be_metal: ArrayLike = False,
) -> np.ndarray:
    """Estimate the error of `from_fractions`.

    Parameters
    ----------
    fractions, values
        As in `from_fractions`.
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
    main = np.array(values, f32, ndmin=2)[:, 0]
    counted, error = np.isfinite(main), np.empty(fractions.shape[1:], f32)
    misfit = np.zeros(error.shape, f32) if residual is None else residual
    _mixing_error(
        _rows(fractions), np.flatnonzero(counted), np.asarray(spreads, f32),
        np.full(len(main), may_be_metal, bool), _flat(misfit), f32(residual_gain),
        np.ptp(main[counted]) / f32(2), _flat(error),
    )  # fmt: skip
    return error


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


def fill_masked(values: np.ndarray, flags: np.ndarray, defaults: np.ndarray) -> np.ndarray:
    """Give masked pixels of (band, ...) `values` their defaults in place, and return new flags.

    `defaults` (3, band) has the values of water, of snow, and of land that has no value, which is
    flagged `fallback`. A row of NaN leaves such pixels as they are. Unusable pixels become NaN, and
    any other NaN is flagged `no_result`.
    """
    result = np.empty(flags.shape, np.uint16)
    table = np.ascontiguousarray(defaults.T, f32)
    _fill_masked(_rows(values), flags.ravel(), table, result.reshape(-1))
    return result


def _flat(values: ArrayLike) -> np.ndarray:
    return np.asarray(values, f32).ravel()


def _rows(values: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(values, f32).reshape(len(values), -1)


@kernel(_nrt=False)
def _mix(fractions: Any, members: Any, values: Any, emissivity: Any) -> None:
    for i in range(0, fractions.shape[1], RUN):
        for band in range(len(emissivity)):
            shares = mixed = full(f32(0), RUN)
            for k in members:
                share = load_clipped(fractions, (k, i), RUN)
                shares += share
                mixed += share * values[k, band]
            store_clipped(
                emissivity, (band, i), where(shares > _MIN_COUNTED, mixed / shares, np.nan)
            )


@kernel(_nrt=False)
def _mixing_error(
    fractions: Any, members: Any, spreads: Any, metals: Any, residual: Any, gain: f32, cap: f32,
    error: Any,
) -> None:  # fmt: skip
    for i in range(0, error.size, RUN):
        extra = load_clipped(residual, (i,), RUN) * gain
        weight = min(max(extra / max(cap, 1e-6), _MIN_METAL_WEIGHT), 1)
        shares = variance = full(f32(0), RUN)
        for k in members:
            share = load_clipped(fractions, (k, i), RUN)
            shares += share
            variance += (share * spreads[k]) * (share * spreads[k])
            if metals[k]:
                metal = METAL_ERROR * weight * share * share * share
                variance += metal * metal
        extra = min(extra, cap)
        result = math.sqrt(variance / (shares * shares) + extra * extra)
        store_clipped(error, (i,), where(shares > _MIN_COUNTED, result, np.nan))


@kernel(_nrt=False)
def _ndvi(
    reds: Any, nirs: Any, rows: Any, bare_error: f32, full_error: f32, emissivity: Any, error: Any
) -> None:
    for i in range(0, error.size, RUN):
        red, nir = load_clipped(reds, (i,), RUN), load_clipped(nirs, (i,), RUN)
        index = (max(0, nir) - max(0, red)) / (max(0, nir) + max(0, red))
        scaled = min(1, max(0, (index - BARE_NDVI) * (1 / (FULL_NDVI - BARE_NDVI))))
        cover = scaled * scaled
        store_clipped(error, (i,), bare_error + (full_error - bare_error) * cover)
        for band in range(len(rows)):
            a, b, c, d, covered = rows[band]
            mixed = where(index > FULL_NDVI, covered, c + d * cover)
            store_clipped(emissivity, (band, i), where(index < BARE_NDVI, a + b * red, mixed))


@kernel(_nrt=False)
def _fill_masked(values: Any, flags: Any, defaults: Any, result: Any) -> None:
    for band in range(len(values)):
        out = values[band]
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
