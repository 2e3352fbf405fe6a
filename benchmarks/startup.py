"""The waits of someone who tries one scene, beside the last release."""

from statistics import median

from benchmarks.measure import RELEASE, cost, data, print_table, released, scratch


def main():
    scene, rows = data() / "landsat/l8-l1-c2-lisbon", []
    for name, settings in ((f"Release {RELEASE}", released()), ("Now", {})):
        with scratch() as out:
            settings = settings | {"NUMBA_CACHE_DIR": str(out / "kernels")}
            first, *later = (
                cost("run", scene, "--out", out / str(n), settings=settings).seconds
                for n in range(8)
            )
            shown = min(cost("--help", settings=settings).seconds for _ in range(5))
        rows.append([name, f"{shown:.2f}", f"{median(later):.2f}", f"{first:.0f}"])
    header = ["Seconds", "`--help`", "Lisbon, 167 x 194", "The same, compiling the kernels"]
    print_table("Start-up", header, rows)
