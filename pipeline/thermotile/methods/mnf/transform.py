"""Compute the minimum noise fraction transform and its inverse, from Python."""

from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from thermotile.errors import InputError, UsageError
from thermotile.kernels.mnf import Mnf, fit_mnf
from thermotile.kernels.moments import merge_moments, tile_moments
from thermotile.methods.smile.step import valid_moments
from thermotile.scene import bands_of
from thermotile.steps.datasets import accept_scene
from thermotile.tiling import Out, map_tiles, reduce_tiles


def mnf(cube: Any, components: int | None = None) -> xr.Dataset:
    """Compute the minimum noise fraction (MNF) transform. Noise is estimated between lines.

    Parameters
    ----------
    cube
        A scene, or a (band, y, x) array. Fill, NaN and dead bands are left out.
    components
        Number of components to keep. By default all are kept.

    Returns
    -------
    xarray.Dataset
        Has `components` (component, y, x), which are lazy unless the cube is in memory, and the
        transform's `eigenvalues`, `weights`, `loadings` and `mean`.
    """
    cube = accept_scene(cube, "mnf") if isinstance(cube, xr.Dataset) else cube
    image = cube["image"] if isinstance(cube, xr.Dataset) else cube
    if np.ndim(image) != 3 or (components is not None and components < 1):
        raise UsageError("MNF takes a scene or a (band, y, x) array, and at least one component")
    if not isinstance(image, xr.DataArray):
        image = xr.DataArray(image, dims=("band", "y", "x"))
    image = image.transpose("band", ...) if "band" in image.dims else image
    data = image.data if image.dtype.kind == "f" else image.data.astype(np.float32)
    if isinstance(cube, xr.Dataset):
        usable = np.array([band.usable for band in bands_of(cube)])
        per_tile = partial(valid_moments, usable, (0, image.shape[2]))
        moments = reduce_tiles(per_tile, merge_moments, data, cube["qa"], halo=1, origin=True)
    elif isinstance(data, da.Array):
        moments = reduce_tiles(tile_moments, merge_moments, data, halo=1, origin=True)
    else:
        moments = tile_moments(data, halo=0)
    try:
        transform = fit_mnf(moments)
    except ValueError as error:
        raise InputError(str(error)) from None
    band, *axes = image.dims
    count = min(components or len(transform.weights), len(transform.weights))
    variables = {
        "components": (
            ("component", *axes),
            _apply_kernel(partial(transform.forward, components=count), data, count),
        ),
        "eigenvalues": ("component", transform.eigenvalues[:count]),
        "weights": (("component", band), transform.weights[:count]),
        "loadings": ((band, "component"), transform.loadings[:, :count]),
        "mean": (band, transform.mean),
    }
    return xr.Dataset(variables, {**image.coords, "component": np.arange(1, count + 1)})


def inverse_mnf(transformed: xr.Dataset) -> xr.DataArray:
    """Turn MNF components back into bands.

    Parameters
    ----------
    transformed
        A result of `mnf`. Its components may have been edited, and the last ones removed.

    Returns
    -------
    xarray.DataArray
        The (band, y, x) cube.
    """
    if not isinstance(transformed, xr.Dataset) or not {"components", "loadings"} <= {*transformed}:
        raise UsageError("inverse_mnf takes the Dataset that mnf gives")
    transform = Mnf(
        *(transformed[n].values for n in ("mean", "weights", "loadings", "eigenvalues"))
    )
    source, band = transformed["components"], transformed["mean"].dims[0]
    values = _apply_kernel(transform.inverse, source.data, len(transform.mean))
    coords = {name: c for name, c in transformed.coords.items() if "component" not in c.dims}
    return xr.DataArray(values, coords, (band, *source.dims[1:]), "image")


def _apply_kernel(kernel: Any, data: Any, bands: int) -> Any:
    if not isinstance(data, da.Array):
        return kernel(data)
    return map_tiles(kernel, data, out=[Out(np.result_type(data.dtype, np.float32), bands)])[0]
