"""Timing, memory and tables for the benchmarks."""

import compileall
import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

import psutil

ROOT = Path(__file__).parents[1]
RELEASE = "4db3a40"
_REST_SECONDS = 4
"""A virtual machine gives freed memory back after a while. A run should not find it ready."""


class Cost(NamedTuple):
    seconds: float
    cpu: float
    """Seconds of work on the whole machine, so it must be otherwise idle."""
    memory: float
    """The most GB that one process held."""


def data() -> Path:
    folder = os.environ.get("THERMOTILE_TEST_DATA")
    if not folder:
        sys.exit("Set THERMOTILE_TEST_DATA to the folder of sample data.")
    return Path(folder).resolve()


def cache() -> Path:
    """Give the folder for inputs that are slow to make. It is kept between runs."""
    return Path(os.environ.get("THERMOTILE_BENCH", Path(tempfile.gettempdir(), "thermotile-bench")))


@contextmanager
def scratch() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="thermotile-bench-") as folder:
        yield Path(folder)


def released() -> dict[str, str]:
    """Give the settings under which Python runs the last release, taken from git."""
    if not (folder := cache() / RELEASE).exists():
        folder.mkdir(parents=True)
        files = subprocess.check_output(["git", "archive", RELEASE, "pipeline", "tiles"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=files, check=True)
    for tree in (folder, ROOT / "pipeline", ROOT / "tiles"):  # as an installer leaves them
        compileall.compile_dir(tree, quiet=1)
    return {"PYTHONPATH": os.pathsep.join(str(folder / root) for root in ("pipeline", "tiles"))}


def machine_cpu() -> float:
    times = psutil.cpu_times()
    return times.user + times.nice + times.system


def cost(
    *arguments: Any, prefix: Sequence[str] = (), settings: dict[str, str] | None = None
) -> Cost:
    """Run `thermotile`, and measure it."""
    line = [*prefix, sys.executable, "-m", "thermotile", *map(str, arguments)]
    environment, start = os.environ | (settings or {}), machine_cpu()
    with peak_memory() as peaks:
        taken = seconds(
            lambda: subprocess.run(line, check=True, capture_output=True, env=environment)
        )
    return Cost(taken, machine_cpu() - start, max(peaks.values(), default=0) / 1e9)


def typical_costs(runs: dict[str, Callable[[Path], Cost]], repeat: int = 3) -> dict[str, Cost]:
    """Take turns with the runs, each in a new folder, and give each one's medians."""
    found: dict[str, list[Cost]] = {name: [] for name in runs}
    for _ in range(repeat):
        for name, run in runs.items():
            with scratch() as out:
                found[name].append(run(out))
            os.sync()
            time.sleep(_REST_SECONDS)
    return {name: Cost(*map(median, zip(*costs, strict=True))) for name, costs in found.items()}


def command(*arguments: Any, prefix: Sequence[str] = ()) -> tuple[float, float]:
    """Give the seconds that `thermotile` takes, and the most GB that one process holds."""
    found = cost(*arguments, prefix=prefix)
    return found.seconds, found.memory


def seconds(
    work: Callable[[], Any], repeat: int = 1, clock: Callable[[], float] = time.perf_counter
) -> float:
    """The best of `repeat` calls."""
    times = []
    for _ in range(repeat):
        start = clock()
        work()
        times.append(clock() - start)
    return min(times)


@contextmanager
def peak_memory(pids: Callable[[], Iterable[int]] | None = None) -> Iterator[dict[int, int]]:
    """The highest resident bytes of each process in the block; by default, of our children."""
    peaks: dict[int, int] = {}
    stop = threading.Event()

    def watch() -> None:
        while not stop.wait(0.25):
            with suppress(psutil.Error):
                for pid in pids() if pids else (p.pid for p in psutil.Process().children(True)):
                    peaks[pid] = max(peaks.get(pid, 0), psutil.Process(pid).memory_info().rss)

    thread = threading.Thread(target=watch, daemon=True)
    thread.start()
    try:
        yield peaks
    finally:
        stop.set()
        thread.join()


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    print(f"\n### {title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
