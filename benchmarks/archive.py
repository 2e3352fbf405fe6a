"""Many small scenes on a separate scheduler and two workers."""

import os
import subprocess
import sys
from datetime import date, timedelta

from benchmarks.measure import data, peak_memory, print_table, scratch, seconds
from tests.support.services import running_cluster


def dated_copies(folder, count):
    """Marburg's Landsat 8 scene of 41 x 41 pixels, on successive days."""
    files = list((data() / "landsat/l7-l8-l1-c1-marburg").glob("LC08*"))
    for number in range(count):
        day = date(2014, 1, 1) + timedelta(number)
        (own := folder / f"{day}").mkdir(parents=True)
        for file in files:
            target = own / file.name.replace("20130707", f"{day:%Y%m%d}")
            if file.suffix == ".txt":
                text = file.read_text().replace("20130707", f"{day:%Y%m%d}")
                target.write_text(text.replace("2013-07-07", f"{day}"))
            else:
                os.symlink(file, target)
    return folder


def timed_run(scenes, out, cluster):
    line = [sys.executable, "-m", "thermotile", "run", scenes, "--out", out, "--quiet"]
    process = subprocess.Popen([*line, "--scheduler", cluster.address])
    pids = cluster.scheduler.process.pid, process.pid
    with peak_memory(lambda: pids) as peaks:
        time = seconds(process.wait)
    assert process.returncode == 0
    return time, *(peaks[pid] / 1e6 for pid in pids)


def main():
    rows = []
    with scratch() as folder:
        for count in (100, 1000):
            scenes, out = dated_copies(folder / f"in{count}", count), folder / f"out{count}"
            with running_cluster({}) as cluster:
                time, scheduler, client = timed_run(scenes, out, cluster)
                again = timed_run(scenes, out, cluster)[0]
            rows.append(
                [
                    count,
                    f"{time / count:.2f}",
                    f"{scheduler:.0f}",
                    f"{client:.0f}",
                    f"{again:.1f} s, {again / time:.1%}",
                ]
            )
        header = ["Scenes", "Seconds a scene", "Scheduler, MB", "Client, MB", "Rerun"]
        print_table("An archive of small scenes", header, rows)
