"""The step `mosaic`: join scenes or flight lines on one grid."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np
from odc.geo.geobox import GeoBox

from thermotile import qa
from thermotile.errors import InputError
from thermotile.kernels import warping
from thermotile.kernels.resampling import resample
from thermotile.kernels.warping import GridMap
from thermotile.methods.mosaicking import report
from thermotile.methods.mosaicking.inputs import caveats, check_compatible, merge_attrs
from thermotile.methods.mosaicking.kernels import add_to_mean, edge_distance
from thermotile.methods.mosaicking.options import MosaicOptions
from thermotile.scene import Scene, assume, bands_of, grid_of, record, tile_of, with_pan
from thermotile.steps.base import Step
from thermotile.steps.output_grid import check_size, common_grid, covering, subdivided
from thermotile.steps.regrid import Locator, Planes, Sampler, pan_as_scene
from thermotile.tiling import Out
from thermotile.tiling.multi_source import Source, map_sources
from thermotile_store.grid import Window, clip_window, window_shape

_LOW_QUALITY = qa.SATURATED | qa.CLOUD | qa.SHADOW | qa.NO_RESULT
_CLEAR, _FLAGGED, _PARTIAL, _EMPTY = range(4)
"""The ranks of a pixel, best first. A partial pixel has values in only some bands."""
_MAX_LISTED = 200


class Mosaic(MosaicOptions, Step):
    makes_image: ClassVar[bool] = True
    combines: ClassVar[bool] = True
    figures = staticmethod(report.figures)

    def apply(self, scene: Scene) -> Scene:
        return scene

    def combine(self, scenes: Sequence[Scene]) -> Scene:
        if not scenes:
            raise InputError("there is no scene to make a mosaic of")
        scenes = check_compatible(scenes)
        grid = common_grid([grid_of(scene) for scene in scenes], self.crs, self.resolution)
        result = self._blend(scenes, grid)
        result.attrs = {**merge_attrs(scenes), "tile": tile_of(scenes[0]), "warped": True}
        pans = [pan for scene in scenes if (pan := pan_as_scene(scene)) is not None]
        if len(pans) == len(scenes):
            areas = [abs(grid_of(x).affine.determinant) for x in (scenes[0], pans[0])]
            pan = self._blend(pans, _pan_grid(grid, grid_of(pans[0]), areas[0] / areas[1]))
            result = with_pan(result, pan["image"].data[0], bands_of(pan)[0], grid_of(pan))
        for text in caveats(scenes):
            result = assume(result, text)
        listed = scenes[:_MAX_LISTED]
        edges = [GridMap.between(grid_of(s), grid)(*_corners(grid_of(s))) for s in listed]
        return record(
            result,
            self.name,
            {"shape": grid.shape.yx, "outlines": np.round(edges, 1)},
            overlap=self.overlap,
            resampling=self.resampling,
            scenes=[scene.attrs.get("id") for scene in scenes],
            times=[scene.attrs.get("datetime") for scene in scenes],
        )

    def _blend(self, scenes: Sequence[Scene], grid: GeoBox) -> Scene:
        check_size(grid)
        shape, planes = grid.shape.yx, Planes.of(scenes[0])
        halo = self.feather if self.overlap == "feather" else 0
        sources = []
        for scene in scenes:
            own = grid_of(scene)
            to_source, to_mosaic = GridMap.between(grid, own), GridMap.between(own, grid)
            height, width = warping.footprint(to_mosaic, own.shape.yx)
            footprint = 1 / height, 1 / width
            sampler = Sampler(Locator(to_source), planes.categorical, self.resampling, footprint)
            part = _SceneSampler(sampler, halo, shape)
            extent = warping.source_window(
                to_mosaic, 1, (slice(0, own.height), slice(0, own.width))
            )
            sources.append(Source(part, Planes.of(scene).arrays, part.window, extent))
        kernel = partial(_merge, self.overlap, planes.categorical, planes.outputs)
        arrays = map_sources(kernel, sources, shape, tile_of(scenes[0]), planes.outputs)
        return planes.rebuild(scenes[0], grid, arrays)


def _corners(grid: GeoBox) -> tuple[np.ndarray, np.ndarray]:
    return warping.outline(grid.shape.yx, 1)


def _pan_grid(grid: GeoBox, first: GeoBox, area_ratio: float) -> GeoBox:
    """Make the mosaic's pan grid. Align it with the first scene's, to avoid a half-pixel shift."""
    finer = subdivided(grid, math.sqrt(area_ratio))
    if first.crs != grid.crs or not np.allclose(first.affine[:2], finer.affine[:2]):
        return finer
    return covering(*warping.through(grid.affine, *_corners(grid)), first.affine, grid.crs)


@dataclass(frozen=True)
class _SceneSampler:
    """A kernel that returns one scene's planes on a tile, and a function for their weights."""

    sampler: Sampler
    halo: int
    shape: tuple[int, int]

    def window(self, target: Window) -> Window | None:
        return self.sampler.window(self._widened(target))

    def _widened(self, target: Window) -> Window:
        rows, columns = (slice(part.start - self.halo, part.stop + self.halo) for part in target)
        return clip_window((rows, columns), self.shape) or target

    def __call__(self, *blocks: np.ndarray, source: Window, target: Window) -> tuple[Any, Any]:
        planes = self.sampler(*blocks, source=source, target=target)
        return planes, partial(self._weights, blocks[0], source, target)

    def _weights(self, flags: np.ndarray, source: Window, target: Window) -> np.ndarray:
        if not self.halo:
            return np.ones(window_shape(target), np.float32)
        wide, origin = self._widened(target), (source[0].start, source[1].start)
        positions = self.sampler.locator.positions(wide)
        flags = resample(flags, *positions, "nearest", origin, outside=qa.FILL)
        inner = (
            slice(t.start - w.start, t.stop - w.start) for t, w in zip(target, wide, strict=True)
        )
        return edge_distance(flags & (qa.FILL | _LOW_QUALITY) == 0, self.halo)[tuple(inner)]


def _merge(
    overlap: str,
    categorical: list[bool],
    outputs: list[Out],
    pieces: list[Callable[[], Any]],
    target: Window,
) -> list[np.ndarray]:
    """Merge the scenes on one tile. Each pixel uses only the scenes with the best rank there."""
    if len(pieces) == 1:
        return list(pieces[0]()[0])
    shape = window_shape(target)
    results = [
        np.full((out.bands or 1, *shape), np.nan if out.dtype.kind == "f" else 0, out.dtype)
        for out in outputs
    ]
    results[0][:] = qa.FILL
    totals = [np.zeros(result.shape, np.float32) for result in results]
    best = np.full(shape, _EMPTY, np.uint8)
    for piece in pieces:
        planes, weights = piece()
        rank = _rank(planes, categorical)
        better, joins = rank < best, (rank <= best) & (rank < _EMPTY)
        np.minimum(best, rank, out=best)
        weight = None if overlap == "first" else weights() * joins
        for result, total, plane, is_categorical in zip(
            results, totals, planes, categorical, strict=True
        ):
            if weight is None or is_categorical:
                np.copyto(result, plane, where=better)
            else:
                add_to_mean(result, total, plane.reshape(result.shape), weight, better)
        if weight is not None:
            results[0] |= planes[0] * joins
        elif not best.any():
            break
    return [x if out.bands else x[0] for x, out in zip(results, outputs, strict=True)]


def _rank(planes: list[np.ndarray], categorical: list[bool]) -> np.ndarray:
    flags = planes[0]
    rank = np.where(flags & _LOW_QUALITY, np.uint8(_FLAGGED), np.uint8(_CLEAR))
    fill = flags & qa.FILL != 0
    if fill.any():
        rank[fill] = _EMPTY
        for plane in (
            plane
            for plane, is_categorical in zip(planes, categorical, strict=True)
            if not is_categorical
        ):
            rank[fill & ~np.isnan(plane.reshape(-1, *flags.shape)).all(axis=0)] = _PARTIAL
    return rank
