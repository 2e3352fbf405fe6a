"""The layer `cloud_distance`: metres from each pixel to the nearest cloud."""

import math
import operator
from functools import partial

import dask.array as da
import numpy as np
from scipy.spatial import KDTree

from thermotile import qa
from thermotile.methods.masking.kernels import distance
from thermotile.methods.masking.packed import Origin, PackedTile, from_tiles
from thermotile.scene import Layer
from thermotile.tiling import reduce_tiles

CLOUD_DISTANCE = Layer("cloud_distance", "Distance to the nearest cloud", "m", step=10.0)

_PROBE_SPACING = 64
"""Pixels between the points on a tile's edge that look for the nearest cloud beyond it."""


def with_distances(masks: da.Array, pixel_size: tuple[float, float]) -> tuple[da.Array, da.Array]:
    """Compute the masks now, and give them back with the lazy distance to their cloud.

    Parameters
    ----------
    masks : (y, x) flags, of which the low byte is kept.
    pixel_size : the metres from one row to the next, and from one column to the next.
    """
    tiles = reduce_tiles(_outlined, operator.or_, masks, origin=True)
    points = np.concatenate([outline for _, outline in tiles.values()])
    tree = KDTree(points * pixel_size, balanced_tree=False)
    makers = {}
    for origin, (tile, _) in tiles.items():
        outside = points[_nearest_to_edge(tree, origin, tile.shape, pixel_size)] - origin
        outside = outside[((outside < 0) | (outside >= tile.shape)).any(axis=1)]
        makers[origin] = partial(_tile_distance, tile, outside.astype(np.int32), pixel_size)
    computed = from_tiles({at: tile.unpack for at, (tile, _) in tiles.items()}, masks, np.uint8)
    return computed, from_tiles(makers, masks, np.float32)


def _outlined(masks: np.ndarray, origin: Origin) -> dict[Origin, tuple[PackedTile, np.ndarray]]:
    outline = distance.outline(masks & qa.CLOUD != 0) + origin
    return {origin: (PackedTile.of(masks), outline.astype(np.int32))}


def _nearest_to_edge(
    tree: KDTree, origin: Origin, shape: tuple[int, ...], pixel_size: tuple[float, float]
) -> np.ndarray:
    """Index all points that may be the nearest to some place on a tile's edge.

    A point beyond the tile that is the nearest to a pixel inside is also the nearest to the place
    where the line between the two crosses the edge.
    """
    rows, columns = (
        np.linspace(start, start + size - 1, math.ceil(size / _PROBE_SPACING) + 1) * metres
        for start, size, metres in zip(origin, shape, pixel_size, strict=True)
    )
    probes = [(y, x) for y in rows[[0, -1]] for x in columns]
    probes += [(y, x) for y in rows[1:-1] for x in columns[[0, -1]]]
    spacing = max(rows[1] - rows[0], columns[1] - columns[0])
    reach = np.minimum(tree.query(probes)[0], distance.FARTHEST) + spacing + 1.0
    return np.unique(np.concatenate(tree.query_ball_point(probes, reach))).astype(np.intp)


def _tile_distance(
    tile: PackedTile, outside: np.ndarray, pixel_size: tuple[float, float]
) -> np.ndarray:
    masks = tile.unpack()
    metres = distance.cloud_distance(masks & qa.CLOUD != 0, outside, pixel_size)
    metres[masks & qa.FILL != 0] = np.nan
    return metres
