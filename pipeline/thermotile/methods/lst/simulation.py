"""Simulate what a sensor sees through many atmospheres, to fit methods and to find their errors.

The atmospheres are synthetic. They are drawn, with a fixed seed, from the shipped statistics.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from thermotile.errors import UsageError
from thermotile.kernels.radiometry import brightness_temperature
from thermotile.methods.lst.kernels.retrievals import MODEL_FLOOR
from thermotile.methods.thermal import tables
from thermotile.methods.thermal.passbands import Passband, passband_of
from thermotile.sensors.sensor_file import Sensor, SplitWindow
from thermotile.steps.conversions import thermal_constants

_PROFILES, _SURFACES = 1000, 3
_WETTEST_CM = 6.5
SURFACE_WARMTHS = (-5.0, 20.0)
"""The range of a surface's temperature, in K above the air's."""
_EMISSIVITY, _EMISSIVITY_DIFFERENCE = (0.94, 0.99), (-0.015, 0.01)
_WIDE_VIEW = 45.0
"""Degrees, up to which a split window is fitted for a scanner with pixels of 500 m or more."""
_ERROR_VIEW = 55.0


class Simulation(NamedTuple):
    """Arrays of (surface, profile), or (profile,). Lists have one array for each band."""

    kelvin: np.ndarray
    vapour: np.ndarray
    secant: np.ndarray
    emissivities: list[np.ndarray]
    radiances: list[np.ndarray]


@lru_cache(maxsize=16)
def simulate(passbands: tuple[Passband, ...], *widest_views: float) -> list[Simulation]:
    """Simulate one band, or a split window's two, at view angles up to each of `widest_views`.

    These are in degrees. All share their profiles and surfaces, and so most of the work.
    """
    random, shape = np.random.default_rng(0), (_SURFACES, _PROFILES)
    vapour = 0.05 + (_WETTEST_CM - 0.05) * random.beta(0.9, 1.7, _PROFILES)
    profile = tables.climatology().draw(vapour, random)
    secants = 1 / np.cos(np.radians(np.outer(widest_views, random.random(_PROFILES))))
    kelvin = profile.kelvin[:, 0] + random.uniform(*SURFACE_WARMTHS, shape)
    mean, difference = (random.uniform(*x, shape) for x in (_EMISSIVITY, _EMISSIVITY_DIFFERENCE))
    emissivities = [mean + difference / 2, mean - difference / 2][: len(passbands)]
    radiances = [
        band.radiance(profile, secants[:, None], kelvin, e)
        for band, e in zip(passbands, emissivities, strict=True)
    ]
    return [
        Simulation(kelvin, vapour, secant, emissivities, seen)
        for secant, *seen in zip(secants, *radiances, strict=True)
    ]


def fit_split_window(passbands: Sequence[Passband]) -> tuple[SplitWindow, float]:
    """Fit c0 to c6 for two bands by least squares. Also return the fit's RMSE in K."""
    view = _WIDE_VIEW if passbands[0].band.resolution >= 500 else 0.0
    (cases,) = simulate(tuple(passbands), view)
    first, second = (
        brightness_temperature(radiance, *thermal_constants(passband.band))
        for radiance, passband in zip(cases.radiances, passbands, strict=True)
    )
    dt, w = first - second, cases.vapour
    grey, de = 1 - np.mean(cases.emissivities, axis=0), np.subtract(*cases.emissivities)
    terms = np.stack([np.ones_like(dt), dt, dt**2, grey, grey * w, de, de * w], -1).reshape(-1, 7)
    c = np.linalg.lstsq(terms, (cases.kelvin - first).ravel())[0]
    c = np.array([float(f"{value:.4g}") for value in c])
    rmse = float(np.sqrt(np.mean((terms @ c - (cases.kelvin - first).ravel()) ** 2)))
    source = "Fitted with thermotile's band model"
    source += f", for views up to {view:g} degrees" if view else ""
    source += "" if all(p.is_measured for p in passbands) else ", with no response functions"
    return SplitWindow(c=tuple(c.tolist()), source=source), rmse


def fit_sensor(sensor: Sensor) -> tuple[SplitWindow, float]:
    """Fit the split window for a sensor's bands with the roles `thermal` and `thermal2`."""
    bands = [sensor.with_role(role) for role in ("thermal", "thermal2")]
    if None in bands:
        raise UsageError(
            f"a split window needs bands with the roles thermal and thermal2; {sensor.name} "
            f"has {', '.join(f'{b.name} ({b.role})' for b in sensor.bands.values())}"
        )
    return fit_split_window([passband_of(band.band(), sensor) for band in bands if band])


class MethodError(NamedTuple):
    """A method's standard error with exact inputs. Its variance is linear in `_error_terms`."""

    variances: tuple[float, ...]

    def __call__(self, vapour: Any, secant: Any) -> Any:
        square, slant = vapour * vapour, (secant - 1) ** 2
        at_nadir, by_slant = self.variances[:3], self.variances[3:]
        a, b, c = (own + more * slant for own, more in zip(at_nadir, by_slant, strict=True))
        return np.sqrt((c * square + b) * square + a)


def _error_terms(vapour: Any, secant: Any) -> list[Any]:
    square, slant = vapour * vapour, (secant - 1) ** 2
    return [1.0, square, square * square, slant, slant * square, slant * square * square]


def stated_error(kelvin: float) -> MethodError:
    return MethodError((kelvin**2, 0, 0, 4 * kelvin**2, 0, 0))


def simulated_error(
    passbands: Sequence[Passband], retrieve: Callable[[Simulation], np.ndarray]
) -> MethodError:
    """Find a method's error by water vapour and view angle. `retrieve` gives the method's LST."""
    terms, squares = [], []
    for cases in simulate(tuple(passbands), 0.0, _ERROR_VIEW):
        terms.append(np.stack(np.broadcast_arrays(*_error_terms(cases.vapour, cases.secant)), -1))
        squares.append(np.nan_to_num((retrieve(cases) - cases.kelvin) ** 2, nan=100).mean(axis=0))
    x, y = np.vstack(terms), np.concatenate(squares)
    variances = y.mean() / x.mean(axis=0) / x.shape[1]
    for _ in range(100):  # Maximum likelihood, by steps that keep each variance positive.
        expected = x @ variances
        variances *= (y / expected**2) @ x / ((1 / expected) @ x)
    variances[0] += MODEL_FLOOR**2
    return MethodError(tuple(variances.tolist()))
