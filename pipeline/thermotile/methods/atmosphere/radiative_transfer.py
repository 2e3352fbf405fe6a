"""Model the atmosphere physically, with Rayleigh scattering or with 6S."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from thermotile import qa
from thermotile.errors import OPTION, InputError, NotApplicableError
from thermotile.kernels.scattering import rayleigh_depth
from thermotile.methods.atmosphere import sixs
from thermotile.methods.atmosphere.dark_object import SAMPLE_SIZE, Correction
from thermotile.methods.atmosphere.kernels import (
    Terms,
    farthest_points,
    geometry_terms,
    ozone_depth,
    rayleigh_terms,
)
from thermotile.scene import Scene, bands_of, find_band
from thermotile.steps.band_choice import bands_are
from thermotile.steps.pixel_sample import PixelSample, scatter
from thermotile.steps.sun_geometry import band_width, centre_of

ANGLES = ("sun_zenith", "view_zenith", "relative_azimuth")
MAX_SUN_ZENITH, MAX_VIEW_ZENITH = 80.0, 70.0
"""Beyond these zenith angles, a plane-parallel model of the atmosphere is not valid."""
DEFAULT_AOD = 0.15

_MIN_TRANSMITTANCE = 0.1
_SWATH_RUNS = 24
_TRIAL_DEPTHS = (0.02, 0.15, 0.4, 0.8, 1.5)
_VEGETATION_RATIOS = {"blue": 0.25, "red": 0.5}
"""The reflectance of dark vegetation divided by that at 2.2 um (Kaufman et al. 1997)."""


def has_angles(scene: Scene) -> bool:
    """Test whether the scene has sun and view angles for each pixel, as a swath does."""
    return all(name in scene for name in ANGLES)


def scene_angles(scene: Scene) -> tuple[float, float, float]:
    """Return the sun zenith, view zenith and relative azimuth of a whole scene, in degrees.

    The view is at nadir unless the scene states one.
    """
    attrs = scene.attrs
    if "sun_elevation" not in attrs:
        raise NotApplicableError(
            f"the sun's elevation is not known; give it with {OPTION.sun_elevation}"
        )
    if (sun := 90.0 - attrs["sun_elevation"]) > MAX_SUN_ZENITH:
        raise NotApplicableError(
            f"the sun is {90 - sun:.1f} degrees high, and a modelled atmosphere needs "
            f"{90 - MAX_SUN_ZENITH:g}; by day, use {OPTION.atmosphere} dark-object"
        )
    view = attrs.get("view_zenith", 0.0)
    azimuth = attrs.get("sun_azimuth", math.nan) - attrs.get("view_azimuth", math.nan)
    azimuth = 90.0 if math.isnan(azimuth) else (azimuth + 180 * (view < 0)) % 360
    return round(sun, 3), round(abs(view), 1), round(azimuth, 1)


def check_model_inputs(scene: Scene, indexes: list[int]) -> None:
    """Raise NotApplicableError if the scene lacks the wavelengths or angles that a model needs."""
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
    """Compute each band's correction for Rayleigh scattering and ozone.

    Parameters
    ----------
    scene, indexes
        The scene, and the bands to correct.
    elevation
        The height of the ground above sea level, in metres.
    altitude
        The height of an aircraft above the ground, in metres. None for a satellite.
    """
    bands, depths = bands_of(scene), []
    terms: dict[int, Any] = {}
    for index in indexes:
        depths.append(rayleigh_depth(bands[index].wavelength, elevation))
        above = rayleigh_depth(bands[index].wavelength, elevation + altitude) if altitude else 0.0
        ozone = ozone_depth(bands[index].wavelength)
        model = partial(rayleigh_terms, depths[-1], depths[-1] - above, ozone)
        terms[index] = (
            model if has_angles(scene) else Terms(*map(float, model(*scene_angles(scene))))
        )
    note = (
        "Rayleigh correction leaves the effects of aerosol, water vapour and oxygen in the image."
    )
    return Correction(terms, {"rayleigh_depth": depths}, [note])


@dataclass(frozen=True)
class SixsSettings:
    """The user's options for 6S. None asks for the default. Heights are in metres."""

    aod: float | None
    aerosol: sixs.AerosolModel
    profile: sixs.Profile | None
    water_vapour: float | None
    elevation: float
    altitude: float | None


def six_s(scene: Scene, indexes: list[int], settings: SixsSettings) -> Correction:
    """Compute each band's correction with 6S.

    6S runs once for each band. For a swath, it runs at several geometries and is interpolated.
    """
    sample = None
    if has_angles(scene):
        layers = [scene[name].data for name in (*ANGLES, "latitude") if name in scene]
        sample = scatter(scene, 2**14, layers, qa.FILL)
    cases, notes = _make_cases(scene, indexes, settings, sample)
    aod, origin = (
        (settings.aod, "given") if settings.aod is not None else _estimate_aod(scene, cases, notes)
    )
    cases = {index: replace(case, aod=aod) for index, case in cases.items()}
    first = cases[indexes[0]]
    used = {"aod": aod, "aod_source": origin, "aerosol": settings.aerosol, "profile": first.profile}
    used |= {"water_vapour": settings.water_vapour, "program": f"6SV {sixs.VERSION}"}
    terms: dict[int, Any]
    if sample is None:
        results = sixs.run_all(list(cases.values()))
        terms = {i: Terms(*result[:3]) for i, result in zip(cases, results, strict=True)}
        transmittances = {i: term.transmittance for i, term in terms.items()}
    else:
        terms, transmittances, used["interpolation_error"] = _fit_swath(cases, sample.layers[:3])
    if opaque := [index for index in cases if transmittances[index] < _MIN_TRANSMITTANCE]:
        names = [bands_of(scene)[index].name for index in opaque]
        notes.append(f"{bands_are(names)} absorbed by the air, and left uncorrected.")
    return Correction({i: term for i, term in terms.items() if i not in opaque}, used, notes)


def _make_cases(
    scene: Scene, indexes: list[int], settings: SixsSettings, sample: PixelSample | None
) -> tuple[dict[int, sixs.Case], list[str]]:
    """Make a 6S case for each band, and list the assumptions made."""
    profile, notes = settings.profile, []
    if profile is None:
        latitudes = sample.layers[3:] if sample else np.array(centre_of(scene) or [])[:1]
        latitude = float(np.nanmedian(latitudes)) if np.isfinite(latitudes).any() else None
        profile = default_profile(latitude, scene.attrs.get("datetime"))
        notes.append(
            f"The {profile} atmosphere is assumed (see {OPTION.profile} and {OPTION.water_vapour})."
        )
    sun, view, azimuth = (0.0, 0.0, 0.0) if sample else scene_angles(scene)
    altitude = settings.altitude and settings.altitude / 1000
    base = sixs.Case(0, 0, sun, view, azimuth, 0, settings.aerosol, profile, settings.water_vapour)
    base = replace(base, elevation=settings.elevation / 1000, altitude=altitude)
    bands = bands_of(scene)
    cases = {
        i: replace(base, wavelength=bands[i].wavelength, width=band_width(bands, i))
        for i in indexes
    }
    return cases, notes


def default_profile(latitude: float | None, time: str | None) -> sixs.Profile:
    """Choose a standard atmosphere by latitude and month. `time` is in ISO 8601."""
    if latitude is not None and abs(latitude) < 25:
        return "tropical"
    if latitude is None or not time:
        return "us-standard"
    summer = (5 <= int(time[5:7]) <= 10) == (latitude > 0)
    if abs(latitude) < 55:
        return "midlatitude-summer" if summer else "midlatitude-winter"
    return "subarctic-summer" if summer else "subarctic-winter"


def _estimate_aod(scene: Scene, cases: dict[int, sixs.Case], notes: list[str]) -> tuple[float, str]:
    """Estimate the aerosol optical depth from dark vegetation, or else use the default.

    The depth is lowered if it would give the darkest pixels a negative reflectance. Returns the
    depth and the name of its source, and adds a caveat to `notes`.
    """
    found = ((role, find_band(scene, role)) for role in _VEGETATION_RATIOS)
    role, index = next(((r, i) for r, i in found if i in cases), ("", None))
    depth, origin = DEFAULT_AOD, "default"
    if index is not None and not has_angles(scene):
        values = scatter(scene, SAMPLE_SIZE, ignore=qa.UNUSABLE | qa.REPAIRED).values
        observed, vegetation = values[index][values[index] > 0], _dark_vegetation(scene, values)
        trials = [replace(cases[index], aod=trial) for trial in _TRIAL_DEPTHS]
        terms = Terms(*np.array(sixs.run_all(trials))[:, :3].T)

        def depth_for(value: Any, expected: Any) -> float:
            excess = np.minimum.accumulate(terms.surface(value) - expected)
            return float(np.interp(0, -excess, _TRIAL_DEPTHS))

        if vegetation is not None:
            expected = _VEGETATION_RATIOS[role] * np.median(
                values[find_band(scene, "swir2"), vegetation]
            )
            depth = depth_for(np.nanmedian(values[index, vegetation]), expected)
            origin = "dark vegetation"
        if observed.size >= 20 and (most := depth_for(np.percentile(observed, 0.1), 0.0)) < depth:
            depth, origin = most, "darkest pixels"
    how = "is assumed" if origin == "default" else f"is estimated from the scene's {origin}"
    notes.append(
        f"An aerosol optical depth of {depth:.2f} {how}; give {OPTION.aod} if it is known."
    )
    return round(depth, 2), origin


def _dark_vegetation(scene: Scene, values: np.ndarray) -> np.ndarray | None:
    """Mark dark vegetation in (band, pixel) values. Return None if there is too little."""
    indexes = [find_band(scene, role) for role in ("red", "nir", "swir2")]
    if None in indexes:
        return None
    red, nir, swir = values[np.array(indexes)]
    vegetation = (nir > 2.5 * red) & (nir > 0.15) & (swir > 0.01) & (swir < 0.1)
    return vegetation if vegetation.sum() >= max(50, vegetation.size / 200) else None


def _fit_swath(
    cases: dict[int, sixs.Case], angles: np.ndarray
) -> tuple[dict[int, Any], dict[int, float], float]:
    """Fit each band's terms as a function of the angles, from 6S runs that span the swath.

    Returns the functions, each band's highest transmittance, and the largest residual in path
    reflectance.
    """
    sun, view, azimuth = angles[:, within_model_range(*angles[:2]) & np.isfinite(angles[2])].astype(
        float
    )
    if not sun.size:
        raise InputError(
            f"6S needs a sun elevation of {90 - MAX_SUN_ZENITH:g} degrees or more, and no part "
            "of the swath has it"
        )
    view, azimuth = np.abs(view), np.radians(azimuth)
    places = np.column_stack([sun, view * np.cos(azimuth), view * np.abs(np.sin(azimuth))])
    nodes = np.column_stack([sun, view, np.degrees(azimuth) % 360])[
        farthest_points(places, _SWATH_RUNS)
    ]
    nodes = nodes.round(2)
    design = np.array(geometry_terms(*nodes.T)).T
    terms, transmittances, worst = {}, {}, 0.0
    for index, case in cases.items():
        runs = [replace(case, **dict(zip(ANGLES, node, strict=True))) for node in nodes.tolist()]
        results = np.maximum(np.array(sixs.run_all(runs))[:, :3], 1e-7)
        weights = np.linalg.lstsq(design, np.log(results[:, :2]), rcond=1e-5)[0]
        terms[index] = partial(_interpolate_terms, weights.astype(np.float32), float(results[0, 2]))
        transmittances[index] = float(results[:, 1].max())
        worst = max(worst, np.abs(np.exp(design @ weights)[:, 0] - results[:, 0]).max())
    return terms, transmittances, float(worst)


def within_model_range(sun: np.ndarray, view: np.ndarray) -> np.ndarray:
    """Mark the pixels whose sun and view zenith angles are small enough for the model."""
    return np.asarray((sun <= MAX_SUN_ZENITH) & (np.abs(view) <= MAX_VIEW_ZENITH))


def _interpolate_terms(weights: np.ndarray, albedo: float, *angles: np.ndarray) -> Terms:
    terms = geometry_terms(*angles)
    path, through = (np.exp(sum(map(np.multiply, terms, column))) for column in weights.T)
    return Terms(path, through, albedo)
