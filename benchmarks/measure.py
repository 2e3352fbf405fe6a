"""Timing, memory and tables for the benchmarks."""

import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil


def data() -> Path:
    folder = os.environ.get("THERMOTILE_TEST_DATA")
    if not folder:
        sys.exit("Set THERMOTILE_TEST_DATA to the folder of sample data.")
    return Path(folder).resolve()


@contextmanager
def scratch() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="thermotile-bench-") as folder:
        yield Path(folder)


def command(*arguments: Any, prefix: Sequence[str] = ()) -> tuple[float, float]:
    """The seconds that `thermotile` takes, and the most GB that one of its processes holds."""
    line = [*prefix, str(Path(sys.executable).with_name("thermotile")), *map(str, arguments)]
    with peak_memory() as peaks:
        time_taken = seconds(lambda: subprocess.run(line, check=True, capture_output=True))
    return time_taken, max(peaks.values(), default=0) / 1e9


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
        while not stop.wait(0.05):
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
