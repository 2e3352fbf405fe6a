"""Compute graphs with dask, after fusing each tile's chain of kernels into one task.

dask fuses only chains that do not branch, and these graphs branch at every kernel with several
outputs. Without fusion, the intermediate results would stay in memory and move between workers.
"""

import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any, TypeVar

import dask
import dask.array as da
import numpy as np
import xarray as xr
from dask.core import flatten, get_dependencies, istask, toposort
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from dask.optimization import cull
from dask.task_spec import Alias, DataNode, Task, TaskRef
from dask.typing import Key
from dask.utils import key_split

import thermotile
from thermotile.errors import UsageError

T = TypeVar("T")

_scheduler: ContextVar[Any] = ContextVar("scheduler", default=None)


@contextmanager
def scheduled_by(scheduler: Any) -> Iterator[None]:
    """Make this thread compute on a `Client` or a named dask scheduler, inside the block."""
    token = _scheduler.set(scheduler)
    try:
        yield
    finally:
        _scheduler.reset(token)


def compute(*results: Delayed | da.Array) -> tuple[Any, ...]:
    """Compute like `dask.compute`, with tiles fused. Use it only for small results."""
    return tuple(dask.compute(*_fused(results), optimize_graph=False, scheduler=_scheduler.get()))


def collect(array: da.Array | xr.DataArray) -> np.ndarray:
    """Bring a small array, such as a decimated band, to this process."""
    return np.asarray(
        compute(da.asarray(array.data if isinstance(array, xr.DataArray) else array))[0]
    )


def persist(*arrays: da.Array) -> tuple[da.Array, ...]:
    """Keep small arrays in the workers' memory, for use by several reductions."""
    scheduler = _scheduler.get()
    if hasattr(scheduler, "persist"):
        return tuple(scheduler.persist(_fused(arrays), optimize_graph=False))
    return tuple(dask.persist(*_fused(arrays), optimize_graph=False, scheduler=scheduler))


def on_worker(function: Callable[..., T], *arguments: Any) -> T:
    """Call `function` as a task, and return its result."""
    result: T = compute(task(function, *arguments))[0]
    return result


def task(
    function: Callable[..., Any], *arguments: Any, after: Sequence[Any] = (), first: bool = False
) -> Delayed:
    """Make a lazy call of `function`. It gets `arguments`, followed by the results of `after`.

    Ask for the longest of several like tasks to start `first`, so that it does not end alone.
    """
    key = unique_name(function)
    if first:  # among equals, dask starts with the highest key
        key = f"{key[:-32]}ffff{key[-28:]}"
    call = Task(key, partial(function, *arguments), *(TaskRef(other.key) for other in after))
    return Delayed(key, HighLevelGraph.from_collections(key, {key: call}, after))


def unique_name(function: Callable[..., Any]) -> str:
    """Make a unique task name that starts with the function's name."""
    while isinstance(function, partial):
        function = function.func
    label = getattr(function, "__name__", type(function).__name__)
    return f"{label.strip('_<>')}-{uuid.uuid4().hex}"


def output_name(name: str, position: int) -> str:
    """Name the array that holds one output of the kernel whose tasks have this name."""
    return f"part{position}-{name}"


class SelectiveLayer(MaterializedLayer):
    """The tasks of a kernel that can leave out the outputs which nothing uses."""

    def __init__(self, make_tasks: Callable[..., dict[Key, Task]], outputs: int) -> None:
        super().__init__(make_tasks())
        self.make_tasks, self.outputs = make_tasks, outputs

    def __reduce__(self) -> tuple[Any, ...]:
        return MaterializedLayer, (dict(self),)


def _culled(graph: HighLevelGraph, wanted: set[Key]) -> dict[Key, Any]:
    """Keep the tasks that the `wanted` keys need, and tell kernels which outputs are used."""
    tasks = dict(graph.cull(wanted))
    layers = {name: x for name, x in graph.layers.items() if isinstance(x, SelectiveLayer)}
    known = {name: frozenset(range(layer.outputs)) for name, layer in layers.items()}
    while True:  # a kernel that drops an input may leave an earlier kernel's output unused
        names, before = {key[0] for key in tasks if isinstance(key, tuple)}, dict(known)
        for name in layers.keys() & names:
            known[name] = frozenset(n for n in before[name] if output_name(name, n) in names)
            if known[name] != before[name]:
                tasks |= {
                    k: t for k, t in layers[name].make_tasks(known[name]).items() if k in tasks
                }
        if known == before:
            return tasks
        tasks = cull(tasks, list(wanted))[0]


def _fused(results: Sequence[Any]) -> list[Any]:
    wanted = {key for result in results for key in flatten(result.__dask_keys__())}
    merged = HighLevelGraph.merge(*(_layers(result) for result in results))
    graph = fuse_tiles(_culled(merged, wanted), wanted)
    return [
        da.Array(graph, result.name, result.chunks, meta=result._meta)
        if isinstance(result, da.Array)
        else Delayed(result.key, graph)
        for result in results
    ]


def _layers(result: Any) -> HighLevelGraph:
    graph = result.__dask_graph__()
    if isinstance(graph, HighLevelGraph):
        return graph
    return HighLevelGraph.from_collections(str(id(result)), graph)


def fuse_tiles(graph: Mapping[Key, Any], wanted: set[Key]) -> dict[Key, Any]:
    """Fuse each task into its only consumer, if both work on the same tile.

    A task that several tiles need, as with halos, stays separate. So do the `wanted` keys.
    """
    needs = {key: get_dependencies(graph, key) for key in graph}
    consumers: dict[Key, set[Key]] = {key: set() for key in wanted}
    groups: dict[Key, dict[Key, Any]] = {}
    for key in reversed(toposort(graph, dependencies=needs)):
        if key not in consumers:
            continue
        heads = consumers[key]
        head = next(iter(heads)) if len(heads) == 1 else key
        joins = key not in wanted and _is_task(graph[key]) and _same_tile(key, head)
        head = head if joins else key
        groups.setdefault(head, {})[key] = graph[key]
        for need in needs[key]:
            consumers.setdefault(need, set()).add(head)

    fused: dict[Key, Any] = {}
    for head, group in groups.items():
        if not _is_task(graph[head]):
            fused.update(group)
            continue
        outside = list({need for key in group for need in needs[key]} - group.keys())
        fused[head] = Task(head, _FusedTasks(group, head, outside), *map(TaskRef, outside))
    return fused


def _is_task(node: Any) -> bool:
    return isinstance(node, Task | Alias) or (isinstance(node, tuple) and istask(node))


def _same_tile(key: Key, other: Key) -> bool:
    if not (isinstance(key, tuple) and isinstance(other, tuple)):
        return False
    return min(len(key), len(other)) > 2 and key[-2:] == other[-2:]


class _FusedTasks:
    """The tasks of one tile, which dask's synchronous executor runs in order."""

    def __init__(self, tasks: dict[Key, Any], result: Key, inputs: list[Key]) -> None:
        self.tasks, self.result, self.inputs = tasks, result, inputs
        self.__name__ = key_split(result)
        self.version = thermotile.__version__

    def __call__(self, *values: Any) -> Any:
        # Checked with every task, because workers join a cluster at any time.
        if self.version != thermotile.__version__:
            raise UsageError(
                f"a worker has thermotile {thermotile.__version__} and the client {self.version}; "
                "install the same version on both"
            )
        given = {key: DataNode(key, value) for key, value in zip(self.inputs, values, strict=True)}
        return dask.core.get({**self.tasks, **given}, [self.result])[0]
