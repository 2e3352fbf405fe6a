"""The constants that calibrate each AVHRR's thermal channels. `avhrr.toml` explains them."""

import tomllib
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple


class ThermalChannel(NamedTuple):
    thermometer: Sequence[float]
    planck: Sequence[float]
    space: float = 0.0
    curvature: Sequence[float] = (0.0, 0.0, 0.0)


@cache
def thermal_channels(platform: str) -> dict[str, ThermalChannel]:
    """By name: `3b`, `4` and, where the instrument has it, `5`."""
    table = tomllib.loads(Path(__file__).with_suffix(".toml").read_text("utf-8"))[platform]
    thermometer = table.pop("thermometer")
    return {name: ThermalChannel(thermometer, **entry) for name, entry in table.items()}
