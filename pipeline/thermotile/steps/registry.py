"""The table of recipe steps. A step's code is imported only when it is used."""

import importlib
from typing import TYPE_CHECKING, Any

from thermotile.errors import UsageError
from thermotile.options.declare import StepOptions, validated

if TYPE_CHECKING:
    from thermotile.steps.base import Step

STEPS = {
    "calibrate": "calibration.step:Calibrate",
    "repair": "scan_lines.repair_step:Repair",
    "destripe": "scan_lines.destripe_step:Destripe",
    "desmile": "smile.step:Desmile",
    "atmosphere": "atmosphere.step:Atmosphere",
    "terrain": "terrain.step:Terrain",
    "rectify": "rectification.step:Rectify",
    "mosaic": "mosaicking.step:Mosaic",
    "sharpen": "pansharpening.step:Sharpen",
    "mask": "masking.step:Mask",
    "unmix": "unmixing.step:Unmix",
    "emissivity": "emissivity.step:Emissivity",
    "lst": "lst.step:Lst",
    "sharpen_lst": "lst_sharpening.step:SharpenLst",
    "sst": "lst.sst_step:Sst",
    "aerosol": "aerosol.step:Aerosol",
    "grid": "gridding.step:Grid",
}
"""`folder.module:Class` under `methods`. The options are `ClassOptions` in `folder.options`."""


def options_class(name: str) -> type[StepOptions]:
    """Import a step's options, but none of its code."""
    module, step = _location(name)
    return getattr(
        importlib.import_module(f"{module.rpartition('.')[0]}.options"), f"{step}Options"
    )


def step_class(name: str) -> type["Step"]:
    module, step = _location(name)
    return getattr(importlib.import_module(module), step)


def make_step(name: str, **options: Any) -> "Step":
    """Make the named step. Raises UsageError, which says which option is wrong."""
    kind = step_class(name)
    try:
        return validated(kind, options)
    except UsageError as error:
        raise UsageError(f"{name}: {error}") from None


def _location(name: str) -> tuple[str, str]:
    if name not in STEPS:
        raise UsageError(f"there is no step {name!r}; the steps are {', '.join(STEPS)}")
    module, _, step = STEPS[name].partition(":")
    return f"thermotile.methods.{module}", step
