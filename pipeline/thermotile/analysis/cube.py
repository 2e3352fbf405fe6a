"""A catalog's results as one lazy cube."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from odc.geo.geobox import GeoBox

from thermotile.analysis.observations import Observer
from thermotile.analysis.options import CubeOptions
from thermotile.analysis.overpasses import Overpass, Variable, select, variables_of
from thermotile.errors import warn
from thermotile.files.outputs import Path
from thermotile.options.declare import take, validated
from thermotile.readers.crop import box_window
from thermotile.runner.options import TileOptions
from thermotile.steps.output_grid import check_size, common_grid
from thermotile_store.boxes import Box
from thermotile_store.grid import GRID_MAPPING, grid_coords

USUAL_LAYERS = (
    "lst", "sst", "aerosol", "lst_sharpened", "emissivity", "fractions", "lst_uncertainty",
)  # fmt: skip
_BAND_DIMS = {"fractions": "endmember", "image": "band"}


def cube_grid(passes: Sequence[Overpass], box: Box | None, asked: CubeOptions) -> GeoBox:
    grids = [result.grid for overpass in passes for result in overpass.results]
    grid = common_grid(grids, asked.crs, asked.resolution)
    grid = grid[box_window(grid, box)] if box else grid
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
        Has each layer as (time, y, x), on one grid.
    """
    tiling = validated(TileOptions, take(options, TileOptions))
    box, tile, asked = tiling.bbox, tiling.tile or 1024, validated(CubeOptions, options)
    passes, notes = select(os.fspath(url), box, asked)
    variables, gaps = variables_of(passes, asked.layers, USUAL_LAYERS)
    if {"day", "night"} <= {overpass.first.time_of_day for overpass in passes}:
        notes.append('The cube has both day and night; choose with time_of_day="day" or "night".')
    warn([*notes, *gaps])
    grid, firsts = cube_grid(passes, box, asked), [overpass.first for overpass in passes]
    times = [first.time and first.time.replace(tzinfo=None) for first in firsts]
    coords: dict[str, Any] = {"time": np.array(times, "datetime64[ns]"), **grid_coords(grid)}
    for name in ("id", "platform", "time_of_day"):
        coords[name] = "time", np.array([getattr(first, name) or "" for first in firsts], object)
    layers = {}
    for variable in variables:
        data = _stacked(passes, variable, grid, tile, asked.excluded)
        attrs = {"long_name": variable.title, "units": variable.unit, "grid_mapping": GRID_MAPPING}
        if variable.labels:
            coords[dim := _BAND_DIMS[variable.name]] = np.array(variable.labels, object)
            layers[variable.name] = xr.Variable(("time", dim, "y", "x"), data, attrs)
        else:
            layers[variable.name] = xr.Variable(("time", "y", "x"), data[:, 0], attrs)
    return xr.Dataset(layers, coords)


def _stacked(
    passes: Sequence[Overpass], variable: Variable, grid: GeoBox, tile: int, excluded: int
) -> Any:
    """stackstac's (time, band, y, x) array, with our reader for its own.

    Its own reads no file of several bands, applies no flags and joins no scenes. It also takes
    only north-up grids with EPSG codes, so it is given the grid as plain pixels.
    """
    import stackstac

    height, width = grid.shape
    place = {"proj:epsg": 3857, "proj:bbox": [0, 0, width, height]}
    bands = [str(band) for band in range(len(variable.labels) or 1)]
    items = [
        {
            "id": str(index),
            "properties": {"datetime": None},
            "assets": {band: {"href": f"{index} {band}", **place} for band in bands},
        }
        for index in range(len(passes))
    ]
    return stackstac.stack(
        items,
        assets=bands,
        epsg=3857,
        resolution=1,
        bounds=(0, 0, width, height),
        snap_bounds=False,
        xy_coords=False,
        properties=False,
        band_coords=False,
        sortby_date=False,
        rescale=False,
        dtype=np.dtype("float32"),
        fill_value=np.float32("nan"),
        errors_as_nodata=(),
        chunksize=tile,
        reader=partial(_open, tuple(passes), partial(_Reader, variable, grid, excluded)),
    ).data


@dataclass(frozen=True)
class _Reader:
    """stackstac's `Reader` protocol."""

    variable: Variable
    grid: GeoBox
    excluded: int
    overpass: Overpass
    band: int

    def read(self, window: Any) -> np.ndarray:
        observer = Observer(self.grid, window.toslices(), self.excluded)
        values = observer.observe(self.overpass).values(self.variable)
        return np.full(observer.shape, np.nan, np.float32) if values is None else values[self.band]


def _open(passes: tuple[Overpass, ...], reader: Any, *, url: str, **_: Any) -> _Reader:
    index, band = map(int, url.split())
    return reader(passes[index], band)
