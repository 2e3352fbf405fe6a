"""Look after a cluster that someone else started: its versions, its profilers, its workers."""

import contextlib
import logging
import sys
import threading
import time
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from thermotile import __version__
from thermotile.errors import OPTION, UsageError

if TYPE_CHECKING:
    from distributed import Client

log = logging.getLogger("thermotile")


def check_versions(client: "Client") -> None:
    """Refuse workers that have another version of thermotile, or none."""

    # Defined here so that it travels by value, to a worker without us.
    def installed() -> str:
        try:
            import thermotile
        except ImportError:
            return "none"
        return thermotile.__version__

    versions = client.run(installed, on_error="ignore")
    if others := {worker: v for worker, v in versions.items() if v != __version__}:
        worker, version = next(iter(others.items()))
        raise UsageError(
            f"the worker {worker} has thermotile version {version} and this client {__version__} "
            f"({len(others)} of {len(versions)} workers differ); install the same on all"
        )
    if not versions:
        log.info("the cluster has no worker yet; waiting for one")


@contextlib.contextmanager
def profilers_paused(client: "Client") -> Iterator[None]:
    """Pause dask's profiler on workers with Python 3.11, where it can deadlock them.

    It is started again when the last run that paused it ends.
    """

    # Defined here so that it travels by value: importing this module could cause that deadlock.
    def count_runs(change: int, dask_worker: Any) -> None:
        profiler = dask_worker.periodic_callbacks.get("profile")
        runs = getattr(profiler, "thermotile_runs", 0)
        if sys.version_info >= (3, 12) or not (runs or (profiler and profiler.is_running())):
            return
        profiler.thermotile_runs = max(0, runs + change)
        if profiler.thermotile_runs:
            profiler.stop()
        elif runs:
            profiler.start()

    paused = list(client.run(count_runs, 1, on_error="ignore"))
    try:
        yield
    finally:
        if paused and client.status == "running":
            with contextlib.suppress(OSError):
                left = [worker for worker in client.nthreads() if worker in set(paused)]
                client.run(count_runs, -1, workers=left, on_error="ignore")


class WorkerWatch:
    """Cancels a run's tasks once the cluster has had no worker for too long."""

    def __init__(self, client: "Client", seconds: float) -> None:
        self.failure: str | None = None
        self._client, self._seconds = client, seconds
        self._others = set(client.futures)
        self._ended = threading.Event()

    def __enter__(self) -> "WorkerWatch":
        threading.Thread(target=self._watch, name="thermotile-watch", daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._ended.set()

    def _watch(self) -> None:
        from distributed import Future

        last_seen = time.monotonic()
        while not self._ended.wait(1 if self.failure else min(10, self._seconds / 4)):
            with contextlib.suppress(Exception):  # a lost scheduler is reported by the run
                if self.failure:
                    own = set(self._client.futures) - self._others
                    self._client.cancel([Future(key, self._client) for key in own])
                elif self._client.nthreads():
                    last_seen = time.monotonic()
                elif time.monotonic() - last_seen > self._seconds:
                    self.failure = (
                        f"the cluster has had no worker for {self._seconds:g} s; check that its "
                        f"workers can start, or raise {OPTION.worker_wait}"
                    )
