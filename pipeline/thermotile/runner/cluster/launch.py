"""Start local workers quickly. This module imports nothing heavy.

Importing the stack takes seconds. A fork server does that once for all the workers, and while the
command is still doing the same for itself.
"""

import atexit
import contextlib
import multiprocessing
import os
from functools import cache

import psutil

WORKER_ENVIRON = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    # Tiles come and go in blocks of one size. Kept, their pages are not faulted in again.
    "MALLOC_MMAP_THRESHOLD_": str(32 * 2**20),
    "MALLOC_TRIM_THRESHOLD_": str(256 * 2**20),
}


@cache
def start_method() -> str:
    """multiprocessing's method for workers. The first call starts the fork server."""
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


def _end(child: psutil.Process) -> None:
    with contextlib.suppress(psutil.Error):
        child.terminate()
