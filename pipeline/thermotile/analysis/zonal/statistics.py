"""Statistics of one overpass by polygon, on its scenes' own pixels."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial, reduce

import numpy as np
import shapely
from dask.delayed import Delayed
from odc.geo.geobox import GeoBox

from thermotile import qa
from thermotile.analysis.observations import Observer
from thermotile.analysis.overpasses import Overpass, Variable
from thermotile.analysis.zonal.read_zones import Zones
from thermotile.readers.ancillary.on_grid import Inside
from thermotile.steps.output_grid import common_grid
from thermotile.tiling import task
from thermotile_store.grid import Window, clip_window, windows

Shapes = dict[int, shapely.Geometry]
_ROUGH = np.uint32(0xFFFFFF00)
"""Keeps five digits of a float32, so that a large zone has a bounded number of distinct values."""


@dataclass(frozen=True)
class Sample:
    """A zone's pixels in one band."""

    pixels: float
    values: np.ndarray
    """The distinct valid ones, rising."""
    counts: np.ndarray
    total: float

    def __add__(self, other: "Sample") -> "Sample":
        values, places = np.unique(np.append(self.values, other.values), return_inverse=True)
        counts = np.bincount(places, np.append(self.counts, other.counts), len(values))
        return Sample(self.pixels + other.pixels, values, counts, self.total + other.total)

    def figures(self, beyond: float) -> dict[str, float | None]:
        """`beyond` is the number of the zone's pixels that lie off the grid."""
        count = int(self.counts.sum())
        found = {"count": count, "valid_share": count / max(self.pixels + beyond, 1)}
        if not count:
            return {**found, **dict.fromkeys(("mean", "std", "min", "median", "max"))}
        values, mean = self.values.astype(float), self.total / count
        middle = np.searchsorted(np.cumsum(self.counts), [(count + 1) // 2, count // 2 + 1])
        std = math.sqrt(self.counts @ (values - mean) ** 2 / count)
        ends = {"min": values[0], "median": values[middle].mean(), "max": values[-1]}
        return {**found, "mean": mean, "std": std, **ends}


Samples = dict[tuple[int, str], Sample]
Figures = dict[tuple[int, str], dict[str, float | None]]
"""By the zone's index and the band's name."""


def band_names(variable: Variable) -> list[str]:
    return [f"{variable.name}:{label}" for label in variable.labels] or [variable.name]


class Survey:
    """Lays the zones on each grid once. The zone of index `dry` is taken without its water."""

    def __init__(
        self, zones: Zones, dry: int | None, variables: Sequence[Variable], excluded: int, tile: int
    ) -> None:
        self.zones, self.tile = zones, tile
        self.sample = partial(_sample, tuple(variables), excluded, dry)
        self._laid: dict[tuple[GeoBox, ...], tuple[GeoBox, list[tuple[Window, Shapes]], dict]] = {}

    def figures(self, overpass: Overpass) -> Delayed:
        """The lazy `Figures` of the zones that the overpass touches."""
        key = tuple(result.grid for result in overpass.results)
        if key not in self._laid:
            self._laid = {**dict(list(self._laid.items())[-15:]), key: self._lay(key)}
        grid, tiles, beyond = self._laid[key]
        parts = [task(self.sample, overpass, grid, window, shapes) for window, shapes in tiles]
        return task(_finish, beyond, after=parts)

    def _lay(self, grids: Sequence[GeoBox]) -> tuple[GeoBox, list[tuple[Window, Shapes]], dict]:
        grid = grids[0] if len(set(grids)) == 1 else common_grid(grids)
        shapes = self.zones.on(grid)
        indexes, tree = list(shapes), shapely.STRtree(list(shapes.values()))
        tiles = []
        for _, window in windows(grid.shape.yx, self.tile):
            found = tree.query(_box(window), "intersects")
            if found.size:
                tiles.append((window, {indexes[i]: shapes[indexes[i]] for i in found}))
        frame = shapely.box(0, 0, grid.width, grid.height)
        return grid, tiles, {index: round((shape - frame).area) for index, shape in shapes.items()}


def _box(window: Window) -> shapely.Geometry:
    return shapely.box(window[1].start, window[0].start, window[1].stop, window[0].stop)


def _under(shapes: Sequence[shapely.Geometry], window: Window) -> Window | None:
    """The part of a window that the shapes' box covers."""
    left, top, right, bottom = shapely.total_bounds(shapes)
    rows, columns = (
        slice(max(math.floor(low), part.start), min(math.ceil(high), part.stop))
        for low, high, part in zip((top, left), (bottom, right), window, strict=True)
    )
    return clip_window((rows, columns), (window[0].stop, window[1].stop))


def _sample(
    variables: tuple[Variable, ...],
    excluded: int,
    dry: int | None,
    overpass: Overpass,
    grid: GeoBox,
    tile: Window,
    shapes: Shapes,
) -> Samples:
    if (window := _under(list(shapes.values()), tile)) is None:
        return {}
    observation = Observer(grid, window, excluded).observe(overpass)
    planes = {}
    for variable in variables:
        values = observation.values(variable)
        for band, name in enumerate(band_names(variable)):
            plane = (
                np.full(observation.shape, np.nan, np.float32) if values is None else values[band]
            )
            planes[name] = plane, variable.step is not None
    samples = {}
    for index, shape in shapes.items():
        if (own := _under([shape], window)) is None:
            continue
        rows, columns = (
            slice(o.start - w.start, o.stop - w.start) for o, w in zip(own, window, strict=True)
        )
        inside = Inside(np.array([shape]))(own)
        if index == dry:
            inside &= observation.flags()[rows, columns] & qa.WATER == 0
        for name, (plane, is_stepped) in planes.items():
            chosen = plane[rows, columns][inside]
            valid = chosen[~np.isnan(chosen)]
            kept = (
                valid if is_stepped else ((valid.view(np.uint32) + 128) & _ROUGH).view(np.float32)
            )
            distinct, counts = np.unique(kept, return_counts=True)
            samples[index, name] = Sample(
                chosen.size, distinct, counts, float(valid.sum(dtype=float))
            )
    return samples


def _finish(beyond: dict[int, int], *parts: Samples) -> Figures:
    gathered: dict[tuple[int, str], list[Sample]] = {}
    for part in parts:
        for key, sample in part.items():
            gathered.setdefault(key, []).append(sample)
    return {
        key: reduce(Sample.__add__, samples).figures(beyond[key[0]])
        for key, samples in sorted(gathered.items(), key=lambda pair: pair[0][0])
    }
