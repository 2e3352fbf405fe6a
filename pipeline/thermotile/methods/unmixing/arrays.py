"""Unmix plain arrays, for Python callers."""

from functools import partial
from typing import Any
from uuid import uuid4

import dask.array as da
import numpy as np
import xarray as xr

from thermotile.errors import UsageError
from thermotile.methods.unmixing.endmembers.read_csv import Endmember, Endmembers
from thermotile.methods.unmixing.kernels.solve import MAX_ENDMEMBERS, solve
from thermotile.readers.product import MAX_BANDS


def unmix_array(cube: Any, endmembers: Any, solver: str) -> Any:
    """Unmix a (band, ...) numpy, dask or xarray array, and return the same kind of array."""
    if not isinstance(solver, str) or solver.lower() not in ("lad", "fcls"):
        raise UsageError(f"the solver of an array is 'lad' or 'fcls', not {solver!r}")
    solver = solver.lower()
    if isinstance(cube, xr.DataArray):
        return _labelled(cube, endmembers, solver)
    if isinstance(cube, da.Array):
        return _lazy(cube, _checked(endmembers, cube), solver)
    cube = _numbers(cube, "the cube")
    return _solve(_checked(endmembers, cube), solver, cube)


def as_endmembers(spectra: Any, bands: tuple[str, ...]) -> Endmembers:
    """Make endmembers of an (endmember, band) array. Labels, if it has any, replace `bands`."""
    values = _numbers(spectra, "endmembers")
    labels = xr.DataArray(spectra).indexes if values.ndim == 2 else {}
    rows, columns = (
        (labels.get(dim) for dim in xr.DataArray(spectra).dims) if labels else [None] * 2
    )
    if columns is not None and columns.dtype.kind != "i":
        bands = tuple(map(str, columns))
    values = _checked(values, np.empty(len(bands)))
    names = [f"endmember_{i + 1}" for i in range(len(values))] if rows is None else map(str, rows)
    members = (Endmember(name, tuple(row)) for name, row in zip(names, values, strict=True))
    return Endmembers(tuple(members), bands)


def _numbers(values: Any, what: str) -> np.ndarray:
    try:
        array = np.asanyarray(values)
        if array.dtype.kind not in "fiubO":
            raise TypeError(f"it holds {array.dtype}")
        if array.dtype.kind == "O":
            array = array.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise UsageError(f"{what} must be an array of real numbers: {error}") from None
    if np.ma.is_masked(array):
        return np.ma.filled(array.astype(np.result_type(array, np.float32)), np.nan)
    return np.asarray(array)


def _checked(endmembers: Any, cube: Any) -> np.ndarray:
    members = _numbers(endmembers, "endmembers").astype(np.float64)
    if members.ndim != 2 or not members.size or not cube.ndim:
        raise UsageError(
            "the cube must be (band, ...) and endmembers (endmember, band), and their shapes are "
            f"{cube.shape} and {members.shape}"
        )
    count, bands = members.shape
    if bands != len(cube):
        hint = "; put the cube's bands first" * (cube.shape[-1] == bands)
        hint = "; transpose the endmembers" if count == len(cube) else hint
        raise UsageError(f"the cube has {len(cube)} bands and the endmembers {bands}{hint}")
    if count > MAX_ENDMEMBERS or bands > MAX_BANDS:
        raise UsageError(
            f"{count:,} endmembers of {bands:,} bands are over the limit of {MAX_ENDMEMBERS} "
            f"endmembers or {MAX_BANDS:,} bands"
        )
    if not np.isfinite(members).all():
        row, band = np.argwhere(~np.isfinite(members))[0]
        raise UsageError(f"endmembers[{row}, {band}] is {members[row, band]}; leave that band out")
    return members


def _solve(members: np.ndarray, solver: str, block: np.ndarray) -> np.ndarray:
    return solve(_numbers(block, "the cube"), members, solver)


def _lazy(cube: da.Array, members: np.ndarray, solver: str) -> da.Array:
    if cube.numblocks[0] > 1:
        cube = cube.rechunk((-1, *cube.chunks[1:]))
    dtype = np.float32 if np.can_cast(cube.dtype, np.float32) else np.float64
    fractions: da.Array = cube.map_blocks(
        partial(_solve, members, solver),
        chunks=((len(members),), *cube.chunks[1:]),
        meta=np.empty((0,) * cube.ndim, dtype),
        token="unmix",
    )
    return fractions


def _labelled(cube: xr.DataArray, endmembers: Any, solver: str) -> xr.DataArray:
    if not cube.ndim:
        raise UsageError("the cube must be (band, ...), and it is a single number")
    cube = cube.transpose("band", ...) if "band" in cube.dims else cube
    band, *others = cube.dims
    coords: dict[Any, Any] = {}
    if hasattr(endmembers, "columns"):
        endmembers = xr.DataArray(endmembers, dims=("endmember", band))
    if isinstance(endmembers, xr.DataArray) and endmembers.ndim == 2:
        endmembers = endmembers.transpose(..., band) if band in endmembers.dims else endmembers
        if endmembers.dims[0] in endmembers.coords:
            coords["endmember"] = endmembers[endmembers.dims[0]].values
        if band in endmembers.indexes and band in cube.indexes:
            cube = _same_bands(cube, endmembers.indexes[band])
    data = cube.data if isinstance(cube.data, da.Array) else _chunked(cube)
    coords |= {name: value for name, value in cube.coords.items() if band not in value.dims}
    attrs = {"long_name": "Fractions", "units": "1"}
    if mapping := cube.attrs.get("grid_mapping", cube.encoding.get("grid_mapping")):
        attrs["grid_mapping"] = mapping
    fractions = _lazy(data, _checked(endmembers, data), solver)
    return xr.DataArray(fractions, coords, ("endmember", *others), "fractions", attrs)


def _chunked(cube: xr.DataArray) -> da.Array:
    chunks = {dim: "auto" if position else -1 for position, dim in enumerate(cube.dims)}
    # Without a token, dask would hash every value to name the array.
    data: da.Array = cube.chunk(chunks, token=uuid4().hex).data
    return data


def _same_bands(cube: xr.DataArray, labels: Any) -> xr.DataArray:
    """Select the cube's bands that `labels` name. If no label matches, match by position."""
    own = cube.indexes[cube.dims[0]]
    absent = [label for label in labels if label not in own]
    if own.equals(labels) or (len(absent) == len(labels) == len(own)):
        return cube
    if absent:
        raise UsageError(f"the endmembers have the band {absent[0]!r}, and the cube has not")
    return cube.sel({cube.dims[0]: list(labels)})
