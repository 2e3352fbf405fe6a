"""Look up the ground's height on the global map that pvlib ships, in cells of about 9 km."""

from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np

_CELLS_PER_DEGREE = 12
_STEP, _LOWEST, _SEA = 28.0, -450.0, 255


@cache
def _codes() -> np.ndarray:
    """Read the map. pvlib's own function opens it for each place, and is slow to import."""
    import h5py

    spec = find_spec("pvlib")
    assert spec is not None and spec.origin is not None
    with h5py.File(Path(spec.origin).with_name("data") / "Altitude.h5") as file:
        return np.asarray(file["Altitude"])


def map_height(latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
    """Return the height in metres of the cell that holds each place; 0 at sea."""
    codes = _codes()
    rows = ((90 - latitude) * _CELLS_PER_DEGREE).astype(int).clip(0, len(codes) - 1)
    columns = np.floor((longitude + 180) * _CELLS_PER_DEGREE).astype(int) % codes.shape[1]
    found = codes[rows, columns]
    return np.where(found == _SEA, 0.0, found * _STEP + _LOWEST)
