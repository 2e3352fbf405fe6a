"""Time and memory of the default job at ten times the pixels. It needs 25 GB of disk."""

from benchmarks.measure import command, print_table, scratch
from benchmarks.scenes import landsat


def main():
    rows = []
    for side in (7800, 24_666):
        scene = landsat((side, side), (2, 3, 4, 5, 6, 7, 10, 11, "QA"))
        with scratch() as out:
            time, memory = command("run", scene, "--out", out, "--workers", 2)
        rows.append(
            [f"{side:,} x {side:,}", f"{time:.0f}", f"{time / side**2 * 1e6:.2f}", f"{memory:.2f}"]
        )
    print_table("Growth", ["Pixels", "Seconds", "Seconds a megapixel", "GB a process"], rows)
