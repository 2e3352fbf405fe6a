"""From a cube's moments to a correction of its smile, or to the reason why there is none.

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
    fitted_resampling,
    tabled_resampling,
)
from thermotile.methods.smile.kernels.resampling import Resampling
from thermotile.methods.smile.kernels.shifts import MAX_SHIFT, Shifts, find_shifts, oxygen_window
from thermotile.methods.smile.kernels.tlsc import RankOne, Trend, rank_one

MIN_COLUMNS = 12
MIN_SPREAD = 0.03
"""A smile whose standard deviation is less is left alone."""

_MIN_DEPTH = 0.05
_MAX_MISFIT = 0.1
_COMPONENTS = 12
_CLEAR_TREND = 0.8
_MIN_BENEFIT = 0.1
"""The share of the smile's squared error that TLSC must be expected to remove."""
_ENOUGH_BENEFIT = 0.7
"""Where one component removes this share, no other is touched."""


class NoCorrection(Exception):
    """The cube has no smile that the method can correct. The message says why."""


@dataclass(frozen=True)
class Cube:
    """What the fits know of a cube."""

    spectra: Spectra
    live: np.ndarray
    """The indexes of the bands in `spectra`. The others are dead, constant or not optical."""
    dead: np.ndarray
    """(live band, column): detector elements that give nothing."""
    count: int
    width_error: float
    daylight: np.ndarray

    @property
    def window(self) -> np.ndarray:
        return oxygen_window(self.spectra.centres, self.spectra.widths)


@dataclass(frozen=True)
class Resampled:
    resampling: Resampling
    """For all the cube's bands."""
    shifts: np.ndarray
    """(live band, column), as removed."""
    means: np.ndarray
    """(live band, column), afterwards."""


def describe_cube(
    moments: Moments, centres: np.ndarray, widths: np.ndarray, daylight: np.ndarray
) -> Cube:
    """Widths that are NaN are taken from the spacing of the bands, and then fitted."""
    columns = int(np.count_nonzero(moments.column_counts))
    if columns < MIN_COLUMNS:
        raise NoCorrection(f"{columns} columns have valid pixels, and a fit needs {MIN_COLUMNS}")
    live = np.flatnonzero((np.diag(moments.covariance) > 0) & (centres > 0))
    if live.size < 2:
        raise NoCorrection("its bands are constant")
    means = moments.column_means[live]
    with np.errstate(invalid="ignore"):
        dead = (means <= 0) & (np.nanpercentile(means, 5, axis=1, keepdims=True) > 0)
    dead[:, dead.mean(axis=0) > 0.2] = False
    if dead.any(axis=0).sum() < columns / 2:
        means = np.where(dead.any(axis=0), np.nan, means)
    cover = np.nan_to_num(moments.noise_covariance[np.ix_(live, live)])
    spectra = Spectra(
        centres[live], known_widths(centres, widths)[live], means, moments.column_counts, cover
    )
    width_error = 0.03 if widths[np.nanargmin(np.abs(centres - OXYGEN))] > 0 else 0.3
    return Cube(spectra, live, dead, centres.size, width_error, daylight)


def known_widths(centres: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """The widths, with the distance to the nearest band standing in for any that is NaN."""
    apart = np.abs(centres[:, None] - centres)
    return np.where(widths > 0, widths, np.where(apart > 0, apart, np.inf).min(axis=1).clip(max=50))


def measure(cube: Cube) -> Shifts:
    """The shifts in the oxygen band, whether or not they amount to a smile."""
    spectra, window = cube.spectra, cube.window
    if not window.size:
        raise NoCorrection("the bands around the oxygen absorption at 762 nm are dead")
    means = spectra.means[window]
    if (bright := int((means > 0).all(axis=0).sum())) < MIN_COLUMNS:
        raise NoCorrection(f"{bright} columns have light at 762 nm, and a fit needs {MIN_COLUMNS}")
    centres, widths = spectra.centres[window], spectra.widths[window]
    shifts = find_shifts(means, spectra.counts, centres, widths, cube.daylight, cube.width_error)
    if shifts.band.depth < _MIN_DEPTH:
        raise NoCorrection(
            "its spectra have no oxygen absorption at 762 nm, as after an atmospheric correction; "
            f"correct the radiance, or give {OPTION.shifts}"
        )
    if shifts.band.misfit > _MAX_MISFIT or np.abs(shifts.smooth).max() >= MAX_SHIFT:
        raise NoCorrection(
            f"its spectra near 762 nm miss the oxygen band's shape by {shifts.band.misfit:.0%} of "
            f"its depth; check the wavelengths and the calibration, or give {OPTION.shifts}"
        )
    return shifts


def require_smile(shifts: Shifts) -> None:
    if shifts.spread < MIN_SPREAD:
        raise NoCorrection(
            f"it has no smile: the oxygen band's position varies by {shifts.spread:.3f} nm (RMS)"
        )
    if shifts.spread < MIN_SPREAD / 2 + 3 * shifts.error:
        raise NoCorrection(
            f"no smile stands out: the oxygen band's position varies by {shifts.spread:.2f} nm "
            f"(RMS), and land cover and noise could account for {3 * shifts.error:.2f} nm"
        )


def nominal_level(shifts: Shifts) -> tuple[float, str]:
    """The value of `shifts.smooth` at which a column has the nominal wavelengths, and why.

    The oxygen band gives differences between columns ten times better than their common offset.
    So where the offset agrees with one of the ways in which producers state wavelengths, that
    one is taken.
    """
    x, smooth = np.flatnonzero(np.isfinite(shifts.measured)), shifts.smooth
    ways = {
        "vertex": (smooth[vertex(shifts)], 0.7),
        "mean": (smooth[x].mean(), 0.15),
        "centre": (smooth[(smooth.size - 1) // 2 : smooth.size // 2 + 1].mean(), 0.1),
    }
    levels, priors = np.array(list(ways.values())).T
    found, error = -shifts.band.offset, np.hypot(shifts.band.offset_error, 0.03)
    odds = priors * np.exp(-0.5 * ((levels - found) / error) ** 2) / error
    if odds.sum() < 0.01:
        return found, "oxygen band"
    # Ways that give nearly the same level vouch for each other.
    alike = np.abs(levels[:, None] - levels) < 0.1 * shifts.spread
    best = int(np.argmax(alike @ odds + odds * 1e-3))
    return float(levels[best]), list(ways)[best]


def vertex(shifts: Shifts) -> int:
    """The column at which the smile turns, or the edge that is nearer to doing so."""
    x = np.flatnonzero(np.isfinite(shifts.measured))
    return int(x[np.argmin(np.sign(np.polyfit(x, shifts.smooth[x], 2)[0]) * shifts.smooth[x])])


def resample_to(cube: Cube, shifts: Shifts, level: float) -> Resampled:
    """To the wavelengths of a column whose `shifts.smooth` is `level`."""
    inside = float(np.clip(level, shifts.smooth.min(), shifts.smooth.max()))
    spectra = cube.spectra
    widths = spectra.widths * shifts.band.width_factor
    fitted = Spectra(spectra.centres, widths, spectra.means, spectra.counts, spectra.cover)
    return _resampled(
        cube,
        *fitted_resampling(
            fitted, cube.daylight, shifts.band.depth, shifts.smooth - inside, inside - level
        ),
    )


def resample_by(cube: Cube, table: np.ndarray, measured: Shifts | None) -> Resampled:
    """By a (band, column) table of shifts, unless those `measured` show that it does not apply."""
    table = table[cube.live]
    if not table.any():
        raise NoCorrection("every shift in the table is 0")
    if measured is not None:
        x = np.isfinite(measured.measured)
        stated = table[np.argmin(np.abs(cube.spectra.centres - OXYGEN)), x]
        left = float((measured.smooth[x] - stated).std())
        if left > measured.spread + MIN_SPREAD and left > 3 * measured.error:
            raise NoCorrection(
                f"the table would leave shifts of {left:.2f} nm (RMS) in the oxygen band, which "
                f"now has {measured.spread:.2f} nm; the cube may be corrected already, or the "
                "table's sign or columns reversed (a shift is true less nominal wavelength)"
            )
    return _resampled(cube, tabled_resampling(cube.spectra, cube.daylight, table), table)


def _resampled(cube: Cube, resampling: Resampling, shifts: np.ndarray) -> Resampled:
    whole = resampling.around(cube.dead).among(cube.live, cube.count)
    return Resampled(whole, shifts, resampling(cube.spectra.means))


def checked_tlsc(cube: Cube, trend: Trend, column: int, mnf: Mnf, truth: np.ndarray) -> RankOne:
    """TLSC in the first component that holds the smile, judged by the column means' `truth`.

    A flatter index proves nothing, as the index also follows land cover. But an update that is
    constant down a column changes the cube's squared error by just what it does to that of the
    column means, and resampling estimates their true values.
    """
    spectra = cube.spectra
    means = np.zeros((cube.count, spectra.means.shape[1]))
    means[cube.live] = spectra.means
    smile = np.nan_to_num(spectra.means - truth)
    ranges = [spectra.centres > 0, (spectra.centres > 750) & (spectra.centres < 890)]

    def benefit(found: RankOne) -> float:
        left = (smile - found.update[cube.live]) ** 2 @ spectra.shares
        return min(1 - left[r].sum() / (smile[r] ** 2 @ spectra.shares).sum() for r in ranges)

    def best_of(profiles: np.ndarray) -> RankOne:
        count = min(_COMPONENTS, len(mnf.eigenvalues))
        options = [rank_one(trend, column, profiles, mnf, k) for k in range(count)]
        chosen = max(options, key=benefit)
        chosen = options[0] if benefit(options[0]) >= 0.8 * benefit(chosen) else chosen
        # Over coherent ground the smile can be split among components, and no one serves alone.
        sums = [*accumulate(options), *accumulate(options[1:]), *accumulate(options[2:])]
        best = max(map(benefit, sums))
        if benefit(chosen) >= min(_ENOUGH_BENEFIT, best - _MIN_BENEFIT):
            return chosen
        good = (found for found in sums if benefit(found) > best - 0.02)
        return min(good, key=lambda found: len(found.components))

    chosen = best_of(means)
    # A brightness gradient is in the components too. The scale is then refined on the smile alone.
    if not benefit(chosen) >= _MIN_BENEFIT and trend.r2 > _CLEAR_TREND:
        means[cube.live] = smile
        chosen = best_of(means)
    if not benefit(chosen) >= _MIN_BENEFIT:
        raise NoCorrection(
            "no MNF component holds the smile apart from land cover and brightness, so TLSC would "
            f"not lower the error; use {OPTION.method} resample"
        )
    return chosen
