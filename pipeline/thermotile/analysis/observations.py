"""An overpass's pixels on a window of any grid, in physical units and with its flags applied."""

import math
from collections.abc import Callable
from functools import cache, partial

import numpy as np
from odc.geo.geobox import GeoBox

from thermotile import qa
from thermotile.analysis.overpasses import Asset, Overpass, Result, Variable
from thermotile.kernels import warping
from thermotile.kernels.resampling import reach, resample
from thermotile.kernels.warping import GridMap
from thermotile.readers.ancillary.on_grid import window_around
from thermotile.readers.rasters import RasterWindows
from thermotile.steps.output_grid import pixel_metres
from thermotile_store.grid import Window, clip_window, padded, window_shape

Move = Callable[..., np.ndarray]
"""Takes values from a result's window to the target's: `move(values, outside)`."""
Part = tuple[Result, Window, Move]
"""A result, the window of it that is read, and the function that moves it to the target."""

_DEGREE_METRES = 111_195.0


class Observer:
    """Reads one window of a grid from many results.

    Each pixel takes the nearest value. Pixels of half the grid's size or less are averaged.
    """

    def __init__(self, grid: GeoBox, window: Window, excluded: int) -> None:
        self.grid, self.window, self.excluded = grid, window, excluded
        self.shape = window_shape(window)
        self._places: dict[GeoBox, tuple[Window, Move] | None] = {}

    def observe(self, overpass: Overpass) -> "Observation":
        """Place the overpass's scenes on the window. No pixel is read yet."""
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

    def __init__(self, shape: tuple[int, int], excluded: int, parts: list[Part]) -> None:
        self.shape, self.excluded, self.parts = shape, np.uint16(excluded), parts
        self._beyond: dict[int, np.ndarray] = {}
        self._own_flags = cache(partial(_read_flags, parts))

    def _left_out(self, index: int) -> np.ndarray:
        """Mark the pixels of one part that its flags or its limits leave out."""
        left_out: np.ndarray = self._own_flags(index) & self.excluded != 0
        result, source, _ = self.parts[index]
        if result.min_cloud_distance or result.max_uncertainty:
            if index not in self._beyond:
                self._beyond[index] = np.packbits(_beyond_limits(result, source))
            left_out |= (
                np.unpackbits(self._beyond[index], count=left_out.size)
                .reshape(left_out.shape)
                .view(bool)
            )
        return left_out

    def flags(self) -> np.ndarray:
        """Read the (y, x) flags of the first clear scene, or else of any that has the pixel."""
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
        """Read (band, y, x) float32 values, with NaN for none. None if no scene has the layer."""
        found = None
        for index, (result, source, move) in enumerate(self.parts):
            if (bands := variable.bands_in(result)) is None:
                continue
            values = _read_values(result.assets[variable.name], bands, source)
            np.copyto(values, np.nan, where=self._left_out(index))
            values = move(values, np.nan)
            found = values if found is None else np.where(np.isnan(found[0]), values, found)
        return found


def _read_flags(parts: list[Part], index: int) -> np.ndarray:
    result, source, _ = parts[index]
    return RasterWindows(result.assets["qa"].url)(source)


def _read_values(asset: Asset, bands: list[int], window: Window) -> np.ndarray:
    stored = RasterWindows(asset.url, bands)(window)
    values: np.ndarray = (stored * asset.scale + asset.offset).astype(np.float32)
    if asset.nodata is not None:
        np.copyto(values, np.nan, where=stored == asset.nodata)
    return values


def _beyond_limits(result: Result, window: Window) -> np.ndarray:
    """Mark the pixels that are too near to cloud, or too uncertain."""
    beyond = np.zeros(window_shape(window), bool)
    if result.max_uncertainty and (asset := result.assets.get("lst_uncertainty")):
        beyond |= _read_values(asset, [1], window)[0] > np.float32(result.max_uncertainty)
    if result.min_cloud_distance and result.has_cloud_mask:
        beyond |= (
            _cloud_distance(result, window, result.min_cloud_distance) < result.min_cloud_distance
        )
    return beyond


def _cloud_distance(result: Result, window: Window, limit: float) -> np.ndarray:
    """Read the metres to cloud. For a result without that layer, compute them up to `limit`."""
    if asset := result.assets.get("cloud_distance"):
        distance: np.ndarray = _read_values(asset, [1], window)[0]
        return distance
    from scipy.ndimage import distance_transform_edt

    spacing = _pixel_spacing(result.grid)
    halos = [math.ceil(limit / metres) for metres in spacing]
    rows, columns = (slice(p.start - n, p.stop + n) for p, n in zip(window, halos, strict=True))
    around = clip_window((rows, columns), result.grid.shape.yx) or window
    clear = RasterWindows(result.assets["qa"].url)(around)[0] & qa.CLOUD == 0
    if clear.all():
        return np.full(window_shape(window), np.inf)
    inner = tuple(_moved(part, -outer.start) for part, outer in zip(window, around, strict=True))
    return np.asarray(distance_transform_edt(clear, spacing))[inner]


def _pixel_spacing(grid: GeoBox) -> tuple[float, float]:
    """Measure the metres from one row to the next, and one column to the next, at the centre."""
    if math.isfinite(metres := pixel_metres(grid)):
        return metres, metres
    latitude = warping.through(grid.affine, grid.width / 2, grid.height / 2)[1]
    shrink = math.cos(math.radians(latitude))
    return abs(grid.affine.e) * _DEGREE_METRES, abs(grid.affine.a) * _DEGREE_METRES * shrink
