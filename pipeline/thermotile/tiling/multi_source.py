"""Compute each tile from windows of arrays that lie on several grids."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import dask.array as da
from dask.task_spec import Task

from thermotile.tiling.fusion import unique_name
from thermotile.tiling.graphs import (
    Input,
    Kernel,
    Out,
    _aligned,
    _chunks,
    _split,
    _tiles,
    _window_task,
)
from thermotile_store.grid import Window, clip_window


class Source(NamedTuple):
    """Inputs on one grid. `kernel` and `window` are called as by `map_windows`."""

    kernel: Kernel
    inputs: Sequence[Input]
    window: Callable[[Window], Window | None]
    extent: Window | None = None
    """The part of the target that the source can cover, if that is known."""


def map_sources(
    kernel: Kernel,
    sources: Sequence[Source],
    shape: tuple[int, int],
    tile: int,
    out: Sequence[Out],
) -> list[da.Array]:
    """Make lazy arrays whose tiles each combine several sources, with one task for each tile.

    Parameters
    ----------
    kernel
        Is called as `kernel(pieces, target=window)`. `pieces` has one function for each source that
        covers the tile, in order. Calling one reads that source's window and runs its kernel, so
        only one source need be in memory at a time.
    sources
        The inputs, grouped by grid.
    shape, tile, out
        As for `map_windows`.
    """
    name, chunks = unique_name(kernel), _chunks(shape, tile)
    targets = dict(_tiles(chunks))
    parts: dict[tuple[int, ...], list[Task]] = {index: [] for index in targets}
    inputs = []
    for source in sources:
        arrays = _aligned(source.inputs)
        inputs += arrays
        extent = clip_window(source.extent or (slice(0, shape[0]), slice(0, shape[1])), shape)
        if extent is None:
            continue
        rows, columns = (range(part.start // tile, (part.stop - 1) // tile + 1) for part in extent)
        for index in product(rows, columns):
            window = source.window(targets[index])
            if window := window and clip_window(window, arrays[0].shape[-2:]):
                call = partial(source.kernel, source=window, target=targets[index])
                parts[index].append(_window_task(name, call, arrays, window))
    tasks: dict[Any, Task] = {}
    for index, target in targets.items():
        calls = [(part.func, len(part.args)) for part in parts[index]]
        blocks = [block for part in parts[index] for block in part.args]
        tasks[(name, *index)] = Task((name, *index), partial(_run, kernel, calls, target), *blocks)
    return _split(name, tasks, inputs, chunks, out)


def _run(kernel: Kernel, calls: list[tuple[Kernel, int]], target: Window, *blocks: Any) -> Any:
    pieces = []
    for call, count in calls:
        pieces.append(partial(call, *blocks[:count]))
        blocks = blocks[count:]
    return kernel(pieces, target=target)
