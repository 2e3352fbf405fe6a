"""An overpass's pixels on a window of any grid, in physical units and with its flags applied."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np
from odc.geo.geobox import GeoBox

from thermotile import qa
from thermotile.analysis.overpasses import Overpass, Result, Variable
from thermotile.kernels import warping
from thermotile.kernels.resampling import reach, resample
from thermotile.kernels.warping import GridMap
from thermotile.readers.ancillary.on_grid import window_around
from thermotile.readers.rasters import RasterWindows
from thermotile_store.grid import Window, clip_window, padded, window_shape

Move = Callable[..., np.ndarray]
"""Takes values from a result's window to the target's: `move(values, outside)`."""


class Observer:
    """Reads one window of a grid from many results. Pixels go by the nearest, and keep their
    values; those of half the grid's size or less are averaged.
    """

    def __init__(self, grid: GeoBox, window: Window, excluded: int) -> None:
        self.grid, self.window, self.excluded = grid, window, excluded
        self.shape = window_shape(window)
        self._places: dict[GeoBox, tuple[Window, Move] | None] = {}

    def observe(self, overpass: Overpass) -> "Observation":
        parts = []
        for result in overpass.results:
            if result.grid not in self._places:
                if len(self._places) >= 8:
                    del self._places[next(iter(self._places))]
                self._places[result.grid] = self._place(result.grid)
            if place := self._places[result.grid]:
                parts.append((result, *place))
        return Observation(self.shape, self.excluded, parts)

    def _place(self, own: GeoBox) -> tuple[Window, Move] | None:
        step = ~own.affine @ self.grid.affine
        left, top = round(step.c), round(step.f)
        if own.crs == self.grid.crs and np.allclose(step[:6], (1, 0, left, 0, 1, top), 0, 1e-7):
            rows, columns = self.window
            wanted = _moved(rows, top), _moved(columns, left)
            source = clip_window(wanted, own.shape.yx)
            return source and (
                source,
                lambda values, outside: padded(values, source, wanted, outside),
            )
        to_source = GridMap.between(self.grid, own)
        near = warping.source_window(to_source, 1, self.window)
        if not (near and clip_window(near, own.shape.yx)):
            return None
        positions = warping.positions(to_source, self.window)
        height, width = warping.footprint(GridMap.between(own, self.grid), own.shape.yx)
        footprint = 1 / height, 1 / width
        source = window_around(*positions, reach("average", footprint), own.shape.yx)
        return source and (source, partial(_resampled, positions, source, footprint))


def _moved(part: slice, by: int) -> slice:
    return slice(part.start + by, part.stop + by)


def _resampled(
    positions: warping.Pair,
    source: Window,
    footprint: tuple[float, float],
    values: np.ndarray,
    outside: float,
) -> np.ndarray:
    origin = source[0].start, source[1].start
    if values.dtype.kind == "f" and min(footprint) > 1.99:
        return resample(values, *positions, "average", origin, footprint)
    return resample(values, *positions, "nearest", origin, outside=outside)


class Observation:
    """One overpass on one window. Where its scenes overlap, the first with a value gives it."""

    def __init__(
        self, shape: tuple[int, int], excluded: int, parts: list[tuple[Result, Window, Move]]
    ) -> None:
        self.shape, self.excluded, self.parts = shape, np.uint16(excluded), parts
        self._own_flags = cache(partial(_read_flags, parts))

    def flags(self) -> np.ndarray:
        """(y, x): those of the first scene that is clear, or else of any that has the pixel."""
        flags = np.full(self.shape, qa.FILL, np.uint16)
        for index, (_, _, move) in enumerate(self.parts):
            own = move(self._own_flags(index), qa.FILL)[0]
            if not index:
                flags = own
                continue
            clearer = (flags & self.excluded != 0) & (own & self.excluded == 0)
            flags = np.where(clearer | (flags & qa.FILL != 0), own, flags)
        return flags

    def values(self, variable: Variable) -> np.ndarray | None:
        """(band, y, x) float32, NaN where there is none; None if no scene has the layer here."""
        found = None
        for index, (result, source, move) in enumerate(self.parts):
            if (bands := variable.bands_in(result)) is None:
                continue
            asset = result.assets[variable.name]
            stored = RasterWindows(asset.url, bands)(source)
            values = (stored * asset.scale + asset.offset).astype(np.float32)
            missing = self._own_flags(index) & self.excluded != 0
            missing = missing if asset.nodata is None else missing | (stored == asset.nodata)
            np.copyto(values, np.nan, where=missing)
            values = move(values, np.nan)
            found = values if found is None else np.where(np.isnan(found[0]), values, found)
        return found


def _read_flags(parts: list[tuple[Result, Window, Move]], index: int) -> np.ndarray:
    result, source, _ = parts[index]
    return RasterWindows(result.assets["qa"].url)(source)
