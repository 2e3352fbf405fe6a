"""Land-cover fractions, emissivity and land surface temperature from archives of scenes.

The names in `__all__` are the public interface. Each is imported when first used, so that importing
the package is quick.
"""

import importlib
from typing import TYPE_CHECKING, Any

from thermotile.errors import AssumptionWarning, InputError, ThermotileError, UsageError

if TYPE_CHECKING:
    from thermotile.kernels.relative_emissivity import alpha_residuals, spectral_ratios, tisi
    from thermotile.runner.cube import open_catalog
    from thermotile.runner.run import run
    from thermotile.runner.scenes import open_scene
    from thermotile.stages.functions import (
        aerosol,
        atmosphere,
        calibrate,
        desmile,
        destripe,
        emissivity,
        grid,
        lst,
        mask,
        mosaic,
        rectify,
        repair,
        sharpen,
        sharpen_lst,
        sst,
        terrain,
    )
    from thermotile.stages.mnf import inverse_mnf, mnf
    from thermotile.stages.unmix import unmix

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
    "open_scene",
    "rectify",
    "repair",
    "run",
    "sharpen",
    "sharpen_lst",
    "spectral_ratios",
    "sst",
    "terrain",
    "tisi",
    "unmix",
]

_MODULES = {
    "alpha_residuals": "kernels.relative_emissivity",
    "spectral_ratios": "kernels.relative_emissivity",
    "tisi": "kernels.relative_emissivity",
    "open_catalog": "runner.cube",
    "run": "runner.run",
    "open_scene": "runner.scenes",
    "inverse_mnf": "stages.mnf",
    "mnf": "stages.mnf",
    "unmix": "stages.unmix",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'thermotile' has no attribute {name!r}")
    module = importlib.import_module(f"thermotile.{_MODULES.get(name, 'stages.functions')}")
    return getattr(module, name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
