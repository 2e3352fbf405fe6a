"""Pair an estimate with a reference map or with measurements at points."""

import math
from dataclasses import dataclass, field, replace
from datetime import timedelta
from functools import partial

import dask.array as da
import numpy as np
import shapely
from odc.geo.geobox import GeoBox

from thermotile.analysis.overpasses import SAME_PASS
from thermotile.analysis.validation.kernels import Agreement
from thermotile.analysis.validation.options import ValidateOptions
from thermotile.analysis.validation.read_maps import TILE, Plane
from thermotile.analysis.validation.stations import Stations, nearest_readings
from thermotile.errors import OPTION, InputError
from thermotile.kernels import warping
from thermotile.kernels.resampling import reach, resample
from thermotile.kernels.warping import GridMap
from thermotile.options.units import Conversion
from thermotile.readers.ancillary.at_points import PolygonsAt
from thermotile.readers.ancillary.on_grid import describe_extent, polygons_on_grid
from thermotile.readers.area import Area
from thermotile.tiling import Out, collect, compute, map_tiles, map_windows, reduce_tiles
from thermotile_store.grid import Window, clip_window

_MOST_SAMPLED = 2**23
"""Quartiles and medians are exact up to this many pixels. Beyond, they are from an even sample."""
_PREVIEW = 640


@dataclass
class Comparison:
    """The agreement of one estimate with the reference: everywhere, and in the region if any."""

    whole: Agreement
    region: Agreement | None
    has_uncertainty: bool
    difference: np.ndarray | None = None
    """A small map of estimate minus reference."""
    notes: list[str] = field(default_factory=list)
    unit: str = ""
    """The symbol of the values' unit, if they are temperatures."""
    points: np.ndarray | None = None
    """Against stations: each pair's longitude, latitude, and estimate minus reference."""

    def converted(self, convert: Conversion) -> "Comparison":
        """Convert temperatures from kelvin."""
        return replace(
            self,
            whole=self.whole.converted(convert.scale, convert.offset),
            region=self.region and self.region.converted(convert.scale, convert.offset),
            difference=convert.difference(self.difference),
            unit=convert.symbol,
            points=None if self.points is None else self.points * [[1], [1], [convert.scale]],
        )


def compare_maps(
    estimate: Plane, reference: Plane, region: str | None, area: Area | None, drawn: bool
) -> Comparison:
    """Compare two maps on the coarser grid. The finer is averaged where it covers half a pixel."""
    grid = _common_grid(estimate.grid, reference.grid)
    grid = grid[area.window(grid)] if area else grid
    arrays = [_on(plane.values, plane.grid, grid) for plane in (estimate, reference)]
    if area and area.is_outline:
        arrays[0] = da.where(area.inside(grid, TILE), arrays[0].rechunk(TILE), np.float32("nan"))
    everywhere = da.ones(grid.shape.yx, dtype=bool, chunks=TILE)
    inside = polygons_on_grid(region, grid, TILE) if region else everywhere
    errors = (
        [] if estimate.uncertainty is None else [_on(estimate.uncertainty, estimate.grid, grid)]
    )
    stride = math.ceil(math.sqrt(math.prod(grid.shape) / _MOST_SAMPLED))
    per_tile = partial(_agreements, stride)
    whole, part = reduce_tiles(per_tile, _merged, inside, *arrays, *errors, origin=True)
    comparison = Comparison(
        whole, part if region else None, bool(errors), None, [*estimate.caveats]
    )
    if drawn:
        step = math.ceil(max(grid.shape) / _PREVIEW)
        (difference,) = map_tiles(np.subtract, *arrays, out=[Out()])
        comparison.difference = collect(difference[::step, ::step])
    apart = abs(estimate.time - reference.time) if estimate.time and reference.time else timedelta()
    if (hours := apart / timedelta(hours=1)) > 1:
        comparison.notes.append(f"The estimate and the reference are {hours:,.1f} hours apart.")
    return comparison


def _common_grid(first: GeoBox, second: GeoBox) -> GeoBox:
    """Find the part of the coarser grid that the finer one covers."""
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
    estimates: list[Plane], stations: Stations, asked: ValidateOptions, area: Area | None
) -> Comparison:
    """Pair each station with the pixel that holds it, once for each overpass.

    A station's reading is the one nearest in time to the overpass, within `asked.minutes`.
    """
    numbers, found, notes = stations.numbers(), [], list(stations.notes)
    paired: dict[tuple[int, str | None], float] = {}
    minutes = max(asked.minutes, 12 * 60 * stations.is_daily)
    region = asked.region and PolygonsAt(asked.region)
    for plane in sorted(estimates, key=lambda plane: plane.time.timestamp() if plane.time else 0):
        chosen = _readings_for(plane, stations, numbers, minutes)
        near = stations.subset(chosen)
        estimate, error, longitude, latitude = _look_up(plane, near, asked.source_crs)
        kept = np.isfinite(estimate)
        if area:
            kept &= shapely.intersects_xy(area.shape, longitude, latitude)
        if plane.time:
            # Where two scenes of one overpass overlap, the first gives the pair.
            for index in np.flatnonzero(kept):
                key, now = (int(numbers[chosen[index]]), plane.platform), plane.time.timestamp()
                kept[index] = now - paired.get(key, -math.inf) > SAME_PASS.total_seconds()
                paired[key] = now if kept[index] else paired[key]
        inside = region(latitude, longitude) if region else kept
        found.append(np.array([estimate, error, near.values, inside, longitude, latitude])[:, kept])
        notes += plane.caveats * bool(kept.any())
    estimate, error, reference, inside, *place = np.concatenate(found, axis=1)
    if not len(estimate):
        raise InputError(_why_no_pairs(estimates, stations, minutes))
    if stations.times is None and len(estimates) > 1:
        notes.append("The readings have no times, so each is compared with every date.")
    part = Agreement.of(np.where(inside, estimate, np.nan), reference, error) if region else None
    has_uncertainty = bool(np.isfinite(error).all())
    whole, points = Agreement.of(estimate, reference, error), [*place, estimate - reference]
    return Comparison(whole, part, has_uncertainty, notes=notes, points=np.array(points))


def _readings_for(
    plane: Plane, stations: Stations, numbers: np.ndarray, minutes: float
) -> np.ndarray:
    """Index the readings that go with an estimate."""
    if stations.times is not None and plane.time:
        gaps = np.abs(stations.times - plane.time.timestamp())
        return nearest_readings(numbers, gaps, 60 * minutes)
    moments = () if stations.times is None else set(zip(numbers, stations.times, strict=True))
    if len(moments) > len(set(numbers)):
        raise InputError(
            f"it has no time, and the stations have readings at several; give {OPTION.acquired}"
        )
    return np.arange(len(numbers))


def _look_up(plane: Plane, stations: Stations, crs: str | None) -> np.ndarray:
    """Give the estimate, its uncertainty, the longitude and the latitude at each reading."""
    grid, found = plane.grid, np.full((4, len(stations.x)), np.nan)
    own = str(grid.crs) if grid.crs else None
    theirs = crs or ("EPSG:4326" if stations.in_degrees else own)
    if own is None and theirs is not None:
        raise InputError("the estimate has no CRS, so the points cannot be placed on it")
    x, y = warping.reproject(stations.x, stations.y, theirs, own)
    found[2:] = warping.reproject(stations.x, stations.y, theirs, "EPSG:4326" if theirs else None)
    if grid.crs and grid.crs.geographic:
        middle = warping.through(grid.affine, grid.width / 2, grid.height / 2)
        x = warping.near_longitude(x, float(middle[0]))
    columns, rows = warping.through(~grid.affine, x, y)
    on = np.flatnonzero(
        (rows >= 0) & (rows < grid.height) & (columns >= 0) & (columns < grid.width)
    )
    if on.size:
        layers = [layer for layer in (plane.values, plane.uncertainty) if layer is not None]
        places = rows[on].astype(int), columns[on].astype(int)
        found[: len(layers), on] = compute(*(layer.vindex[places] for layer in layers))
    return found


def _why_no_pairs(estimates: list[Plane], stations: Stations, minutes: float) -> str:
    if not len(stations.values):
        return "every reading of the reference is a gap"
    times = [plane.time.timestamp() for plane in estimates if plane.time]
    if stations.times is not None and len(times) == len(estimates):
        gap = min(float(np.abs(stations.times - time).min()) for time in times) / 60
        if minutes < gap <= 24 * 60:
            return (
                f"the nearest reading is {gap:,.0f} minutes from it; if the times are local, give "
                f"{OPTION.time_zone}, or else {OPTION.minutes} {math.ceil(gap)}"
            )
        if gap > minutes:
            return f"no reading is of its day; the nearest is {gap / 1440:,.0f} days from it"
    return (
        "no station that has a reading at its time lies on a valid pixel; check that longitude "
        f"and latitude are not swapped, and give {OPTION.source_crs} for x and y in another CRS"
    )
