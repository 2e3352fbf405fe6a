"""Large scenes made of real pixels, mirrored over and over, and stored as USGS stores its own."""

import functools
import shutil

import numpy as np
import rasterio
from affine import Affine

from benchmarks.measure import cache, data
from thermotile_store.grid import windows
from thermotile_store.rasters.zarr_tiles import TiledArray

GULF = "landsat/l8-l1-pre-gulfcoast"
FULL = (7800, 7800)


def mirrored(image, shape):
    pads = [(0, max(0, size - own)) for size, own in zip(shape, image.shape[-2:], strict=True)]
    return np.pad(image, [(0, 0)] * (image.ndim - 2) + pads, "symmetric")[
        ..., : shape[0], : shape[1]
    ]


def footprint(shape):
    """A swath turned by 12 degrees, which leaves 29% of the grid as fill."""
    y, x = (np.linspace(-1, 1, size, dtype=np.float32) for size in shape)
    cos, sin = np.cos(0.21), np.sin(0.21)
    edge = 1 / (cos + sin)
    return (np.abs(x * cos + y[:, None] * sin) < edge) & (np.abs(y[:, None] * cos - x * sin) < edge)


def landsat(shape=FULL, bands=(1, 2, 3, 4, 5, 6, 7, 10, 11, "QA"), tilted=True):
    """A Level-1 folder of deflated, tiled GeoTIFFs. It is kept between runs."""
    folder = cache() / f"landsat-{shape[0]}-{'-'.join(map(str, bands))}{'' if tilted else '-cut'}"
    if (folder / "l8_MTL.txt").exists():
        return folder
    folder.mkdir(parents=True, exist_ok=True)
    inside = functools.cache(footprint if tilted else lambda size: True)
    for band in bands:
        with rasterio.open(data() / GULF / f"l8_B{band}.tif") as source:
            values, profile = source.read(1), source.profile
        size = tuple(2 * side for side in shape) if band == 8 else shape
        values = mirrored(values[: 1200 if band == 8 else 600, : 1248 if band == 8 else 624], size)
        profile |= {
            "height": size[0],
            "width": size[1],
            "tiled": True,
            "blockxsize": 256,
            "blockysize": 256,
        }
        profile |= {"compress": "deflate", "predictor": 2, "zlevel": 4, "num_threads": "all_cpus"}
        with rasterio.open(folder / f"l8_B{band}.tif", "w", **profile) as target:
            target.write(np.where(inside(size), values, np.uint16(band == "QA")), 1)
    shutil.copyfile(data() / GULF / "l8_MTL.txt", folder / "l8_MTL.txt")
    return folder


def save_cog(path, values, transform: Affine, crs, nodata=None, categorical=False):
    """With the settings of thermotile's own COGs."""
    exact = categorical or values.dtype.kind == "f"
    profile = {"count": len(values), "height": values.shape[1], "width": values.shape[2]}
    profile |= {"dtype": values.dtype, "transform": transform, "crs": crs, "nodata": nodata}
    profile |= {
        "compress": "zstd",
        "level": 1,
        "predictor": "NO" if exact else "YES",
        "bigtiff": "IF_SAFER",
    }
    profile["num_threads"] = 2
    profile["overview_resampling"] = "NEAREST" if categorical else "AVERAGE"
    with (
        rasterio.Env(COG_TMP_COMPRESSION="NONE"),
        rasterio.open(path, "w", "COG", **profile) as cog,
    ):
        cog.write(values)


def save_zarr(path, values):
    """Write the shards as thermotile writes its own."""
    array = TiledArray(
        str(path), values.shape, values.dtype.name, 1024 if len(values) < 24 else 512
    )
    for _, window in windows(values.shape[-2:], array.tile):
        array.write(window, values[(..., *window)])
