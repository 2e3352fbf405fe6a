"""Unpacked and downloaded files, shared by the processes of one machine and removed after use.

An entry is a folder in the system's temporary one. Each process that uses it holds a shared lock
on its lock file, and the last to let go removes it.
"""

import contextlib
import hashlib
import multiprocessing.util
import os
import shutil
import sys
import tempfile
import threading
from collections import OrderedDict
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import IO

_KEEP_BYTES = 4 * 2**30
_KEEP_AT_LEAST, _KEEP_AT_MOST = 4, 128

_held: OrderedDict[Path, tuple[IO[bytes], int]] = OrderedDict()
_guard = threading.RLock()


def scratch_folder(key: str, fill: Callable[[Path], object]) -> Path:
    """Give the folder for `key`, which `fill` writes if it is new. Call this for each use.

    Old folders are removed, so a path that was kept may be gone.
    """
    with _guard:
        entry = _root() / hashlib.sha256(key.encode(errors="replace")).hexdigest()[:32]
        if entry in _held and not entry.is_dir():
            _release(entry)
        if entry not in _held:
            _held[entry] = _acquire(entry, fill), _size(entry)
        _held.move_to_end(entry)
        while len(_held) > _KEEP_AT_MOST or (
            len(_held) > _KEEP_AT_LEAST and sum(size for _, size in _held.values()) > _KEEP_BYTES
        ):
            _release(next(iter(_held)))
        return entry


@cache
def _root() -> Path:
    # Unlike atexit, this also runs when a worker process ends.
    multiprocessing.util.Finalize(None, _release_all, exitpriority=0)
    if sys.platform != "win32":
        root = Path(tempfile.gettempdir(), f"thermotile-inputs-{os.getuid()}")
        root.mkdir(mode=0o700, exist_ok=True)
        if root.lstat().st_uid == os.getuid():
            for left_by_a_crash in root.glob("*.use"):
                _remove_if_unused(left_by_a_crash.with_suffix(""))
            return root
    return Path(tempfile.mkdtemp(prefix="thermotile-inputs-"))


def _acquire(entry: Path, fill: Callable[[Path], object]) -> IO[bytes]:
    entry.parent.mkdir(mode=0o700, exist_ok=True)
    use = _locked(entry.with_suffix(".use"), shared=True)
    try:
        with _locked(entry.with_suffix(".fill")):
            if not entry.is_dir():
                partial = entry.with_suffix(".partial")
                shutil.rmtree(partial, ignore_errors=True)
                partial.mkdir()
                fill(partial)
                partial.rename(entry)
    except BaseException:
        use.close()
        _remove_if_unused(entry)
        raise
    return use


def _locked(path: Path, *, shared: bool = False, wait: bool = True) -> IO[bytes]:
    while True:
        file = path.open("ab")
        if sys.platform == "win32":  # where a process has a root of its own
            return file
        import fcntl

        kind = (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | (0 if wait else fcntl.LOCK_NB)
        try:
            fcntl.flock(file, kind)
        except BaseException:
            file.close()
            raise
        if os.fstat(file.fileno()).st_nlink:  # else it was removed while we waited
            return file
        file.close()


def _remove_if_unused(entry: Path) -> None:
    with contextlib.suppress(OSError), _locked(entry.with_suffix(".use"), wait=False):
        for folder in (entry, entry.with_suffix(".partial")):
            shutil.rmtree(folder, ignore_errors=True)
        entry.with_suffix(".fill").unlink(missing_ok=True)
        entry.with_suffix(".use").unlink()


def _release(entry: Path) -> None:
    _held.pop(entry)[0].close()
    _remove_if_unused(entry)


def _release_all() -> None:
    for entry in list(_held):
        _release(entry)


def _size(folder: Path) -> int:
    return sum(path.stat().st_size for path in folder.rglob("*"))
