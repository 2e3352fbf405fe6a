"""Take a step's results out of a scene, with all that depended on them, before it runs again."""

from collections.abc import Iterable
from typing import Any

import dask.array as da
import numpy as np

from thermotile.scene import Layer, Scene, with_attrs, with_layer, with_qa
from thermotile.steps.registry import STEPS, step_class
from thermotile.tiling import Out, map_tiles

_OWN_ATTRS = ("steps", "assumptions")


def with_undo_notes(before: Scene, after: Scene, step: str, stored: bool) -> Scene:
    """Note the flags, caveats and attributes that a step changed, so that `without` can undo them.

    Unless `stored`, the layer of changed flags is not written with the result.
    """
    *others, entry = after.attrs.get("steps") or [{}]
    if entry.get("step") != step:
        return after
    known = before.attrs.get("assumptions", [])
    undo = {
        "caveats": [text for text in after.attrs.get("assumptions", []) if text not in known],
        "attrs": {
            name: before.attrs.get(name)
            for name, value in after.attrs.items()
            if name not in _OWN_ATTRS and value != before.attrs.get(name)
        },
    }
    entry = {**entry, "details": {**entry.get("details", {}), "undo": undo}}
    flags = (scene.variables["qa"].data for scene in (before, after))
    (changed,) = map_tiles(np.bitwise_xor, *flags, out=[Out(np.uint16)])
    use = "support" if stored else "temporary"
    layer = Layer(f"{step}_flags", f"Flags that {step} changed", use=use, categorical=True)
    return with_attrs(with_layer(after, layer, changed), steps=[*others, entry])


def masks_of(scene: Scene) -> da.Array:
    """Give `qa` for a statistic that reads only fill, saturation and the masks.

    Unmixing and emissivity change none of these. Where possible, this is `qa` from before those
    steps, so that they are not computed for it.
    """
    flags: da.Array = scene["qa"].data
    for name in ("emissivity_flags", "unmix_flags"):
        if name in scene and isinstance(changed := scene[name].data, da.Array):
            needs = getattr(changed.dask, "dependencies", {})
            compared = {array for xor in needs.get(changed.name, ()) for array in needs[xor]}
            if len(compared) == 2 and flags.name in compared:
                (before,) = compared - {flags.name}
                flags = da.Array(changed.dask, before, flags.chunks, meta=flags._meta)
    return flags


def without(scene: Scene, step: str) -> Scene:
    """Remove what the step, and each step that used its results, added to the scene."""
    records = scene.attrs.get("steps", [])
    dropped = _with_dependents(records, step)
    for name in reversed(dropped):
        if (changed := scene.get(f"{name}_flags")) is not None:
            (flags,) = map_tiles(np.bitwise_xor, scene["qa"], changed, out=[Out(np.uint16)])
            scene = with_qa(scene, flags)
        scene = scene.drop_vars([f"{name}_flags", *(step_class(name).makes or ())], errors="ignore")
    in_use = {dim for variable in scene.data_vars.values() for dim in variable.dims}
    scene = scene.drop_dims([dim for dim in scene.dims if dim not in in_use])
    attrs = {**scene.attrs, "steps": [entry for entry in records if entry["step"] not in dropped]}
    for entry in reversed(records):
        if entry["step"] in dropped and (undo := entry.get("details", {}).get("undo")):
            # A mosaic puts a scene's name before a caveat that only some of its scenes have.
            own = tuple(undo["caveats"])
            kept = [text for text in attrs.get("assumptions", []) if not text.endswith(own)]
            attrs |= {**undo["attrs"], "assumptions": kept}
    scene.attrs = {name: value for name, value in attrs.items() if value is not None}
    return scene


def _with_dependents(records: Iterable[dict[str, Any]], step: str) -> list[str]:
    """List the step and those that used its results, in the order in which they ran."""
    found: dict[str, None] = {}
    for entry in records:
        name = entry["step"]
        if name == step or (name in STEPS and found.keys() & step_class(name).used_steps(entry)):
            found[name] = None
    return list(found)
