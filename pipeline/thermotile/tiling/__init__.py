"""Map kernels over tiles, and reduce tiles to statistics, as dask graphs."""

from thermotile.tiling.fusion import (
    collect,
    compute,
    on_worker,
    persist,
    scheduled_by,
    task,
    unique_name,
)
from thermotile.tiling.graphs import (
    Out,
    from_reader,
    map_tiles,
    map_windows,
    reader_of,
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
    "on_worker",
    "persist",
    "reader_of",
    "reduce_tiles",
    "reduction",
    "scheduled_by",
    "task",
    "unique_name",
]
