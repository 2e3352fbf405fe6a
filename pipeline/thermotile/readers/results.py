"""Read earlier results as input: a catalog, one of its items, or a result's Zarr store."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import dask.array as da
import numpy as np
import xarray as xr

from thermotile.errors import InputError
from thermotile.readers.folder import Folder
from thermotile.readers.options import ReadOptions
from thermotile.readers.product import Channel, Product, Raster, Source
from thermotile.scene import bands_of, grid_of, labels_of, layers_of, pan_of
from thermotile.sensors.bands import Band
from thermotile_store import urls
from thermotile_store.grid import Window
from thermotile_store.stac import catalog
from thermotile_store.times import format_time, parse_time

if TYPE_CHECKING:
    from thermotile_store.rasters.zarr_tiles import TiledArray

STORE = "layers.zarr"
VERSION_KEY = "thermotile_format_version"

_OVERRIDES = {
    "acquired": "datetime",
    "sun_elevation": "sun_elevation",
    "sun_azimuth": "sun_azimuth",
}


def find_url(url: str, options: ReadOptions) -> list[Source] | None:
    root = catalog.root_of(url)
    if root != url and catalog.is_ours(root):
        return list(_of_catalog(root, options))
    if url.endswith(".json") and urls.basename(urls.parent(url)) == "items":
        root = urls.parent(urls.parent(url))
        item = catalog.read_item(root, urls.basename(url).removesuffix(".json"))
        if item is not None and "thermotile:format_version" in item["properties"]:
            return [source_of(root, item)]
    # The image's GeoTIFF stands for its store, which also has the flags and what is known.
    store = urls.join(urls.parent(url), STORE) if urls.basename(url) == "image.tif" else url
    if store.endswith(".zarr") and _is_our_store(store):
        return [_of_store(store)]
    return None


def find(folder: Folder) -> Iterator[Source]:
    if folder.named:
        return
    # A killed first run leaves items and no catalog.
    if ("catalog.json" in folder.files or "items" in folder.folders) and catalog.is_ours(
        folder.url
    ):
        folder.claim_all()
        if folder.depth == 0:  # earlier results that lie among scenes are not scenes
            yield from _of_catalog(folder.url, folder.options)
    elif STORE in folder.folders and _is_our_store(folder.path(STORE)):
        folder.claim_all()
        yield _of_store(folder.path(STORE))


def source_of(root: str, item: catalog.Item) -> Source:
    href = item["assets"]["zarr"]["href"]
    details = {"store": catalog.asset_url(root, href)}
    return Source("results", catalog.item_url(root, item["id"]), item["id"], href, details)


def _of_catalog(root: str, options: ReadOptions) -> Iterator[Source]:
    most_cloud, count = options.max_cloud, 0
    for item in catalog.read_items(root):
        count += 1
        properties = item["properties"]
        time = properties["datetime"] or properties["start_datetime"]
        too_cloudy = most_cloud is not None and properties.get("eo:cloud_cover", 0) > most_cloud
        if options.is_in_time(time) and not too_cloudy:
            yield source_of(root, item)
    if not count:
        raise InputError(f"the catalog {urls.redact(root)} has no items")


def _of_store(url: str) -> Source:
    stamp = urls.stamp_of(urls.join(url, "zarr.json"))
    name = json.loads(urls.read_bytes(urls.join(url, "zarr.json")))["attributes"]["id"]
    return Source("results", url, name, stamp, {"store": url})


def _is_our_store(url: str) -> bool:
    try:
        return VERSION_KEY in json.loads(urls.read_bytes(urls.join(url, "zarr.json")))["attributes"]
    except (FileNotFoundError, NotADirectoryError, ValueError, KeyError):
        return False


def read(source: Source, options: ReadOptions) -> Product:
    from thermotile_store.rasters.zarr_metadata import read_metadata

    store = source.details["store"]
    try:
        arrays, coords, attrs = read_metadata(store)
    except (FileNotFoundError, ValueError, KeyError) as error:
        raise InputError(
            f"{urls.redact(store)} is damaged ({error!r:.200}); `thermotile verify` says how"
        ) from error
    catalog.check_version(attrs.pop(VERSION_KEY), urls.redact(store))
    variables = {
        n: (a.dims, da.empty(a.array.shape, chunks=-1), a.attrs) for n, a in arrays.items()
    }
    header = xr.Dataset(variables, coords)
    grid, rasters = grid_of(header), []

    def add(name: str, bands: list[Band], **how: object) -> None:
        array, stated = arrays[name].array, arrays[name].attrs
        fill = (stated["_FillValue"],) if "_FillValue" in stated else ()
        scaling = stated.get("scale_factor", 1.0), stated.get("add_offset", 0.0)
        channels = tuple(Channel(band, *scaling, fill) for band in bands)
        fields = {"grid": grid, "dtype": array.dtype, "channels": channels, "ingested": True, **how}
        rasters.append(Raster(name, read=_Bands(array), **fields))  # type: ignore[arg-type]

    if "image" in arrays:
        add("image", bands_of(header), flagged=True)
    if pan := pan_of(header):
        add("pan", [pan[1]], grid=pan[2], target="pan", extra=True)
    for name, layer in layers_of(header).items():
        if name == "qa":
            add(name, [], target="qa")
        else:
            add(name, [Band(label) for label in labels_of(header, layer) or [name]], target=layer)
    attrs["steps"] = [{**step, "earlier": True} for step in attrs.get("steps", [])]
    for option, name in _OVERRIDES.items():
        if (value := getattr(options, option)) is not None:
            attrs[name] = format_time(parse_time(value)) if name == "datetime" else value
    for stale in ("bbox", "stac", "tile"):
        attrs.pop(stale, None)
    return Product(attrs["id"], grid, tuple(rasters), attrs)


@dataclass(frozen=True)
class _Bands:
    array: "TiledArray"

    def __call__(self, window: Window) -> np.ndarray:
        values = self.array.read(window)
        return values.reshape(-1, *values.shape[-2:])
