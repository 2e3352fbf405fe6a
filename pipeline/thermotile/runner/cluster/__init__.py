"""The dask cluster of a run: started and closed, or borrowed and left running."""

import logging
import os
import sys
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from importlib.machinery import ModuleSpec
from typing import TYPE_CHECKING, Any

import dask
from dask import threaded
from dask.local import get_sync
from dask.system import CPU_COUNT

from thermotile.errors import OPTION, ThermotileError, UsageError
from thermotile.files.archives import shown
from thermotile.runner.cluster.borrowed import WorkerWatch, check_versions, profilers_paused
from thermotile.runner.launch import FEW_SCENES, WORKER_ENVIRON, start_method
from thermotile.runner.options import RunOptions
from thermotile_store import urls
from thermotile_store.stac import leases

if TYPE_CHECKING:
    from distributed import Client


_MAX_THREADS = 8
_LARGE_GRAPH = "distributed.admin.large-graph-warning-threshold"


@dataclass(frozen=True)
class Cluster:
    client: "Client | None"
    """None: tasks run in this process."""
    watch: WorkerWatch | None = None
    """Only a borrowed cluster has one."""
    own_threads: int = 1
    """With no client, how many threads of this process run tasks."""

    @property
    def borrowed(self) -> bool:
        return self.watch is not None

    @property
    def scheduler(self) -> Any:
        if self.client is None and self.own_threads > 1:
            return partial(threaded.get, num_workers=self.own_threads)
        return self.client or get_sync

    @property
    def is_lost(self) -> bool:
        return self.client is not None and self.client.status != "running"

    @property
    def failure(self) -> str | None:
        """Why the cluster can do no more work, if it cannot."""
        if self.is_lost:
            return "the dask scheduler was lost"
        return self.watch.failure if self.watch else None

    def threads(self) -> int:
        """Count the tasks that can run at once, now. The count is at least 1."""
        if self.client is not None and not self.is_lost:
            with suppress(OSError, RuntimeError):
                return max(1, sum(self.client.nthreads().values()))
        return 1

    def sees(self, *places: str) -> bool:
        """Tell whether every worker that is up finds these files or folders."""
        local = [path for url in places if urls.is_local(path := _outermost(url))]
        if self.client is None or not self.borrowed or not local:
            return True
        # Scenes that lie in one folder are on one disk, so one of each folder is tried.
        tried = list(
            {os.path.dirname(path): path for path in local if os.path.exists(path)}.values()
        )
        found = self.client.run(lambda: all(map(os.path.exists, tried[:1000])), on_error="ignore")
        return bool(found) and all(found.values())

    def check_shares(self, out: str, run: str) -> None:
        """Refuse an output folder that workers would each write on a disk of their own."""
        if self.client is None or not self.borrowed or not urls.is_local(out):
            return
        self.client.submit(os.getpid, pure=False).result()  # waits for a first worker
        if not self.sees(leases.url_of(out, run)):
            raise UsageError(
                f"the cluster's workers do not see the folder {out}; give an {OPTION.out} that "
                "they share, such as an s3:// URL"
            )


@contextmanager
def connect(options: RunOptions, scenes: int) -> Iterator[Cluster]:
    """A cluster for this many scenes."""
    if options.workers == 0:
        yield Cluster(None)
        return
    client = None if options.workers else options.scheduler or _current_client()
    if client is None and options.workers is None and scenes <= FEW_SCENES:
        yield Cluster(None, own_threads=min(CPU_COUNT, _MAX_THREADS))
        return
    from distributed import Client

    with ExitStack() as stack:
        # A graph holds a scene's packed cloud masks, or a backlog of scenes.
        stack.enter_context(dask.config.set({_LARGE_GRAPH: "256 MiB"}))
        if client is None:
            yield Cluster(stack.enter_context(_local_client(options.workers or CPU_COUNT)))
            return
        if not isinstance(client, Client):
            try:
                client = stack.enter_context(Client(client, set_as_default=False))
            except (OSError, ValueError, RuntimeError, TypeError) as error:
                raise UsageError(
                    f"no dask scheduler answers at {urls.redact(str(options.scheduler))}: {error}"
                ) from None
        stack.enter_context(profilers_paused(client))
        check_versions(client)
        cluster = Cluster(client, stack.enter_context(WorkerWatch(client, options.worker_wait)))
        try:
            yield cluster
        except CancelledError:
            raise ThermotileError(cluster.failure or "the cluster cancelled the tasks") from None


def _outermost(url: str) -> str:
    """Give the file that holds a member of an archive, and any other URL as it is."""
    return shown(url).partition("!")[0] if url.startswith("archive://") else url


def _current_client() -> "Client | None":
    if "distributed" not in sys.modules:
        return None
    from distributed import Client

    try:
        return Client.current()
    except ValueError:
        return None


@contextmanager
def _local_client(workers: int) -> Iterator["Client"]:
    """Start a cluster on loopback, with one thread in each worker's process."""
    from distributed import Client, LocalCluster

    settings: dict[str, Any] = {
        "distributed.worker.profile.enabled": False,
        "distributed.admin.tick.interval": "500ms",
        "distributed.admin.system-monitor.gil.enabled": False,
        "distributed.scheduler.http.routes": [],
        "distributed.worker.http.routes": [],
    }
    settings["distributed.worker.multiprocessing-method"] = start_method()
    with (
        dask.config.set(settings),
        _script_not_rerun(),
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            env=WORKER_ENVIRON | dict(os.environ),  # the fork server's may be out of date
            host="127.0.0.1",
            scheduler_port=0,
            dashboard_address="127.0.0.1:0",
            worker_dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.CRITICAL,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@contextmanager
def _script_not_rerun() -> Iterator[None]:
    """Let a script call `run` without an `if __name__ == "__main__"` guard.

    multiprocessing imports the calling script again in each worker, unless it is a package's
    `__main__`. Workers need nothing from it.
    """
    main = sys.modules["__main__"]
    before = getattr(main, "__spec__", None)
    main.__spec__ = ModuleSpec("thermotile.__main__", None)
    try:
        yield
    finally:
        main.__spec__ = before
