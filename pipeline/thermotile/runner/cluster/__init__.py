"""The dask cluster of a run: started and closed, or borrowed and left running."""

import logging
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from importlib.machinery import ModuleSpec
from typing import TYPE_CHECKING, Any

import dask

from thermotile import __version__
from thermotile.errors import OPTION, UsageError
from thermotile.runner.cluster.launch import WORKER_ENVIRON, start_method
from thermotile.runner.options import RunOptions
from thermotile_store import urls
from thermotile_store.stac import leases

if TYPE_CHECKING:
    from distributed import Client

log = logging.getLogger("thermotile")

_FEW_SCENES, _MOST_THREADS = 4, 8


@dataclass(frozen=True)
class Cluster:
    client: "Client | None"
    """None: tasks run in this process."""
    borrowed: bool = False

    @property
    def scheduler(self) -> Any:
        return self.client or "synchronous"

    @property
    def is_lost(self) -> bool:
        return self.client is not None and self.client.status != "running"

    def threads(self) -> int:
        """How many tasks can run at once, now."""
        return 1 if self.client is None else max(1, sum(self.client.nthreads().values()))

    def sees(self, url: str) -> bool:
        """Whether every worker that is up finds this file or folder."""
        if self.client is None or not self.borrowed or not urls.is_local(url):
            return True
        found = self.client.run(os.path.exists, url, on_error="ignore")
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
    from distributed import Client

    with ExitStack() as stack:
        client = options.scheduler if options.workers else options.scheduler or _current_client()
        if client is None:
            yield Cluster(stack.enter_context(_local_client(options.workers, scenes)))
            return
        if not isinstance(client, Client):
            try:
                client = stack.enter_context(Client(client, set_as_default=False))
            except (OSError, ValueError, RuntimeError, TypeError) as error:
                raise UsageError(
                    f"no dask scheduler answers at {urls.redact(str(options.scheduler))}: {error}"
                ) from None
        _stop_profilers(client)
        _check_versions(client)
        yield Cluster(client, borrowed=True)


def _current_client() -> "Client | None":
    from distributed import Client

    try:
        return Client.current()
    except ValueError:
        return None


def _check_versions(client: "Client") -> None:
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


def _stop_profilers(client: "Client") -> None:
    """Python 3.11 can deadlock a worker, if it collects garbage while the profiler samples."""

    def stop(dask_worker: Any) -> None:  # by value: importing this module would collect garbage
        if sys.version_info < (3, 12) and "profile" in dask_worker.periodic_callbacks:
            dask_worker.periodic_callbacks["profile"].stop()

    client.run(stop, on_error="ignore")


@contextmanager
def _local_client(workers: int | None, scenes: int) -> Iterator["Client"]:
    """A worker a process; for a few scenes, one in this process, which starts seconds sooner."""
    from dask.system import CPU_COUNT
    from distributed import Client, LocalCluster

    settings: dict[str, Any] = {
        "distributed.worker.profile.enabled": False,
        "distributed.admin.tick.interval": "500ms",
        "distributed.admin.system-monitor.gil.enabled": False,
        "distributed.scheduler.http.routes": [],
        "distributed.worker.http.routes": [],
    }
    shape: dict[str, Any] = {"n_workers": workers or CPU_COUNT, "threads_per_worker": 1}
    if workers is None and scenes <= _FEW_SCENES:
        threads = min(CPU_COUNT, _MOST_THREADS)
        shape = {"n_workers": 1, "threads_per_worker": threads, "processes": False}
        shape |= {"protocol": "tcp://", "memory_limit": 0}
    else:
        settings["distributed.worker.multiprocessing-method"] = start_method()
        shape["env"] = WORKER_ENVIRON | dict(os.environ)  # the fork server's may be out of date
    with (
        dask.config.set(settings),
        _script_not_rerun(),
        LocalCluster(
            **shape,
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
