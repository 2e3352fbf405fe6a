"""The default job on a full-size scene, beside its floor and a plain script."""

import json
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from itertools import pairwise

import dask
import numpy as np
import rasterio
import rioxarray
import xarray as xr
from scipy.optimize import nnls

from benchmarks.measure import command, print_table, scratch, seconds
from benchmarks.scenes import landsat, save_cog, save_zarr

READ = (2, 3, 4, 5, 6, 7, 10, 11, "QA")
"""The bands that the default job reads."""


def floor(scene, result, out):
    """Read the bands, and write the result's own layers as Zarr and COG, on two threads."""
    sources = {path.stem: rasterio.open(path) for path in result.glob("data/*/*/*.tif")}
    layers = {name: source.read() for name, source in sources.items()}
    names = sorted(layers, key=lambda name: -layers[name].size)

    def cog(name):
        source = sources[name]
        save_cog(
            out / f"{name}.tif",
            layers[name],
            source.transform,
            source.crs,
            source.nodata,
            name == "qa",
        )

    def work():
        with ThreadPoolExecutor(2) as pool:
            list(pool.map(lambda band: rasterio.open(scene / f"l8_B{band}.tif").read().size, READ))
            jobs = [pool.submit(cog, name) for name in names]
            jobs += [pool.submit(save_zarr, out / f"{name}.zarr", layers[name]) for name in names]
            for job in jobs:
                job.result()

    return seconds(work)


def _fractions(pixels, members):
    rows = np.vstack([members.T, np.full(len(members), 1e3)])
    out = np.full((*pixels.shape[:-1], len(members)), np.nan)
    for index in map(tuple, np.argwhere(np.isfinite(pixels).all(axis=-1))):
        out[index] = nnls(rows, np.append(pixels[index], 1e3))[0]
    return out


def plain_script(scene, members, rows, out):
    """dask, xarray and scipy's nnls, on some rows; it writes Zarr only."""

    def band(number):
        counts = rioxarray.open_rasterio(scene / f"l8_B{number}.tif", chunks={"y": 64, "x": 3900})[
            0, rows
        ]
        return counts.where(counts > 0).drop_vars("band")

    cube = xr.concat([band(n) * 2e-5 - 0.1 for n in range(2, 8)], "band").chunk(band=-1)
    fractions = xr.apply_ufunc(
        _fractions, cube, kwargs={"members": members}, input_core_dims=[["band"]],
        output_core_dims=[["cover"]], dask="parallelized", output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": {"cover": 4}},
    )  # fmt: skip
    e = (fractions * xr.DataArray([0.985, 0.934, 0.982, 0.968], dims="cover")).sum("cover")
    first, second = (
        k2 / np.log(k1 / (band(n) * 3.342e-4 + 0.1) + 1)
        for n, k1, k2 in ((10, 774.8853, 1321.0789), (11, 480.8883, 1201.1442))
    )
    lst = first + 1.378 * (first - second) + 0.183 * (first - second) ** 2 + 49.8 * (1 - e) - 0.268
    with dask.config.set(scheduler="processes", num_workers=2):
        xr.Dataset({"fractions": fractions, "emissivity": e, "lst": lst}).to_zarr(
            out, consolidated=False
        )


def stages(scene, out):
    """Seconds by stage, from the run's own log."""
    line = [
        sys.executable,
        "-m",
        "thermotile",
        "run",
        scene,
        "--out",
        out,
        "--workers",
        "2",
        "--log-json",
    ]
    start = time.time()
    log = map(json.loads, subprocess.run(line, capture_output=True, check=True).stderr.splitlines())
    marks = [
        (e["message"], datetime.fromisoformat(e["time"]).timestamp())
        for e in log
        if e["event"] == "stage"
    ]
    marks = [("start", start), *marks, ("", time.time())]
    return [[name, f"{end - begin:.1f}"] for (name, begin), (_, end) in pairwise(marks)]


def main():
    scene = landsat()
    with scratch() as out:
        spent = stages(scene, out / "warm")
        two, memory = command("run", scene, "--out", out / "2", "--workers", 2)
        one, _ = command(
            "run", scene, "--out", out / "1", "--workers", 1, prefix=["taskset", "-c", "0"]
        )
        default, _ = command("run", scene, "--out", out / "default")
        least = floor(scene, out / "2", out)
        (item,) = (json.loads(path.read_text()) for path in out.glob("2/items/*.json"))
        members = np.random.default_rng(0).uniform(0.03, 0.4, (4, 6))
        # The middle 512 rows have 4.0 million of the scene's 43 million pixels.
        counts = rasterio.open(scene / "l8_B4.tif").read(1) > 0
        part = seconds(lambda: plain_script(scene, members, slice(3584, 4096), out / "plain.zarr"))
        plain = part * counts.sum() / counts[3584:4096].sum()
        size = sum(path.stat().st_size for path in (out / "2").rglob("*") if path.is_file())
    rows = [
        ["Default options", f"{default:.1f}", f"{default / least:.2f} times the floor"],
        [
            "`--workers 2`",
            f"{two:.1f}",
            f"{two / least:.2f} times the floor; {memory:.2f} GB a process",
        ],
        [
            "`--workers 1`, on one core",
            f"{one:.1f}",
            f"two workers are {one / two:.2f} times as fast",
        ],
        ["Floor", f"{least:.1f}", f"{size / 1e6:.0f} MB written"],
        [
            "Plain script",
            f"{plain:.0f}",
            f"{plain / default:.1f} times the default; scaled from 512 rows",
        ],
    ]
    valid = item["properties"]["thermotile:valid_share"]
    print_table(f"A full-size scene, {valid:.0%} clear", ["Run", "Seconds", ""], rows)
    print_table("Where the time goes", ["Stage", "Seconds"], spent)
