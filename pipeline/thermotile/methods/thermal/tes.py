"""Separate temperature and emissivity in a scene, with a given or a modelled atmosphere."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import dask.array as da
import numpy as np

from thermotile import qa
from thermotile.errors import NotApplicableError
from thermotile.methods.emissivity.kernels.tes import separate
from thermotile.methods.thermal import atmosphere
from thermotile.methods.thermal.air import Air
from thermotile.methods.thermal.bands import cover_values, noise_of, thermal_indexes
from thermotile.methods.thermal.options import TERM_OPTIONS, TERMS
from thermotile.methods.thermal.passbands import SURFACE_WARMTH, Passband, passband_of
from thermotile.methods.thermal.step import ThermalStep
from thermotile.scene import Layer, Scene, assume, bands_of, grid_of, with_layer, with_qa
from thermotile.sensors.cover_emissivity import covers
from thermotile.sensors.sensor_file import sensor_of
from thermotile.steps.conversions import Conversion, conversion, thermal_constants
from thermotile.steps.output_grid import pixel_metres
from thermotile.tiling import Out, map_tiles

TES_TEMPERATURE = Layer("tes_temperature", "Temperature by TES", "K", use="support")

_OWN_ERROR = 0.015
"""Of emissivity, with an exact atmosphere (Gillespie et al. 1998)."""
_FEWEST_BANDS = 3
_NOISE_PER_KELVIN = 0.025
"""The error of emissivity. 1 K is 1.6% of radiance, and half as much again without air and sky."""


def run_tes(
    scene: Scene, step: ThermalStep, fit: bool
) -> tuple[Scene, Callable[..., tuple[np.ndarray, np.ndarray]], list[da.Array], dict[str, Any]]:
    """Add the layer `tes_temperature` to a scene.

    Also returns a kernel that gives emissivity and its error, that kernel's inputs, and what was
    used. Without `fit`, no pixel is read.
    """
    indexes, own = thermal_indexes(scene), bands_of(scene)
    if len(indexes) < _FEWEST_BANDS:
        raise NotApplicableError(
            f"TES needs {_FEWEST_BANDS} thermal bands or more, and the scene has {len(indexes)}"
        )
    bands = [own[i] for i in indexes]
    noise = _NOISE_PER_KELVIN * float(np.mean([noise_of(scene, band) for band in bands]))
    gaps: list[da.Array] = []
    if given := step.atmosphere(scene):
        if len(given) < len(indexes):
            names = ", ".join(own[i].name for i in sorted(indexes))
            raise NotApplicableError(
                f"TES needs a number for each of {names} in {TERM_OPTIONS}; or leave them out"
            )
        constants = np.array([thermal_constants(band) for band in bands]).T
        terms: Any = np.array([given[i] for i in indexes])
        used = {"atmosphere": "given", **dict(zip(TERMS, terms.T, strict=True))}
        main = atmosphere.given_quantities(terms[0], *constants[:, 0])
        terms, error = terms.ravel(), _OWN_ERROR
    else:
        air, passbands = (
            Air(scene, step, fit),
            [passband_of(b, sensor_of(scene.attrs)) for b in bands],
        )
        bands = [passband.band for passband in passbands]
        constants = np.array([passband.constants for passband in passbands]).T
        cases = atmosphere.typical_cases(air)
        typical = np.array([atmosphere.quantities(cases, p).mean(axis=0) for p in passbands])
        used, notes = atmosphere.describe(air, typical)
        for note in (*notes, *(note for passband in passbands for note in passband.notes)):
            scene = assume(scene, note)
        kelvin = float(cases.usual.kelvin[:, 0].mean()) + SURFACE_WARMTH
        error = math.hypot(_OWN_ERROR, _error_from_air(passbands, typical, kelvin, noise))
        (terms,) = atmosphere.at_pixels(air, passbands, with_errors=False, block=_block(scene))
        main, gaps = list(typical[0]), atmosphere.gaps_of(air)
    readers = [(i, conversion(scene, b, "radiance")) for i, b in zip(indexes, bands, strict=True)]
    kernel = partial(_separated, readers, constants, noise)
    inputs: list[Any] = [scene["image"], scene["qa"], *gaps]
    kernel, inputs = (
        (kernel, [terms, *inputs]) if terms.ndim > 1 else (partial(kernel, terms), inputs)
    )
    out = [Out(), Out(np.float32, len(indexes)), Out(np.uint16)]
    temperature, values, flags = map_tiles(kernel, *inputs, out=out)
    scene = with_qa(with_layer(scene, TES_TEMPERATURE, temperature), flags)
    used |= {"atmosphere_errors": np.round(main[3:], 5), "atmosphere_key": step.atmosphere_key()}
    return scene, partial(_with_error, error), [values, flags], used


def _block(scene: Scene) -> int:
    """Choose the pixels that share their terms. TES is fast where neighbours are equal."""
    native = bands_of(scene)[thermal_indexes(scene)[0]].resolution
    repeats = native / pixel_metres(grid_of(scene))
    return 4 * round(repeats) if repeats > 1.5 else 1


def _error_from_air(
    passbands: list[Passband], typical: np.ndarray, kelvin: float, noise: float
) -> float:
    """Find how far the atmosphere's errors move the main band's emissivity, on soil and plants."""
    bands = [passband.band for passband in passbands]
    e = np.array([cover_values(covers()[name], bands) for name in ("soil", "vegetation")])
    tau, _, down, *errors = typical.T
    leaving = e * ([passband.black(kelvin) for passband in passbands] - down) + down
    changes = np.array(
        [errors[0] * leaving + errors[1], errors[2] + 0 * e, errors[3] * leaving + errors[4]]
    )
    trials = leaving + np.concatenate([0 * changes[:1], changes, -changes]) / tau
    k1, k2 = np.array([passband.constants for passband in passbands]).T
    found = separate(np.moveaxis(trials, -1, 0), down, k1, k2, noise)[1][0]
    return float(np.sqrt((np.nan_to_num(found[1:] - found[0]) ** 2).mean(axis=1).sum() / 2))


def _separated(
    readers: list[tuple[int, Conversion]],
    constants: np.ndarray,
    noise: float,
    terms: np.ndarray,
    image: np.ndarray,
    flags: np.ndarray,
    *gaps: np.ndarray,
) -> tuple[np.ndarray, ...]:
    terms = np.asarray(terms if terms.ndim > 1 else terms[:, None, None], np.float32)
    leaving = np.stack([to_radiance(image[index]) for index, to_radiance in readers])
    leaving -= terms[1::3]
    leaving /= terms[0::3]
    leaving[:, flags & qa.UNUSABLE != 0] = np.nan
    temperature, emissivity, doubtful = separate(
        leaving, terms[2::3], constants[0], constants[1], noise
    )
    for layer in gaps:
        doubtful |= np.isnan(layer) & np.isfinite(temperature)
    return temperature, emissivity, flags | doubtful * np.uint16(qa.FALLBACK)


def _with_error(
    error: float, emissivity: np.ndarray, flags: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    return emissivity.copy(), np.where(
        flags & qa.FALLBACK, np.float32(2 * error), np.float32(error)
    )
