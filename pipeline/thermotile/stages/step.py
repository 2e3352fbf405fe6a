"""What every recipe step is, and the table of them."""

import importlib
import os
import warnings
from collections.abc import Iterable, Sequence
from typing import Any, ClassVar, Self

import pydantic

from thermotile.errors import AssumptionWarning, UsageError
from thermotile.scene import Scene

STEPS = {
    "calibrate": "calibrate:Calibrate",
    "repair": "repair:Repair",
    "destripe": "destripe:Destripe",
    "desmile": "desmile:Desmile",
    "atmosphere": "atmosphere:Atmosphere",
    "terrain": "terrain:Terrain",
    "rectify": "rectify:Rectify",
    "mosaic": "mosaic:Mosaic",
    "sharpen": "sharpen:Sharpen",
    "mask": "mask:Mask",
    "unmix": "unmix:Unmix",
    "emissivity": "emissivity:Emissivity",
    "lst": "lst:Lst",
    "sharpen_lst": "sharpen_lst:SharpenLst",
    "sst": "sst:Sst",
    "aerosol": "aerosol:Aerosol",
    "grid": "grid:Grid",
}
NEEDS = {
    "unmix": ("mask",),
    "emissivity": ("mask",),
    "lst": ("mask", "emissivity"),
    "sst": ("mask",),
    "sharpen_lst": ("mask", "unmix", "emissivity", "lst"),
    "aerosol": ("mask",),
}
"""Without these earlier steps, cloud and water would get plausible wrong numbers."""


class Step(pydantic.BaseModel):
    """A lazy scene to a lazy scene. The fields are the step's options in a recipe.

    Validators raise ValueError or UsageError for what is wrong whatever the scene. `plan` and
    `apply` raise InputError for what is wrong with this one.
    """

    model_config = pydantic.ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    name: ClassVar[str]
    version: ClassVar[int] = 1
    """Raised whenever the step's results change, so that stored ones are redone."""
    makes_image: ClassVar[bool] = False
    """The step changes `image`, which is therefore written."""
    combines: ClassVar[bool] = False
    """The step makes one scene of all the inputs, through `combine`."""
    counts_pixels: ClassVar[bool] = False
    """The step relies on the input's own rows and columns, so `--bbox` crops only after it."""
    file_options: ClassVar[tuple[str, ...]] = ()
    """Options that may name files. A recipe's folder resolves them, and resume watches them."""

    optional: bool = False
    """Skip the step, with a warning, for a scene that lacks what it works on."""

    def apply(self, scene: Scene) -> Scene:
        """Compute the statistics that the step needs, and map its kernels lazily."""
        raise NotImplementedError

    def plan(self, scene: Scene) -> Scene:
        """As `apply`, with every check that metadata allows, but reading no pixel.

        The result's values are never computed. A step that has statistics overrides this.
        """
        return self.apply(scene)

    def combine(self, scenes: Sequence[Scene]) -> Scene:
        """Lazily make one scene of many, reading no pixel. `plan` or `apply` follows."""
        raise NotImplementedError

    def wants(self) -> set[str]:
        """The extra rasters to read for this step: `pan`, `image` (all bands) or layer names.

        A step that `makes_image` gets the first two without asking.
        """
        return set()

    def files(self, scene_name: str, scene_url: str) -> list[str]:
        """The files that the step reads for this scene. A result is redone when one changes."""
        values = (getattr(self, option) for option in self.file_options)
        named = (
            v for value in values for v in (value if isinstance(value, list | tuple) else [value])
        )
        return [os.fspath(value) for value in named if isinstance(value, str | os.PathLike)]

    def fits_all_scenes(self) -> bool:
        """Whether `fit_all` must see every input before any is processed."""
        return False

    def fit_all(self, scenes: Iterable[Scene]) -> Self:
        """A copy of the step whose options hold what the scenes are to share."""
        return self


class FittingStep(Step):
    """A step that is planned and applied by the same code, with or without its statistics."""

    def plan(self, scene: Scene) -> Scene:
        return self._mapped(scene, fit=False)

    def apply(self, scene: Scene) -> Scene:
        return self._mapped(scene, fit=True)

    def _mapped(self, scene: Scene, fit: bool) -> Scene:
        """The result. Without `fit` no pixel is read, and its values are never computed."""
        raise NotImplementedError


def warn_of_assumptions(before: Scene, after: Scene) -> None:
    """A Python warning for each new one, at the line that called a public function."""
    for text in after.attrs.get("assumptions", []):
        if text not in before.attrs.get("assumptions", []):
            warnings.warn(text, AssumptionWarning, stacklevel=3)


def step_class(name: str) -> type[Step]:
    if name not in STEPS:
        raise UsageError(f"there is no step {name!r}; the steps are {', '.join(STEPS)}")
    module, _, attribute = STEPS[name].partition(":")
    found: type[Step] = getattr(importlib.import_module(f"thermotile.stages.{module}"), attribute)
    return found


def make_step(name: str, **options: Any) -> Step:
    """The named step, or a UsageError that says which option is wrong."""
    kind = step_class(name)
    options = {k: os.fspath(v) if isinstance(v, os.PathLike) else v for k, v in options.items()}
    try:
        return kind(**options)
    except pydantic.ValidationError as error:
        miscased = {
            str(problem["loc"][0]): problem["input"].lower()
            for problem in error.errors()
            if problem["type"] == "literal_error" and isinstance(problem["input"], str)
            if len(problem["loc"]) == 1 and not problem["input"].islower()
        }
        if any(options[option] != value for option, value in miscased.items()):
            return make_step(name, **{**options, **miscased})
        raise UsageError(f"{name}: {explain(error, kind)}") from None


def explain(error: pydantic.ValidationError, model: type[pydantic.BaseModel]) -> str:
    """pydantic's complaints as one short line."""
    lines: dict[str, list[str]] = {}
    for problem in error.errors():
        option = str(problem["loc"][0]) if problem["loc"] else ""
        if problem["type"] == "extra_forbidden":
            text = f"there is no option {option!r}; the options are {', '.join(model.model_fields)}"
        elif problem["type"] == "value_error":
            text = problem["msg"].removeprefix("Value error, ")
        elif problem["type"] == "missing":
            text = f"the option {option!r} is required"
        else:
            text = (
                f"{option} = {problem['input']!r:.80}: {problem['msg'].replace('Input', 'it', 1)}"
            )
        lines.setdefault(option, []).append(text)
    return "; ".join(texts[0] for texts in lines.values())
