"""Look up the ground's height on a shipped global map, whose cells are 1/6 degree wide."""

from functools import cache
from pathlib import Path

import numpy as np
from scipy import ndimage

MAP = Path(__file__).with_name("ground_heights.npz")
"""Written by scripts/ground_heights.py, which credits its sources."""
STEP, LOWEST = 40.0, -440.0
"""Metres. The map holds whole steps above the lowest height."""


@cache
def _steps() -> np.ndarray:
    with np.load(MAP) as file:
        return np.asarray(file["steps"])


def map_height(latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
    """Interpolate the height in metres, which is 0 at sea."""
    steps = _steps()
    per_degree = len(steps) / 180
    rows = np.clip((90 - latitude) * per_degree - 0.5, 0, len(steps) - 1)
    places = [rows, (longitude + 180) * per_degree - 0.5]
    return ndimage.map_coordinates(steps, places, float, order=1, mode="grid-wrap") * STEP + LOWEST
