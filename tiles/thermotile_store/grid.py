"""Grids as xarray coordinates, and tiles as windows."""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np
import pyproj
import xarray as xr
from affine import Affine
from odc.geo.geobox import GeoBox

Window = tuple[slice, slice]
"""Rows and columns, each with a start and a stop."""

GRID_MAPPING = "spatial_ref"


def make_grid(shape: tuple[int, int], transform: Affine | None = None, crs: Any = None) -> GeoBox:
    """A grid of (rows, columns). With no transform, its coordinates are pixel positions."""
    if hasattr(crs, "to_wkt"):
        crs = _crs(crs.to_wkt() or None) if crs else None
    return GeoBox(shape, transform or Affine.identity(), crs)


def is_rotated(transform: Affine) -> bool:
    return bool(transform.b or transform.d)


def windows(shape: tuple[int, int], tile: int) -> Iterator[tuple[tuple[int, int], Window]]:
    """Each tile's index and window, row by row."""
    height, width = shape
    for i, top in enumerate(range(0, height, tile)):
        for j, left in enumerate(range(0, width, tile)):
            yield (
                (i, j),
                (slice(top, min(top + tile, height)), slice(left, min(left + tile, width))),
            )


def window_shape(window: Window) -> tuple[int, int]:
    rows, columns = window
    return rows.stop - rows.start, columns.stop - columns.start


def clip_window(window: Window, shape: tuple[int, int]) -> Window | None:
    """The part of `window` that lies on a grid of `shape`, if any."""
    rows, columns = (
        slice(max(int(part.start), 0), min(int(part.stop), size))
        for part, size in zip(window, shape, strict=True)
    )
    return (rows, columns) if rows.start < rows.stop and columns.start < columns.stop else None


def padded(values: np.ndarray, window: Window, wider: Window, outside: float) -> np.ndarray:
    """The (..., y, x) values of `window` on a `wider` one, with `outside` around them."""
    pads = [(own.start - w.start, w.stop - own.stop) for own, w in zip(window, wider, strict=True)]
    if not np.any(pads):
        return values
    return np.pad(values, [(0, 0)] * (values.ndim - 2) + pads, constant_values=outside)


def grid_coords(grid: GeoBox, suffix: str = "") -> dict[str, xr.Variable]:
    """CF coordinates of pixel centres, and the grid mapping that GDAL and rioxarray read.

    A rotated grid has no coordinate along an axis, so it gets pixel positions.
    """
    transform = grid.affine
    axes = Affine.identity() if is_rotated(transform) else transform
    y, x = f"y{suffix}", f"x{suffix}"
    y_attrs: dict[str, Any] = {"axis": "Y"}
    x_attrs: dict[str, Any] = {"axis": "X"}
    mapping: dict[str, Any] = {
        "GeoTransform": " ".join(repr(float(v)) for v in transform.to_gdal())
    }
    if grid.crs is not None:
        mapping = {**_cf_mapping(grid.crs.wkt), **mapping}
        if grid.crs.geographic and axes is transform:
            y_attrs |= {"standard_name": "latitude", "units": "degrees_north"}
            x_attrs |= {"standard_name": "longitude", "units": "degrees_east"}
        elif axes is transform:
            y_attrs |= {"standard_name": "projection_y_coordinate", "units": grid.crs.units[0]}
            x_attrs |= {"standard_name": "projection_x_coordinate", "units": grid.crs.units[1]}
    if suffix:  # rioxarray refuses a dataset in which it finds a second pair of axes
        y_attrs = x_attrs = {}
    return {
        y: xr.Variable(y, axes.f + axes.e * (np.arange(grid.height) + 0.5), y_attrs),
        x: xr.Variable(x, axes.c + axes.a * (np.arange(grid.width) + 0.5), x_attrs),
        GRID_MAPPING + suffix: xr.Variable((), np.int32(0), mapping),
    }


def grid_from_coords(data: xr.Dataset | xr.DataArray, suffix: str = "") -> GeoBox:
    """The inverse of `grid_coords`, exact to the bit, that also follows slicing."""
    coords = data.coords.variables
    names = "y" + suffix, "x" + suffix
    y, x = (np.asarray(coords[name] if name in coords else data[name]) for name in names)
    mapping = coords.get(GRID_MAPPING + suffix)
    attrs = {} if mapping is None else mapping.attrs
    stated = Affine.from_gdal(*map(float, attrs.get("GeoTransform", "0 1 0 0 0 1").split()))
    axes = Affine.identity() if is_rotated(stated) else stated
    left, width = _axis(x, axes.c, axes.a)
    top, height = _axis(y, axes.f, axes.e)
    transform = Affine(width, 0.0, left, 0.0, height, top)
    if is_rotated(stated):
        transform = stated @ transform
    return GeoBox((y.size, x.size), transform, _crs(attrs.get("crs_wkt")))


def _axis(centres: np.ndarray, edge: float, step: float) -> tuple[float, float]:
    if centres.size > 1:
        found = float(centres[-1] - centres[0]) / (centres.size - 1)
        step = step if abs(found - step) * centres.size < 1e-6 * abs(step) else found
    found = float(centres[0]) - step / 2
    return (edge if abs(found - edge) < 1e-6 * abs(step) else found), step


@lru_cache(maxsize=256)
def _cf_mapping(wkt: str) -> dict[str, Any]:
    return {**pyproj.CRS.from_wkt(wkt).to_cf(), "crs_wkt": wkt, "spatial_ref": wkt}


@lru_cache(maxsize=256)
def _crs(wkt: str | None) -> str | None:
    code = pyproj.CRS.from_wkt(wkt).to_epsg(100) if wkt else None
    return f"EPSG:{code}" if code else wkt
