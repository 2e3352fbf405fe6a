"""Importing this imports what a worker needs for the main job."""

import gc
import importlib

from thermotile.steps.registry import step_class

gc.disable()
for _name in ("distributed", "thermotile.runner.run", "numba.core.typing.cffi_utils"):
    importlib.import_module(_name)
for _name in ("mask", "unmix", "emissivity", "lst"):
    step_class(_name)
importlib.import_module("numba.core.registry").cpu_target.target_context.refresh()
gc.freeze()
gc.enable()
