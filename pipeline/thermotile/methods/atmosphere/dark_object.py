"""Estimate path radiance from the image itself, by dark objects or by regression."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import dask.array as da
import numpy as np

from thermotile import qa
from thermotile.errors import OPTION, InputError, NotApplicableError
from thermotile.methods.atmosphere.kernels import Terms, capped_paths, regression_offset
from thermotile.readers.ancillary.on_grid import polygons_on_grid
from thermotile.scene import Scene, bands_of, find_band, grid_of, tile_of
from thermotile.steps.band_choice import bands_are
from thermotile.steps.pixel_sample import scatter
from thermotile.tiling import Out, map_tiles
from thermotile_store import urls

SAMPLE_SIZE = 2**19
_IGNORED_FLAGS = qa.FILL | qa.REPAIRED

_MIN_PIXELS = 20
_MAX_RED_PATH = 0.12


@dataclass(frozen=True)
class Correction:
    """The result of fitting an atmospheric correction."""

    terms: Mapping[int, Terms | Callable[..., Terms]]
    """The terms, by band index. For a swath, each is a function of the blocks of its angles."""
    used: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    details: dict[str, Any] = field(default_factory=dict)


def target_area(scene: Scene, url: str) -> da.Array:
    """Rasterise the polygons of a dark target on the scene's grid."""
    return polygons_on_grid(url, grid_of(scene), tile_of(scene))


def dark_objects(
    scene: Scene, indexes: list[int], percentile: float, reflectance: float, target: str | None
) -> Correction:
    """Estimate each band's path signal from its darkest pixels (Chavez 1988).

    Parameters
    ----------
    scene, indexes
        The scene, and the bands to correct.
    percentile
        The percentile of each band that is taken as its dark object.
    reflectance
        The true reflectance of the dark object. It is not used for uncalibrated bands.
    target
        A file of polygons. If given, their median is used in place of the percentile.
    """
    if target is None:
        values = _valid_values(scatter(scene, SAMPLE_SIZE, ignore=_IGNORED_FLAGS).values, indexes)
        dark = {i: float(np.percentile(band, percentile)) for i, band in values.items()}
    else:
        dark = _median_inside(scene, indexes, target)
    bands = bands_of(scene)
    calibrated = [i for i in dark if bands[i].quantity == "toa_reflectance"]
    paths = dark | {i: max(dark[i] - reflectance, 0.0) for i in calibrated}
    source = {"dark_target": urls.basename(target)} if target else {"dark_percentile": percentile}
    used = {**source, "dark_reflectance": reflectance if calibrated else 0.0}
    return _path_correction(scene, paths, used | {"dark": list(dark.values())}, cap=target is None)


def infrared_band(scene: Scene, indexes: list[int]) -> int:
    """Choose the shortwave infrared band that is assumed to be free of haze."""
    bands = bands_of(scene)
    named = [find_band(scene, role) for role in ("swir2", "swir1", "swir")]
    found = [i for i in named if i in indexes] + [i for i in indexes if bands[i].wavelength > 1.5]
    if not found or found[0] is None:
        raise NotApplicableError(
            "the regression needs a shortwave infrared band, and the scene has none; use "
            f"{OPTION.atmosphere} dark-object"
        )
    return found[0]


def regression(scene: Scene, indexes: list[int]) -> Correction:
    """Estimate each band's path signal as its offset in a regression on the shortwave infrared."""
    reference = infrared_band(scene, indexes)
    sample = scatter(scene, SAMPLE_SIZE, ignore=_IGNORED_FLAGS | qa.CLOUD | qa.SNOW).values
    if reference not in (values := _valid_values(sample, indexes)):
        raise InputError(f"band {bands_of(scene)[reference].name} has no values to regress on")
    paths = {}
    for index, band in values.items():
        # The path cannot exceed the darkest pixels. The offset can, if those are water and not
        # shade.
        offset = regression_offset(sample[index], sample[reference])
        paths[index] = max(min(offset, float(np.percentile(band, 0.1))), 0.0)
    used = {"against": bands_of(scene)[reference].name}
    return _path_correction(scene, paths | {reference: 0.0}, used, cap=True)


def _valid_values(sample: np.ndarray, indexes: list[int]) -> dict[int, np.ndarray]:
    """Select the valid values of each band that has enough of them, without undeclared fill."""
    blank = np.ones(sample.shape[1], bool)
    for band in sample[indexes]:
        blank &= ~(band > np.fmin.reduce(band, initial=np.inf))
    # Fill has the lowest value in every band at once, which is rare for real ground.
    if len(indexes) > 2 and _MIN_PIXELS <= blank.sum() < 0.98 * blank.size:
        blank &= (sample[indexes] <= 0).any(axis=0)
    else:
        blank = (sample[indexes] == 0).all(axis=0)
    values = {i: sample[i][np.isfinite(sample[i]) & ~blank] for i in indexes}
    values = {index: band for index, band in values.items() if band.size >= _MIN_PIXELS}
    if not values:
        raise InputError(f"fewer than {_MIN_PIXELS} pixels have values, too few to find the haze")
    return values


def _median_inside(scene: Scene, indexes: list[int], url: str) -> dict[int, float]:
    """Compute each band's median over the clear pixels inside the polygons."""
    (flags,) = map_tiles(_fill_outside, scene["qa"], target_area(scene, url), out=[Out(np.uint16)])
    inside = scene.assign(qa=scene["qa"].copy(data=flags))
    for count in (SAMPLE_SIZE, math.inf):
        sample = scatter(inside, count, ignore=qa.FILL | qa.CLOUD | qa.SATURATED).values
        if sample.shape[1] >= 1000:
            break
    known = [index for index in indexes if np.isfinite(sample[index]).any()]
    if not known:
        raise InputError(f"the dark target {urls.redact(url)} has no clear pixel of the scene")
    return {index: float(np.nanmedian(sample[index])) for index in known}


def _fill_outside(flags: np.ndarray, inside: np.ndarray) -> np.ndarray:
    return np.where(inside, flags, np.uint16(qa.FILL))


def _path_correction(
    scene: Scene, paths: dict[int, float], used: dict[str, Any], cap: bool
) -> Correction:
    """Make the correction that subtracts `paths`, with its caveats. `cap` uses `capped_paths`."""
    bands, notes = bands_of(scene), []
    calibrated = [i for i in paths if bands[i].quantity == "toa_reflectance"]
    if cap and calibrated:
        columns = np.array([(paths[i], bands[i].wavelength) for i in calibrated]).T
        capped = dict(zip(calibrated, capped_paths(*columns).tolist(), strict=True))
        if lowered := [bands[i].name for i in capped if capped[i] < paths[i] - 0.005]:
            text = "without a dark object, so the haze there is inferred from shorter wavelengths"
            notes.append(f"{bands_are(lowered)} {text}.")
        paths = paths | capped
    red = find_band(scene, "red")
    if red is not None and red in calibrated and paths[red] > _MAX_RED_PATH:
        notes.append(
            f"The darkest pixels give a path reflectance of {paths[red]:.2f} in the red, more "
            f"than most haze: if nothing in the scene is dark, use {OPTION.atmosphere} 6s."
        )
    if uncalibrated := [bands[i].name for i in paths if i not in calibrated]:
        text = "not convertible to reflectance, so the haze is subtracted in the scene's own unit"
        notes.append(f"{bands_are(uncalibrated)} {text}.")
    return Correction({index: Terms(path) for index, path in paths.items()}, used, notes)
