"""python -m benchmarks [NAME...]: print the tables of the manual.

`planted` runs alone, and has options of its own: see `python -m benchmarks planted --help`.
"""

import importlib
import os
import sys

NAMES = [
    "kernels",
    "startup",
    "scene",
    "growth",
    "cluster",
    "simulated",
    "archive",
    "search",
    "smile",
    "geometry",
    "composite",
    "accuracy",
    "thermal",
    "fractions",
    "masks",
]

if __name__ == "__main__":
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    if sys.argv[1:2] == ["planted"]:
        sys.exit(importlib.import_module("benchmarks.planted").main(sys.argv[2:]))
    if unknown := set(sys.argv[1:]) - set(NAMES):
        sys.exit(f"There is no benchmark {min(unknown)}; choose from {', '.join(NAMES)}.")
    for name in sys.argv[1:] or NAMES:
        importlib.import_module(f"benchmarks.{name}").main()
