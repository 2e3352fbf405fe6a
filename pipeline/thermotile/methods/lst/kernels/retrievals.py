"""Retrieve land surface temperature from thermal radiance, with its first-order errors.

Every retrieval takes arrays of one shape, or numbers in place of any but the radiances. It returns
float32 LST, and its errors as (source, ...) in the order of ERROR_SOURCES, both in K. An error may
have either sign. Radiance is in W m-2 sr-1 um-1 and water vapour in cm. A pixel is NaN where an
input is, or where the surface's own radiance is not positive. If the emissivity's error is None,
only LST is computed, and the errors are None.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.extending import overload
from numpy import float32 as f32
from numpy.typing import ArrayLike

from thermotile import qa
from thermotile.kernels.jit import kernel

Result = tuple[np.ndarray, Any]

ERROR_SOURCES = ("noise", "emissivity", "water_vapour", "air_temperature", "method", "cloud")
"""No retrieval knows of cloud, so each leaves that error at 0."""
MODEL_FLOOR = 0.25
"""K: how far the band model is from MODTRAN in dry air, where the continuum adds no error."""
USUAL_KELVIN = (200.0, 350.0)
"""Beyond these a temperature is flagged; beyond POSSIBLE_KELVIN it is no result."""
POSSIBLE_KELVIN = (120.0, 600.0)
DIFFERENCE_SHARE = 0.5
"""The error of two bands' emissivity difference, over that of one band's emissivity."""

_RUN = 2048
"""Pixels whose sums stay in the processor's cache."""
_FEW = 4096
"""Up to so many values, a number is repeated as an array. Each mix of arrays and numbers is
compiled and loaded by itself, and the trial runs that choose a method should add none."""


class ThermalBand(NamedTuple):
    k1: float
    k2: float
    noise: float = 0.0
    """K."""


class Estimate(NamedTuple):
    """A number or an array, and its standard uncertainty."""

    value: ArrayLike
    error: ArrayLike | None = 0.0


def single_channel(
    radiance: ArrayLike,
    emissivity: Estimate,
    vapour: Estimate,
    band: ThermalBand,
    psi: ArrayLike,
    b: float | None = None,
    method_error: ArrayLike = 0.0,
) -> Result:
    """Apply the single-channel method (Jimenez-Munoz & Sobrino 2003).

    Row i of `psi` (3, 3) times (w^2, w, 1) is the atmospheric function i. Planck's law is
    linearised with gamma = T^2 / (b L), or by its exact slope if `b` is None.
    """
    slope = (band.k2, 1 / band.k1) if b is None else (b, 0.0)
    numbers = _floats(*band, *slope), _floats(*np.ravel(psi))
    return _run(_single_channel, radiance, (*emissivity, *vapour, method_error), *numbers)


def mono_window(
    radiance: ArrayLike,
    emissivity: Estimate,
    vapour: Estimate,
    band: ThermalBand,
    rows: ArrayLike,
    class_width: float = 0.6,
    method_error: ArrayLike = 0.0,
    interpolated: bool = False,
) -> Result:
    """Compute (A T + B) / e + C, with `rows` (class, 3) by water vapour (Ermida et al. 2020).

    If `interpolated`, each row holds at the middle of its class, and LST has no steps.
    """
    table, width = _mono_window_table(
        tuple(map(tuple, np.asarray(rows))), class_width, interpolated
    )
    numbers = _floats(*band, 1 / width)
    return _run(_mono_window, radiance, (*emissivity, *vapour, method_error), numbers, table)


def split_window(
    radiances: Sequence[ArrayLike],
    emissivities: Sequence[ArrayLike],
    emissivity_error: ArrayLike | None,
    vapour: Estimate,
    bands: Sequence[ThermalBand],
    c: Sequence[float],
    method_error: ArrayLike = 0.0,
) -> Result:
    """Apply the split window of Jimenez-Munoz & Sobrino 2008, whose `c` is c0 to c6.

    Each pair has the band near 11 um first.
    """
    inputs = radiances[1], *emissivities, emissivity_error, *vapour, method_error
    return _run(_split_window, radiances[0], inputs, _floats(*bands[0], *bands[1]), _floats(*c))


def radiative_transfer(
    radiance: ArrayLike, emissivity: Estimate, atmosphere: Sequence[ArrayLike], band: ThermalBand
) -> Result:
    """Invert L = tau (e B + (1 - e) Ldown) + Lup exactly.

    `atmosphere` is tau, Lup and Ldown; the changes of tau and Lup for one standard error of water
    vapour; the change of L for one of the air's temperature; and those of tau and Lup for one of
    the model.
    """
    return _run(_radiative_transfer, radiance, (*emissivity, *atmosphere), _floats(*band))


def mcsst(
    first: np.ndarray, second: np.ndarray, view_zenith: ArrayLike, b: Sequence[float]
) -> np.ndarray:
    """Compute sea temperature in K from brightness temperatures at 11 and 12 um.

    `b` is b1, b2, b3 and b0 of McClain et al. 1985, which give Celsius. The zenith is in degrees.
    """
    path = 1 / np.cos(np.radians(view_zenith)) - 1
    celsius = b[0] * first.astype(float) + (b[1] + b[2] * path) * (first - second) + b[3]
    return np.asarray(celsius + 273.15, f32)


def combined(errors: np.ndarray) -> np.ndarray:
    """Add the (source, ...) errors in quadrature."""
    return np.asarray(np.sqrt(np.einsum("s...,s...->...", errors, errors)))


def total_error(errors: np.ndarray, flags: np.ndarray) -> np.ndarray:
    """Blank a retrieval's errors in place where `flags` are unusable, and do as `combined`."""
    total = np.zeros(flags.shape, f32)
    _total_error(errors.reshape(len(errors), -1), flags.ravel(), total.reshape(-1))
    return total


def screen(
    lst: np.ndarray, error: np.ndarray | None, flags: np.ndarray, marks: Any = 0
) -> np.ndarray:
    """Blank unusable and impossible pixels in place, and give the flags that say why.

    `marks` are further flags for the usable pixels.
    """
    if np.any(marks):
        flags = flags | (flags & qa.UNUSABLE == 0) * np.asarray(marks, np.uint16)
    result = np.empty(flags.shape, np.uint16)
    limits = _floats(*USUAL_KELVIN, *POSSIBLE_KELVIN)
    flat_error = None if error is None else error.reshape(-1)
    _screen(lst.reshape(-1), flat_error, flags.ravel(), limits, result.reshape(-1))
    return result


def _floats(*values: float) -> tuple[f32, ...]:
    return tuple(map(f32, values))


def _run(function: Any, radiance: ArrayLike, inputs: Sequence[Any], *numbers: Any) -> Result:
    """Call a kernel on flat arrays. It computes no errors if one of the `inputs` is None."""
    shape = np.broadcast_shapes(*map(np.shape, (radiance, *inputs)))

    def flat(values: ArrayLike) -> np.ndarray:
        array = np.asarray(values, f32)
        return (array if array.shape == shape else np.broadcast_to(array, shape).copy()).ravel()

    lst, values = np.empty(shape, f32), (np.asarray(0 if x is None else x) for x in inputs)
    given = [flat(x) if x.ndim or lst.size <= _FEW else f32(x) for x in values]
    if any(x is None for x in inputs):
        function(flat(radiance), *given, *numbers, lst.reshape(-1), None)
        return lst, None
    errors = np.empty((len(ERROR_SOURCES), *shape), f32)
    for source in ("air_temperature", "cloud"):  # not every kernel writes these
        errors[ERROR_SOURCES.index(source)] = 0
    function(flat(radiance), *given, *numbers, lst.reshape(-1), errors.reshape(len(errors), -1))
    return lst, errors


@lru_cache(maxsize=16)
def _mono_window_table(
    rows: tuple[tuple[float, ...], ...], width: float, interpolated: bool
) -> tuple[np.ndarray, float]:
    """Give the kernel's (class, 12) table, and the width of its classes.

    Within a class, A, B, C and their derivatives by water vapour are each a line in water vapour.
    A row has the six intercepts, then the six slopes.
    """
    values = np.hstack([rows, _local_slopes(np.array(rows, float)) / width])
    slopes = np.zeros_like(values)
    if interpolated:  # The lines bend at the classes' middles, so each class is cut in two.
        middles = (np.arange(len(values)) + 0.5)[:, None] * width
        slopes = np.pad(np.diff(values, axis=0).repeat(2, axis=0) / width, [(1, 1), (0, 0)])
        values, width = values.repeat(2, axis=0) - slopes * middles.repeat(2, axis=0), width / 2
    return np.hstack([values, slopes]).astype(f32), width


def _local_slopes(table: np.ndarray) -> np.ndarray:
    """Fit each coefficient's change from class to class over five, as the tables are not smooth."""
    slopes = np.zeros_like(table)
    for row in range(len(table) if len(table) > 1 else 0):
        near = np.arange(max(row - 2, 0), min(row + 3, len(table)))
        offsets = near - near.mean()
        slopes[row] = offsets @ table[near] / (offsets @ offsets)
    return slopes


def _at(values: Any, i: int) -> Any:
    """Return element `i` of an array, or the number that stands for all its elements."""
    return values[i] if np.ndim(values) else values


@overload(_at)
def _compiled_at(values, i):  # type: ignore[no-untyped-def]
    if isinstance(values, numba.types.Array):
        return lambda values, i: values[i]
    return lambda values, i: values


@kernel(inline="always")
def _temperature(radiance: f32, k1: f32, k2: f32) -> f32:
    """Invert Planck's law. The logarithm is a series, as a call to libm stops vectorisation."""
    bits = f32(k1 / radiance + f32(1)).view(np.int32)
    exponent = np.int32(np.int32(bits - np.int32(0x3F3504F3)) >> np.int32(23))
    mantissa = np.int32(bits - np.int32(exponent << np.int32(23))).view(f32)
    s = (mantissa - f32(1)) / (mantissa + f32(1))
    z = s * s
    series = s * (f32(2) + z * (f32(2 / 3) + z * (f32(2 / 5) + z * f32(2 / 7))))
    value = k2 / (f32(exponent) * f32(0.6931471805599453) + series)
    return value if radiance > f32(0) else f32(np.nan)


@kernel()
def _single_channel(
    radiance: Any, e_all: Any, e_error: Any, w_all: Any, w_error: Any,
    method_error: Any, numbers: Any, p: Any, lst: Any, errors: Any,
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
        if errors is None:
            continue
        by_w = ((p[0] * (w + w) + p[1]) * x + p[3] * (w + w) + p[4]) * per_e + p[6] * (w + w) + p[7]
        errors[0, i] = noise * psi1 * per_e
        errors[1, i] = gamma * emitted * per_e * _at(e_error, i)
        errors[2, i] = gamma * by_w * _at(w_error, i)
        errors[4, i] = _at(method_error, i)


@kernel()
def _mono_window(
    radiance: Any, e_all: Any, e_error: Any, w_all: Any, w_error: Any,
    method_error: Any, numbers: Any, table: Any, lst: Any, errors: Any,
) -> None:  # fmt: skip
    k1, k2, noise, per_width = numbers
    for i in range(radiance.size):
        lst[i] = _temperature(radiance[i], k1, k2)
    start = 0
    while start < radiance.size:
        # Neighbours share a class, and a run of one class vectorises.
        row, stop = _run_of_class(w_all, start, radiance.size, per_width, len(table) - 1)
        a0, b0, c0, da0, db0, dc0, a1, b1, c1, da1, db1, dc1 = table[row]
        for i in range(np.uintp(start), np.uintp(stop)):
            t, w, per_e = lst[i], _at(w_all, i), f32(1) / _at(e_all, i)
            a, b, c = a0 + a1 * w, b0 + b1 * w, c0 + c1 * w
            scaled = (a * t + b) * per_e
            lst[i] = scaled + c
            if errors is None:
                continue
            da, db, dc = da0 + da1 * w, db0 + db1 * w, dc0 + dc1 * w
            errors[0, i] = noise * a * per_e
            errors[1, i] = scaled * per_e * _at(e_error, i)
            errors[2, i] = ((da * t + db) * per_e + dc) * _at(w_error, i)
            errors[4, i] = _at(method_error, i)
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
    method_error: Any, numbers: Any, c: Any, lst: Any, errors: Any,
) -> None:  # fmt: skip
    k1i, k2i, noise_i, k1j, k2j, noise_j = numbers
    for i in range(first.size):
        t = _temperature(first[i], k1i, k2i)
        dt = t - _temperature(_at(second, i), k1j, k2j)
        ei, ej, w = _at(e_first, i), _at(e_second, i), _at(w_all, i)
        grey, de = f32(1) - f32(0.5) * (ei + ej), ei - ej
        by_e, by_de = c[3] + c[4] * w, c[5] + c[6] * w
        lst[i] = t + ((c[1] + c[2] * dt) * dt + c[0] + by_e * grey + by_de * de)
        if errors is None:
            continue
        by_dt = c[1] + f32(2) * c[2] * dt
        ni, nj = (f32(1) + by_dt) * noise_i, by_dt * noise_j
        by_both = by_e * by_e + by_de * by_de * f32(DIFFERENCE_SHARE**2)
        errors[0, i] = np.sqrt(ni * ni + nj * nj)
        errors[1, i] = np.sqrt(by_both) * _at(e_error, i)
        errors[2, i] = (c[4] * grey + c[6] * de) * _at(w_error, i)
        errors[4, i] = _at(method_error, i)


@kernel()
def _radiative_transfer(
    radiance: Any, e_all: Any, e_error: Any, transmittance: Any, upwelling: Any, downwelling: Any,
    tau_by_vapour: Any, up_by_vapour: Any, by_air: Any, tau_by_model: Any, up_by_model: Any,
    numbers: Any, lst: Any, errors: Any,
) -> None:  # fmt: skip
    k1, k2, noise = numbers
    for i in range(radiance.size):
        tau, up, down = _at(transmittance, i), _at(upwelling, i), _at(downwelling, i)
        per_e, per_tau = f32(1) / _at(e_all, i), f32(1) / tau
        leaving = (radiance[i] - up) * per_tau
        black = (leaving - down) * per_e + down
        t = _temperature(black, k1, k2)
        lst[i] = t if tau > f32(0) else f32(np.nan)
        if errors is None:
            continue
        # The change of LST for a change of radiance at the ground, and for one at the sensor.
        at_ground = t * t * k1 * per_e / (k2 * black * (k1 + black))
        at_sensor = at_ground * per_tau
        # The sky changes in proportion to the upwelling, and the ground reflects some of it.
        with_sky = f32(1) + (f32(1) - _at(e_all, i)) * tau * down / (up + f32(1e-6))
        by_model = at_sensor * (_at(tau_by_model, i) * leaving + _at(up_by_model, i) * with_sky)
        by_vapour = _at(tau_by_vapour, i) * leaving + _at(up_by_vapour, i) * with_sky
        errors[0, i] = noise * per_tau * per_e
        errors[1, i] = at_ground * (black - down) * _at(e_error, i)
        errors[2, i] = at_sensor * by_vapour
        errors[3, i] = at_sensor * _at(by_air, i)
        errors[4, i] = np.sqrt(by_model * by_model + f32(MODEL_FLOOR**2))


@kernel()
def _total_error(errors: Any, flags: Any, total: Any) -> None:
    for start in range(0, flags.size, _RUN):
        run = range(np.uintp(start), np.uintp(min(start + _RUN, flags.size)))
        for source in range(len(errors)):
            row = errors[source]
            for i in run:
                row[i] = f32(np.nan) if flags[i] & qa.UNUSABLE else row[i]
                total[i] += row[i] * row[i]
        for i in run:
            total[i] = np.sqrt(total[i])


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
        if error is not None:
            error[i] = (error[i] if error[i] < f32(99) else f32(99)) if good else f32(np.nan)
