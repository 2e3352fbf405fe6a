"""Pair an estimate with a reference map or with measurements at points."""

import math
import operator
from dataclasses import dataclass, field
from datetime import timedelta
from functools import partial

import dask.array as da
import numpy as np
import shapely
from odc.geo.geobox import GeoBox

from thermotile.analysis.validation.kernels import Agreement
from thermotile.analysis.validation.read_maps import TILE, Plane
from thermotile.analysis.validation.read_stations import Stations
from thermotile.errors import InputError
from thermotile.kernels import warping
from thermotile.kernels.resampling import reach, resample
from thermotile.kernels.warping import GridMap
from thermotile.readers.ancillary.at_points import PolygonsAt
from thermotile.readers.ancillary.on_grid import describe_extent, polygons_on_grid
from thermotile.readers.crop import box_window
from thermotile.tiling import Out, collect, map_tiles, map_windows, reduce_tiles
from thermotile_store.boxes import Box, box_shape
from thermotile_store.grid import Window, clip_window

_MOST_SAMPLED = 2**23
"""Quartiles and medians are exact up to this many pixels, and from an even sample beyond."""
_PREVIEW = 640


@dataclass
class Comparison:
    whole: Agreement
    region: Agreement | None
    has_uncertainty: bool
    difference: np.ndarray | None = None
    """A small map of estimate less reference."""
    notes: list[str] = field(default_factory=list)


def compare_maps(
    estimate: Plane, reference: Plane, region: str | None, box: Box | None, drawn: bool
) -> Comparison:
    """The finer map is averaged onto the coarser one's pixels, where it covers half of one."""
    grid = _common_grid(estimate.grid, reference.grid)
    grid = grid[box_window(grid, box)] if box else grid
    arrays = [_on(plane.values, plane.grid, grid) for plane in (estimate, reference)]
    everywhere = da.ones(grid.shape.yx, dtype=bool, chunks=TILE)
    inside = polygons_on_grid(region, grid, TILE) if region else everywhere
    errors = (
        [] if estimate.uncertainty is None else [_on(estimate.uncertainty, estimate.grid, grid)]
    )
    stride = math.ceil(math.sqrt(math.prod(grid.shape) / _MOST_SAMPLED))
    per_tile = partial(_agreements, stride)
    whole, part = reduce_tiles(per_tile, _merged, inside, *arrays, *errors, origin=True)
    comparison = Comparison(whole, part if region else None, bool(errors))
    if drawn:
        step = math.ceil(max(grid.shape) / _PREVIEW)
        (difference,) = map_tiles(np.subtract, *arrays, out=[Out()])
        comparison.difference = collect(difference[::step, ::step])
    apart = abs(estimate.time - reference.time) if estimate.time and reference.time else timedelta()
    if (hours := apart / timedelta(hours=1)) > 1:
        comparison.notes.append(f"The estimate and the reference are {hours:,.1f} hours apart.")
    return comparison


def _common_grid(first: GeoBox, second: GeoBox) -> GeoBox:
    """The part of the coarser grid that the finer one reaches."""
    if first == second:
        return first
    if first.crs is None or second.crs is None:
        raise InputError("one of the two has no CRS, and they are not on one grid; give it a CRS")
    if not warping.overlaps(first, second):
        raise InputError(
            f"the two do not overlap: the estimate covers {describe_extent(first)}, and the "
            f"reference {describe_extent(second)}"
        )
    is_finer = math.prod(warping.footprint(GridMap.between(second, first), second.shape.yx)) > 0.999
    coarse, fine = (second, first) if is_finer else (first, second)
    whole = slice(0, fine.height), slice(0, fine.width)
    window = warping.source_window(GridMap.between(fine, coarse), 0, whole)
    return coarse[(window and clip_window(window, coarse.shape.yx)) or (slice(None), slice(None))]


def _on(values: da.Array, own: GeoBox, grid: GeoBox) -> da.Array:
    if own == grid:
        return values
    to_source = GridMap.between(grid, own)
    footprint = warping.footprint(to_source, grid.shape.yx)
    (averaged,) = map_windows(
        partial(_averaged, to_source, footprint),
        values,
        shape=grid.shape.yx,
        tile=max(16, int(2 * TILE / max(2, *footprint))),
        source_window=partial(warping.source_window, to_source, reach("average", footprint)),
        out=[Out()],
    )
    return averaged


def _averaged(
    to_source: GridMap,
    footprint: tuple[float, float],
    block: np.ndarray,
    source: Window | None,
    target: Window,
) -> np.ndarray:
    columns, rows = warping.positions(to_source, target)
    margin = reach("average", footprint)  # so that what lies beyond the map counts as missing
    known = np.pad(np.isfinite(block), margin)
    both = np.array([np.where(known, np.pad(block, margin), 0), known], np.float32)
    top, left = (source[0].start - margin, source[1].start - margin) if source else (0, 0)
    total, cover = resample(both, columns - left, rows - top, "average", footprint=footprint)
    return np.where(cover > 0.499, total, np.nan) / np.fmax(cover, 0.1)


def _agreements(
    stride: int, inside: np.ndarray, *blocks: np.ndarray, origin: tuple[int, int]
) -> list[Agreement]:
    sampled = np.zeros(inside.shape, bool)
    sampled[-origin[0] % stride :: stride, -origin[1] % stride :: stride] = True
    error = blocks[2] if len(blocks) > 2 else math.nan
    estimates = blocks[0], np.where(inside, blocks[0], np.nan)
    return [Agreement.of(estimate, blocks[1], error, sampled) for estimate in estimates]


def _merged(first: list[Agreement], second: list[Agreement]) -> list[Agreement]:
    return [a.merged(b) for a, b in zip(first, second, strict=True)]


def compare_points(
    estimates: list[Plane],
    stations: Stations,
    crs: str | None,
    region: str | None,
    box: Box | None,
    wait: timedelta,
) -> Comparison:
    """Each point meets the pixel that holds it, in each estimate within `wait` of its time."""
    found = []
    for plane in estimates:
        own = str(plane.grid.crs) if plane.grid.crs else None
        theirs = crs or ("EPSG:4326" if stations.in_degrees else own)
        if own is None and theirs is not None:
            raise InputError("the estimate has no CRS, so the points cannot be placed on it")
        x, y = warping.reproject(stations.x, stations.y, theirs, own)
        longitude, latitude = warping.reproject(stations.x, stations.y, theirs, "EPSG:4326")
        if plane.grid.crs and plane.grid.crs.geographic:
            middle = warping.through(plane.grid.affine, plane.grid.width / 2, plane.grid.height / 2)
            x = warping.near_longitude(x, float(middle[0]))
        kept = np.ones(len(x), bool)
        if stations.times and plane.time:
            kept = np.array([abs(time - plane.time) <= wait for time in stations.times])
        if box:
            kept &= shapely.intersects_xy(box_shape(box), longitude, latitude)
        columns, rows = warping.through(~plane.grid.affine, np.where(kept, x, np.nan), y)
        layers = [plane.values, plane.values if plane.uncertainty is None else plane.uncertainty]
        inside = PolygonsAt(region)(latitude, longitude) if region else kept
        for index, values in reduce_tiles(
            partial(_picked, rows, columns), operator.add, *layers, origin=True
        ):
            found.append(np.array([*values, stations.values[index], inside[index]]))
    estimate, error, reference, inside = np.concatenate(found, axis=1)
    part = Agreement.of(np.where(inside, estimate, np.nan), reference, error) if region else None
    has_uncertainty = all(plane.uncertainty is not None for plane in estimates)
    return Comparison(Agreement.of(estimate, reference, error), part, has_uncertainty)


def _picked(
    rows: np.ndarray, columns: np.ndarray, *blocks: np.ndarray, origin: tuple[int, int]
) -> list[tuple[np.ndarray, list[np.ndarray]]]:
    rows, columns, (height, width) = rows - origin[0], columns - origin[1], blocks[0].shape
    index = np.flatnonzero((rows >= 0) & (rows < height) & (columns >= 0) & (columns < width))
    places = rows[index].astype(int), columns[index].astype(int)
    return [(index, [block[places] for block in blocks])]
