"""Land surface temperature from thermal radiance, with its first-order uncertainty.

Every function takes arrays of one shape, or numbers in place of any but the radiances, and gives
float32 LST and standard uncertainty in K. Radiance is in W m-2 sr-1 um-1 and water vapour in cm.
A pixel is NaN where an input is, or where the surface's own radiance is not positive.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.extending import overload
from numpy import float32 as f32
from numpy.typing import ArrayLike

from thermotile import qa
from thermotile.kernels.jit import kernel

Result = tuple[np.ndarray, np.ndarray]

USUAL_KELVIN = (200.0, 350.0)
"""Beyond these a temperature is flagged; beyond POSSIBLE_KELVIN it is no result."""
POSSIBLE_KELVIN = (120.0, 600.0)
DIFFERENCE_SHARE = 0.5
"""The error of two bands' emissivity difference, over that of one band's emissivity."""


class ThermalBand(NamedTuple):
    k1: float
    k2: float
    noise: float = 0.0
    """K."""


class Estimate(NamedTuple):
    """A number or an array, and its standard uncertainty."""

    value: ArrayLike
    error: ArrayLike = 0.0


def single_channel(
    radiance: ArrayLike,
    emissivity: Estimate,
    vapour: Estimate,
    band: ThermalBand,
    psi: ArrayLike,
    b: float | None = None,
) -> Result:
    """Jimenez-Munoz & Sobrino 2003. Row i of `psi` (3, 3) times (w^2, w, 1) is function i.

    Planck's law is linearised with gamma = T^2 / (b L), or by its exact slope if `b` is None.
    """
    slope = (band.k2, 1 / band.k1) if b is None else (b, 0.0)
    numbers = _floats(*band, *slope), _floats(*np.ravel(psi))
    return _run(_single_channel, radiance, (*emissivity, *vapour), *numbers)


def mono_window(
    radiance: ArrayLike,
    emissivity: Estimate,
    vapour: Estimate,
    band: ThermalBand,
    rows: ArrayLike,
    class_width: float = 0.6,
) -> Result:
    """Ermida et al. 2020: (A T + B) / e + C, with `rows` (class, 3) by water vapour."""
    table = np.asarray(rows, float)
    table = np.hstack([table, _local_slopes(table) / class_width]).astype(f32)
    numbers = _floats(*band, 1 / class_width)
    return _run(_mono_window, radiance, (*emissivity, *vapour), numbers, table)


def split_window(
    radiances: Sequence[ArrayLike],
    emissivities: Sequence[ArrayLike],
    emissivity_error: ArrayLike,
    vapour: Estimate,
    bands: Sequence[ThermalBand],
    c: Sequence[float],
    method_error: ArrayLike = 0.0,
) -> Result:
    """Jimenez-Munoz & Sobrino 2008. Each pair has the band near 11 um first; `c` is c0 to c6."""
    inputs = radiances[1], *emissivities, emissivity_error, *vapour, method_error
    return _run(_split_window, radiances[0], inputs, _floats(*bands[0], *bands[1]), _floats(*c))


def radiative_transfer(
    radiance: ArrayLike,
    emissivity: Estimate,
    transmittance: ArrayLike,
    upwelling: ArrayLike,
    downwelling: ArrayLike,
    band: ThermalBand,
) -> Result:
    """The exact inverse of L = tau (e B + (1 - e) Ldown) + Lup.

    The atmosphere is taken as known to 10% in what it absorbs and to 1 K in its temperature.
    """
    inputs = *emissivity, transmittance, upwelling, downwelling
    return _run(_radiative_transfer, radiance, inputs, _floats(*band))


def mcsst(
    first: np.ndarray, second: np.ndarray, view_zenith: ArrayLike, b: Sequence[float]
) -> np.ndarray:
    """Sea temperature in K, with no uncertainty, from brightness temperatures at 11 and 12 um.

    `b` is b1, b2, b3 and b0 of McClain et al. 1985, which give Celsius. The zenith is in degrees.
    """
    path = 1 / np.cos(np.radians(view_zenith)) - 1
    celsius = b[0] * first.astype(float) + (b[1] + b[2] * path) * (first - second) + b[3]
    return np.asarray(celsius + 273.15, f32)


def screen(lst: np.ndarray, error: np.ndarray, flags: np.ndarray, marks: Any = 0) -> np.ndarray:
    """Blank unusable and impossible pixels in place, and give the flags that say why.

    `marks` are further flags for the usable pixels.
    """
    if np.any(marks):
        flags = flags | (flags & qa.UNUSABLE == 0) * np.asarray(marks, np.uint16)
    result = np.empty(flags.shape, np.uint16)
    limits = _floats(*USUAL_KELVIN, *POSSIBLE_KELVIN)
    _screen(lst.reshape(-1), error.reshape(-1), flags.ravel(), limits, result.reshape(-1))
    return result


def _floats(*values: float) -> tuple[f32, ...]:
    return tuple(map(f32, values))


def _run(function: Any, radiance: ArrayLike, inputs: Sequence[ArrayLike], *numbers: Any) -> Result:
    shape = np.broadcast_shapes(*map(np.shape, (radiance, *inputs)))

    def flat(values: ArrayLike) -> np.ndarray:
        array = np.asarray(values, f32)
        return (array if array.shape == shape else np.broadcast_to(array, shape).copy()).ravel()

    given = [flat(x) if np.ndim(x) else f32(np.asarray(x)) for x in inputs]
    lst, error = np.empty(shape, f32), np.empty(shape, f32)
    function(flat(radiance), *given, *numbers, lst.reshape(-1), error.reshape(-1))
    return lst, error


def _local_slopes(table: np.ndarray) -> np.ndarray:
    """The change of each coefficient from class to class, fitted over five: tables are ragged."""
    slopes = np.zeros_like(table)
    for row in range(len(table) if len(table) > 1 else 0):
        near = np.arange(max(row - 2, 0), min(row + 3, len(table)))
        offsets = near - near.mean()
        slopes[row] = offsets @ table[near] / (offsets @ offsets)
    return slopes


def _at(values: Any, i: int) -> Any:
    """Element `i` of an array, or the number that stands for all its elements."""
    return values[i] if np.ndim(values) else values


@overload(_at)
def _compiled_at(values, i):  # type: ignore[no-untyped-def]
    if isinstance(values, numba.types.Array):
        return lambda values, i: values[i]
    return lambda values, i: values


@kernel(inline="always")
def _temperature(radiance: f32, k1: f32, k2: f32) -> f32:
    """Planck's inverse, with a logarithm of our own: a call to libm's stops vectorisation."""
    bits = f32(k1 / radiance + f32(1)).view(np.int32)
    exponent = np.int32(np.int32(bits - np.int32(0x3F3504F3)) >> np.int32(23))
    mantissa = np.int32(bits - np.int32(exponent << np.int32(23))).view(f32)
    s = (mantissa - f32(1)) / (mantissa + f32(1))
    z = s * s
    series = s * (f32(2) + z * (f32(2 / 3) + z * (f32(2 / 5) + z * f32(2 / 7))))
    value = k2 / (f32(exponent) * f32(0.6931471805599453) + series)
    return value if radiance > f32(0) else f32(np.nan)


@kernel(inline="always")
def _one_band_error(w: f32, correction: f32) -> f32:
    """What water vapour alone cannot say of the atmosphere.

    Its temperature gives 1 K at 2 cm, and 4 K at 5 cm. What it absorbs is known to 20%, half as
    well as that of a given atmosphere, and so is the `correction` for it, in K.
    """
    return _hypot(f32(0.4) + f32(0.15) * w * w, f32(0.2) * correction, f32(0), f32(0))


@kernel(inline="always")
def _hypot(a: f32, b: f32, c: f32, d: f32) -> f32:
    return np.sqrt(a * a + b * b + c * c + d * d)


@kernel()
def _single_channel(
    radiance: Any, e_all: Any, e_error: Any, w_all: Any, w_error: Any,
    numbers: Any, p: Any, lst: Any, error: Any,
) -> None:  # fmt: skip
    k1, k2, noise, b, curvature = numbers
    for i in range(radiance.size):
        x, w, per_e = radiance[i], _at(w_all, i), f32(1) / _at(e_all, i)
        t = _temperature(x, k1, k2)
        gamma = t * t / (b * x * (f32(1) + curvature * x))
        psi1 = (p[0] * w + p[1]) * w + p[2]
        emitted = (psi1 * x + (p[3] * w + p[4]) * w + p[5]) * per_e
        surface = emitted + (p[6] * w + p[7]) * w + p[8]
        lst[i] = t + gamma * (surface - x) if surface > f32(0) else f32(np.nan)
        by_w = ((p[0] * (w + w) + p[1]) * x + p[3] * (w + w) + p[4]) * per_e + p[6] * (w + w) + p[7]
        error[i] = _hypot(
            noise * psi1 * per_e,
            gamma * emitted * per_e * _at(e_error, i),
            gamma * by_w * _at(w_error, i),
            _one_band_error(w, gamma * (surface - x - emitted * (f32(1) - _at(e_all, i)))),
        )


@kernel()
def _mono_window(
    radiance: Any, e_all: Any, e_error: Any, w_all: Any, w_error: Any,
    numbers: Any, table: Any, lst: Any, error: Any,
) -> None:  # fmt: skip
    k1, k2, noise, per_width = numbers
    for i in range(radiance.size):
        lst[i] = _temperature(radiance[i], k1, k2)
    start = 0
    while start < radiance.size:
        # Neighbours share a class, and a run of one class vectorises.
        row, stop = _run_of_class(w_all, start, radiance.size, per_width, len(table) - 1)
        a, b, c, da, db, dc = table[row]
        for i in range(np.uintp(start), np.uintp(stop)):
            t, w, per_e = lst[i], _at(w_all, i), f32(1) / _at(e_all, i)
            scaled = (a * t + b) * per_e
            lst[i] = scaled + c + f32(0) * w
            error[i] = _hypot(
                noise * a * per_e,
                scaled * per_e * _at(e_error, i),
                ((da * t + db) * per_e + dc) * _at(w_error, i),
                _one_band_error(w, a * t + b + c - t),
            )
        start = stop


@kernel()
def _run_of_class(w: Any, start: int, size: int, per_width: f32, last: int) -> tuple[int, int]:
    # The margin keeps a class's upper limit, such as 1.2, in that class whatever the rounding.
    position = _at(w, start) * per_width - f32(1e-5)
    row = int(min(position, f32(last))) if position > 0 else 0
    low = f32(row) if row else f32(-np.inf)
    high = f32(row + 1) if row < last else f32(np.inf)
    for stop in range(start + 1, size):
        position = _at(w, stop) * per_width - f32(1e-5)
        if position < low or position >= high:
            return row, stop
    return row, size


@kernel()
def _split_window(
    first: Any, second: Any, e_first: Any, e_second: Any, e_error: Any, w_all: Any, w_error: Any,
    method_error: Any, numbers: Any, c: Any, lst: Any, error: Any,
) -> None:  # fmt: skip
    k1i, k2i, noise_i, k1j, k2j, noise_j = numbers
    for i in range(first.size):
        t = _temperature(first[i], k1i, k2i)
        dt = t - _temperature(_at(second, i), k1j, k2j)
        ei, ej, w = _at(e_first, i), _at(e_second, i), _at(w_all, i)
        grey, de = f32(1) - f32(0.5) * (ei + ej), ei - ej
        by_e, by_de = c[3] + c[4] * w, c[5] + c[6] * w
        lst[i] = t + ((c[1] + c[2] * dt) * dt + c[0] + by_e * grey + by_de * de)
        by_dt = c[1] + f32(2) * c[2] * dt
        ni, nj = (f32(1) + by_dt) * noise_i, by_dt * noise_j
        se, sw, sm = (
            _at(e_error, i),
            (c[4] * grey + c[6] * de) * _at(w_error, i),
            _at(method_error, i),
        )
        by_both = by_e * by_e + by_de * by_de * f32(DIFFERENCE_SHARE**2)
        error[i] = np.sqrt(ni * ni + nj * nj + by_both * se * se + sw * sw + sm * sm)


@kernel()
def _radiative_transfer(
    radiance: Any, e_all: Any, e_error: Any, transmittance: Any, upwelling: Any, downwelling: Any,
    numbers: Any, lst: Any, error: Any,
) -> None:  # fmt: skip
    k1, k2, noise = numbers
    for i in range(radiance.size):
        tau, up, down = _at(transmittance, i), _at(upwelling, i), _at(downwelling, i)
        per_e, per_tau = f32(1) / _at(e_all, i), f32(1) / tau
        leaving = (radiance[i] - up) * per_tau
        black = (leaving - down) * per_e + down
        t = _temperature(black, k1, k2)
        lst[i] = t if tau > f32(0) else f32(np.nan)
        gamma = t * t * k1 * per_e / (k2 * black * (k1 + black))
        absorbed = f32(1) - tau
        error[i] = _hypot(
            noise * per_tau * per_e,
            gamma * (black - down) * _at(e_error, i),
            gamma * (absorbed * leaving - up) * per_tau * f32(0.1),
            absorbed * per_tau * per_e,
        )


@kernel()
def _screen(lst: Any, error: Any, flags: Any, limits: Any, result: Any) -> None:
    cool, warm, coldest, hottest = limits
    for i in range(lst.size):
        t, usable = lst[i], (flags[i] & qa.UNUSABLE) == 0
        good = usable & (t >= coldest) & (t <= hottest)
        lost = np.uint16(qa.NO_RESULT if usable & (not good) else 0)
        odd = np.uint16(qa.OUT_OF_RANGE if usable & ((t < cool) | (t > warm)) else 0)
        result[i] = flags[i] | lost | odd
        lst[i] = t if good else f32(np.nan)
        error[i] = (error[i] if error[i] < f32(99) else f32(99)) if good else f32(np.nan)
