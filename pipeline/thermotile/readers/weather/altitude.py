"""Look up the ground's height on a shipped global map, whose cells are 1/6 degree wide."""

from functools import cache
from pathlib import Path

import numpy as np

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
    columns = (longitude + 180) * per_degree - 0.5
    top, left = np.floor(rows).astype(int), np.floor(columns).astype(int)
    north, south = (
        steps[row, left % steps.shape[1]] * (left + 1 - columns)
        + steps[row, (left + 1) % steps.shape[1]] * (columns - left)
        for row in (top, np.minimum(top + 1, len(steps) - 1))
    )
    return np.asarray((north + (south - north) * (rows - top)) * STEP + LOWEST)
