"""Emissivity from a scene's own pixels: by NDVI, or a typical value."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from thermotile.errors import OPTION, NotApplicableError
from thermotile.methods.emissivity.kernels import mixing as kernels
from thermotile.methods.emissivity.kernels.mixing import Result
from thermotile.methods.emissivity.method import Method, uniform
from thermotile.methods.thermal.bands import cover_values, find_coefficients, thermal_indexes
from thermotile.scene import Scene, assume, bands_of, require_band
from thermotile.sensors.bands import Band
from thermotile.sensors.cover_emissivity import covers
from thermotile.steps.conversions import Conversion, conversion, sun_zenith

UNKNOWN_LAND_ERROR = 0.02

_NDVI_ERRORS = (0.02, 0.007)
"""The standard errors of bare ground, which may be soil, rock or roofs, and of full cover."""


def typical_land(bands: Sequence[Band]) -> np.ndarray:
    """Compute the emissivity of three parts soil and one part vegetation."""
    soil, vegetation = (cover_values(covers()[name], bands) for name in ("soil", "vegetation"))
    return np.asarray(np.round(0.75 * soil + 0.25 * vegetation, 4))


def unknown_land(scene: Scene, bands: list[Band], reasons: list[str]) -> Method:
    """Prepare one typical emissivity for all land. `reasons` say why no other method applies."""
    if not thermal_indexes(scene):
        raise NotApplicableError("; ".join(reasons))
    scene = assume(
        scene,
        f"All land is given the emissivity {typical_land(bands)[0]:.3f} +- {UNKNOWN_LAND_ERROR}, "
        f"and the flag `fallback`: {'; '.join(reasons)}. For a better result, give a daytime "
        f"scene's emissivity with {OPTION.emissivity} FILE.",
    )
    kernel = partial(uniform, np.full(len(bands), np.nan), math.nan)
    return Method("default", scene, kernel, [scene["qa"]], {}, falls_back=True)


def by_ndvi(scene: Scene, bands: list[Band]) -> Method:
    """Prepare emissivity by NDVI thresholds, or raise NotApplicableError."""
    own, readers = bands_of(scene), []
    for role in ("red", "nir"):
        if {band.usable for band in own if band.role == role} == {False}:
            raise NotApplicableError(f"NDVI needs a {role} band by daylight")
        index = require_band(scene, role, "NDVI")
        band = own[index]
        wanted = band.quantity if band.quantity == "surface_reflectance" else "toa_reflectance"
        readers.append((index, conversion(scene, band, wanted)))
    rows, sources = [], []
    for band in bands:
        if found := find_coefficients(scene, "ndvi", band):
            rows.append([*found.table.bare, *found.table.mixed, found.table.full])
            sources.append(found.table.source)
            notes = found.notes("NDVI emissivity", scene)
        else:
            soil, full = (cover_values(covers()[n], [band])[0] for n in ("soil", "vegetation"))
            rows.append([soil, 0.0, soil, round(full - soil, 4), full])
            sources.append("the built-in spectra of soil and vegetation")
            notes = [f"NDVI emissivity uses {sources[-1]}, as the sensor has no coefficients."]
        for note in notes:
            scene = assume(scene, note)
    if "sun_zenith" in scene:
        value = typical_land(bands)[0]
        scene = assume(scene, f"Any unlit land has emissivity {value:.3f} and the flag `fallback`.")
    used = {"coefficients": rows, "source": "; ".join(dict.fromkeys(sources))}
    inputs = scene["image"], *sun_zenith(scene)
    return Method("ndvi", scene, partial(_by_ndvi, readers, rows), inputs, used, falls_back=True)


def _by_ndvi(
    readers: list[tuple[int, Conversion]], rows: Any, image: np.ndarray, *zenith: np.ndarray
) -> Result:
    red, nir = (change(image[index], *zenith) for index, change in readers)
    return kernels.from_ndvi(red, nir, rows, _NDVI_ERRORS)
