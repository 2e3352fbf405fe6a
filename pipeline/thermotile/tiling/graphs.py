"""Build dask graphs over tiles. Arrays are (..., y, x), and only y and x are cut into tiles.

A kernel gets one numpy block for each input, and must not change any of them. Bind its other
arguments with `functools.partial`. It returns one array for each `Out`, as a tuple or list if there
are several.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial, reduce
from itertools import accumulate, pairwise
from typing import Any, NamedTuple, TypeVar

import dask.array as da
import numpy as np
import xarray as xr
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from dask.task_spec import Task, TaskRef
from dask.typing import Key

from thermotile.errors import UsageError
from thermotile.qa import FILL
from thermotile.tiling.fusion import SelectiveLayer, compute, output_name, unique_name
from thermotile_store.grid import Window, clip_window, padded, window_shape

T = TypeVar("T")
Input = xr.DataArray | da.Array | np.ndarray
Chunks = tuple[tuple[int, ...], tuple[int, ...]]
Kernel = Callable[..., Any]

_FAN_IN = 8


class Out(NamedTuple):
    """One output of a kernel: (y, x), or (bands, y, x) if `bands` is given."""

    dtype: Any = np.float32
    bands: int | None = None


def from_reader(
    read: Callable[[Window], Any], shape: tuple[int, int], tile: int, out: Sequence[Out]
) -> list[da.Array]:
    """Make lazy arrays whose tiles are read by `read(window)`.

    Halos and warps of these arrays read just the window that they need, not the tiles around it.

    Parameters
    ----------
    read
        Returns one array for each `Out`, for any window.
    shape, tile
        The height and width of the arrays, and the side of a tile, in pixels.
    out
        The type and band count of each array.
    """
    chunks, name = _chunks(shape, tile), unique_name(read)
    tasks = {(name, *i): Task((name, *i), partial(read, window)) for i, window in _tiles(chunks)}
    return _split(name, tasks, [], chunks, out, read)


def reader_of(array: da.Array) -> Callable[[Window], Any] | None:
    """Return the `read` of an array that `from_reader` made, or None for any other array."""
    layer = array.dask.layers.get(array.name)
    return layer.read if isinstance(layer, _ReaderLayer) else None


def map_tiles(
    kernel: Kernel,
    *inputs: Input,
    out: Sequence[Out],
    halo: int = 0,
    origin: bool = False,
    selective: bool = False,
    only_for: Mapping[int, Collection[int]] | None = None,
) -> list[da.Array]:
    """Apply a kernel to each tile, lazily. Returns one array for each `Out`.

    Parameters
    ----------
    kernel
        Takes one block of each input.
    inputs
        Arrays on the same grid.
    out
        The type and band count of each result.
    halo
        The number of extra pixels around each block. The kernel's results must include them, and
        are then trimmed. Outside the scene, floats are NaN and integers are 1 (`qa.FILL`).
    origin
        Whether the kernel also gets `origin=(row, column)`, the position of the block's first
        pixel, halo included.
    selective
        Whether the kernel may get `wanted`, the positions of the outputs that are used. It may
        then return None for the others. Without that keyword, it must return all.
    only_for
        For a selective kernel: by the position of an input, the outputs that need it. If none of
        them is used, that input is not computed, and the kernel gets None in its place.
    """
    arrays, name = _aligned(inputs), unique_name(kernel)

    def make_tasks(wanted: frozenset[int] | None = None) -> dict[Key, Task]:
        if wanted is None:
            return _tile_tasks(name, kernel, arrays, halo, origin, trim=True)
        unused = [i for i, users in sorted((only_for or {}).items()) if wanted.isdisjoint(users)]
        call = partial(_with_none_at, unused, partial(kernel, wanted=wanted))
        used = [array for i, array in enumerate(arrays) if i not in unused]
        return _tile_tasks(name, call, used, halo, origin, trim=True)

    tasks = SelectiveLayer(make_tasks, len(out)) if selective else make_tasks()
    return _split(name, tasks, arrays, arrays[0].chunks[-2:], out)


def map_windows(
    kernel: Kernel,
    *inputs: Input,
    shape: tuple[int, int],
    tile: int,
    source_window: Callable[[Window], Window | None],
    out: Sequence[Out],
) -> list[da.Array]:
    """Make lazy arrays on another grid. Each tile is computed from one window of the inputs.

    Parameters
    ----------
    kernel
        Takes one block of each input, and two keywords. `target` is the tile's window. `source` is
        the blocks' window, clipped to the inputs. If the tile needs nothing from the inputs,
        `source` is None and the blocks are empty.
    inputs
        Arrays on the source grid.
    shape, tile
        The height and width of the target grid, and the side of a tile, in pixels.
    source_window
        Returns the window of the inputs that a tile needs, or None.
    out
        The type and band count of each result.
    """
    arrays, name, chunks = _aligned(inputs), unique_name(kernel), _chunks(shape, tile)
    tasks = {}
    for index, target in _tiles(chunks):
        source = source_window(target)
        source = source and clip_window(source, arrays[0].shape[-2:])
        call = partial(kernel, source=source, target=target)
        tasks[(name, *index)] = _window_task((name, *index), call, arrays, source)
    return _split(name, tasks, arrays, chunks, out)


def reduction(
    per_tile: Callable[..., T],
    merge: Callable[[T, T], T],
    *inputs: Input,
    halo: int = 0,
    origin: bool = False,
) -> Delayed:
    """Reduce the tiles to one value, lazily.

    Parameters
    ----------
    per_tile
        Takes one block of each input, and returns a partial result.
    merge
        Combines two partial results into a new one. It must not change its arguments.
    inputs, halo, origin
        As for `map_tiles`.
    """
    arrays, name = _aligned(inputs), unique_name(per_tile)
    tasks = _tile_tasks(name, per_tile, arrays, halo, origin, trim=False)
    level, result = list(tasks), unique_name(merge)
    while len(level) > 1:
        groups = [level[i : i + _FAN_IN] for i in range(0, len(level), _FAN_IN)]
        level = [(result, len(tasks) + i) for i in range(len(groups))]
        for key, group in zip(level, groups, strict=True):
            tasks[key] = Task(key, partial(_merge_all, merge), *map(TaskRef, group))
    tasks[result] = Task(result, partial(_merge_all, merge), TaskRef(level[0]))
    return Delayed(result, HighLevelGraph.from_collections(result, tasks, arrays))


def reduce_tiles(
    per_tile: Callable[..., T],
    merge: Callable[[T, T], T],
    *inputs: Input,
    halo: int = 0,
    origin: bool = False,
) -> T:
    """Compute a `reduction` now."""
    result: T = compute(reduction(per_tile, merge, *inputs, halo=halo, origin=origin))[0]
    return result


def _with_none_at(positions: list[int], kernel: Kernel, *blocks: Any, **keywords: Any) -> Any:
    arguments = list(blocks)
    for position in positions:
        arguments.insert(position, None)
    return kernel(*arguments, **keywords)


def _merge_all(merge: Callable[[T, T], T], *parts: T) -> T:
    return reduce(merge, parts)


def _chunks(shape: tuple[int, int], tile: int) -> Chunks:
    rows, columns = da.core.normalize_chunks(tile, tuple(shape))
    return rows, columns


def _slices(sizes: Sequence[int]) -> list[slice]:
    return [slice(*edges) for edges in pairwise(accumulate(sizes, initial=0))]


def _tiles(chunks: Chunks) -> list[tuple[tuple[int, int], Window]]:
    rows, columns = map(_slices, chunks)
    return [((i, j), (r, c)) for i, r in enumerate(rows) for j, c in enumerate(columns)]


def _aligned(inputs: Sequence[Input]) -> list[Any]:
    arrays = [da.asarray(x.data if isinstance(x, xr.DataArray) else x) for x in inputs]
    if len(shapes := {array.shape[-2:] for array in arrays}) > 1:
        raise ValueError(f"inputs are on different grids: {sorted(shapes)}")
    chunks = [(*((size,) for size in x.shape[:-2]), *arrays[0].chunks[-2:]) for x in arrays]
    return [x if x.chunks == own else x.rechunk(own) for x, own in zip(arrays, chunks, strict=True)]


def _block(array: da.Array, i: int, j: int) -> TaskRef:
    return TaskRef((array.name, *[0] * (array.ndim - 2), i, j))


def _tile_tasks(
    name: str, kernel: Kernel, arrays: list[da.Array], halo: int, origin: bool, trim: bool
) -> dict[Key, Task]:
    tasks: dict[Key, Task] = {}
    for index, (rows, columns) in _tiles(arrays[0].chunks[-2:]):
        key = (name, *index)
        top, left = rows.start - halo, columns.start - halo
        call = partial(kernel, origin=(top, left)) if origin else kernel
        if not halo:
            tasks[key] = Task(key, call, *(_block(array, *index) for array in arrays))
            continue
        wide = (slice(top, rows.stop + halo), slice(left, columns.stop + halo))
        inside = clip_window(wide, arrays[0].shape[-2:])
        assert inside is not None
        call = partial(_with_halo, call, inside, wide, halo if trim else 0)
        tasks[key] = _window_task(key, call, arrays, inside)
    return tasks


def _with_halo(kernel: Kernel, inside: Window, wide: Window, trim: int, *blocks: np.ndarray) -> Any:
    result = kernel(
        *(padded(x, inside, wide, np.nan if x.dtype.kind == "f" else FILL) for x in blocks)
    )
    if not trim:
        return result
    parts = result if isinstance(result, tuple | list) else [result]
    inner = (..., slice(trim, -trim), slice(trim, -trim))
    return [None if part is None else np.ascontiguousarray(part[inner]) for part in parts]


class _ReaderLayer(MaterializedLayer):
    """The graph layer of an array that can be read by window. It is output `position` of `read`."""

    read: Callable[[Window], Any]
    position: int


class _Piece(NamedTuple):
    """The part `taken` from a tile, and where it is `placed` in a window."""

    taken: Window
    placed: Window


def _window_task(key: Key, call: Kernel, arrays: list[da.Array], window: Window | None) -> Task:
    if window is None:
        return Task(key, partial(call, *(np.empty((*x.shape[:-2], 0, 0), x.dtype) for x in arrays)))
    rows, columns = (_overlaps(*pair) for pair in zip(arrays[0].chunks[-2:], window, strict=True))
    pieces = [_Piece((r[1], c[1]), (r[2], c[2])) for r in rows for c in columns]
    readers: list[tuple[Kernel, int] | None] = []
    blocks = []
    for array in arrays:
        layer = array.dask.layers.get(array.name)
        if isinstance(layer, _ReaderLayer):
            readers.append((layer.read, layer.position))
        else:
            readers.append(None)
            blocks += [_block(array, r[0], c[0]) for r in rows for c in columns]
    return Task(key, partial(_on_window, call, window, readers, pieces), *blocks)


def _overlaps(sizes: Sequence[int], wanted: slice) -> list[tuple[int, slice, slice]]:
    found = []
    for index, part in enumerate(_slices(sizes)):
        start, stop = max(part.start, wanted.start), min(part.stop, wanted.stop)
        if start < stop:
            taken = slice(start - part.start, stop - part.start)
            found.append((index, taken, slice(start - wanted.start, stop - wanted.start)))
    return found


def _on_window(
    call: Kernel,
    window: Window,
    readers: list[tuple[Kernel, int] | None],
    pieces: list[_Piece],
    *tiles: np.ndarray,
) -> Any:
    remaining = list(tiles)
    already_read: dict[int, Any] = {}
    blocks = []
    for reader in readers:
        if reader is None:
            blocks.append(_stitch(window, pieces, remaining[: len(pieces)]))
            del remaining[: len(pieces)]
            continue
        read, position = reader
        if id(read) not in already_read:
            already_read[id(read)] = read(window)
        blocks.append(_pick(position, already_read[id(read)]))
    return call(*blocks)


def _stitch(window: Window, pieces: list[_Piece], tiles: list[np.ndarray]) -> np.ndarray:
    block = np.empty((*tiles[0].shape[:-2], *window_shape(window)), tiles[0].dtype)
    for piece, tile in zip(pieces, tiles, strict=True):
        block[(..., *piece.placed)] = tile[(..., *piece.taken)]
    return block


def _pick(position: int, result: Any) -> Any:
    return result[position] if isinstance(result, tuple | list) else result


def _output(position: int, dtype: np.dtype, result: Any) -> np.ndarray:
    return np.asarray(_pick(position, result), dtype)


def _split(
    name: str,
    tasks: Mapping[Any, Task],
    inputs: list[Any],
    chunks: Chunks,
    out: Sequence[Out],
    read: Callable[[Window], Any] | None = None,
) -> list[da.Array]:
    """Make one dask array for each of the values that the tasks return."""
    if getattr(da, "array_expr_enabled", bool)():  # older versions of dask lack the function
        raise UsageError(
            "dask's array query planning is not supported; unset DASK_ARRAY__QUERY_PLANNING, or "
            "set array.query-planning to false in dask's configuration"
        )
    graph = HighLevelGraph.from_collections(name, tasks, inputs)
    arrays = []
    for position, (dtype, bands) in enumerate(out):
        part = output_name(name, position)
        lead = () if bands is None else (0,)
        pick = partial(_output, position, np.dtype(dtype))
        picks = {
            (part, *lead, *index): Task((part, *lead, *index), pick, TaskRef((name, *index)))
            for index, _ in _tiles(chunks)
        }
        layer = MaterializedLayer(picks)
        if read is not None:
            layer = _ReaderLayer(picks)
            layer.read, layer.position = read, position
        layers = HighLevelGraph({**graph.layers, part: layer}, {**graph.dependencies, part: {name}})
        all_chunks = chunks if bands is None else ((bands,), *chunks)
        arrays.append(
            da.Array(layers, part, all_chunks, meta=np.empty((0,) * len(all_chunks), dtype))
        )
    return arrays
