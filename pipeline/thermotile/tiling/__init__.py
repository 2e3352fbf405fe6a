"""Kernels mapped over tiles, and statistics reduced over them, as dask graphs."""

from thermotile.tiling.execute import collect, compute, persist, scheduled_by
from thermotile.tiling.graphs import (
    Out,
    from_reader,
    map_tiles,
    map_windows,
    reduce_tiles,
    reduction,
)

__all__ = [
    "Out",
    "collect",
    "compute",
    "from_reader",
    "map_tiles",
    "map_windows",
    "persist",
    "reduce_tiles",
    "reduction",
    "scheduled_by",
]
