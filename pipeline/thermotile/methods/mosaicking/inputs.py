"""What the parts of a mosaic must share, and what the whole inherits from them."""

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
_SAME_ANGLE = 3.0
"""Degrees. Parts whose angles differ by more leave the mosaic without one."""
_MOST_RECORDED = 20
"""Parts whose steps are kept in full; the items of larger mosaics would run to megabytes."""


def alike(scenes: Sequence[Scene]) -> list[Scene]:
    """The scenes, less supporting layers that only some have; an InputError if they differ more."""
    for scene in scenes:
        if grid_of(scene).crs is None:
            raise InputError(
                f"{_name(scene)} has no CRS, so no place in a mosaic; rectify it first"
            )
    shared = set.intersection(*(set(layers_of(scene)) for scene in scenes))
    scenes = [
        scene.drop_vars(
            [k for k, v in layers_of(scene).items() if v.use != "asset" and k not in shared]
        )
        for scene in scenes
    ]
    for scene in scenes[1:]:
        if difference := _difference(scenes[0], scene):
            raise InputError(
                f"{_name(scenes[0])} and {_name(scene)} cannot share a mosaic: {difference}; "
                "give scenes that hold the same bands and quantities"
            )
    return scenes


def _name(scene: Scene) -> str:
    return str(scene.attrs.get("id", "a scene"))


def _difference(first: Scene, second: Scene) -> str | None:
    ours, theirs = bands_of(first), bands_of(second)
    if len(ours) != len(theirs):
        return f"they have {len(ours)} and {len(theirs)} bands"
    for number, (a, b) in enumerate(zip(ours, theirs, strict=True), 1):
        if (a.quantity, a.unit) != (b.quantity, b.unit):
            return f"band {a.name} is {a.quantity} ({a.unit}) and {b.quantity} ({b.unit})"
        if not _same_band(a, b, {band.name for band in ours}):
            return f"band {number} is {_described(a)} and {_described(b)}"
    layers = [
        {f"{k} {labels_of(scene, v) or ''}".strip() + f" ({v.units})" for k, v in found.items()}
        for scene, found in ((first, layers_of(first)), (second, layers_of(second)))
    ]
    lone = sorted(layers[0] ^ layers[1])
    return f"only one has the layer {lone[0]}" if lone else None


def _same_band(a: Band, b: Band, names: set[str]) -> bool:
    if a.wavelength > 0 and b.wavelength > 0:
        width = np.fmax(np.fmin(a.fwhm, b.fwhm), 0.01 * a.wavelength)
        return bool(abs(a.wavelength - b.wavelength) <= width / 2)
    # Names alone may differ, but one that stands elsewhere in the other scene shows another order.
    return a.role == b.role and (a.name == b.name or b.name not in names)


def _described(band: Band) -> str:
    return f"{band.name} at {band.wavelength:g} um" if band.wavelength > 0 else band.name


def joint_attrs(scenes: Sequence[Scene]) -> dict[str, Any]:
    """Attributes that hold for all parts, their span of time, records and assumptions."""
    parts = [scene.attrs for scene in scenes]
    attrs = _agreed(parts)
    attrs["stac"] = _agreed([part.get("stac", {}) for part in parts])
    names = sorted(map(_name, scenes))
    attrs["id"] = "mosaic-" + hashlib.sha256(json.dumps(names).encode()).hexdigest()[:10]
    attrs["masks"] = [
        m for m in parts[0].get("masks", []) if all(m in p.get("masks", []) for p in parts)
    ]
    for name in _ANGLES:
        if all(name in part for part in parts):
            turns = (np.array([part[name] for part in parts]) - parts[0][name] + 180) % 360 - 180
            if np.ptp(turns) <= _SAME_ANGLE:
                attrs[name] = float(parts[0][name] + turns.mean())
    if span := _span(scenes):
        times = span[0], span[1], span[0] + (span[1] - span[0]) / 2
        keys = "start_datetime", "end_datetime", "datetime"
        attrs |= dict(zip(keys, map(iso_time, times), strict=True))
    attrs["steps"] = [
        {**entry, "scene": entry.get("scene", _name(scene))}
        for scene in scenes[:_MOST_RECORDED]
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


def _agreed(parts: Sequence[dict[str, Any]]) -> dict[str, Any]:
    return {k: v for k, v in parts[0].items() if all(k in p and p[k] == v for p in parts)}


def _span(scenes: Sequence[Scene]) -> tuple[datetime, datetime] | None:
    times = [
        datetime.fromisoformat(scene.attrs[key])
        for scene in scenes
        for key in ("start_datetime", "datetime", "end_datetime")
        if scene.attrs.get(key)
    ]
    return (min(times), max(times)) if times else None


def caveats(scenes: Sequence[Scene]) -> list[str]:
    texts = []
    span = _span(scenes)
    if span and span[1] - span[0] > timedelta(hours=1):
        texts.append(
            f"The mosaic's scenes date from {span[0]:%Y-%m-%d %H:%M} to {span[1]:%Y-%m-%d %H:%M} "
            "UTC. It is given the middle time; steps that depend on the sun or the air belong "
            "before it."
        )
    if span and (untimed := [_name(s) for s in scenes if not s.attrs.get("datetime")]):
        texts.append(f"{', '.join(untimed[:5])}: no time, so the mosaic's span may be too short.")
    if len(platforms := {s.attrs["platform"] for s in scenes if "platform" in s.attrs}) > 1:
        texts.append(
            f"The mosaic joins {', '.join(sorted(platforms))}; its bands are described as the "
            "first scene's."
        )
    return texts
