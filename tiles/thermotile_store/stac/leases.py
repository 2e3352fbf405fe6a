"""Which runs are still writing to a catalog, so that clearing up spares their files.

A lease locks nothing: runs never wait for each other.
"""

import contextlib
import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Iterator

import psutil

from thermotile_store import urls

SUFFIX = ".lease"

_RENEW_SECONDS = 30
_EXPIRY_SECONDS = 300


def url_of(root: str, run: str) -> str:
    return urls.join(root, "tmp", run + SUFFIX)


@contextlib.contextmanager
def held(root: str) -> Iterator[str]:
    """Hold a lease within the block. Gives the run's id, with which its attempts' names start."""
    run, stop = uuid.uuid4().hex[:8], threading.Event()
    url = url_of(root, run)

    def write() -> None:
        holder = {"machine": _machine(), "pid": os.getpid(), "time": time.time()}
        urls.write_bytes(url, json.dumps(holder).encode())

    def renew() -> None:
        while not stop.wait(_RENEW_SECONDS):
            with contextlib.suppress(Exception):
                write()

    write()
    threading.Thread(target=renew, name="thermotile-lease", daemon=True).start()
    try:
        yield run
    finally:
        stop.set()
        with contextlib.suppress(Exception):
            urls.remove(url)


def live_runs(root: str) -> set[str]:
    """The ids of the runs that may still be going."""
    names = (name for name in urls.listing(urls.join(root, "tmp")) if name.endswith(SUFFIX))
    return {name.removesuffix(SUFFIX) for name in names if _is_live(urls.join(root, "tmp", name))}


def _is_live(url: str) -> bool:
    try:
        holder = json.loads(urls.read_bytes(url))
        if holder["machine"] != _machine():
            return bool(time.time() - holder["time"] < _EXPIRY_SECONDS)
        process = psutil.Process(holder["pid"])
        is_same = process.create_time() < holder["time"] + 5  # ids are reused
        return bool(is_same and process.status() != psutil.STATUS_ZOMBIE)
    except (FileNotFoundError, ValueError, KeyError, TypeError, psutil.Error):
        return False


def _machine() -> str:
    """Equal for processes that see each other's ids. Containers may share a host name and not."""
    try:
        return f"{socket.gethostname()} {os.readlink('/proc/self/ns/pid')}"
    except OSError:
        return socket.gethostname()
