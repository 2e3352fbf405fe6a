"""Emissivity from a scene's own pixels: by fractions, by NDVI, and by TES."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from thermotile import qa
from thermotile.errors import OPTION, NotApplicableError
from thermotile.methods.emissivity.kernels import mixing as kernels
from thermotile.methods.emissivity.kernels.mixing import Result
from thermotile.methods.emissivity.kernels.tes import separate
from thermotile.methods.thermal.bands import (
    cover_values,
    find_coefficients,
    noise_of,
    thermal_indexes,
)
from thermotile.methods.thermal.options import TERM_OPTIONS
from thermotile.scene import (
    Layer,
    Scene,
    assume,
    bands_of,
    last_record,
    require_band,
    with_layer,
    with_qa,
)
from thermotile.sensors.bands import Band
from thermotile.sensors.cover_emissivity import covers, find_cover
from thermotile.steps.conversions import Conversion, conversion, sun_zenith, thermal_constants
from thermotile.tiling import Out, map_tiles

TES_TEMPERATURE = Layer("tes_temperature", "Temperature by TES", "K", use="support")

UNKNOWN_LAND_ERROR = 0.02
GIVEN_ERROR = 0.01
"""Of an emissivity that a user gives without one."""

_NDVI_ERRORS = (0.02, 0.007)
"""Of bare ground, which may be soil, rock or roofs, and of full cover."""
_TES_ERROR = 0.015
_LEAST_TES_BANDS = 3
_MISFIT_ERROR = 0.05
"""The error from a residual as large as the endmembers' mean value."""


class Method(NamedTuple):
    """`kernel` takes blocks of `inputs` to new arrays of emissivity and its error."""

    name: str
    scene: Scene
    """With what the method assumed."""
    kernel: Callable[..., Result]
    inputs: Sequence[Any]
    used: dict[str, Any]
    land_only: bool = True
    """Water and snow take their shipped values."""
    falls_back: bool = False
    """Land that the method leaves out takes `typical_land`, and is flagged."""


def typical_land(bands: Sequence[Band]) -> np.ndarray:
    """Three parts soil to one of vegetation."""
    soil, vegetation = (cover_values(covers()[name], bands) for name in ("soil", "vegetation"))
    return np.asarray(np.round(0.75 * soil + 0.25 * vegetation, 4))


def unknown_land(scene: Scene, bands: list[Band], reasons: list[str]) -> Method:
    if not thermal_indexes(scene):
        raise NotApplicableError("; ".join(reasons))
    scene = assume(
        scene,
        f"Land has one emissivity, {typical_land(bands)[0]:.3f} +- {UNKNOWN_LAND_ERROR}, and the "
        f"flag `fallback`: {'; '.join(reasons)}. A better one is a daytime scene's, as "
        f"{OPTION.emissivity} FILE.",
    )
    kernel = partial(uniform, np.full(len(bands), np.nan), math.nan)
    return Method("default", scene, kernel, [scene["qa"]], {}, falls_back=True)


def uniform(values: np.ndarray, error: float, like: np.ndarray) -> Result:
    emissivity = np.empty((len(values), *like.shape), np.float32)
    emissivity[:] = values[:, None, None]
    return emissivity, np.full(like.shape, error, np.float32)


def in_all_bands(name: str, main: float, bands: Sequence[Band]) -> np.ndarray:
    """An emissivity given for the main band, with the spectral shape of the cover `name`."""
    cover = find_cover(name)
    if cover is None or len(bands) == 1:
        return np.full(len(bands), main)
    shape = cover_values(cover, bands)
    return np.asarray(np.clip(main + shape - shape[0], 0.01, 1).round(6))


def grey_note(what: str, bands: Sequence[Band]) -> str:
    others = ", ".join(band.name for band in bands[1:])
    return f"The emissivity of {what} in {others} is taken to be that in {bands[0].name}."


def by_fractions(scene: Scene, bands: list[Band]) -> Method:
    unmixing = last_record(scene, "unmix")
    if "fractions" not in scene or unmixing is None:
        raise NotApplicableError("the scene was not unmixed")
    members = {member["name"]: member for member in unmixing["endmembers"]}
    names = [str(name) for name in scene["fractions"]["endmember"].values]
    rows = [_member_values(members[name], bands) for name in names]
    if np.isnan(rows).all():
        raise NotApplicableError("no endmember has an emissivity")
    spreads = [cover.spread if (cover := find_cover(name)) else GIVEN_ERROR for name in names]
    counted = {name: row for name, row in zip(names, rows, strict=True) if np.isfinite(row[0])}
    if len(bands) > 1 and (grey := [name for name in counted if not find_cover(name)]):
        scene = assume(scene, grey_note(", ".join(grey), bands))
    spectra = [np.array(member.get("spectrum") or [], float) for member in members.values()]
    values = np.abs(np.concatenate(spectra))
    gain = _MISFIT_ERROR / np.nanmean(values) if np.nansum(values) else 0.0
    kernel = partial(_mixed, np.array(rows), np.array(spreads), float(gain))
    inputs = [scene[name] for name in ("fractions", "residual") if name in scene]
    return Method("unmix", scene, kernel, inputs, {"endmembers": counted}, falls_back=True)


def _member_values(member: dict[str, Any], bands: list[Band]) -> np.ndarray:
    """NaN for shade, which is no material."""
    name, given = member["name"], member.get("emissivity")
    if given is not None:
        return in_all_bands(name, given, bands)
    if cover := find_cover(name):
        return cover_values(cover, bands)
    if name.lower() in ("shade", "shadow") or not any(member.get("spectrum") or [1]):
        return np.full(len(bands), np.nan)
    raise NotApplicableError(
        f"the endmember {name!r} has no emissivity (give it one in a column `emissivity`, or "
        f"name it one of {', '.join(covers())})"
    )


def _mixed(
    values: np.ndarray, spreads: np.ndarray, gain: float, fractions: np.ndarray, *residual: Any
) -> Result:
    return kernels.from_fractions(
        fractions, values, spreads, residual[0] if residual else None, gain
    )


def by_ndvi(scene: Scene, bands: list[Band]) -> Method:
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
            sources.append("the shipped spectra of soil and vegetation")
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


def by_tes(scene: Scene, atmosphere: dict[int, tuple[float, float, float]]) -> Method:
    indexes, own = thermal_indexes(scene), bands_of(scene)
    if len(indexes) < _LEAST_TES_BANDS:
        raise NotApplicableError(
            f"TES needs {_LEAST_TES_BANDS} thermal bands or more, and the scene has {len(indexes)}"
        )
    if len(atmosphere) < len(indexes):
        names = ", ".join(own[i].name for i in sorted(indexes))
        raise NotApplicableError(f"TES needs {TERM_OPTIONS}, each with a number for {names}")
    readers = [(i, conversion(scene, own[i], "radiance")) for i in indexes]
    terms = np.array([(*atmosphere[i], *thermal_constants(own[i])) for i in indexes]).T
    out = [Out(), Out(np.float32, len(indexes)), Out(np.uint16)]
    # 1 K is 1.6% of radiance, and half as much again once the air and the sky are taken off.
    noise = 0.025 * np.mean([noise_of(scene, own[i]) for i in indexes])
    kernel = partial(_separated, readers, terms, float(noise))
    temperature, values, flags = map_tiles(kernel, scene["image"], scene["qa"], out=out)
    scene = with_qa(with_layer(scene, TES_TEMPERATURE, temperature), flags)
    used = dict(zip(("transmittance", "upwelling", "downwelling"), terms, strict=False))
    return Method("tes", scene, _with_tes_error, [values, flags], used, land_only=False)


def _separated(
    readers: list[tuple[int, Conversion]],
    terms: np.ndarray,
    noise: float,
    image: np.ndarray,
    flags: np.ndarray,
) -> tuple[np.ndarray, ...]:
    tau, up = terms[:2, :, None, None].astype(np.float32)
    leaving = (np.stack([change(image[index]) for index, change in readers]) - up) / tau
    leaving[:, flags & qa.UNUSABLE != 0] = np.nan
    temperature, emissivity, gave_up = separate(leaving, terms[2], terms[3], terms[4], noise)
    return temperature, emissivity, flags | gave_up * np.uint16(qa.FALLBACK)


def _with_tes_error(emissivity: np.ndarray, flags: np.ndarray) -> Result:
    error = np.where(flags & qa.FALLBACK, np.float32(2 * _TES_ERROR), np.float32(_TES_ERROR))
    return emissivity.copy(), error
