"""The step `sharpen`: bring the bands to the resolution of a panchromatic one."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
from affine import Affine
from odc.geo.geobox import GeoBox

from thermotile import qa
from thermotile.errors import OPTION, InputError, NotApplicableError
from thermotile.kernels import warping
from thermotile.methods.pansharpening import kernels
from thermotile.methods.pansharpening.options import SharpenOptions
from thermotile.readers.ancillary import raster_band
from thermotile.readers.ancillary.contents import PAN
from thermotile.readers.ancillary.on_grid import describe_extent
from thermotile.readers.companion import open_companion
from thermotile.scene import (
    Scene,
    assume,
    bands_of,
    find_band,
    grid_of,
    record,
    tile_of,
    with_image,
)
from thermotile.steps.band_choice import band_index, bands_are, reflective_bands
from thermotile.steps.base import Step
from thermotile.steps.output_grid import check_size, pixel_size_in, subdivided
from thermotile.steps.regrid import Planes, onto_grid, pan_as_scene
from thermotile.tiling.multi_source import Source, map_sources
from thermotile_store import urls
from thermotile_store.grid import Window, padded, window_shape

_MIN_RATIO, _MAX_RATIO = 1.2, 16


class Sharpen(SharpenOptions, Step):
    makes_image: ClassVar[bool] = True

    def apply(self, scene: Scene) -> Scene:
        scene, chosen = self._choose_bands(scene)
        scene, pan, to_coarse = self._align(scene, self._open_pan(scene))
        coarse, planes, bands = grid_of(scene), Planes.of(scene), bands_of(scene)
        left, right = _span(to_coarse.c, to_coarse.a, coarse.width, pan.sizes["x"])
        top, bottom = _span(to_coarse.f, to_coarse.e, coarse.height, pan.sizes["y"])
        corner, shape = Affine.translation(left, top), (bottom - top, right - left)
        grid = GeoBox(shape, coarse.affine @ to_coarse @ corner, coarse.crs)
        if coarse.crs is not None:
            grid = GeoBox(shape, grid_of(pan).affine @ corner, coarse.crs)
        check_size(grid)
        smooth = [i for i, band in enumerate(bands) if i not in chosen and not band.is_thermal]
        fuser = _Fuser(self.method, chosen, smooth, to_coarse, (top, left))
        sources = [
            Source(partial(_pad_blocks, fuser.coarse_window), planes.arrays, fuser.coarse_window),
            Source(partial(_pad_blocks, fuser.pan_window), [pan["image"]], fuser.pan_window),
        ]
        arrays = map_sources(fuser, sources, shape, tile_of(scene), planes.outputs)
        result = planes.rebuild(scene, grid, arrays)
        if self.method != "adaptive":
            for_display = partial(replace, quantity="dn", unit="1")
            bands = [for_display(band) if i in chosen else band for i, band in enumerate(bands)]
            result = with_image(result, result["image"].data, bands)
            result = assume(result, f"{self.method} is for display: it does not keep radiometry.")
        if rest := [band.name for i, band in enumerate(bands) if i not in chosen]:
            result = assume(
                result, f"{bands_are(rest)} resampled to the finer grid, not sharpened."
            )
        source = urls.basename(self.pan) if self.pan else bands_of(pan)[0].name
        used: dict[str, Any] = {"pan": source, "bands": [bands[i].name for i in chosen]}
        return record(result, self.name, method=self.method, **used, ratio=1 / to_coarse.a)

    def _choose_bands(self, scene: Scene) -> tuple[Scene, list[int]]:
        chosen = reflective_bands(scene, "pan-sharpening")
        if self.fuse:
            chosen = list(
                dict.fromkeys(band_index(bands_of(scene), b, f"{OPTION.fuse}") for b in self.fuse)
            )
        elif self.method == "rgbi" and len(chosen) > 3:
            colours = [find_band(scene, role) for role in ("red", "green", "blue")]
            if None in colours:
                scene = assume(scene, "The first three bands are used as red, green and blue.")
            chosen = chosen[:3] if None in colours else [i for i in colours if i is not None]
        if self.method == "rgbi" and len(chosen) != 3:
            raise InputError(
                f"rgbi takes three bands, not {len(chosen)}; name them with {OPTION.fuse}"
            )
        return scene, chosen

    def _open_pan(self, scene: Scene) -> Scene:
        other = scene
        if self.pan:
            other = open_companion(urls.normalise(self.pan), OPTION.pan, tile_of(scene))
        if (found := pan_as_scene(other)) is not None:
            return found
        if not self.pan:
            raise NotApplicableError(
                f"the product has no panchromatic band; give one with {OPTION.pan}"
            )
        index = 0 if len(bands_of(other)) == 1 else find_band(other, "pan")
        if index is None:
            raise InputError(
                f"{OPTION.pan} has {len(bands_of(other))} bands, and none is panchromatic"
            )
        if len(bands_of(other)) == 1 and self.pan.lower().endswith((".tif", ".tiff")):
            raster_band.find_band(self.pan, PAN)  # refuses a DEM, an index or a temperature
        image = other["image"].data[index : index + 1]
        return with_image(other[["qa"]], image, [bands_of(other)[index]])

    def _align(self, scene: Scene, pan: Scene) -> tuple[Scene, Scene, Affine]:
        """Put the pan on axes parallel to the scene's.

        Returns the scene, the pan, and the transform from the pan's pixels to the scene's.
        """
        coarse, fine = grid_of(scene), grid_of(pan)
        to_coarse = ~coarse.affine @ fine.affine
        if (coarse.crs is None) != (fine.crs is None):
            lacking = "the scene" if coarse.crs is None else "the pan"
            raise InputError(f"{lacking} has no CRS, so the two cannot be aligned; rectify it")
        if coarse.crs is None and to_coarse.is_identity:
            if coarse.width * fine.height != coarse.height * fine.width:
                raise InputError(
                    "neither the scene nor the pan has a CRS, and their shapes differ, so they "
                    "cannot be aligned; rectify them first"
                )
            scene = assume(scene, "With no CRS, scene and pan are assumed to cover the same area.")
            to_coarse = Affine.scale(coarse.width / fine.width)
        elif not warping.overlaps(coarse, fine):
            places = f": {describe_extent(fine)} and {describe_extent(coarse)}" if fine.crs else ""
            raise InputError(f"the pan and the scene do not overlap{places}")
        ratio = abs(to_coarse.determinant) ** -0.5
        if fine.crs != coarse.crs:
            ratio = pixel_size_in(coarse, coarse.crs) / pixel_size_in(fine, coarse.crs)
        if not _MIN_RATIO <= ratio <= _MAX_RATIO:
            raise InputError(
                f"the scene's pixels are {ratio:.3g} times the pan's; sharpening needs "
                f"{_MIN_RATIO} to {_MAX_RATIO} times"
            )
        rotated = abs(to_coarse.b) * fine.height + abs(to_coarse.d) * fine.width > 1e-3
        if fine.crs != coarse.crs or rotated or min(to_coarse.a, to_coarse.e) < 0:
            ratio = round(ratio) if abs(ratio - round(ratio)) < 0.1 else ratio
            return (
                scene,
                onto_grid(pan, subdivided(coarse, ratio), "cubic"),
                Affine.scale(1 / ratio),
            )
        return scene, pan, to_coarse


def _span(start: float, step: float, coarse: int, fine: int) -> tuple[int, int]:
    """Find the scene's edges on one axis, in pan pixels. Use the pan's own edges if close."""
    first, last = -start / step, (coarse - start) / step
    near = 1 / step + 1e-6
    low = 0 if abs(first) < near else round(first)
    high = fine if abs(last - fine) < near else round(last)
    return low, high


def _pad_blocks(
    wanted: Callable[[Window], Window], *blocks: np.ndarray, source: Window, target: Window
) -> list[np.ndarray]:
    outside = [np.nan if x.dtype.kind == "f" else qa.FILL * (x is blocks[0]) for x in blocks]
    return [padded(x, source, wanted(target), v) for x, v in zip(blocks, outside, strict=True)]


@dataclass(frozen=True)
class _Fuser:
    """A kernel that computes one fine tile of each of the scene's `Planes`."""

    method: str
    chosen: list[int]
    smooth: list[int]
    """The bands that are only interpolated. Unchosen thermal bands take the nearest pixel."""
    to_coarse: Affine
    corner: tuple[int, int]
    """The row and column of the result's first pixel in the pan."""

    @property
    def _axes(self) -> list[tuple[float, float]]:
        return [(self.to_coarse.f, self.to_coarse.e), (self.to_coarse.c, self.to_coarse.a)]

    def _centres(self, target: Window) -> list[np.ndarray]:
        """List the row and column centres of a tile's pixels, in coarse pixels."""
        return [
            start + step * (np.arange(part.start, part.stop) + first + 0.5)
            for (start, step), part, first in zip(self._axes, target, self.corner, strict=True)
        ]

    def _edges(self, target: Window) -> list[np.ndarray]:
        """List the row and column edges of the coarse window's pixels, in pan pixels."""
        pairs = zip(self._axes, self.coarse_window(target), strict=True)
        return [(np.arange(part.start, part.stop + 1) - at) / step for (at, step), part in pairs]

    def coarse_window(self, target: Window) -> Window:
        rows, columns = (
            slice(math.floor(axis[0]) - kernels.HALO, math.floor(axis[-1]) + kernels.HALO + 2)
            for axis in self._centres(target)
        )
        return rows, columns

    def pan_window(self, target: Window) -> Window:
        rows, columns = (
            slice(math.floor(axis[0]) - 1, math.ceil(axis[-1]) + 3) for axis in self._edges(target)
        )
        return rows, columns

    def __call__(self, pieces: list[Callable[[], Any]], target: Window) -> list[np.ndarray]:
        flags, image, *layers = pieces[0]()
        window, block = self.pan_window(target), self.coarse_window(target)
        shape = window_shape(window)
        wide = pieces[1]()[0][0] if len(pieces) > 1 else np.full(shape, np.nan, np.float32)
        inner = (
            slice(t.start + first - w.start, t.stop + first - w.start)
            for t, w, first in zip(target, window, self.corner, strict=True)
        )
        pan = np.ascontiguousarray(wide[tuple(inner)])
        rows, columns = self._centres(target)
        tile = kernels.Fusion(rows, columns, (block[0].start, block[1].start))
        out = np.empty((len(image), *tile.shape), np.float32)
        fused = [out[i] for i in self.chosen]
        for index, band in enumerate(image):
            if index in self.smooth or (index in self.chosen and self.method != "adaptive"):
                tile.upsample(band, "cubic", out[index])
            elif index not in self.chosen:
                out[index] = tile.nearest(band)
        if self.method == "adaptive":
            taps = map(kernels.averaging_taps, self._edges(target), (part.start for part in window))
            means = kernels.block_means(np.ascontiguousarray(wide), *taps)
            tile.adaptive([image[i] for i in self.chosen], pan, means, fused)
        else:
            kernels.substitute_intensity(fused, pan, by_sum=self.method == "brovey")
        flags = tile.nearest(flags) | np.isnan(pan) * np.uint16(qa.NO_PAN)
        return [flags, out, *map(tile.nearest, layers)]
