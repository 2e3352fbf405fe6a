"""Read and keep only the pixels of an area."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import shapely

from thermotile import qa
from thermotile.readers.area import Area
from thermotile.readers.crop import crop_product, crop_scene
from thermotile.readers.product import JoinedBands, Product, Raster, SelectedBands
from thermotile.readers.rasters import RasterWindows, open_raster, ranges_of
from thermotile.scene import Scene, grid_of, pan_of, tile_of
from thermotile.tiling import Out, map_tiles
from thermotile_store.grid import Window, window_shape
from thermotile_store.rasters.shards import pieces

Read = Callable[[Window], np.ndarray]

_MARGIN_PIXELS = 3
"""A pixel inside the outline may take its value from a coarser pixel whose centre is outside."""


def cut_product(product: Product, area: Area) -> Product:
    """Cut the product to the area's window. Only the blocks that it touches will be read."""
    window = area.window(product.grid)
    if area.is_outline:
        product = replace(product, rasters=tuple(_sparing(r, area) for r in product.rasters))
    return crop_product(product, window)


def cut_scene(scene: Scene, area: Area) -> Scene:
    """Cut the scene to the area's window, and make fill of what lies outside its outline."""
    return keep_inside(crop_scene(scene, area.window(grid_of(scene))), area)


def keep_inside(scene: Scene, area: Area | None) -> Scene:
    """Make fill of every pixel whose centre lies outside the area's outline."""
    if area is None or not area.is_outline or grid_of(scene).crs is None:
        return scene
    inside = {("y", "x"): area.inside(grid_of(scene), tile_of(scene))}
    if pan := pan_of(scene):
        inside[scene["pan"].dims[-2:]] = area.inside(pan[2], tile_of(scene))  # type: ignore[index]
    masked = {}
    for name, layer in scene.data_vars.items():
        outside = qa.FILL if name == "qa" else math.nan if layer.dtype.kind == "f" else 0
        out = Out(layer.dtype, layer.shape[0] if layer.ndim == 3 else None)
        where = inside[layer.dims[-2:]]  # type: ignore[index]
        masked[name] = layer.copy(
            data=map_tiles(partial(_kept, outside), layer, where, out=[out])[0]
        )
    return scene.assign(masked)


def _kept(outside: float, values: np.ndarray, inside: np.ndarray) -> np.ndarray:
    return values if inside.all() else np.where(inside, values, values.dtype.type(outside))


def bytes_to_read(product: Product, area: Area | None) -> int:
    """Add up the stored size of the blocks that a run reads of the whole product.

    Where a format does not state it, the size of the pixels is taken.
    """
    total = 0
    for raster in product.rasters:
        rows, columns = (
            area.window(raster.grid) if area else (slice(0, n) for n in raster.grid.shape)
        )
        shape = _outline(raster, area) if area and area.is_outline else None
        stated = [_stored_size(file, (rows, columns), shape) for file in _files(raster.read)]
        pixels = math.prod(window_shape((rows, columns))) * raster.count
        total += sum(stated) or pixels * np.dtype(raster.dtype).itemsize
    return total


def _files(read: Read) -> Iterator[RasterWindows]:
    if isinstance(read, RasterWindows):
        yield read
    elif isinstance(read, JoinedBands):
        yield from (file for part in read.reads for file in _files(part))
    elif isinstance(read, SelectedBands):
        yield from _files(read.read)


def _stored_size(file: RasterWindows, window: Window, shape: shapely.Geometry | None) -> int:
    with open_raster(file.sign(file.url) if file.sign else file.url, sidecars=False) as dataset:
        together = dataset.interleaving is not None and dataset.interleaving.name == "pixel"
        return sum(
            int(dataset.get_tag_item(f"BLOCK_SIZE_{j}_{i}", "TIFF", band) or 0)
            for i, j in np.argwhere(_touched(dataset, window, shape))
            for band in (file.indexes[:1] if together else file.indexes)
        )


def _outline(raster: Raster, area: Area) -> shapely.Geometry:
    """Give the area in the raster's pixels, a little wider and with fewer corners."""
    return shapely.union_all(area.in_pixels(raster.grid)).simplify(0.5).buffer(_MARGIN_PIXELS, 2)


def _sparing(raster: Raster, area: Area) -> Raster:
    def wrap(read: Read) -> Read:
        if isinstance(read, JoinedBands):
            return JoinedBands([wrap(part) for part in read.reads])
        if isinstance(read, SelectedBands):
            return replace(read, read=wrap(read.read))
        return _TouchedBlocks(read, shape) if type(read) is RasterWindows else read

    shape = _outline(raster, area)
    return replace(raster, read=wrap(raster.read))


@dataclass(frozen=True)
class _TouchedBlocks:
    """Reads the blocks of a file that a shape touches. The others come back as zeros."""

    file: RasterWindows
    shape: shapely.Geometry

    def __call__(self, window: Window) -> np.ndarray:
        file, bands = self.file, list(self.file.indexes)
        with open_raster(file.sign(file.url) if file.sign else file.url, sidecars=False) as dataset:
            out = np.zeros((len(bands), *window_shape(window)), dataset.dtypes[bands[0] - 1])
            for part in _runs(
                _touched(dataset, window, self.shape), dataset.block_shapes[0], window
            ):
                rows, columns = (
                    slice(own.start - whole.start, own.stop - whole.start)
                    for own, whole in zip(part, window, strict=True)
                )
                out[:, rows, columns] = dataset.read(bands, window=ranges_of(part))
        return out


def _touched(dataset: Any, window: Window, shape: shapely.Geometry | None) -> np.ndarray:
    """Tell for each (row, column) of the file's blocks whether both window and shape touch it."""
    height, width = dataset.block_shapes[0]
    found = np.zeros((math.ceil(dataset.height / height), math.ceil(dataset.width / width)), bool)
    i, j = np.array([piece[:2] for piece in pieces(window, (height, width))]).T
    boxes = shapely.box(j * width, i * height, (j + 1) * width, (i + 1) * height)
    shapely.prepare(shape)
    found[i, j] = True if shape is None else shapely.intersects(shape, boxes)
    return found


def _runs(touched: np.ndarray, block: tuple[int, int], window: Window) -> Iterator[Window]:
    """Join the touched blocks into rectangles inside the window, so that few reads are made."""
    changes = np.flatnonzero(np.diff(touched, axis=0, prepend=False, append=False).any(axis=1))
    for top, bottom in pairwise(changes):
        edges = np.flatnonzero(np.diff(touched[top], prepend=False, append=False))
        for left, right in edges.reshape(-1, 2):
            rows, columns = (
                slice(max(int(first * size), limit.start), min(int(last * size), limit.stop))
                for first, last, size, limit in zip(
                    (top, left), (bottom, right), block, window, strict=True
                )
            )
            yield rows, columns
