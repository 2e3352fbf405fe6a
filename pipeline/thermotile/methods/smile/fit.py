"""Fit a smile correction to a cube's moments, and collect the figures for its record."""

import contextlib
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from thermotile.kernels.mnf import Mnf, fit_mnf
from thermotile.kernels.moments import Moments
from thermotile.kernels.solar_spectrum import OXYGEN
from thermotile.methods.smile.kernels import correction as smile
from thermotile.methods.smile.kernels.correction import Cube, NoCorrectionError
from thermotile.methods.smile.kernels.resampling import Resampling
from thermotile.methods.smile.kernels.shifts import Shifts
from thermotile.methods.smile.kernels.tlsc import Trend, fit_trend, index_profile


@dataclass(frozen=True)
class Request:
    """The options and the bands. Wavelengths are in nm, and NaN for an unused band."""

    method: str
    centres: np.ndarray
    widths: np.ndarray
    column: int | Literal["auto"] | None
    index: float | None
    table: np.ndarray | None


@dataclass
class Fit:
    """The correction, if there is one, and what the step records about it."""

    correction: Resampling | np.ndarray | None = None
    """A resampling, or the (band, column) values that TLSC subtracts."""
    first_weights: np.ndarray | None = None
    """(band,) weights of the first MNF component, for the report."""
    used: dict[str, Any] = field(default_factory=dict)
    details: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def fit_smile(request: Request, daylight: np.ndarray, moments: Moments) -> Fit:
    """Fit the requested correction. If there is none, the result gives the reason."""
    fit = Fit()
    try:
        cube = smile.describe_cube(moments, request.centres, request.widths, daylight)
        mnf = None
        with contextlib.suppress(ValueError):
            mnf = fit_mnf(moments)
            fit.first_weights = mnf.weights[0]
        trend = _trend(cube, cube.spectra.means) if cube.window.size else None
        if trend is not None:
            fit.used |= {"trend": trend.coefficients, "r2": round(trend.r2, 4)}
            fit.used["spread_before"] = np.nanstd(trend.profile)
            fit.details |= {"profile": trend.profile, "trend": trend.line}
        if request.table is not None:
            means = _fit_table(fit, cube, request.table)
        else:
            means = _fit_oxygen_band(fit, cube, request, trend, mnf)
        if trend is not None:
            fit.details["profile_after"] = _trend(cube, means).profile
            fit.used["spread_after"] = np.nanstd(fit.details["profile_after"])
    except NoCorrectionError as reason:
        fit.correction, fit.used["reason"] = None, str(reason)
        fit.notes.append(f"The cube is unchanged, because {reason}.")
    return fit


def smile_profile(request: Request, daylight: np.ndarray, moments: Moments) -> np.ndarray | None:
    """Compute the smile index of each column, or return None if the cube has no usable one."""
    try:
        cube = smile.describe_cube(moments, request.centres, request.widths, daylight)
    except NoCorrectionError:
        return None
    return _trend(cube, cube.spectra.means).profile if cube.window.size else None


def _trend(cube: Cube, means: np.ndarray) -> Trend:
    return fit_trend(index_profile(means, cube.spectra.centres, cube.spectra.widths))


def _fit_table(fit: Fit, cube: Cube, table: np.ndarray) -> np.ndarray:
    """Fit the resampling for a table of shifts. Return the corrected column means."""
    measured = None
    with contextlib.suppress(NoCorrectionError):
        measured = smile.measure_shifts(cube)
    found = smile.resample_by_table(cube, table, measured)
    stated = found.shifts[np.argmin(np.abs(cube.spectra.centres - OXYGEN))]
    if measured is not None:
        gap = np.nanmean(stated - measured.measured)
        fit.details["measured"] = measured.measured + gap
    fit.correction, fit.details["shifts"] = found.resampling, stated
    fit.used |= {"wavelengths": "table", "shift_range": [stated.min(), stated.max()]}
    return found.means


def _fit_oxygen_band(
    fit: Fit, cube: Cube, request: Request, trend: Trend | None, mnf: Mnf | None
) -> np.ndarray:
    """Measure the shifts and fit the requested method. Return the corrected column means."""
    shifts = smile.measure_shifts(cube)
    assert trend is not None
    level, source = smile.nominal_level(shifts)
    column = request.column if isinstance(request.column, int) else trend.minimum_smile_column()
    column = column if request.index is None else trend.column_nearest(request.index)
    if request.column is not None or request.index is not None:
        if abs(gap := shifts.smooth[column] - level) > 0.1:
            fit.notes.append(
                f"Column {column} is kept, about {gap:+.2f} nm from the nominal bands."
            )
        level, source = shifts.smooth[column], f"column {column}"
    _record_shifts(fit, shifts, level, source)
    smile.require_smile(shifts)
    resampled = smile.resample_to_level(cube, shifts, level)
    if request.method == "resample":
        fit.correction = resampled.resampling
        fit.used["column"] = column if source.startswith("column") else smile.vertex_column(shifts)
        return resampled.means
    if mnf is None:
        raise NoCorrectionError("it has too few lines for an MNF")
    found = smile.checked_tlsc(cube, trend, column, mnf, resampled.means)
    fit.correction = found.update.astype(np.float32)
    fit.used |= {"column": column, "components": [k + 1 for k in found.components]}
    fit.used |= {"first_scales": found.first_scales, "scales": found.scales}
    return np.asarray(cube.spectra.means - found.update[cube.live])


def _record_shifts(fit: Fit, shifts: Shifts, level: float, source: str) -> None:
    smooth = shifts.smooth - level
    fit.details |= {"shifts": smooth, "measured": shifts.measured - level}
    fit.used |= {
        "wavelengths": source,
        "shift_range": np.round([smooth.min(), smooth.max()], 4),
        "shift_error": round(shifts.error, 4),
        "shifts": np.round(smooth, 4) if smooth.size <= 2048 else None,
    }
