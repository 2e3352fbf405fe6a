"""One array saved by numpy or MATLAB, which has no georeferencing."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy.io

from thermotile.errors import InputError
from thermotile.files.archives import local_copy, shown
from thermotile.readers.product import Channel, Product, Raster
from thermotile.readers.stored_bands import check_band_count, check_type
from thermotile.sensors.bands import Band
from thermotile_store.grid import Window, make_grid

MAX_MATLAB_VALUES = 2**27
"""MATLAB's files can only be read whole."""


def array_product(name: str, url: str) -> Product:
    cube = _cube(url)
    check_band_count(len(cube), url)
    check_type(cube.dtype.name, url)
    grid = make_grid((cube.shape[1], cube.shape[2]))
    channels = tuple(Channel(Band(f"b{number + 1}")) for number in range(len(cube)))
    raster = Raster("bands", grid, cube.dtype.name, _Windows(url), channels)
    notes = [f"The array was taken to be {len(cube)} bands of {grid.height} x {grid.width} pixels."]
    return Product(name, grid, (raster,), {"assumptions": notes if len(cube) > 1 else []})


def _cube(url: str) -> np.ndarray:
    """Load the array as (band, y, x). The bands lie along the shorter of the outer axes."""
    path = local_copy(url)
    try:
        if path.suffix.lower() == ".npy":
            array = np.load(path, mmap_mode="r")
        else:
            array = _only_variable(str(path), path.stat().st_mtime_ns, shown(url))
    except InputError:
        raise
    except Exception as error:  # both libraries raise whatever the damage leads them to
        raise InputError(
            f"{shown(url)} cannot be read ({error!s:.100}); save it as GeoTIFF"
        ) from None
    if array.ndim not in (2, 3) or not array.size:
        raise InputError(
            f"{shown(url)} holds an array of shape {array.shape}, which is not an image"
        )
    if array.ndim == 2:
        return array[None]
    first, middle, last = array.shape
    return (
        np.moveaxis(array, 2, 0) if last != middle and (last < first or first == middle) else array
    )


@lru_cache(maxsize=1)
def _only_variable(path: str, modified: int, name: str) -> np.ndarray:
    shapes = {key: shape for key, shape, _ in scipy.io.whosmat(path) if min(shape, default=0) > 1}
    if len(shapes) != 1:
        raise InputError(
            f"{name} holds {len(shapes)} arrays ({', '.join(shapes):.100}), not one; save the "
            "image alone"
        )
    ((key, shape),) = shapes.items()
    if math.prod(shape) > MAX_MATLAB_VALUES:
        raise InputError(f"{name} has over {MAX_MATLAB_VALUES:,} values, the limit; use GeoTIFF")
    return np.asarray(scipy.io.loadmat(path, variable_names=[key])[key])


@dataclass(frozen=True)
class _Windows:
    url: str

    def __call__(self, window: Window) -> np.ndarray:
        values = _cube(self.url)[:, window[0], window[1]]
        return np.array(values, values.dtype.newbyteorder("="), order="C")
