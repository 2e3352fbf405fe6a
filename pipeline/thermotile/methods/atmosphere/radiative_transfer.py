"""The atmosphere from physics: Rayleigh scattering, or 6S."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from thermotile import qa
from thermotile.errors import OPTION, InputError, NotApplicableError
from thermotile.kernels.scattering import rayleigh_depth
from thermotile.methods.atmosphere import sixs
from thermotile.methods.atmosphere.dark_object import SAMPLE, Correction
from thermotile.methods.atmosphere.kernels import Terms, geometry_terms, rayleigh_terms, spread_out
from thermotile.scene import Scene, bands_of, find_band
from thermotile.steps.band_checks import listed
from thermotile.steps.pixel_sample import Scatter, scatter
from thermotile.steps.sun_geometry import centre_of, width_of

ANGLES = ("sun_zenith", "view_zenith", "relative_azimuth")
LOWEST_SUN_ZENITH, WIDEST_VIEW = 80.0, 70.0
"""Zenith angles beyond which a flat atmosphere is no model of the round one."""
DEFAULT_AOD = 0.15

_OPAQUE = 0.1
_SWATH_RUNS = 24
_TRIAL_DEPTHS = (0.02, 0.15, 0.4, 0.8, 1.5)
_LEAF_RATIOS = {"blue": 0.25, "red": 0.5}
"""Dark vegetation's reflectance over that at 2.2 um (Kaufman et al. 1997)."""


def has_angles(scene: Scene) -> bool:
    return all(name in scene for name in ANGLES)


def scene_angles(scene: Scene) -> tuple[float, float, float]:
    """The one geometry of a scene that is no swath: nadir, unless it states a view."""
    attrs = scene.attrs
    if "sun_elevation" not in attrs:
        raise NotApplicableError(
            f"the sun's elevation is not known; give it with {OPTION.sun_elevation}"
        )
    if (sun := 90.0 - attrs["sun_elevation"]) > LOWEST_SUN_ZENITH:
        raise NotApplicableError(
            f"the sun is {90 - sun:.1f} degrees high, and a modelled atmosphere needs "
            f"{90 - LOWEST_SUN_ZENITH:g}; by day, use {OPTION.atmosphere} dark-object"
        )
    view = attrs.get("view_zenith", 0.0)
    azimuth = attrs.get("sun_azimuth", math.nan) - attrs.get("view_azimuth", math.nan)
    azimuth = 90.0 if math.isnan(azimuth) else (azimuth + 180 * (view < 0)) % 360
    return round(sun, 3), round(abs(view), 1), round(azimuth, 1)


def check_physical(scene: Scene, indexes: list[int]) -> None:
    bands = bands_of(scene)
    low, high = sixs.SPECTRUM
    if unknown := [bands[i].name for i in indexes if not low < bands[i].wavelength < high]:
        raise NotApplicableError(
            f"a modelled atmosphere needs wavelengths, and band {unknown[0]} has none; give "
            f"{OPTION.sensor} or {OPTION.wavelengths}"
        )
    if not has_angles(scene):
        scene_angles(scene)


def rayleigh(
    scene: Scene, indexes: list[int], elevation: float, altitude: float | None
) -> Correction:
    """Heights are in metres: the ground's above the sea, and an aircraft's above the ground."""
    bands, depths = bands_of(scene), []
    terms: dict[int, Any] = {}
    for index in indexes:
        depths.append(rayleigh_depth(bands[index].wavelength, elevation))
        above = rayleigh_depth(bands[index].wavelength, elevation + altitude) if altitude else 0.0
        model = partial(rayleigh_terms, depths[-1], depths[-1] - above)
        terms[index] = (
            model if has_angles(scene) else Terms(*map(float, model(*scene_angles(scene))))
        )
    note = "Rayleigh correction leaves the effects of aerosol and of absorbing gases in the image."
    return Correction(terms, {"rayleigh_depth": depths}, [note])


@dataclass(frozen=True)
class Sky:
    """What the user says of the atmosphere; None is left to us. Heights are in metres."""

    aod: float | None
    aerosol: sixs.AerosolModel
    profile: sixs.Profile | None
    water_vapour: float | None
    elevation: float
    altitude: float | None


def six_s(scene: Scene, indexes: list[int], sky: Sky) -> Correction:
    """One run a band; for a swath, one for each of a few geometries that span it."""
    sample = None
    if has_angles(scene):
        layers = [scene[name].data for name in (*ANGLES, "latitude") if name in scene]
        sample = scatter(scene, 2**14, layers, qa.FILL)
    cases, notes = _cases(scene, indexes, sky, sample)
    aod, origin = (sky.aod, "given") if sky.aod is not None else _depth(scene, cases, notes)
    cases = {index: replace(case, aod=aod) for index, case in cases.items()}
    first = cases[indexes[0]]
    used = {"aod": aod, "aod_source": origin, "aerosol": sky.aerosol, "profile": first.profile}
    used |= {"water_vapour": sky.water_vapour, "program": f"6SV {sixs.VERSION}"}
    terms: dict[int, Any]
    if sample is None:
        results = sixs.run_all(list(cases.values()))
        terms = {i: Terms(*result[:3]) for i, result in zip(cases, results, strict=True)}
        clear = {i: term.transmittance for i, term in terms.items()}
    else:
        terms, clear, used["interpolation_error"] = _over_swath(cases, sample.layers[:3])
    if opaque := [index for index in cases if clear[index] < _OPAQUE]:
        names = [bands_of(scene)[index].name for index in opaque]
        notes.append(f"{listed(names)} absorbed by the air, and left uncorrected.")
    return Correction({i: term for i, term in terms.items() if i not in opaque}, used, notes)


def _cases(
    scene: Scene, indexes: list[int], sky: Sky, sample: Scatter | None
) -> tuple[dict[int, sixs.Case], list[str]]:
    profile, notes = sky.profile, []
    if profile is None:
        latitudes = sample.layers[3:] if sample else np.array(centre_of(scene) or [])[:1]
        latitude = float(np.nanmedian(latitudes)) if np.isfinite(latitudes).any() else None
        profile = usual_profile(latitude, scene.attrs.get("datetime"))
        notes.append(
            f"The {profile} atmosphere is assumed (see {OPTION.profile} and {OPTION.water_vapour})."
        )
    sun, view, azimuth = (0.0, 0.0, 0.0) if sample else scene_angles(scene)
    altitude = sky.altitude and sky.altitude / 1000
    base = sixs.Case(0, 0, sun, view, azimuth, 0, sky.aerosol, profile, sky.water_vapour)
    base = replace(base, elevation=sky.elevation / 1000, altitude=altitude)
    bands = bands_of(scene)
    cases = {
        i: replace(base, wavelength=bands[i].wavelength, width=width_of(bands, i)) for i in indexes
    }
    return cases, notes


def usual_profile(latitude: float | None, time: str | None) -> sixs.Profile:
    if latitude is not None and abs(latitude) < 25:
        return "tropical"
    if latitude is None or not time:
        return "us-standard"
    summer = (5 <= int(time[5:7]) <= 10) == (latitude > 0)
    if abs(latitude) < 55:
        return "midlatitude-summer" if summer else "midlatitude-winter"
    return "subarctic-summer" if summer else "subarctic-winter"


def _depth(scene: Scene, cases: dict[int, sixs.Case], notes: list[str]) -> tuple[float, str]:
    """The aerosol's depth from dark vegetation, else a default; but never so much that the
    darkest ground would be darker than black.
    """
    found = ((role, find_band(scene, role)) for role in _LEAF_RATIOS)
    role, index = next(((r, i) for r, i in found if i in cases), ("", None))
    depth, origin = DEFAULT_AOD, "default"
    if index is not None and not has_angles(scene):
        values = scatter(scene, SAMPLE, ignore=qa.UNUSABLE | qa.REPAIRED).values
        seen, leaves = values[index][values[index] > 0], _dark_vegetation(scene, values)
        trials = [replace(cases[index], aod=trial) for trial in _TRIAL_DEPTHS]
        terms = Terms(*np.array(sixs.run_all(trials))[:, :3].T)

        def depth_for(value: Any, true: Any) -> float:
            excess = np.minimum.accumulate(terms.surface(value) - true)
            return float(np.interp(0, -excess, _TRIAL_DEPTHS))

        if leaves is not None:
            true = _LEAF_RATIOS[role] * np.median(values[find_band(scene, "swir2"), leaves])
            depth = depth_for(np.nanmedian(values[index, leaves]), true)
            origin = "dark vegetation"
        if seen.size >= 20 and (most := depth_for(np.percentile(seen, 0.1), 0.0)) < depth:
            depth, origin = most, "darkest pixels"
    how = "is assumed" if origin == "default" else f"is estimated from the scene's {origin}"
    notes.append(
        f"An aerosol optical depth of {depth:.2f} {how}; give {OPTION.aod} if it is known."
    )
    return round(depth, 2), origin


def _dark_vegetation(scene: Scene, values: np.ndarray) -> np.ndarray | None:
    indexes = [find_band(scene, role) for role in ("red", "nir", "swir2")]
    if None in indexes:
        return None
    red, nir, swir = values[np.array(indexes)]
    leaves = (nir > 2.5 * red) & (nir > 0.15) & (swir > 0.01) & (swir < 0.1)
    return leaves if leaves.sum() >= max(50, leaves.size / 200) else None


def _over_swath(
    cases: dict[int, sixs.Case], angles: np.ndarray
) -> tuple[dict[int, Any], dict[int, float], float]:
    """Each band's terms as a function of the angles; its best transmittance; and the largest
    misfit of a path reflectance.
    """
    sun, view, azimuth = angles[:, within_reach(*angles[:2]) & np.isfinite(angles[2])].astype(float)
    if not sun.size:
        raise InputError(f"the sun is nowhere {90 - LOWEST_SUN_ZENITH:g} degrees high, as 6S needs")
    view, azimuth = np.abs(view), np.radians(azimuth)
    places = np.column_stack([sun, view * np.cos(azimuth), view * np.abs(np.sin(azimuth))])
    nodes = np.column_stack([sun, view, np.degrees(azimuth) % 360])[spread_out(places, _SWATH_RUNS)]
    nodes = nodes.round(2)
    design = np.array(geometry_terms(*nodes.T)).T
    terms, clear, worst = {}, {}, 0.0
    for index, case in cases.items():
        runs = [replace(case, **dict(zip(ANGLES, node, strict=True))) for node in nodes.tolist()]
        results = np.maximum(np.array(sixs.run_all(runs))[:, :3], 1e-7)
        weights = np.linalg.lstsq(design, np.log(results[:, :2]), rcond=1e-5)[0]
        terms[index] = partial(_interpolated, weights.astype(np.float32), float(results[0, 2]))
        clear[index] = float(results[:, 1].max())
        worst = max(worst, np.abs(np.exp(design @ weights)[:, 0] - results[:, 0]).max())
    return terms, clear, float(worst)


def within_reach(sun: np.ndarray, view: np.ndarray) -> np.ndarray:
    return np.asarray((sun <= LOWEST_SUN_ZENITH) & (np.abs(view) <= WIDEST_VIEW))


def _interpolated(weights: np.ndarray, albedo: float, *angles: np.ndarray) -> Terms:
    terms = geometry_terms(*angles)
    path, through = (np.exp(sum(map(np.multiply, terms, column))) for column in weights.T)
    return Terms(path, through, albedo)
