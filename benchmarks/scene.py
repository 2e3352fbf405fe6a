"""The default job on a full-size scene, beside the last release and a floor."""

import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import rasterio

from benchmarks.measure import RELEASE, cost, print_table, released, scratch, typical_costs
from benchmarks.scenes import landsat
from thermotile.runner.output.assets import COG_KERNELS
from thermotile_store.grid import make_grid, windows
from thermotile_store.rasters.cog import CogBand, CogSpec, write_cog
from thermotile_store.rasters.zarr_tiles import TiledArray

READ = (2, 3, 4, 5, 6, 7, 10, 11, "QA")
"""The bands that the default job needs."""


def floor(scene, result, out):
    """Read the bands, and write the result's layers with our own writers, on two threads.

    Returns the seconds, and the seconds of CPU for reading, for Zarr and for COG.
    """
    sources = [rasterio.open(path) for path in result.glob("data/*/*/*.tif")]
    layers = sorted(((source, source.read()) for source in sources), key=lambda p: -p[1].size)

    def read(band):
        with rasterio.open(scene / f"l8_B{band}.tif") as file:
            for top in range(0, file.height, 1024):
                file.read(window=((top, min(top + 1024, file.height)), (0, file.width)))

    def zarr(layer):
        source, values = layer
        array = TiledArray(f"{out}/{id(source)}.zarr", values.shape, values.dtype.name, 1024)
        for _, window in windows(source.shape, 1024):
            array.write(window, values[(..., *window)])

    def cog(layer):
        source, values = layer
        grid, bands = (
            make_grid(source.shape, source.transform, source.crs),
            [CogBand("")] * len(values),
        )
        spec = CogSpec(
            grid, values.dtype.name, bands, source.nodata, categorical=source.nodata is None
        )
        write_cog(
            f"{out}/{id(source)}.tif", spec, lambda window: values[(..., *window)], COG_KERNELS
        )

    start, spent = time.perf_counter(), []
    with rasterio.Env(GDAL_CACHEMAX=64), ThreadPoolExecutor(2) as pool:
        for work, parts in ((read, READ), (zarr, layers), (cog, layers)):
            clock = time.process_time()
            list(pool.map(work, parts))
            spent.append(time.process_time() - clock)
    return time.perf_counter() - start, spent


def main():
    scene, small, rows = landsat(), landsat((600, 600)), []
    cases = {
        f"Release {RELEASE}": ((), released()),
        "Default options": ((), {}),
        "`--workers 2`": (("--workers", 2), {}),
        "`--assets lst`": (("--assets", "lst"), {}),
    }
    sizes, floors = {}, []

    def run(name, inputs, out):
        options, settings = cases[name]
        found = cost("run", inputs, "--out", out, *options, settings=settings)
        sizes[name] = sum(path.stat().st_size for path in out.rglob("*") if path.is_file())
        if name == "Default options" and inputs == scene:
            with scratch() as other:
                floors.append(floor(scene, out, other))
        return found

    typical_costs({name: partial(run, name, small) for name in cases}, 1)  # compiles the kernels
    runs = typical_costs({name: partial(run, name, scene) for name in cases})
    for name, found in runs.items():
        gain = runs[f"Release {RELEASE}"].seconds / found.seconds
        figures = found.seconds, gain, found.cpu, found.memory
        rows.append([name, *(f"{value:.3g}" for value in figures), f"{sizes[name] / 1e6:.0f}"])
    seconds, parts = sorted(floors, key=lambda found: sum(found[1]))[len(floors) // 2]
    reading, zarr, cog = (f"{part:.1f}" for part in parts)
    split = f"{sum(parts):.1f}: reading {reading}, Zarr {zarr}, COG {cog}"
    rows.append(["Floor", f"{seconds:.1f}", "", split, "", ""])
    header = ["Run", "Seconds", "Times as fast", "Seconds of CPU", "GB a process", "MB written"]
    print_table("A full-size scene", header, rows)
