"""Start the command and its local workers quickly. Importing this module imports nothing heavy.

Importing the stack takes a second. A fork server does that once for all the workers. A program that
imports thermotile keeps its own settings.
"""

import atexit
import contextlib
import ctypes
import gc
import importlib
import os
import sys
from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any

WORKER_ENVIRON = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}
"""Tasks run side by side, so a task's own threads would only compete."""

FEW_SCENES = 4
"""So few scenes are run in threads, which start seconds sooner than workers."""

_UNUSED = {
    "dask.array": ("scipy.sparse", "scipy.fftpack"),
    "rasterio": ("boto3",),  # remote files are read through fsspec
    "numba.core.typing.cffi_utils": ("cffi",),
}
"""Modules that import slow libraries if they can, for features that we never use."""
_ARCHIVES = (".tar", ".tar.gz", ".zip", ".hdf")


def tune_process() -> None:
    """Set up a process that is our own for work on tiles."""
    gc.set_threshold(200_000, 10, 10)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")  # its own reserves 1 GB
    # Tiles come and go in blocks of one size. If glibc keeps them, their pages stay mapped.
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        trim_threshold, top_pad, mmap_threshold = -1, -2, -3
        for setting, megabytes in ((trim_threshold, 256), (top_pad, 64), (mmap_threshold, 32)):
            mallopt(setting, megabytes * 2**20)


def import_runner() -> None:
    """Import the runner and its libraries, as quickly as that can be done."""
    if "thermotile.runner.run" in sys.modules:
        return
    with lasting_objects():
        for module, unused in _UNUSED.items():
            hidden: dict[str, Any] = {name: None for name in unused if name not in sys.modules}
            sys.modules.update(hidden)
            try:
                importlib.import_module(module)
            finally:
                for name in hidden:
                    del sys.modules[name]
        importlib.import_module("thermotile.runner.run")


@contextlib.contextmanager
def lasting_objects() -> Iterator[None]:
    """Never search the objects made so far, or in the block, for cycles. Imports make a million."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def seem_many(inputs: Sequence[str]) -> bool:
    """Guess, without reading them, whether the inputs are more than a few scenes."""
    count = 0
    for name in inputs:
        try:
            with os.scandir(name) as entries:
                count += max(1, sum(e.is_dir() or e.name.endswith(_ARCHIVES) for e in entries))
        except OSError:
            count += name.endswith(_ARCHIVES)
    return count > FEW_SCENES


@cache
def start_method() -> str:
    """multiprocessing's method for workers. The first call starts the fork server."""
    import multiprocessing

    import psutil

    if "forkserver" not in multiprocessing.get_all_start_methods():
        return "spawn"
    from multiprocessing import forkserver

    own, environ = psutil.Process(), dict(os.environ)
    earlier = set(own.children())
    os.environ.update(WORKER_ENVIRON | environ)
    try:
        forkserver.set_forkserver_preload(["thermotile.runner.cluster.preload"])
        forkserver.ensure_running()
    finally:
        for name in WORKER_ENVIRON.keys() - environ.keys():
            del os.environ[name]
    # It notices that we have ended only once its imports are done, and holds our pipes till then.
    for child in set(own.children()) - earlier:
        atexit.register(_end, child)
    return "forkserver"


def _end(child: Any) -> None:
    import psutil

    with contextlib.suppress(psutil.Error):
        child.terminate()
