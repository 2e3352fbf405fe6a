"""Land-cover fractions, emissivity and land surface temperature from archives of scenes.

The names in `__all__` are the public interface. Each is imported when first used, so that importing
the package is quick.
"""

import importlib
from typing import TYPE_CHECKING, Any

from thermotile.errors import AssumptionWarning, InputError, ThermotileError, UsageError

if TYPE_CHECKING:
    from thermotile.api.commands import *
    from thermotile.api.steps import *
    from thermotile.methods.emissivity.kernels.relative import (
        alpha_residuals,
        spectral_ratios,
        tisi,
    )
    from thermotile.methods.mnf.transform import inverse_mnf, mnf

__version__ = "0.1.0"

__all__ = [
    "AssumptionWarning",
    "InputError",
    "ThermotileError",
    "UsageError",
    "aerosol",
    "alpha_residuals",
    "atmosphere",
    "calibrate",
    "composite",
    "desmile",
    "destripe",
    "emissivity",
    "grid",
    "inverse_mnf",
    "lst",
    "mask",
    "mnf",
    "mosaic",
    "open_catalog",
    "open_items",
    "open_scene",
    "rectify",
    "repair",
    "run",
    "search",
    "sharpen",
    "sharpen_lst",
    "spectral_ratios",
    "sst",
    "terrain",
    "tisi",
    "unmix",
    "validate",
    "zonal",
]

_MODULES = (
    "api.commands",
    "api.steps",
    "methods.mnf.transform",
    "methods.emissivity.kernels.relative",
)


if not TYPE_CHECKING:  # so that a type checker reports a misspelt name

    def __getattr__(name: str) -> Any:
        for path in _MODULES if name in __all__ else ():
            if hasattr(module := importlib.import_module(f"thermotile.{path}"), name):
                return getattr(module, name)
        raise AttributeError(f"module 'thermotile' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
