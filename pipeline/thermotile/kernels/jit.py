"""Compilation settings that all numba kernels share."""

import contextlib
import getpass
import os
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba


def kernel(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """`numba.njit` that releases the GIL, divides as numpy does, and is cached on disk.

    numba caches beside the source or under the home folder. Where both are read-only, as in a
    locked-down container, the cache goes to a private folder in the temporary directory. numba
    reads no cache that it cannot write, so that starts as a copy of THERMOTILE_KERNELS.
    """
    options = {"nogil": True, "error_model": "numpy", **options}

    def compile_lazily(function: Callable[..., Any]) -> Any:
        for _ in range(2):
            try:
                return numba.njit(cache=True, **options)(function)
            except RuntimeError:
                if not _use_temporary_cache():
                    break
        return numba.njit(**options)(function)

    return compile_lazily


def _use_temporary_cache() -> bool:
    owner = os.getuid() if hasattr(os, "getuid") else getpass.getuser()
    try:
        folder = Path(tempfile.gettempdir(), f"thermotile-kernels-{owner}")
        folder.mkdir(mode=0o700, exist_ok=True)
    except OSError:
        return False
    # The cache holds machine code, so a folder that someone else made is not trusted.
    if isinstance(owner, int) and folder.lstat().st_uid != owner:
        return False
    if (shipped := os.environ.get("THERMOTILE_KERNELS")) and not any(folder.iterdir()):
        with contextlib.suppress(OSError):
            shutil.copytree(shipped, folder, copy_function=shutil.copyfile, dirs_exist_ok=True)
    numba.config.CACHE_DIR = str(folder)  # type: ignore[attr-defined]
    return True
