"""Sample a scene's clear pixels, for percentiles and robust fits."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, TypeVar

import dask.array as da
import numpy as np
from dask.array.core import slices_from_chunks
from dask.delayed import Delayed

from thermotile import qa
from thermotile.readers.assemble import ReadImage, image_reader
from thermotile.scene import Scene
from thermotile.tiling import compute, reader_of, reduce_tiles, reduction, task
from thermotile_store.grid import Window, window_shape

T = TypeVar("T")
Pick = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""Gives the (band, ...) image at some rows and columns of a tile, which broadcast together."""

_MAX_VALUES = 2**23


class PixelSample(NamedTuple):
    """Sampled pixels, sorted by row and column so that results do not depend on the tiling."""

    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray
    """(band, pixel)."""
    flags: np.ndarray
    layers: np.ndarray
    """(layer, pixel)."""
    roughness: np.ndarray
    """(band, pixel): the mixed second difference over 2 x 2 pixels. Empty unless it was asked for.
    """


def scatter(
    scene: Scene,
    count: float,
    layers: Sequence[da.Array] = (),
    ignore: int = qa.UNUSABLE,
    roughness: bool = False,
) -> PixelSample:
    """Sample pixels evenly over a scene, and drop the flagged ones.

    Parameters
    ----------
    scene
        A scene with an image.
    count
        About how many pixels to sample, before flagged ones are dropped. Infinity takes every
        pixel, so use it only where the flags leave few.
    layers
        (y, x) arrays to sample at the same pixels.
    ignore
        The QA bits of the pixels to drop.
    roughness
        Whether to measure the local roughness too. Stripes along rows or columns cancel in it.
    """
    bands, height, width = scene["image"].shape
    most = count if math.isinf(count) else min(count, _MAX_VALUES // bands)
    stride = max(math.ceil(height * width / most), 1)
    read, flags = image_reader(scene), scene["qa"].data
    if read and reader_of(flags) is read and not (layers or roughness):
        windows = slices_from_chunks(flags.chunks)
        parts = list(compute(*(task(_read_sample, stride, ignore, read, w) for w in windows)))
    else:
        pick = partial(_sample_tile, stride, ignore, roughness)
        inputs = scene["image"].data, flags, *layers
        parts = reduce_tiles(pick, list.__add__, *inputs, halo=int(roughness), origin=True)
    joined = PixelSample(*(np.concatenate(field, axis=-1) for field in zip(*parts, strict=True)))
    if len(parts) == 1:
        return joined
    order = np.argsort(joined.rows * width + joined.columns, kind="stable")
    return PixelSample(*(field.take(order, -1) for field in joined))


def reduce_pixels(per_tile: Callable[..., T], merge: Callable[[T, T], T], scene: Scene) -> Delayed:
    """Make a `tiling.reduction` that needs all the flags, but the image at only a few pixels.

    `per_tile` takes a `Pick`, the tile's `qa`, and the keyword `origin`. Where possible, only the
    pixels that it picks are calibrated.
    """
    read, image, flags = image_reader(scene), scene["image"].data, scene["qa"].data
    if read and image.dask.layers.keys().isdisjoint(flags.dask.layers):
        return reduction(partial(_with_reader, per_tile, read), merge, flags, origin=True)
    return reduction(partial(_with_image, per_tile), merge, image, flags, origin=True)


def _with_image(
    per_tile: Callable[..., T], image: np.ndarray, flags: np.ndarray, origin: tuple[int, int]
) -> T:
    return per_tile(lambda rows, columns: image[:, rows, columns], flags, origin=origin)


def _with_reader(
    per_tile: Callable[..., T], read: ReadImage, flags: np.ndarray, origin: tuple[int, int]
) -> T:
    (top, left), (height, width) = origin, flags.shape

    def pick(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        places = rows * width + columns
        image = read((slice(top, top + height), slice(left, left + width)), places.ravel())[0]
        return image.reshape(len(image), *places.shape)

    return per_tile(pick, flags, origin=origin)


def _scattered(
    stride: int, origin: tuple[int, int], shape: tuple[int, ...], halo: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """List the rows and columns of the sample in a block, but not in its halo."""
    lines = np.arange(halo, shape[0] - halo)
    # Each row starts at a different column, because a regular lattice could hit only one detector.
    starts = ((lines + origin[0]) ** 2 * 40503 + (lines + origin[0]) * 2654435761) >> 7
    firsts = halo + (starts - origin[1] - halo) % stride
    places = firsts[:, None] + np.arange(0, shape[1], stride)
    inside = places < shape[1] - halo
    return np.broadcast_to(lines[:, None], places.shape)[inside], places[inside]


def _read_sample(stride: int, ignore: int, read: ReadImage, window: Window) -> PixelSample:
    """Sample a tile, and calibrate none of its other pixels."""
    (top, left), shape = (part.start for part in window), window_shape(window)
    rows, columns = _scattered(stride, (top, left), shape)
    image, (flags,) = read(window, rows * shape[1] + columns)
    clear = flags & ignore == 0
    values = image[:, 0].compress(clear, -1)
    places = rows[clear] + top, columns[clear] + left
    return PixelSample(*places, values, flags[clear], values[:0], values[:0])


def _sample_tile(
    stride: int,
    ignore: int,
    roughness: bool,
    image: np.ndarray,
    flags: np.ndarray,
    *layers: np.ndarray,
    origin: tuple[int, int],
) -> list[PixelSample]:
    rows, columns = _scattered(stride, origin, flags.shape, halo=int(roughness))
    clear = flags[rows, columns] & ignore == 0
    rows, columns = rows[clear], columns[clear]
    values = image[:, rows, columns]
    mixed = values[:0]
    if roughness:
        below = image[:, rows + 1, columns] - image[:, rows + 1, columns + 1]
        mixed = values - image[:, rows, columns + 1] - below
    others = np.array([layer[rows, columns] for layer in layers]).reshape(len(layers), len(rows))
    places = rows + origin[0], columns + origin[1]
    return [PixelSample(*places, values, flags[rows, columns], others, mixed)]
