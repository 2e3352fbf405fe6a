"""Statistics of one overpass by polygon, on its scenes' own pixels."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import rasterio
import shapely
from dask.delayed import Delayed
from odc.geo.geobox import GeoBox

from thermotile import qa
from thermotile.analysis.composite.kernels.cycle import YEAR_DAYS
from thermotile.analysis.observations import Observation, Observer
from thermotile.analysis.overpasses import Overpass, Variable
from thermotile.analysis.zonal.read_zones import Zones
from thermotile.readers.ancillary.on_grid import Inside
from thermotile.sensors.cover_emissivity import find_cover
from thermotile.steps.output_grid import common_grid
from thermotile.tiling import task
from thermotile_store.grid import Window, clip_window, windows

Shapes = dict[int, shapely.Geometry]
Figures = dict[tuple[int, str], dict[str, Any]]
"""Statistics by the zone's index and the band's name."""

FRACTION = "fraction_"
"""The start of the name of each cover's column."""
VEGETATION_STEP = 0.1
"""The rise in the vegetation fraction for which a cooling is stated."""
LEAST_VEGETATION_STD = 0.02
"""Where the vegetation fraction varies less, no cooling is fitted."""

_LEAST_PAIRS = 30
_TEMPERATURES = ("lst", "lst_sharpened")
_OVER_WATER = ("sst", "aerosol")
_FIVE_DIGITS = np.uint32(0xFFFFFF00)
"""Rounds a float32, so that a large zone has a bounded number of distinct values."""


def is_vegetation(label: str) -> bool:
    """Tell whether an endmember's name, such as `vegetation` or `grass`, means green plants."""
    cover = find_cover(label)
    return cover is not None and cover.name == "vegetation"


def unwrapped_days(days: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Move days of the year by whole years to within half a year of their circular mean."""
    turn = np.angle(weights @ np.exp(2j * np.pi * days / YEAR_DAYS)) / (2 * np.pi) % 1
    return days - YEAR_DAYS * np.round(days / YEAR_DAYS - turn)


@dataclass(frozen=True)
class Sample:
    """A zone's pixels in one band. Samples of tiles add up to that of the whole zone."""

    areas: np.ndarray
    """The numbers of pixels that could have a value, that are not fill, and that are water."""
    values: np.ndarray
    """The distinct valid values, rising."""
    counts: np.ndarray
    total: float
    cover_sums: np.ndarray
    """Over valid pixels with fractions: sums of 1, v, v v, t and v t, then of each fraction, where
    v is the vegetation fraction and t the value."""

    def __add__(self, other: "Sample") -> "Sample":
        values, places = np.unique(np.append(self.values, other.values), return_inverse=True)
        counts = np.bincount(places, np.append(self.counts, other.counts), len(values))
        sums = self.total + other.total, self.cover_sums + other.cover_sums
        return Sample(self.areas + other.areas, values, counts, *sums)

    def figures(self, layer: str, beyond: float, covers: Sequence[str]) -> dict[str, Any]:
        """Compute the statistics. `beyond` is the number of the zone's pixels off the grid."""
        count, (pixels, observed, water) = int(self.counts.sum()), self.areas.tolist()
        found: dict[str, Any] = {
            "count": count,
            "valid_share": count / max(pixels + beyond, 1),
            "water_share": water / observed if observed else None,
            "mean": None,
        }
        if count:
            found |= self._distribution(is_day_of_year=layer == "peak_day")
        if pairs := self.cover_sums[0]:
            v, vv, t, vt, *fractions = (self.cover_sums[1:] / pairs).tolist()
            found |= dict(zip(covers, fractions, strict=True))
            varies = pairs >= _LEAST_PAIRS and vv - v * v >= LEAST_VEGETATION_STD**2
            if varies and layer in _TEMPERATURES:
                found["cooling_association"] = -VEGETATION_STEP * (vt - v * t) / (vv - v * v)
        return found

    def _distribution(self, is_day_of_year: bool) -> dict[str, float]:
        values, counts, count = self.values.astype(float), self.counts, self.counts.sum()
        mean = self.total / count
        if is_day_of_year:
            order = np.argsort(values := unwrapped_days(values, counts))
            values, counts, mean = values[order], counts[order], values @ counts / count
        middle = np.searchsorted(np.cumsum(counts), [(count + 1) // 2, count // 2 + 1])
        found = {"mean": mean, "min": values[0], "median": values[middle].mean(), "max": values[-1]}
        if is_day_of_year:
            found = {name: day % YEAR_DAYS for name, day in found.items()}
        return found | {"std": math.sqrt(counts @ (values - mean) ** 2 / count)}


Samples = dict[tuple[int, str], Sample]


def band_names(variable: Variable) -> list[str]:
    """Name each band of a layer as the column `layer` does, such as `fractions:soil`."""
    return [f"{variable.name}:{label}" for label in variable.labels] or [variable.name]


@dataclass(frozen=True)
class Sampler:
    """Samples the zones in one tile of an overpass."""

    variables: Sequence[Variable]
    fractions: Variable | None
    excluded: int
    """The bits of `qa` whose pixels are left out."""
    include_water: bool
    land_only: int | None
    """The index of a zone whose water is always left out."""

    @property
    def cover_columns(self) -> list[str]:
        return [FRACTION + label for label in self.fractions.labels] if self.fractions else []

    @property
    def added_columns(self) -> list[str]:
        """The names of the figures that are not statistics of the layer itself."""
        return ["water_share", *self.cover_columns, *["cooling_association"] * bool(self.fractions)]

    def __call__(self, overpass: Overpass, grid: GeoBox, tile: Window, shapes: Shapes) -> Samples:
        if (window := _under(list(shapes.values()), tile)) is None:
            return {}
        observation = Observer(grid, window, self.excluded).observe(overpass)
        flags = observation.flags()
        needed = {*self.variables, *filter(None, [self.fractions])}
        layers = {variable: _values_or_nan(observation, variable) for variable in needed}
        covers = layers[self.fractions] if self.fractions else np.empty((0, *flags.shape))
        green = [is_vegetation(name.removeprefix(FRACTION)) for name in self.cover_columns]
        samples = {}
        for index, (rows, columns), inside in _zone_masks(shapes, window):
            own_flags, own_covers = (
                flags[rows, columns][inside],
                covers[:, rows, columns][:, inside],
            )
            observed = own_flags & qa.FILL == 0
            water = observed & (own_flags & qa.WATER != 0)
            for variable in self.variables:
                with_water = self.include_water or variable.name in _OVER_WATER
                kept = ~water | (with_water and index != self.land_only)
                areas = np.array([kept.sum(), observed.sum(), water.sum()])
                for name, plane in zip(band_names(variable), layers[variable], strict=True):
                    values = plane[rows, columns][inside]
                    valid = kept & ~np.isnan(values)
                    sums = _cover_sums(values[valid], own_covers[:, valid], green)
                    samples[index, name] = _sample(areas, values[valid], variable, sums)
        return samples


def _zone_masks(shapes: Shapes, window: Window) -> Iterator[tuple[int, Window, np.ndarray]]:
    """Yield each zone's index, its box within the window, and which pixels of the box it holds."""
    with rasterio.Env():  # else each zone sets up GDAL again
        for index, shape in shapes.items():
            if own := _under([shape], window):
                pairs = zip(own, window, strict=True)
                rows, columns = (slice(o.start - w.start, o.stop - w.start) for o, w in pairs)
                yield index, (rows, columns), Inside(np.array([shape]))(own)


def _values_or_nan(observation: Observation, variable: Variable) -> np.ndarray:
    values, shape = observation.values(variable), (len(band_names(variable)), *observation.shape)
    return np.full(shape, np.nan, np.float32) if values is None else values


def _sample(areas: np.ndarray, values: np.ndarray, variable: Variable, sums: np.ndarray) -> Sample:
    kept = values
    if variable.step is None:
        kept = ((values.view(np.uint32) + 128) & _FIVE_DIGITS).view(np.float32)
    distinct, counts = np.unique(kept, return_counts=True)
    return Sample(areas, distinct, counts, float(values.sum(dtype=float)), sums)


def _cover_sums(values: np.ndarray, covers: np.ndarray, green: list[bool]) -> np.ndarray:
    if not len(covers):
        return np.zeros(5)
    known = ~np.isnan(covers[0])
    covers, t = covers[:, known], values[known].astype(float)
    v = covers[green].sum(axis=0, dtype=float)
    return np.array([len(t), v.sum(), v @ v, t.sum(), v @ t, *covers.sum(axis=1, dtype=float)])


class Survey:
    """Makes the tasks for each overpass. The zones are placed on each grid only once."""

    def __init__(self, zones: Zones, sampler: Sampler, tile: int) -> None:
        self.zones, self.sampler, self.tile = zones, sampler, tile
        self._placed: dict[tuple[GeoBox, ...], _Placement] = {}

    def figures(self, overpass: Overpass) -> Delayed:
        """Make the lazy `Figures` of the zones that the overpass touches."""
        key = tuple(result.grid for result in overpass.results)
        if key not in self._placed:
            self._placed = {**dict(list(self._placed.items())[-15:]), key: self._place(key)}
        grid, tiles, beyond = self._placed[key]
        parts = [task(self.sampler, overpass, grid, window, shapes) for window, shapes in tiles]
        return task(_finish, beyond, self.sampler.cover_columns, after=parts)

    def _place(self, grids: Sequence[GeoBox]) -> "_Placement":
        grid = grids[0] if len(set(grids)) == 1 else common_grid(grids)
        shapes = self.zones.on(grid)
        indexes, tree = list(shapes), shapely.STRtree(list(shapes.values()))
        tiles = []
        for _, window in windows(grid.shape.yx, self.tile):
            found = tree.query(_box(window), "intersects")
            if found.size:
                tiles.append((window, {indexes[i]: shapes[indexes[i]] for i in found}))
        frame = shapely.box(0, 0, grid.width, grid.height)
        beyond = {index: round((shape - frame).area) for index, shape in shapes.items()}
        return _Placement(grid, tiles, beyond)


class _Placement(NamedTuple):
    grid: GeoBox
    tiles: list[tuple[Window, Shapes]]
    beyond: dict[int, int]
    """The number of each zone's pixels that lie off the grid."""


def _box(window: Window) -> shapely.Geometry:
    return shapely.box(window[1].start, window[0].start, window[1].stop, window[0].stop)


def _under(shapes: Sequence[shapely.Geometry], window: Window) -> Window | None:
    """Find the part of a window that the shapes' box covers."""
    left, top, right, bottom = shapely.total_bounds(shapes)
    rows, columns = (
        slice(max(math.floor(low), part.start), min(math.ceil(high), part.stop))
        for low, high, part in zip((top, left), (bottom, right), window, strict=True)
    )
    return clip_window((rows, columns), (window[0].stop, window[1].stop))


def _finish(beyond: dict[int, int], covers: list[str], *parts: Samples) -> Figures:
    gathered: dict[tuple[int, str], list[Sample]] = {}
    for part in parts:
        for key, sample in part.items():
            gathered.setdefault(key, []).append(sample)
    return {
        key: reduce(Sample.__add__, samples).figures(key[1], beyond[key[0]], covers)
        for key, samples in sorted(gathered.items(), key=lambda pair: pair[0][0])
    }
