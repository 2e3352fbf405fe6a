"""Land-cover fractions, emissivity and land surface temperature from archives of scenes.

The names in `__all__` are the public interface. Each is imported when first used, so that importing
the package is quick.
"""

import importlib
from typing import TYPE_CHECKING, Any

from thermotile.errors import AssumptionWarning, InputError, ThermotileError, UsageError

if TYPE_CHECKING:
    from thermotile.runner.run import run
    from thermotile.runner.scenes import open_scene
    from thermotile.stages.unmix import unmix

__version__ = "0.1.0"

__all__ = [
    "AssumptionWarning",
    "InputError",
    "ThermotileError",
    "UsageError",
    "open_scene",
    "run",
    "unmix",
]

_MODULES = {
    "open_scene": "runner.scenes",
    "run": "runner.run",
    "unmix": "stages.unmix",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'thermotile' has no attribute {name!r}")
    return getattr(importlib.import_module(f"thermotile.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
