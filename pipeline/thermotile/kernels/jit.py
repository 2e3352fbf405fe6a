"""Compile numba kernels with shared settings."""

import contextlib
import getpass
import hashlib
import os
import re
import shutil
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

_NEWEST_TRIED_NUMBA = (0, 68)
_SOURCE_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(r"^from (thermotile[\w.]*) import (\([^)]*\)|.*)", re.M)


def kernel(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Make a `numba.njit` decorator that releases the GIL, divides as numpy does, and caches.

    numba keeps its cache beside the source or under the home folder. If both are read-only, as in a
    restricted container, a private temporary folder is used. numba does not read a cache that it
    cannot write, so that folder starts as a copy of the one named by THERMOTILE_KERNELS.
    """
    options = {"nogil": True, "error_model": "numpy", **options}

    def compile_lazily(function: Callable[..., Any]) -> Any:
        for _ in range(2):
            try:
                return _with_own_cache(numba.njit(cache=True, **options)(function), function)
            except RuntimeError:
                if not _use_temporary_cache():
                    break
        return numba.njit(**options)(function)

    return compile_lazily


class _QuickCache(FunctionCache):
    """Loads compiled kernels without preparing numba's compiler, which takes 0.3 s."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        rtsys.initialize(target_context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)


def _with_own_cache(compiled: Any, function: Callable[..., Any]) -> Any:
    """Make a kernel's cache quick, and let it notice a change in the kernels that it calls.

    numba itself watches only the kernel's own file. Both rely on its insides, so they are done only
    with the versions that we have tried.
    """
    if numba.version_info.short <= _NEWEST_TRIED_NUMBA and hasattr(compiled, "_cache"):
        compiled._cache.__class__ = _QuickCache
        index = compiled._cache._cache_file
        index._source_stamp = index._source_stamp, _digest_of_imports(function.__module__)
    return compiled


@cache
def _digest_of_imports(module: str) -> str:
    """Hash the source of one of our modules, and of all of ours that it leads to import."""
    found, waiting = {}, [module]
    while waiting:
        if (name := waiting.pop()) not in found:
            found[name], imported = _source_of(name)
            waiting += imported
    return hashlib.sha256(b"".join(found[name] for name in sorted(found))).hexdigest()


@cache
def _source_of(module: str) -> tuple[bytes, list[str]]:
    """Give a module's digest, and the names that it imports from us. Some may not be modules."""
    path = _SOURCE_ROOT.joinpath(*module.split(".")).with_suffix(".py")
    try:
        source = path.read_text("utf-8")
    except OSError:
        return b"", []
    names = []
    for parent, children in _IMPORT.findall(source):
        names += [parent, *(f"{parent}.{child}" for child in re.findall(r"\w+", children))]
    return hashlib.sha256(source.encode()).digest(), names


def private_temporary_folder(name: str) -> Path | None:
    """Make or find this user's folder for a cache. Return None if there is no safe one."""
    owner = os.getuid() if hasattr(os, "getuid") else getpass.getuser()
    try:
        folder = Path(tempfile.gettempdir(), f"thermotile-{name}-{owner}")
        folder.mkdir(mode=0o700, exist_ok=True)
    except OSError:
        return None
    # A cache may hold machine code, so a folder that someone else made is not trusted.
    return None if isinstance(owner, int) and folder.lstat().st_uid != owner else folder


def _use_temporary_cache() -> bool:
    if (folder := private_temporary_folder("kernels")) is None:
        return False
    if (shipped := os.environ.get("THERMOTILE_KERNELS")) and not any(folder.iterdir()):
        with contextlib.suppress(OSError):
            shutil.copytree(shipped, folder, copy_function=shutil.copyfile, dirs_exist_ok=True)
    numba.config.CACHE_DIR = str(folder)  # type: ignore[attr-defined]
    return True
