"""python -m benchmarks [NAME...]: print the tables of the manual."""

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
    if unknown := set(sys.argv[1:]) - set(NAMES):
        sys.exit(f"There is no benchmark {min(unknown)}; choose from {', '.join(NAMES)}.")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    for name in sys.argv[1:] or NAMES:
        importlib.import_module(f"benchmarks.{name}").main()
