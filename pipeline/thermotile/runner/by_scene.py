"""Run an archive: a worker takes a whole scene, and the client only keeps the record.

Each scene is two dask tasks, `plan` and `scene`. Between them the client chooses its item. All that
wait are on the scheduler and depend on nothing, so an autoscaler sees the backlog.
"""

import contextlib
import pickle
import queue
import time
import uuid
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import Any

import cloudpickle
from distributed import Future, get_worker

import thermotile
from thermotile.errors import UsageError
from thermotile.runner.book import Book
from thermotile.runner.cluster import Cluster
from thermotile.runner.jobs import Job, RecipeJob
from thermotile.runner.scene_work import Order, Plan, Written, plan_scene, write_scene
from thermotile.runner.summary import Outcome

_BACKLOG = 8192
_BACKLOG_BYTES = 256 * 2**20
"""The most scenes, and the most bytes of them, that the scheduler holds at one time."""
_BATCH_SECONDS = 20
_THREADS = 16
"""They wait for results and for the store."""


def suits(jobs: Sequence[Job], book: Book, cluster: Cluster) -> bool:
    """Tell whether the scenes outnumber the workers, which can read all that they need."""
    if cluster.client is None or book.options.keep_tiles or len(jobs) <= cluster.threads():
        return False
    scenes = [job for job in jobs if isinstance(job, RecipeJob)]
    return len(scenes) == len(jobs) and cluster.sees(*{u for job in scenes for u in job.places()})


def run_by_scene(jobs: Sequence[Job], book: Book, cluster: Cluster) -> list[Outcome]:
    backlog = _Backlog(jobs, book, cluster)
    try:
        backlog.work()
    finally:
        backlog.close()
    return [backlog.outcomes.get(i) or book.not_tried(job) for i, job in enumerate(jobs)]


class _Packed:
    """A function that stays in bytes while it passes through the client."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.content, self.version = cloudpickle.dumps(function), thermotile.__version__

    def __call__(self, *arguments: Any) -> Any:
        # Checked with every task, because workers join a cluster at any time.
        if self.version != thermotile.__version__:
            raise UsageError(
                f"a worker has thermotile {thermotile.__version__} and the client {self.version}; "
                "install the same version on both"
            )
        return pickle.loads(self.content)(*arguments)


def _plan_here(planning: _Packed) -> Plan:
    plan: Plan = planning(Cluster(None))
    return replace(plan, build=_Packed(plan.build))


def _write_here(writing: _Packed) -> Written:
    written: Written = writing(Cluster(None), lambda stage: None, get_worker().local_directory)
    return written


class _Backlog:
    def __init__(self, jobs: Sequence[Job], book: Book, cluster: Cluster) -> None:
        assert cluster.client is not None
        self.jobs, self.book, self.cluster, self.client = jobs, book, cluster, cluster.client
        self.outcomes: dict[int, Outcome] = {}
        self._begun = self._planning = 0
        self._limit = book.options.in_flight or _BACKLOG
        self._ready: list[tuple[int, Order]] = []
        self._ready_since = 0.0
        self._copies: dict[str, list[tuple[int, Plan]]] = {}
        """By the item that is being written: other copies of its scene, in case it fails."""
        self._futures: dict[Any, Future] = {}
        self._events: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
        self._pool = ThreadPoolExecutor(_THREADS, "thermotile-commit")
        self._token = uuid.uuid4().hex

    def work(self) -> None:
        """Keep the scheduler supplied until every scene has ended, or the cluster has failed."""
        while len(self.outcomes) < len(self.jobs):
            self.book.stopped = self.book.stopped or self.cluster.failure
            if self.book.stopped:
                return
            self._submit_plans()
            self._submit_scenes()
            with contextlib.suppress(queue.Empty):
                self._events.get(timeout=1)()
            self.book.publish_if_due()

    def close(self) -> None:
        """Drop the tasks that are left, and note the scenes that were being committed."""
        if self._futures and not self.cluster.is_lost:
            with contextlib.suppress(OSError):
                self.client.cancel(list(self._futures.values()))
        self._pool.shutdown(wait=self.book.stopped is not None, cancel_futures=True)
        while self.book.stopped and not self._events.empty():
            self._events.get()()

    def _submit_plans(self) -> None:
        room = self._limit - (self._begun - len(self.outcomes))
        if room <= self._limit // 16 or self._begun == len(self.jobs):
            return
        tasks, size, asked = {}, 0, (self.book.options.dry_run, self.book.options.assets)
        for index in range(self._begun, min(self._begun + room, len(self.jobs))):
            tasks[index] = _Packed(partial(plan_scene, self.jobs[index], *asked))
            if (size := size + len(tasks[index].content)) > _BACKLOG_BYTES // 2:
                self._limit = max(len(tasks), 16)
                break
        self._begun, self._planning = self._begun + len(tasks), self._planning + len(tasks)
        self._submit("plan", _plan_here, tasks, self._fetch_plan, priority=1)

    def _submit_scenes(self) -> None:
        """Submit in batches. Sent one by one, the first scenes would hold up the others' plans."""
        is_due = len(self._ready) >= 256 or time.monotonic() - self._ready_since > _BATCH_SECONDS
        if self._ready and (is_due or not self._planning):
            orders, self._ready = dict(self._ready), []
            tasks = {index: _Packed(partial(write_scene, order)) for index, order in orders.items()}
            ids = {index: order.item_id for index, order in orders.items()}
            self._submit("scene", _write_here, tasks, partial(self._commit, ids), priority=0)

    def _submit(
        self,
        name: str,
        function: Callable[[_Packed], Any],
        tasks: dict[int, _Packed],
        then: Callable[[int, Future], Callable[[], None]],
        priority: int,
    ) -> None:
        """Submit tasks. `then` runs in the pool for each, and gives work for the main thread."""

        def in_pool(index: int, future: Future) -> None:
            self._events.put(then(index, future))
            self._futures.pop(future.key, None)
            future.release()

        def on_done(index: int, future: Future) -> None:
            with contextlib.suppress(RuntimeError):  # the pool has been shut down
                self._pool.submit(in_pool, index, future)

        keys = [(f"{name}-{self._token}", index) for index in tasks]
        try:
            futures = self.client.map(function, [*tasks.values()], key=keys, priority=priority)
        except Exception:
            if self.cluster.is_lost:
                return
            raise
        for index, future in zip(tasks, futures, strict=True):
            self._futures[future.key] = future
            future.add_done_callback(partial(on_done, index))

    def _fetch_plan(self, index: int, future: Future) -> Callable[[], None]:
        try:
            return partial(self._planned, index, future.result())
        except (Exception, CancelledError) as error:
            return partial(self._planned, index, error)

    def _commit(self, ids: dict[int, str], index: int, future: Future) -> Callable[[], None]:
        try:
            outcome = self.book.commit(self.jobs[index], ids[index], future.result())
            return partial(self._written, index, ids[index], outcome)
        except (Exception, CancelledError) as error:
            return partial(self._written, index, ids[index], error)

    def _planned(self, index: int, result: Plan | BaseException) -> None:
        self._planning -= 1
        if isinstance(result, Plan):
            self._order(index, result)
        else:
            self._end(index, result)

    def _order(self, index: int, plan: Plan) -> None:
        order = self.book.order(self.jobs[index], plan)
        if isinstance(order, Order):
            self._ready_since = self._ready_since if self._ready else time.monotonic()
            self._ready.append((index, order))
            self._copies[order.item_id] = []
        elif (item_id := (order.item or "").rpartition("/")[2][:-5]) in self._copies:
            self._copies[item_id].append((index, plan))
        else:
            self._end(index, order)

    def _written(self, index: int, item_id: str, result: Outcome | BaseException) -> None:
        self._end(index, result, item_id)
        for other, plan in self._copies.pop(item_id):
            self._order(other, plan)

    def _end(self, index: int, result: Outcome | BaseException, item_id: str | None = None) -> None:
        if not isinstance(result, Outcome):
            self.book.stopped = self.book.stopped or self.cluster.failure
            if self.book.stopped:
                return
            result = self.book.failure(self.jobs[index], result, item_id)
        self.outcomes[index] = self.book.tell(result)
