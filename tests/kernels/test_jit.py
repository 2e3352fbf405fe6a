"""The cache of compiled kernels, in processes of their own."""

import os
import shutil
import subprocess
import sys

from thermotile.kernels import jit

CALLER = """
from thermotile.kernels.jit import kernel
from thermotile.kernels import (
    callee,
)

@kernel()
def doubled():
    return 2 * callee.value()
"""
CALLEE = "from thermotile.kernels.jit import kernel\n@kernel()\ndef value():\n    return {}\n"
SHOW = """
import sys
from thermotile.kernels.caller import doubled
print(doubled(), len(doubled.stats.cache_hits), "numba.np.linalg" in sys.modules)
"""


def test_a_cached_kernel_loads_without_the_compiler_and_follows_what_it_calls(tmp_path):
    (folder := tmp_path / "thermotile/kernels").mkdir(parents=True)
    (folder.parent / "__init__.py").touch()
    shutil.copy(jit.__file__, folder)
    (folder / "caller.py").write_text(CALLER)
    settings = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "PYTHONDONTWRITEBYTECODE": "1"}

    def run(value):
        if (text := CALLEE.format(value)) != run.text:
            (folder / "callee.py").write_text(text)
        run.text = text
        line = [sys.executable, "-c", SHOW]
        return subprocess.check_output(line, cwd=tmp_path, env=settings, text=True).split()

    run.text = ""
    assert run(1) == ["2", "0", "True"]
    assert run(1) == ["2", "1", "False"]
    assert run(3)[:2] == ["6", "0"]
