"""Run one step on a scene, as a public function does."""

from collections.abc import Iterable
from typing import Any

from thermotile.errors import warn
from thermotile.scene import Scene, last_record
from thermotile.steps.base import Step
from thermotile.steps.datasets import accept_scene, export_scene
from thermotile.steps.registry import make_step


def call_step(name: str, scene: Scene, **options: Any) -> Scene:
    """Make the named step and apply it."""
    step = make_step(name, **options)
    return apply_step(step, accept_scene(scene, name))


def call_combining_step(name: str, scenes: Iterable[Scene], **options: Any) -> Scene:
    """Make the named step, and join the scenes with it."""
    parts = [accept_scene(scene, name) for scene in scenes]
    result = make_step(name, **options).combine(parts)
    _warn_of_new(parts[0], result)
    return export_scene(result)


def apply_step(step: Step, scene: Scene) -> Scene:
    """Apply the step, after those that it needs. Each new assumption becomes a warning."""
    result = scene
    for needed in step.needs:
        if last_record(result, needed) is None:
            optional = step.optional or needed in step.can_do_without()
            result = make_step(needed, optional=optional).run(result)
    result = step.run(result)
    _warn_of_new(scene, result)
    lost = [entry["step"] for entry in scene.attrs.get("steps", [])]
    if lost := [name for name in dict.fromkeys(lost) if last_record(result, name) is None]:
        warn([f"Redoing {step.name} dropped the results of {', '.join(lost)}, which used it."])
    return export_scene(result)


def _warn_of_new(before: Scene, after: Scene) -> None:
    known = before.attrs.get("assumptions", [])
    warn(text for text in after.attrs.get("assumptions", []) if text not in known)
