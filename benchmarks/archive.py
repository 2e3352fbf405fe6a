"""A city's archive: 60 dates of 1,000 x 1,000 pixels, beside the last release."""

import os
from datetime import date, timedelta

from benchmarks.measure import RELEASE, cost, print_table, released, scratch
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
    scene, rows = landsat((1000, 1000), tilted=False), []
    with scratch() as out:
        scenes, times = dated_copies(scene, out / "scenes", 60), []
        for name, settings in ((f"Release {RELEASE}", released()), ("Now", {})):
            cost("run", scene, "--out", out / f"warm {name}", settings=settings)
            run, again = (cost("run", scenes, "--out", out / name, settings=settings) for _ in "12")
            times.append(run.seconds)
            figures = run.seconds, times[0] / run.seconds, run.cpu / 60, again.seconds
            rows.append([name, *(f"{value:.3g}" for value in figures)])
    header = ["Run", "Seconds", "Times as fast", "Seconds of CPU a scene", "Seconds to resume"]
    print_table("A city's archive", header, rows)
