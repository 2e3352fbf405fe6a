"""A catalog's results as one lazy cube."""

import os
from collections.abc import Sequence
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import rioxarray  # noqa: F401 - gives cubes their `.rio`
import xarray as xr
from odc.geo.geobox import GeoBox

from thermotile.analysis.caveats import item_caveats, mixed_sources
from thermotile.analysis.observations import Observer
from thermotile.analysis.options import CubeOptions
from thermotile.analysis.overpasses import Overpass, Variable, select, variables_of
from thermotile.errors import warn
from thermotile.files.outputs import Path
from thermotile.options.declare import take, validated
from thermotile.readers.area import Area, area_of
from thermotile.runner.options import TileOptions
from thermotile.steps.output_grid import check_size, common_grid
from thermotile.tiling.fusion import unique_name
from thermotile_store.grid import GRID_MAPPING, grid_coords

USUAL_LAYERS = (
    "lst", "sst", "aerosol", "lst_sharpened", "emissivity", "fractions", "lst_uncertainty",
)  # fmt: skip
BAND_DIMS = {"fractions": "endmember", "image": "band"}


def cube_grid(passes: Sequence[Overpass], area: Area | None, asked: CubeOptions) -> GeoBox:
    grids = [result.grid for overpass in passes for result in overpass.results]
    grid = common_grid(grids, asked.crs, asked.resolution)
    grid = grid[area.window(grid)] if area else grid
    check_size(grid)
    return grid


def open_catalog(url: Path, **options: Any) -> xr.Dataset:
    """Open a catalog's results as one lazy cube, in physical units.

    Each step in time is one overpass, with its scenes joined. Pixels that are flagged as fill,
    saturated, cloud or shadow are NaN.

    Parameters
    ----------
    url
        Path or URL of a catalog that earlier runs wrote.

    Returns
    -------
    xarray.Dataset
        Has each layer as (time, y, x), on one grid. `attrs["caveats"]` lists any caveats.
    """
    tiling = validated(TileOptions, take(options, TileOptions))
    area, tile, asked = area_of(tiling), tiling.tile or 1024, validated(CubeOptions, options)
    passes, notes = select(os.fspath(url), area and area.box, asked)
    variables, gaps = variables_of(passes, asked.layers, USUAL_LAYERS)
    if {"day", "night"} <= {overpass.first.time_of_day for overpass in passes}:
        notes.append('The cube has both day and night; choose with time_of_day="day" or "night".')
    warn(notes := [*notes, *gaps, *mixed_sources(passes)])
    caveats = [*notes, *item_caveats([result for each in passes for result in each.results])]
    grid, firsts = cube_grid(passes, area, asked), [overpass.first for overpass in passes]
    times = [first.time and first.time.replace(tzinfo=None) for first in firsts]
    coords: dict[str, Any] = {"time": np.array(times, "datetime64[ns]"), **grid_coords(grid)}
    for name in ("id", "platform", "time_of_day"):
        coords[name] = "time", np.array([getattr(first, name) or "" for first in firsts], object)
    layers = {}
    for variable in variables:
        data = _stacked(passes, variable, grid, tile, asked.excluded)
        if area and area.is_outline:
            data = da.where(area.inside(grid, tile), data, np.float32("nan"))
        attrs = {"long_name": variable.title, "units": variable.unit, "grid_mapping": GRID_MAPPING}
        if variable.labels:
            coords[dim := BAND_DIMS[variable.name]] = np.array(variable.labels, object)
            layers[variable.name] = xr.Variable(("time", dim, "y", "x"), data, attrs)
        else:
            layers[variable.name] = xr.Variable(("time", "y", "x"), data[:, 0], attrs)
    return xr.Dataset(layers, coords, {"caveats": caveats} if caveats else {})


def _stacked(
    passes: Sequence[Overpass], variable: Variable, grid: GeoBox, tile: int, excluded: int
) -> da.Array:
    """Stack the overpasses as (time, band, y, x), one chunk for each overpass and tile."""
    bands = len(variable.labels) or 1
    chunks = da.core.normalize_chunks((1, bands, tile, tile), (len(passes), bands, *grid.shape))
    # An overpass is a chunk of its own, so that a task carries only the one that it reads.
    overpasses = np.empty((len(passes), 1, 1, 1), object)
    overpasses[:, 0, 0, 0] = passes
    read = partial(_read, variable, grid, excluded)
    source = da.from_array(overpasses, 1, name=False)
    meta = np.empty((0, 0, 0, 0), np.float32)
    places = da.empty((1, 1, *map(len, chunks[2:])), chunks=1)
    return da.map_blocks(read, source, places, chunks=chunks, meta=meta, name=unique_name(read))


def _read(
    variable: Variable,
    grid: GeoBox,
    excluded: int,
    overpass: np.ndarray,
    _: Any,
    block_info: Any = None,
) -> np.ndarray:
    rows, columns = block_info[None]["array-location"][2:]
    observer = Observer(grid, (slice(*rows), slice(*columns)), excluded)
    values = observer.observe(overpass.item()).values(variable)
    shape = block_info[None]["chunk-shape"]
    return np.full(shape, np.nan, np.float32) if values is None else values[None]
