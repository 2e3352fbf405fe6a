"""A median of 20 and of 200 synthetic dates: one real LST map, with noise and cloud."""

import warnings
from datetime import date, timedelta

import numpy as np

import thermotile
from benchmarks.measure import command, data, print_table, scratch
from benchmarks.scenes import GULF, mirrored
from tests.support.catalogs import Given, write_catalog


def dates(lst, days):
    random = np.random.default_rng(days.start)
    for day in days:
        values = lst + random.normal(0, 3) + random.standard_normal(lst.shape, np.float32) / 3
        values[random.random((16, 16)).repeat(128, 0).repeat(128, 1) < 0.3] = np.nan
        yield Given(f"day{day}", f"{date(2015, 1, 1) + timedelta(16 * day)}T10:00:00Z", values)


def main():
    warnings.simplefilter("ignore")
    scene = thermotile.calibrate(thermotile.open_scene(data() / GULF))
    lst, rows = mirrored(scene.image.sel(band="B10").values, (2048, 2048)), []
    with scratch() as out:
        for count in range(20, 201, 20):
            write_catalog(out / "dates", list(dates(lst, range(count - 20, count))))
            if count in (20, 200):
                options = "--out", out / "median", "--overwrite", "--workers", 2
                time, memory = min(command("composite", out / "dates", *options) for _ in range(2))
                rows.append([count, f"{time:.1f}", f"{time / count:.2f}", f"{memory:.2f}"])
    print_table(
        "Median of 2,048 x 2,048", ["Dates", "Seconds", "Seconds a date", "GB a process"], rows
    )
