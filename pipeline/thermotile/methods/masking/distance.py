"""The layer `cloud_distance`: metres from each pixel to the nearest cloud."""

import operator
from collections import defaultdict
from functools import partial
from itertools import pairwise

import dask.array as da
import numpy as np

from thermotile import qa
from thermotile.methods.masking.kernels import distance
from thermotile.methods.masking.packed import Origin, PackedTile, from_tiles
from thermotile.scene import Layer
from thermotile.tiling import reduce_tiles

CLOUD_DISTANCE = Layer("cloud_distance", "Distance to the nearest cloud", "m", step=10.0)


def with_distances(flags: da.Array, pixel_size: tuple[float, float]) -> tuple[da.Array, da.Array]:
    """Compute the flags now, and give them back with the lazy distance to their cloud.

    Parameters
    ----------
    flags : the (y, x) `qa`.
    pixel_size : the metres from one row to the next, and from one column to the next.
    """
    tiles = reduce_tiles(_outlined, operator.or_, flags, origin=True)
    points = np.concatenate([outline for _, outline in tiles.values()])
    row_edges, column_edges = (np.cumsum([0, *sizes]) for sizes in flags.chunks)
    crossing_rows = _nearest_to_borders(points, pixel_size, row_edges, column_edges)
    crossing_columns = _nearest_to_borders(
        points[:, ::-1], pixel_size[::-1], column_edges, row_edges
    )
    makers = {}
    for origin, (tile, _) in tiles.items():
        near = [*crossing_rows[origin], *crossing_columns[origin[::-1]]]
        outside = points[np.concatenate([np.empty(0, np.intp), *near])] - origin
        outside = outside[((outside < 0) | (outside >= tile.shape)).any(axis=1)]
        makers[origin] = partial(_tile_distance, tile, outside.astype(np.int32), pixel_size)
    computed = from_tiles({at: tile.unpack for at, (tile, _) in tiles.items()}, flags, flags.dtype)
    return computed, from_tiles(makers, flags, np.float32)


def _outlined(flags: np.ndarray, origin: Origin) -> dict[Origin, tuple[PackedTile, np.ndarray]]:
    cloud = flags & qa.CLOUD != 0
    outline = distance.outline(cloud) if cloud.any() else np.empty((0, 2), np.int32)
    return {origin: (PackedTile.of(flags), outline + np.array(origin, np.int32))}


def _nearest_to_borders(
    points: np.ndarray, pixel_size: tuple[float, float], tops: np.ndarray, lefts: np.ndarray
) -> dict[Origin, list[np.ndarray]]:
    """Index, for each tile, the points that are the nearest to some place on its top or bottom.

    A point beyond a tile that is the nearest to a pixel inside is also the nearest to the place
    where the line between the two crosses the tile's border. `tops` and `lefts` are the tiles'
    first rows and columns, followed by the scene's height and width.
    """
    found: dict[Origin, list[np.ndarray]] = defaultdict(list)
    order = np.argsort(points[:, 1])
    rows, columns = points[order].T.astype(float, order="C")
    aspect = (pixel_size[0] / pixel_size[1]) ** 2
    for above, below in pairwise(tops[:-1].tolist()):
        off = np.abs(rows - (below - 0.5))
        in_reach = np.flatnonzero(off <= distance.FARTHEST / pixel_size[0])
        nearest, crossings = distance.nearest_to_line(columns[in_reach], off[in_reach], aspect)
        nearest, ends = order[in_reach[nearest]], np.searchsorted(crossings, lefts - 0.5)
        for left, (first, last) in zip(lefts[:-1].tolist(), pairwise(ends), strict=True):
            for top in (above, below):
                found[top, left].append(nearest[first : last + 1])
    return found


def _tile_distance(
    tile: PackedTile, outside: np.ndarray, pixel_size: tuple[float, float]
) -> np.ndarray:
    flags = tile.unpack()
    fill = flags & qa.FILL != 0
    if fill.all():
        return np.full(tile.shape, np.nan, np.float32)
    metres = distance.cloud_distance(flags & qa.CLOUD != 0, outside, pixel_size)
    metres[fill] = np.nan
    return metres
