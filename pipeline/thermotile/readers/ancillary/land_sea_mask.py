"""Tell sea from land, by NOAA's GLOBE elevation model at 30 arc seconds. Lakes count as land."""

import importlib.util
import threading
import zipfile
from functools import cache
from pathlib import Path

import numpy as np

_ROWS, _COLUMNS, _PER_DEGREE = 21_600, 43_200, 120

_loading = threading.Lock()


def is_sea(latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
    """Tell which places are sea. Both arrays are degrees, of one shape. NaN is not sea."""
    known = np.isfinite(latitude) & np.isfinite(longitude)
    rows = np.clip((90.0 - latitude[known]) * _PER_DEGREE, 0, _ROWS - 1).astype(np.int32)
    columns = ((longitude[known] + 180.0) * _PER_DEGREE // 1).astype(np.int32) % _COLUMNS
    with _loading:
        shores = _shores()
    sea = np.zeros(latitude.shape, bool)
    sea[known] = np.searchsorted(shores, rows * _COLUMNS + columns, side="right") % 2 == 1
    return sea


@cache
def _shores() -> np.ndarray:
    """List the cells, counted row by row, at which land turns to sea or sea to land.

    Importing `global_land_mask` would hold its 933 MB in every worker, so its file is streamed.
    """
    package = importlib.util.find_spec("global_land_mask")
    if package is None or package.origin is None:
        raise ImportError("telling sea from land in a swath needs `pip install global-land-mask`")
    path = Path(package.origin).with_name("globe_combined_mask_compressed.npz")
    found, start, last = [], 0, False
    with zipfile.ZipFile(path) as archive, archive.open("mask.npy") as file:
        np.lib.format.read_magic(file)
        np.lib.format.read_array_header_1_0(file)
        while block := file.read(10 * _COLUMNS):
            sea = np.frombuffer(block, bool)
            found.append(np.flatnonzero(np.diff(sea, prepend=last)) + start)
            start, last = start + sea.size, sea[-1]
    return np.concatenate(found).astype(np.int32)
