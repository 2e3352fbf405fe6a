"""A city's archive: 60 dates of 1,000 x 1,000 pixels, beside the last release."""

import os
from datetime import date, timedelta
from functools import partial

from benchmarks.measure import RELEASE, cost, print_table, released, scratch, typical_costs
from benchmarks.scenes import landsat


def dated_mtl(scene, number):
    """Give the day that is `number` overpasses after the scene's own, and its MTL for that day."""
    day = date(2015, 8, 4) + timedelta(16 * number)
    text = (scene / "l8_MTL.txt").read_text().replace("2015-08-04", str(day))
    return day, text.replace("2015216", f"{day:%Y%j}")


def dated_copies(scene, folder, count):
    for number in range(count):
        day, mtl = dated_mtl(scene, number)
        (own := folder / str(day)).mkdir(parents=True)
        (own / "l8_MTL.txt").write_text(mtl)
        for file in scene.glob("*.tif"):
            os.symlink(file, own / file.name)
    return folder


def main():
    scene, rows, resumed = landsat((1000, 1000), tilted=False), [], {}
    versions = {f"Release {RELEASE}": released(), "Now": {}}

    def run(name, inputs, out):
        first, again = (cost("run", inputs, "--out", out, settings=versions[name]) for _ in "12")
        resumed[name] = again.seconds
        return first

    with scratch() as folder:
        scenes = dated_copies(scene, folder, 60)
        typical_costs({name: partial(run, name, scene) for name in versions}, 1)  # compiles
        runs = typical_costs({name: partial(run, name, scenes) for name in versions})
    for name, found in runs.items():
        gain = runs[f"Release {RELEASE}"].seconds / found.seconds
        figures = found.seconds, gain, found.cpu / 60, resumed[name]
        rows.append([name, *(f"{value:.3g}" for value in figures)])
    header = ["Run", "Seconds", "Times as fast", "Seconds of CPU a scene", "Seconds to resume"]
    print_table("A city's archive", header, rows)
