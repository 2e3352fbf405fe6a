"""Cut a recipe and a result down to the assets that were asked for."""

from collections.abc import Sequence
from dataclasses import replace

from thermotile.errors import OPTION, InputError, UsageError
from thermotile.runner.recipe import Recipe
from thermotile.scene import Scene, layers_of
from thermotile.steps.registry import STEPS, step_class

_ALWAYS = {"qa", "zarr", "report", "thumbnail", "checksums"}


def needed_steps(recipe: Recipe, assets: Sequence[str] | None) -> Recipe:
    """Leave out the steps whose results are neither asked for nor used by a later step."""
    if not assets:
        return recipe
    known = {"image", *(layer for step in recipe.steps for layer in step.makes or ())}
    if set(assets) - known - _ALWAYS:  # earlier results may bring the layers of other steps
        known |= {layer for name in STEPS for layer in step_class(name).makes or ()}
    if unknown := set(assets) - known - _ALWAYS:
        raise UsageError(
            f"{OPTION.assets}: no step makes {min(unknown)!r}; see {', '.join(sorted(known))}"
        )
    kept, needed = [], {"mask"}
    for step in reversed(recipe.steps):
        if step.makes is None or step.name in needed or set(step.makes) & set(assets):
            kept.append(step)
            needed |= {*step.needs, *step.may_use}
    return replace(recipe, steps=tuple(reversed(kept)))


def with_only(scene: Scene, assets: Sequence[str] | None, with_image: bool) -> tuple[Scene, bool]:
    """Drop the other assets, so that they are not computed. Also tell whether the image is kept."""
    if not assets:
        return scene, with_image
    made = [name for name, layer in layers_of(scene).items() if layer.use == "asset"]
    made += ["image"] * with_image
    if (wanted := set(assets) - _ALWAYS) and wanted.isdisjoint(made):
        raise InputError(
            f"{OPTION.assets} names nothing that the scene gives; it gives {', '.join(made)}"
        )
    dropped = [name for name in made if name not in (*assets, "qa", "image")]
    dropped += ["lst_errors"] * ("lst_uncertainty" in dropped)  # its parts, for the report
    return scene.drop_vars(dropped, errors="ignore"), with_image and "image" in assets
