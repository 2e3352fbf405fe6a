"""Rectifying and sharpening a full-size scene beside GDAL, each to float32 Zarr and COG."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import rasterio
from affine import Affine
from rasterio.control import GroundControlPoint
from rasterio.warp import Resampling, reproject

from benchmarks.measure import command, print_table, scratch, seconds
from benchmarks.scenes import landsat, save_cog, save_zarr
from tests.support.geometry import gdal_sharpened, write_tiff

CRS = "EPSG:32616"
TILED = {"tiled": True, "compress": "deflate", "predictor": 2, "zlevel": 1, "nodata": 0}


def save(out, values, transform):
    with ThreadPoolExecutor(2) as pool:
        cog = pool.submit(save_cog, out / "gdal.tif", values, transform, CRS, np.nan)
        save_zarr(out / f"gdal{len(values[0])}.zarr", values)
        cog.result()


def main():
    scene = landsat(bands=(2, 3, 4, 8))
    sources = [rasterio.open(scene / f"l8_B{n}.tif") for n in (4, 3, 2, 8)]
    bands, place = np.concatenate([source.read() for source in sources[:3]]), sources[0].transform
    columns, rows = np.reshape(np.meshgrid(*[np.linspace(0, 7800, 5)] * 2), (2, -1))
    x, y = place @ Affine.rotation(5) @ (columns + 1e-6 * rows**2, rows)
    gcps = [GroundControlPoint(*point) for point in zip(rows, columns, x, y, strict=True)]
    with scratch() as out:
        raw = write_tiff(out / "raw.tif", bands, crs=CRS, gcps=gcps, **TILED)
        colours = write_tiff(out / "colours.tif", bands, place, CRS, **TILED)
        options = "--model", "poly2", "--resampling", "cubic", "--workers", 2
        rectified = command("rectify", raw, *options, "--out", out / "rectified")
        grid = rasterio.open(next(out.glob("rectified/data/*/*/image.tif")))

        def warp():
            values = np.empty((3, *grid.shape), np.float32)
            reproject(
                rasterio.open(raw).read(), values, gcps=gcps, src_crs=CRS, src_nodata=0,
                dst_crs=CRS, dst_transform=grid.transform, dst_nodata=np.nan, num_threads=2,
                resampling=Resampling.cubic, MAX_GCP_ORDER=2,
            )  # fmt: skip
            save(out, values, grid.transform)

        def sharpen():
            with gdal_sharpened(colours, sources[3].name, 3) as source:
                save(out, source.read(out_dtype="float32"), source.transform)

        found = {"Rectify, order 2, cubic": (*rectified, seconds(warp))}
        options = "--pan", sources[3].name, "--workers", 2, "--out", out / "sharpened"
        found["Sharpen to 15,600 x 15,600"] = (
            *command("sharpen", colours, *options),
            seconds(sharpen),
        )
    table = [
        [name, f"{ours:.0f}", f"{gdal:.0f}", f"{ours / gdal:.2f}", f"{memory:.2f}"]
        for name, (ours, memory, gdal) in found.items()
    ]
    print_table(
        "Three bands of 7,800 x 7,800", ["Run", "Seconds", "GDAL", "Ratio", "GB a process"], table
    )
