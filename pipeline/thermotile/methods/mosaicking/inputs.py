"""Check that scenes can share a mosaic, and merge their metadata."""

import hashlib
import json
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from thermotile.errors import InputError
from thermotile.readers.options import iso_time
from thermotile.scene import Scene, bands_of, grid_of, labels_of, layers_of
from thermotile.sensors.bands import Band

_ANGLES = ("sun_elevation", "sun_azimuth", "view_zenith", "view_azimuth")
_MAX_ANGLE_SPREAD = 3.0
"""In degrees. If the scenes' angles differ by more, the mosaic does not get that angle."""
_MAX_RECORDED = 20
"""The steps of this many scenes are recorded. More would make the item several megabytes."""


def check_compatible(scenes: Sequence[Scene]) -> list[Scene]:
    """Return the scenes without the optional layers that only some of them have.

    Raises InputError if a scene has no CRS, or if their bands or assets differ.
    """
    for scene in scenes:
        if grid_of(scene).crs is None:
            raise InputError(
                f"{_name(scene)} has no CRS, so it cannot join a mosaic; rectify it first"
            )
    shared = set.intersection(*(set(layers_of(scene)) for scene in scenes))
    scenes = [scene.drop_vars(_optional_layers(scene) - shared) for scene in scenes]
    for scene in scenes[1:]:
        if difference := _difference(scenes[0], scene):
            raise InputError(
                f"{_name(scenes[0])} and {_name(scene)} cannot share a mosaic: {difference}; "
                "give scenes that hold the same bands and quantities"
            )
    return scenes


def _optional_layers(scene: Scene) -> set[str]:
    """Name the layers that a mosaic can do without. Older results have no `cloud_distance`."""
    layers = layers_of(scene).values()
    return {x.name for x in layers if x.use != "asset" or x.name == "cloud_distance"}


def _name(scene: Scene) -> str:
    return str(scene.attrs.get("id", "a scene"))


def _difference(first: Scene, second: Scene) -> str | None:
    """Describe the first difference in two scenes' bands or layers, or return None."""
    ours, theirs = bands_of(first), bands_of(second)
    if len(ours) != len(theirs):
        return f"they have {len(ours)} and {len(theirs)} bands"
    for number, (a, b) in enumerate(zip(ours, theirs, strict=True), 1):
        if (a.quantity, a.unit) != (b.quantity, b.unit):
            return f"band {a.name} is {a.quantity} ({a.unit}) and {b.quantity} ({b.unit})"
        if not _same_band(a, b, {band.name for band in ours}):
            return f"band {number} is {_describe_band(a)} and {_describe_band(b)}"
    layers = [
        {f"{k} {labels_of(scene, v) or ''}".strip() + f" ({v.units})" for k, v in found.items()}
        for scene, found in ((first, layers_of(first)), (second, layers_of(second)))
    ]
    unshared = sorted(layers[0] ^ layers[1])
    return f"only one has the layer {unshared[0]}" if unshared else None


def _same_band(a: Band, b: Band, names: set[str]) -> bool:
    if a.wavelength > 0 and b.wavelength > 0:
        width = np.fmax(np.fmin(a.fwhm, b.fwhm), 0.01 * a.wavelength)
        return bool(abs(a.wavelength - b.wavelength) <= width / 2)
    # Names may differ. But the same name at another position means that the order differs.
    return a.role == b.role and (a.name == b.name or b.name not in names)


def _describe_band(band: Band) -> str:
    return f"{band.name} at {band.wavelength:g} um" if band.wavelength > 0 else band.name


def merge_attrs(scenes: Sequence[Scene]) -> dict[str, Any]:
    """Merge the scenes' shared attributes, time spans, records and assumptions."""
    parts = [scene.attrs for scene in scenes]
    attrs = _shared_items(parts)
    attrs["stac"] = _shared_items([part.get("stac", {}) for part in parts])
    names = sorted(map(_name, scenes))
    attrs["id"] = "mosaic-" + hashlib.sha256(json.dumps(names).encode()).hexdigest()[:10]
    attrs["masks"] = [
        m for m in parts[0].get("masks", []) if all(m in p.get("masks", []) for p in parts)
    ]
    for name in _ANGLES:
        if all(name in part for part in parts):
            differences = (
                np.array([part[name] for part in parts]) - parts[0][name] + 180
            ) % 360 - 180
            if np.ptp(differences) <= _MAX_ANGLE_SPREAD:
                attrs[name] = float(parts[0][name] + differences.mean())
    if span := _time_span(scenes):
        times = span[0], span[1], span[0] + (span[1] - span[0]) / 2
        keys = "start_datetime", "end_datetime", "datetime"
        attrs |= dict(zip(keys, map(iso_time, times), strict=True))
    attrs["steps"] = [
        {**entry, "scene": entry.get("scene", _name(scene))}
        for scene in scenes[:_MAX_RECORDED]
        for entry in scene.attrs.get("steps", [])
    ]
    attrs["assumptions"] = list(
        dict.fromkeys(
            text if all(text in p.get("assumptions", []) for p in parts) else f"{_name(s)}: {text}"
            for s in scenes
            for text in s.attrs.get("assumptions", [])
        )
    )
    return attrs


def _shared_items(parts: Sequence[dict[str, Any]]) -> dict[str, Any]:
    return {k: v for k, v in parts[0].items() if all(k in p and p[k] == v for p in parts)}


def _time_span(scenes: Sequence[Scene]) -> tuple[datetime, datetime] | None:
    times = [
        datetime.fromisoformat(scene.attrs[key])
        for scene in scenes
        for key in ("start_datetime", "datetime", "end_datetime")
        if scene.attrs.get(key)
    ]
    return (min(times), max(times)) if times else None


def caveats(scenes: Sequence[Scene]) -> list[str]:
    """List warnings about scenes of different times or platforms."""
    texts = []
    span = _time_span(scenes)
    if span and span[1] - span[0] > timedelta(hours=1):
        texts.append(
            f"The mosaic's scenes date from {span[0]:%Y-%m-%d %H:%M} to {span[1]:%Y-%m-%d %H:%M} "
            "UTC. It is given the middle time, so run the steps that depend on the sun or the "
            "atmosphere before the mosaic."
        )
    if span and (untimed := [_name(s) for s in scenes if not s.attrs.get("datetime")]):
        texts.append(f"{', '.join(untimed[:5])}: no time, so the mosaic's span may be too short.")
    if len(platforms := {s.attrs["platform"] for s in scenes if "platform" in s.attrs}) > 1:
        texts.append(
            f"The mosaic joins {', '.join(sorted(platforms))}; its bands take the metadata of the "
            "first scene."
        )
    return texts
