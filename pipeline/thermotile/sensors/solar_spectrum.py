"""The sun's spectrum and a clear sky's transmittance, from the standard ASTM G173-03."""

from functools import cache
from pathlib import Path

import numpy as np


@cache
def reference_daylight() -> np.ndarray:
    """Give (3, sample): nm in even steps, solar irradiance, and transmittance at air mass 1.5."""
    with np.load(Path(__file__).with_suffix(".npz")) as table:
        return np.array([table["nm"], table["sun"], table["direct"] / table["sun"]])
