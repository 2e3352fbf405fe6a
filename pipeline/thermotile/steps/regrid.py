"""Resample a scene and all its layers onto another grid."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import dask.array as da
import numpy as np
from affine import Affine
from odc.geo.geobox import GeoBox

from thermotile import qa
from thermotile.errors import InputError
from thermotile.kernels import warping
from thermotile.kernels.resampling import Resampling, reach, resample
from thermotile.kernels.warping import GridMap, Pair, PixelMap
from thermotile.scene import (
    Layer,
    Scene,
    bands_of,
    grid_of,
    labels_of,
    layers_of,
    new_scene,
    pan_of,
    tile_of,
    with_image,
    with_layer,
    with_pan,
)
from thermotile.steps.output_grid import check_size, subdivided
from thermotile.tiling import Out, map_windows
from thermotile_store.grid import Window

_GEOLOCATION = ("latitude", "longitude", "gcps", "rpcs")
"""Layers and attributes that locate the source's pixels. They are wrong on the new grid."""


@dataclass(frozen=True)
class Locator:
    """Finds the source position of each pixel of a target grid."""

    to_source: PixelMap

    def positions(self, target: Window) -> Pair:
        """Compute the source column and row of each pixel in a window of the target."""
        return warping.positions(self.to_source, target)

    def window(self, margin: int, target: Window) -> Window | None:
        """Find the source window under a window of the target, widened by `margin` pixels."""
        return warping.source_window(self.to_source, margin, target)

    def then(self, affine: Affine) -> Self:
        """Return a locator that also applies `affine` to the source positions."""
        return replace(self, to_source=warping.Chain((self.to_source, affine)))


class Planes(NamedTuple):
    """A scene's arrays in one list: `qa`, then `image` if it has one, then the other layers."""

    arrays: list[da.Array]
    layers: list[Layer | None]
    """The layer of each array. It is None for the image."""

    @classmethod
    def of(cls, scene: Scene) -> "Planes":
        named = {k: v for k, v in sorted(layers_of(scene).items()) if k not in _GEOLOCATION}
        layers = [named.pop("qa"), *([None] if "image" in scene else []), *named.values()]
        return cls([scene[x.name if x else "image"].data for x in layers], layers)

    @property
    def categorical(self) -> list[bool]:
        """Tell, for each array, whether it holds codes. Codes are never interpolated."""
        pairs = zip(self.layers, self.arrays, strict=True)
        return [bool(layer and layer.categorical) or x.dtype.kind != "f" for layer, x in pairs]

    @property
    def outputs(self) -> list[Out]:
        return [Out(x.dtype, x.shape[0] if x.ndim == 3 else None) for x in self.arrays]

    def rebuild(self, like: Scene, grid: GeoBox, arrays: Sequence[da.Array]) -> Scene:
        """Build a scene on `grid` from new arrays in this order, with the metadata of `like`."""
        attrs = {name: value for name, value in like.attrs.items() if name not in _GEOLOCATION}
        scene = new_scene(grid, arrays[0], {**attrs, "warped": True})
        for layer, data in zip(self.layers[1:], arrays[1:], strict=True):
            if layer is None:
                scene = with_image(scene, data, bands_of(like))
            else:
                scene = with_layer(scene, layer, data, labels_of(like, layer))
        return scene


@dataclass(frozen=True)
class Sampler:
    """A kernel that resamples each of a scene's `Planes` into one window of the target."""

    locator: Locator
    categorical: Sequence[bool]
    resampling: Resampling
    footprint: tuple[float, float]
    mark: Callable[[np.ndarray, Window], np.ndarray] | None = None
    """A function that adds flags to a window of the source's `qa`, before it is resampled."""

    def window(self, target: Window) -> Window | None:
        return self.locator.window(reach(self.resampling, self.footprint), target)

    def __call__(
        self, flags: np.ndarray, *blocks: np.ndarray, source: Window | None, target: Window
    ) -> list[np.ndarray]:
        columns, rows = self.locator.positions(target)
        origin = (source[0].start, source[1].start) if source else (0, 0)
        if source and self.mark:
            flags = self.mark(flags, source)
        results = [resample(flags, columns, rows, "nearest", origin, outside=qa.FILL)]
        for block, categorical in zip(blocks, self.categorical[1:], strict=True):
            method = "nearest" if categorical else self.resampling
            outside = math.nan if block.dtype.kind == "f" else 0
            results.append(resample(block, columns, rows, method, origin, self.footprint, outside))
        return results


def onto_grid(scene: Scene, grid: GeoBox, resampling: Resampling = "nearest") -> Scene:
    """Resample a scene onto a grid in any CRS.

    Categorical layers always take the nearest pixel. Pixels outside the scene are flagged as fill.
    """
    own = grid_of(scene)
    if (own.crs is None) != (grid.crs is None):
        raise InputError("a scene with no CRS cannot be put on a map; rectify it first")
    if own == grid:
        return scene
    return warp(scene, grid, lambda target: Locator(GridMap.between(target, own)), resampling)


def warp(
    scene: Scene,
    grid: GeoBox,
    locate: Callable[[GeoBox], Locator],
    resampling: Resampling,
    mark: Callable[[np.ndarray, Window], np.ndarray] | None = None,
) -> Scene:
    """Resample a scene onto a grid, with any mapping between the two.

    Parameters
    ----------
    scene
        The source. Its panchromatic band, if any, keeps its finer resolution.
    grid
        The target grid.
    locate
        Makes the `Locator` of any grid in the target's CRS.
    resampling
        The method for the layers that are not categorical.
    mark
        Adds flags to a window of the source's `qa`, before it is resampled.
    """

    def sampled(planes: Planes, target: GeoBox, locator: Locator, **more: Any) -> list[da.Array]:
        check_size(target)
        shape = target.shape.yx
        footprint = warping.footprint(locator.to_source, shape)
        sampler = Sampler(locator, planes.categorical, resampling, footprint, **more)
        tiles: dict[str, Any] = {"shape": shape, "tile": tile_of(scene), "out": planes.outputs}
        return map_windows(sampler, *planes.arrays, source_window=sampler.window, **tiles)

    planes = Planes.of(scene)
    result = planes.rebuild(scene, grid, sampled(planes, grid, locate(grid), mark=mark))
    if (pan := pan_as_scene(scene)) is not None:
        to_pan = ~grid_of(pan).affine @ grid_of(scene).affine
        finer = subdivided(grid, math.sqrt(abs(to_pan.determinant)))
        values = sampled(Planes.of(pan), finer, locate(finer).then(to_pan))[1]
        result = with_pan(result, values[0], bands_of(pan)[0], finer)
    return result


def pan_as_scene(scene: Scene) -> Scene | None:
    """Make a one-band scene, with no flags set, of the panchromatic band if there is one."""
    found = pan_of(scene)
    if found is None:
        return None
    pan, band, grid = found
    flags = da.zeros(pan.shape, dtype=np.uint16, chunks=pan.chunks)
    attrs = {"id": scene.attrs.get("id"), "tile": tile_of(scene)}
    return with_image(new_scene(grid, flags, attrs), pan[None], [band])
