"""A stack in GeoTIFF or another format of GDAL's: one file, or a file a band."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from rasterio.enums import ColorInterp, MaskFlags
from rasterio.io import DatasetReader

from thermotile import qa
from thermotile.files.archives import shown
from thermotile.readers.landsat import product_of_stack
from thermotile.readers.options import ReadOptions
from thermotile.readers.product import Channel, FlagRule, Product, Raster
from thermotile.readers.rasters import RasterWindows, open_raster, ranges_of, raster_grid
from thermotile.readers.scales import middle_patch
from thermotile.readers.stack.tags import stated_attrs, stated_channel
from thermotile.readers.stack_temperature import USGS_TEMPERATURE
from thermotile.readers.stored_bands import StoredBand, bands_in, finest_grid, upper_keys
from thermotile.readers.user_metadata import describe
from thermotile_store import urls
from thermotile_store.grid import Window


@dataclass(frozen=True)
class _File:
    bands: list[StoredBand]
    rasters: list[Raster]
    attrs: dict[str, Any]


def stack_product(name: str, files: Mapping[str, str], options: ReadOptions) -> Product:
    """Open a stack. `files` has a URL for each band's label, or one for a file of all bands."""
    opened = [_open(url, label, n, options) for n, (label, url) in enumerate(files.items())]
    landsat = product_of_stack(name, opened[0].bands, options) if len(opened) == 1 else ""
    if isinstance(landsat, Product):
        return landsat
    rasters = tuple(raster for file in opened for raster in file.rasters)
    attrs = {key: value for file in reversed(opened) for key, value in file.attrs.items()}
    attrs["numbered_files"] = all(files)
    attrs |= {"advice": landsat} if landsat else {}
    if len(files) > 1:
        names = [urls.basename(shown(url)) for url in files.values()]
        listed = ", ".join(names if len(names) <= 16 else [*names[:8], "...", names[-1]])
        hint = "" if options.quantity else " If they are a product's, put its MTL beside them."
        attrs["assumptions"] = [f"One scene was made of {listed}, in that order.{hint}"]
    return describe(Product(name, finest_grid(rasters, name), rasters, attrs), options)


def _open(url: str, label: str, number: int, options: ReadOptions) -> _File:
    with open_raster(url) as dataset:
        bands = bands_in(dataset, url)
        context = urls.basename(shown(url))
        has_alpha = _has_alpha(dataset, options)
        image = bands[:-1] if has_alpha else bands
        channels = tuple(
            _channel(dataset, band, label if len(image) == 1 else "", context) for band in image
        )
        read = RasterWindows(url, tuple(band.index for band in image))
        grid, dtype = bands[0].grid, np.result_type(*(band.dtype for band in image)).name
        rasters = [Raster(f"bands_{number}", grid, dtype, read, channels)]
        if has_alpha or dataset.mask_flag_enums[0] == [MaskFlags.per_dataset]:
            mask = _Mask(url, dataset.count if has_alpha else None)
            flags = (FlagRule(qa.FILL, 0xFFFF, 0),)
            rasters.append(Raster(f"mask_{number}", grid, "uint8", mask, target="qa", flags=flags))
        tags = upper_keys(dataset.tags() | dataset.tags(ns="IMAGERY"))
        return _File(bands, rasters, stated_attrs(tags) | _placement(dataset))


def _channel(dataset: DatasetReader, band: StoredBand, label: str, context: str) -> Channel:
    tags = band.tags | upper_keys(dataset.tags(band.index, ns="IMAGERY"))
    tags |= {"UNITS": band.unit} if band.unit else {}
    scale, offset = band.checked_scaling()
    fill = () if band.nodata is None or math.isnan(band.nodata) else (band.nodata,)
    channel = stated_channel(band.description or label, tags, scale, offset, fill, context)
    if band.is_alone and (usgs := USGS_TEMPERATURE.search(f"{band.description} {context}")):
        label = usgs[0]
    return replace(
        channel, band=replace(channel.band, name=label or channel.band.name or f"b{band.index}")
    )


def _has_alpha(dataset: DatasetReader, options: ReadOptions) -> bool:
    """Tell whether the last band is alpha. GDAL marks any fourth byte band so by default."""
    if dataset.count == 1 or dataset.colorinterp[-1] != ColorInterp.alpha:
        return False
    named = len(options.bands or options.wavelengths or ())
    if named in (dataset.count, dataset.count - 1):
        return named != dataset.count
    if (dataset.descriptions[-1] or "alpha").lower() != "alpha":
        return False
    values = dataset.read(dataset.count, window=ranges_of(middle_patch(raster_grid(dataset))))
    return bool(np.isin(values, (0, 255, 65535)).all() and values.any())


def _placement(dataset: DatasetReader) -> dict[str, Any]:
    """Read the file's own control points and camera model, for `rectify`."""
    attrs: dict[str, Any] = {}
    points, crs = dataset.gcps
    if points:
        rows = [[point.col, point.row, point.x, point.y, point.z or 0.0] for point in points]
        attrs["gcps"] = {"crs": crs.to_wkt() if crs else None, "points": rows}
    if dataset.rpcs:
        attrs["rpcs"] = dataset.rpcs.to_dict()
    return attrs


@dataclass(frozen=True)
class _Mask:
    """Zero where an alpha band, or else the file's mask, hides a pixel."""

    url: str
    alpha: int | None

    def __call__(self, window: Window) -> np.ndarray:
        with open_raster(self.url) as dataset:
            read = dataset.read if self.alpha else dataset.read_masks
            return (read([self.alpha or 1], window=ranges_of(window)) != 0).astype(np.uint8)
