"""Importing this imports what a worker needs for the main job."""

import importlib

from thermotile.runner.launch import import_runner, lasting_objects, tune_process
from thermotile.steps.registry import step_class

tune_process()
import_runner()
with lasting_objects():
    for _name in ("distributed", "thermotile.runner.by_scene"):
        importlib.import_module(_name)
    for _name in ("mask", "unmix", "emissivity", "lst"):
        step_class(_name)
