"""Time and memory of the default job at ten times the pixels. It needs 30 GB of disk."""

import psutil

from benchmarks.measure import command, print_table, scratch
from benchmarks.scene import READ
from benchmarks.scenes import landsat


def busy():
    """The whole machine's seconds of work, which leave out waiting for a disk."""
    times = psutil.cpu_times()
    return times.user + times.system


def main():
    rows = []
    for side in (7800, 24_666):
        scene = landsat((side, side), READ)
        with scratch() as out:
            start = busy()
            time, memory = command("run", scene, "--out", out, "--workers", 2)
            work = busy() - start
        each = (f"{seconds / side**2 * 1e6:.2f}" for seconds in (time, work))
        rows.append([f"{side:,} x {side:,}", f"{time:.0f}", *each, f"{memory:.2f}"])
    header = ["Pixels", "Seconds", "Seconds a megapixel", "Of CPU", "GB a process"]
    print_table("Growth", header, rows)
