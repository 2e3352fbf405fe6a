"""Each recipe step as a function, from a lazy scene to a lazy scene.

Options are those of the step. A step that fits statistics computes them at the call. Each
assumption is an `AssumptionWarning`.
"""

from collections.abc import Iterable
from typing import Any, Protocol

from thermotile.errors import UsageError
from thermotile.scene import Scene, last_record
from thermotile.stages.step import NEEDS, make_step, warn_of_assumptions


class StepFunction(Protocol):
    def __call__(self, scene: Scene, method: str | None = None, **options: Any) -> Scene: ...


def _function(name: str, doc: str) -> StepFunction:
    def function(scene: Scene, method: str | None = None, **options: Any) -> Scene:
        step = make_step(name, **options, **({"method": method} if method else {}))
        result = _checked(scene, name)
        for needed in NEEDS.get(name, ()):
            if last_record(result, needed) is None:
                result = make_step(needed).apply(result)
        result = step.apply(result)
        warn_of_assumptions(scene, result)
        return result

    function.__name__ = function.__qualname__ = name
    function.__doc__ = f"{doc}\n\nThe options are those of the recipe step `{name}`."
    return function


def _checked(scene: Scene, name: str) -> Scene:
    if not isinstance(scene, Scene) or "qa" not in scene:
        raise UsageError(f"{name} takes a scene from open_scene, not {type(scene).__name__}")
    return scene


calibrate = _function("calibrate", "The image as radiance, reflectance or brightness temperature.")
repair = _function("repair", "Repair dropped lines, shifted lines and spikes.")
destripe = _function("destripe", "Remove the stripes of a scanner or a pushbroom.")
desmile = _function("desmile", "Correct a pushbroom cube's spectral smile.")
atmosphere = _function("atmosphere", "The image as surface reflectance.")
terrain = _function("terrain", "Bring slopes to the brightness of flat ground.")
rectify = _function("rectify", "Put the scene on a map.")
sharpen = _function("sharpen", "Bring the bands to the resolution of a panchromatic one.")
mask = _function("mask", "Flag cloud, shadow, snow and water in `qa`.")
emissivity = _function("emissivity", "Add `emissivity`.")
lst = _function("lst", "Add `lst` and `lst_uncertainty`.")
sharpen_lst = _function("sharpen_lst", "Add `lst_sharpened`, which is modelled.")
sst = _function("sst", "Add `sst`, the sea's temperature.")
aerosol = _function("aerosol", "Add `aerosol`, the optical depth over sea.")
grid = _function("grid", "Put a swath, or a map, on a grid.")


def mosaic(scenes: Iterable[Scene], **options: Any) -> Scene:
    """Join scenes on one grid. The options are those of the recipe step `mosaic`."""
    parts = [_checked(scene, "mosaic") for scene in scenes]
    result = make_step("mosaic", **options).combine(parts)
    warn_of_assumptions(parts[0], result)
    return result
