"""Sample a scene's clear pixels, for percentiles and robust fits."""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import dask.array as da
import numpy as np

from thermotile import qa
from thermotile.scene import Scene
from thermotile.tiling import reduce_tiles

_MAX_VALUES = 2**23


class PixelSample(NamedTuple):
    """Sampled pixels, sorted by row and column so that results do not depend on the tiling."""

    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray
    """(band, pixel)."""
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
    pick = partial(_sample_tile, stride, ignore, roughness)
    inputs = scene["image"].data, scene["qa"].data, *layers
    parts = reduce_tiles(pick, list.__add__, *inputs, halo=int(roughness), origin=True)
    joined = PixelSample(*(np.concatenate(field, axis=-1) for field in zip(*parts, strict=True)))
    order = np.lexsort((joined.columns, joined.rows))
    return PixelSample(*(field[..., order] for field in joined))


def _sample_tile(
    stride: int,
    ignore: int,
    roughness: bool,
    image: np.ndarray,
    flags: np.ndarray,
    *layers: np.ndarray,
    origin: tuple[int, int],
) -> list[PixelSample]:
    halo = int(roughness)
    lines = np.arange(halo, flags.shape[0] - halo)
    # Each row starts at a different column, because a regular lattice could hit only one detector.
    starts = ((lines + origin[0]) ** 2 * 40503 + (lines + origin[0]) * 2654435761) >> 7
    firsts = halo + (starts - origin[1] - halo) % stride
    places = firsts[:, None] + np.arange(0, flags.shape[1], stride)
    inside = places < flags.shape[1] - halo
    rows, columns = np.broadcast_to(lines[:, None], places.shape)[inside], places[inside]
    clear = flags[rows, columns] & ignore == 0
    rows, columns = rows[clear], columns[clear]
    values = image[:, rows, columns]
    mixed = values[:0]
    if roughness:
        below = image[:, rows + 1, columns] - image[:, rows + 1, columns + 1]
        mixed = values - image[:, rows, columns + 1] - below
    others = np.array([layer[rows, columns] for layer in layers]).reshape(len(layers), len(rows))
    return [PixelSample(rows + origin[0], columns + origin[1], values, others, mixed)]
