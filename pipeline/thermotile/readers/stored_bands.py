"""What a raster file says of each of its bands, for readers to build products from."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from odc.geo.geobox import GeoBox
from rasterio.io import DatasetReader

from thermotile.errors import OPTION, InputError
from thermotile.files.archives import shown
from thermotile.readers.product import MAX_BANDS, Channel, Raster
from thermotile.readers.rasters import RasterWindows, check_complete, open_raster, raster_grid
from thermotile.readers.stac_options import Signer
from thermotile_store.grid import Window


@dataclass(frozen=True)
class StoredBand:
    url: str
    index: int
    grid: GeoBox
    dtype: str
    nodata: float | None
    description: str
    tags: dict[str, str]
    """The file's and the band's, with keys in capitals."""
    scaling: tuple[float, float]
    """The scale and offset that the file states."""
    unit: str
    sign: Signer | None = None

    def fill(self, usual: float) -> tuple[float, ...]:
        """The product's fill value, and the file's if a crop or conversion gave it another."""
        stated = self.nodata
        return (usual,) if stated is None or math.isnan(stated) else (usual, stated)

    def checked_scaling(self) -> tuple[float, float]:
        scale, offset = self.scaling
        if not (math.isfinite(scale) and math.isfinite(offset) and scale):
            raise InputError(
                f"{shown(self.url)}: band {self.index} has scale {scale} and offset {offset}; "
                "mend them"
            )
        return scale, offset

    def raster(self, name: str, channel: Channel | None = None, **fields: Any) -> Raster:
        read = RasterWindows(self.url, (self.index,), self.sign)
        channels = (channel,) if channel else ()
        return Raster(name, self.grid, self.dtype, read, channels, **fields)


def stored_bands(url: str, sign: Signer | None = None) -> list[StoredBand]:
    """Opens the file, and refuses one that is cut short."""
    with open_raster(sign(url) if sign else url, sidecars=False) as dataset:
        return bands_in(dataset, url, sign)


def bands_in(dataset: DatasetReader, url: str, sign: Signer | None = None) -> list[StoredBand]:
    check_band_count(dataset.count, url)
    check_type(dataset.dtypes[0], url)
    check_complete(dataset, sign(url) if sign else url)
    grid, shared = raster_grid(dataset), dataset.tags()
    scalings = zip(dataset.scales, dataset.offsets, strict=True)
    return [
        StoredBand(url, i, grid, dtype, nodata, text or "", tags, scaling, unit or "", sign)
        for i, dtype, nodata, text, tags, scaling, unit in zip(
            dataset.indexes,
            dataset.dtypes,
            dataset.nodatavals,
            dataset.descriptions,
            (upper_keys(shared | dataset.tags(index)) for index in dataset.indexes),
            scalings,
            dataset.units,
            strict=True,
        )
    ]


def check_type(dtype: str, url: str) -> None:
    if not dtype.startswith(("int", "uint", "float")):
        raise InputError(f"{shown(url)} holds values of type {dtype}, not real numbers")


def check_band_count(count: int, url: str) -> None:
    if not count:
        raise InputError(f"{shown(url)} has no bands")
    if count > MAX_BANDS:
        raise InputError(f"{shown(url)} has {count:,} bands, over the limit of {MAX_BANDS:,}")


def upper_keys(tags: dict[Any, Any]) -> dict[str, Any]:
    return {str(key).upper(): value for key, value in tags.items()}


def finest_grid(rasters: Sequence[Raster], origin: str) -> GeoBox:
    """The grid of the finest image band, once every raster is known to share ground with it."""
    image = [r for r in rasters if r.target == "image" and not r.extra] or list(rasters)
    main = min(image, key=lambda raster: round(abs(raster.grid.affine.determinant) ** 0.5, 9))
    for raster in rasters:
        if raster.grid.crs != main.grid.crs:
            fault = "are not in one CRS"
        elif not _overlap(raster.grid, main.grid):
            fault = "do not overlap"
        else:
            continue
        raise InputError(
            f"{origin}: the files of {raster.name} and {main.name} {fault}; "
            "crop or warp all of a scene's files alike"
        )
    return main.grid


def _overlap(one: GeoBox, other: GeoBox) -> bool:
    corners = np.array([[0, one.width, 0, one.width], [0, 0, one.height, one.height]])
    x, y = (~other.affine @ one.affine) @ corners
    return bool(x.max() > 0 and y.max() > 0 and x.min() < other.width and y.min() < other.height)


def holding_counts(raster: Raster, url: str) -> Raster:
    """A product's band in floating point may be counts still, or calibrated already."""
    if np.dtype(raster.dtype).kind != "f":
        return raster
    return replace(raster, read=_CountsOnly(raster.read, shown(url)))


@dataclass(frozen=True)
class _CountsOnly:
    read: Callable[[Window], np.ndarray]
    name: str

    def __call__(self, window: Window) -> np.ndarray:
        values = self.read(window)
        sample = values[:, ::3, ::3]
        sample = sample[np.isfinite(sample) & (sample > 0)]
        # Counts that were resampled are no whole numbers either, but 16-bit ones are large.
        small = sample[sample < 1000]
        if np.count_nonzero(small % 1) > max(sample.size / 2, 8):
            raise InputError(
                f"{self.name} holds values such as {np.median(small):.4g}, not the product's "
                f"counts; give it with {OPTION.bands} and {OPTION.quantity} as a plain stack, "
                "away from the product's metadata, or use the original file"
            )
        return values
