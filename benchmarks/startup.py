"""The waits of someone who tries one scene."""

import os

from benchmarks.measure import command, data, print_table, scratch


def main():
    scene = data() / "landsat/l8-l1-c2-lisbon"
    with scratch() as out:
        small = min(command("run", scene, "--out", out / str(n))[0] for n in range(4))
        os.environ["NUMBA_CACHE_DIR"] = str(out / "kernels")
        cold = command("run", scene, "--out", out / "cold")[0]
        compiled = {path: path.stat().st_mtime for path in (out / "kernels").rglob("*.nbc")}
        command("run", scene, "--out", out / "workers", "--workers", 2)
        again = sum(compiled.get(p) != p.stat().st_mtime for p in (out / "kernels").rglob("*.nbc"))
        del os.environ["NUMBA_CACHE_DIR"]
    rows = [
        ["`--help`", f"{min(command('--help')[0] for _ in range(9)):.2f} s"],
        ["Lisbon, 167 x 194", f"{small:.1f} s"],
        ["The same, compiling the kernels", f"{cold:.1f} s"],
        ["Kernels that workers then compile again", again],
    ]
    print_table("Start-up", ["", "Measured"], rows)
