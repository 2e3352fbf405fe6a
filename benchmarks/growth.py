"""Time and memory of the default job at ten times the pixels. It needs 30 GB of disk."""

from benchmarks.measure import cost, print_table, scratch
from benchmarks.scene import READ
from benchmarks.scenes import landsat


def main():
    rows = []
    for side in (7800, 24_666):
        scene = landsat((side, side), READ)
        with scratch() as out:
            run = cost("run", scene, "--out", out, "--workers", 2)
        each = (f"{seconds / side**2 * 1e6:.2f}" for seconds in (run.seconds, run.cpu))
        rows.append([f"{side:,} x {side:,}", f"{run.seconds:.0f}", *each, f"{run.memory:.2f}"])
    header = ["Pixels", "Seconds", "Seconds a megapixel", "Of CPU", "GB a process"]
    print_table("Growth", header, rows)
