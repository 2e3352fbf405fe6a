"""Measure a cube's smile and build its correction, or raise the reason why there is none.

Wavelengths, widths and shifts are in nm.
"""

from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from thermotile.errors import OPTION
from thermotile.kernels.mnf import Mnf
from thermotile.kernels.moments import Moments
from thermotile.kernels.solar_spectrum import OXYGEN
from thermotile.methods.smile.kernels.radiance_model import (
    Spectra,
    fit_resampling,
    table_resampling,
)
from thermotile.methods.smile.kernels.resampling import Resampling
from thermotile.methods.smile.kernels.shifts import MAX_SHIFT, Shifts, find_shifts, oxygen_window
from thermotile.methods.smile.kernels.tlsc import TlscUpdate, Trend, fit_update

MIN_COLUMNS = 12
MIN_SPREAD = 0.03
"""A smile with a smaller standard deviation is not corrected."""

_MIN_DEPTH = 0.05
_MAX_MISFIT = 0.1
_MAX_COMPONENTS = 12
_MIN_TREND_R2 = 0.8
_MIN_BENEFIT = 0.1
"""The fraction of the smile's squared error that TLSC must be expected to remove."""
_ENOUGH_BENEFIT = 0.7
"""If one component removes this fraction, the other components are left unchanged."""


class NoCorrectionError(Exception):
    """The cube has no smile that the method can correct. The message says why."""


@dataclass(frozen=True)
class Cube:
    """The statistics of a cube that the fits use."""

    spectra: Spectra
    live: np.ndarray
    """The indexes of the bands in `spectra`. The others are dead, constant or not optical."""
    dead: np.ndarray
    """(live band, column) booleans: detector elements that give no signal."""
    count: int
    """The number of bands in the cube, live or not."""
    width_error: float
    """The relative uncertainty of the band widths."""
    daylight: np.ndarray

    @property
    def window(self) -> np.ndarray:
        """List the live bands around the oxygen absorption, as `oxygen_window` does."""
        return oxygen_window(self.spectra.centres, self.spectra.widths)


@dataclass(frozen=True)
class Resampled:
    """A fitted resampling, and its effect on the column means."""

    resampling: Resampling
    """The resampling of all the cube's bands."""
    shifts: np.ndarray
    """(live band, column) shifts that are removed."""
    means: np.ndarray
    """(live band, column) means after the correction."""


def describe_cube(
    moments: Moments, centres: np.ndarray, widths: np.ndarray, daylight: np.ndarray
) -> Cube:
    """Select the live bands and columns, and collect their statistics.

    Parameters
    ----------
    moments
        The moments of the whole cube.
    centres
        (band,) wavelengths. A band with NaN is left out.
    widths
        (band,) widths. NaN is replaced by the spacing of the bands, and fitted later.
    daylight
        The reference spectrum, as in `kernels.solar_spectrum`.
    """
    columns = int(np.count_nonzero(moments.column_counts))
    if columns < MIN_COLUMNS:
        raise NoCorrectionError(
            f"{columns} columns have valid pixels, and a fit needs {MIN_COLUMNS}"
        )
    live = np.flatnonzero((np.diag(moments.covariance) > 0) & (centres > 0))
    if live.size < 2:
        raise NoCorrectionError("its bands are constant")
    means = moments.column_means[live]
    with np.errstate(invalid="ignore"):
        dead = (means <= 0) & (np.nanpercentile(means, 5, axis=1, keepdims=True) > 0)
    dead[:, dead.mean(axis=0) > 0.2] = False
    if dead.any(axis=0).sum() < columns / 2:
        means = np.where(dead.any(axis=0), np.nan, means)
    land_cover = np.nan_to_num(moments.noise_covariance[np.ix_(live, live)])
    spectra = Spectra(
        centres[live],
        fill_unknown_widths(centres, widths)[live],
        means,
        moments.column_counts,
        land_cover,
    )
    width_error = 0.03 if widths[np.nanargmin(np.abs(centres - OXYGEN))] > 0 else 0.3
    return Cube(spectra, live, dead, centres.size, width_error, daylight)


def fill_unknown_widths(centres: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """Replace each width that is NaN by the distance to the nearest band, up to 50 nm."""
    apart = np.abs(centres[:, None] - centres)
    return np.where(widths > 0, widths, np.where(apart > 0, apart, np.inf).min(axis=1).clip(max=50))


def measure_shifts(cube: Cube) -> Shifts:
    """Measure each column's shift in the oxygen band, even if it is too small to correct."""
    spectra, window = cube.spectra, cube.window
    if not window.size:
        raise NoCorrectionError("the bands around the oxygen absorption at 762 nm are dead")
    means = spectra.means[window]
    if (bright := int((means > 0).all(axis=0).sum())) < MIN_COLUMNS:
        raise NoCorrectionError(
            f"{bright} columns have light at 762 nm, and a fit needs {MIN_COLUMNS}"
        )
    centres, widths = spectra.centres[window], spectra.widths[window]
    shifts = find_shifts(means, spectra.counts, centres, widths, cube.daylight, cube.width_error)
    if shifts.band.depth < _MIN_DEPTH:
        raise NoCorrectionError(
            "its spectra have no oxygen absorption at 762 nm, as after an atmospheric correction; "
            f"correct the radiance, or give {OPTION.shifts}"
        )
    if shifts.band.misfit > _MAX_MISFIT or np.abs(shifts.smooth).max() >= MAX_SHIFT:
        raise NoCorrectionError(
            f"its spectra near 762 nm differ from the oxygen band by {shifts.band.misfit:.0%} of "
            f"its depth; check the wavelengths and the calibration, or give {OPTION.shifts}"
        )
    return shifts


def require_smile(shifts: Shifts) -> None:
    """Raise NoCorrectionError unless the shifts are clearly larger than their uncertainty."""
    if shifts.spread < MIN_SPREAD:
        raise NoCorrectionError(
            f"it has no smile: the oxygen band's position varies by {shifts.spread:.3f} nm (RMS)"
        )
    if shifts.spread < MIN_SPREAD / 2 + 3 * shifts.error:
        raise NoCorrectionError(
            f"it has no clear smile: the oxygen band's position varies by {shifts.spread:.2f} nm "
            f"(RMS), and land cover and noise could account for {3 * shifts.error:.2f} nm"
        )


def nominal_level(shifts: Shifts) -> tuple[float, str]:
    """Find the value of `shifts.smooth` at which a column has the nominal wavelengths.

    Returns the value and the name of its source. The oxygen band gives the differences between
    columns ten times more precisely than their common offset. Producers state the wavelengths of
    the smile's vertex, of its mean, or of the centre column. If the measured offset agrees with one
    of these conventions, that one is used.
    """
    x, smooth = np.flatnonzero(np.isfinite(shifts.measured)), shifts.smooth
    conventions = {
        "vertex": (smooth[vertex_column(shifts)], 0.7),
        "mean": (smooth[x].mean(), 0.15),
        "centre": (smooth[(smooth.size - 1) // 2 : smooth.size // 2 + 1].mean(), 0.1),
    }
    levels, priors = np.array(list(conventions.values())).T
    found, error = -shifts.band.offset, np.hypot(shifts.band.offset_error, 0.03)
    odds = priors * np.exp(-0.5 * ((levels - found) / error) ** 2) / error
    if odds.sum() < 0.01:
        return found, "oxygen band"
    # Conventions that give nearly the same level add their probabilities together.
    alike = np.abs(levels[:, None] - levels) < 0.1 * shifts.spread
    best = int(np.argmax(alike @ odds + odds * 1e-3))
    return float(levels[best]), list(conventions)[best]


def vertex_column(shifts: Shifts) -> int:
    """Find the column at the smile's vertex, or the nearer edge if the vertex lies outside."""
    x = np.flatnonzero(np.isfinite(shifts.measured))
    return int(x[np.argmin(np.sign(np.polyfit(x, shifts.smooth[x], 2)[0]) * shifts.smooth[x])])


def resample_to_level(cube: Cube, shifts: Shifts, level: float) -> Resampled:
    """Fit the resampling to the wavelengths of a column whose `shifts.smooth` is `level`."""
    inside = float(np.clip(level, shifts.smooth.min(), shifts.smooth.max()))
    spectra = cube.spectra
    widths = spectra.widths * shifts.band.width_factor
    fitted = Spectra(spectra.centres, widths, spectra.means, spectra.counts, spectra.land_cover)
    return _resampled(
        cube,
        *fit_resampling(
            fitted, cube.daylight, shifts.band.depth, shifts.smooth - inside, inside - level
        ),
    )


def resample_by_table(cube: Cube, table: np.ndarray, measured: Shifts | None) -> Resampled:
    """Fit the resampling for a (band, column) table of shifts.

    Raises NoCorrectionError if the `measured` shifts show that the table would add to the smile.
    """
    table = table[cube.live]
    if not table.any():
        raise NoCorrectionError("every shift in the table is 0")
    if measured is not None:
        x = np.isfinite(measured.measured)
        stated = table[np.argmin(np.abs(cube.spectra.centres - OXYGEN)), x]
        residual = float((measured.smooth[x] - stated).std())
        if residual > measured.spread + MIN_SPREAD and residual > 3 * measured.error:
            raise NoCorrectionError(
                f"the table would leave shifts of {residual:.2f} nm (RMS) in the oxygen band, "
                f"which now has {measured.spread:.2f} nm; the cube may be corrected already, or "
                "the table's sign or columns reversed (a shift is true minus nominal wavelength)"
            )
    return _resampled(cube, table_resampling(cube.spectra, cube.daylight, table), table)


def _resampled(cube: Cube, resampling: Resampling, shifts: np.ndarray) -> Resampled:
    whole = resampling.skip_dead(cube.dead).for_all_bands(cube.live, cube.count)
    return Resampled(whole, shifts, resampling(cube.spectra.means))


def checked_tlsc(cube: Cube, trend: Trend, column: int, mnf: Mnf, truth: np.ndarray) -> TlscUpdate:
    """Fit TLSC in the MNF components that hold the smile, and check that it lowers the error.

    A flatter index proves nothing, because the index also follows land cover. The check uses the
    column means instead. An update that is constant along each column changes the cube's squared
    error exactly as it changes that of the column means.

    Parameters
    ----------
    cube, mnf
        The cube's statistics and its MNF transform.
    trend
        The trend line of the smile index.
    column
        The column to leave unchanged.
    truth
        (live band, column) means without smile, as resampling estimates them.
    """
    spectra = cube.spectra
    means = np.zeros((cube.count, spectra.means.shape[1]))
    means[cube.live] = spectra.means
    smile = np.nan_to_num(spectra.means - truth)
    ranges = [spectra.centres > 0, (spectra.centres > 750) & (spectra.centres < 890)]

    def benefit(found: TlscUpdate) -> float:
        residual = (smile - found.update[cube.live]) ** 2 @ spectra.column_weights
        return min(
            1 - residual[r].sum() / (smile[r] ** 2 @ spectra.column_weights).sum() for r in ranges
        )

    def best_of(profiles: np.ndarray) -> TlscUpdate:
        count = min(_MAX_COMPONENTS, len(mnf.eigenvalues))
        options = [fit_update(trend, column, profiles, mnf, k) for k in range(count)]
        chosen = max(options, key=benefit)
        chosen = options[0] if benefit(options[0]) >= 0.8 * benefit(chosen) else chosen
        # Where neighbouring columns see similar ground, several components may share the smile.
        sums = [*accumulate(options), *accumulate(options[1:]), *accumulate(options[2:])]
        best = max(map(benefit, sums))
        if benefit(chosen) >= min(_ENOUGH_BENEFIT, best - _MIN_BENEFIT):
            return chosen
        good = (found for found in sums if benefit(found) > best - 0.02)
        return min(good, key=lambda found: len(found.components))

    chosen = best_of(means)
    # The components may also hold a brightness gradient. Then fit the scale to the smile alone.
    if not benefit(chosen) >= _MIN_BENEFIT and trend.r2 > _MIN_TREND_R2:
        means[cube.live] = smile
        chosen = best_of(means)
    if not benefit(chosen) >= _MIN_BENEFIT:
        raise NoCorrectionError(
            "no MNF component separates the smile from land cover and brightness, so TLSC would "
            f"not lower the error; use {OPTION.method} resample"
        )
    return chosen
