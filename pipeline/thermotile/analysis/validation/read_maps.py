"""Open one map of temperature or emissivity, from a result, a product or a plain raster."""

import re
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial

import dask.array as da
import numpy as np
from odc.geo.geobox import GeoBox

from thermotile import qa
from thermotile.analysis.validation.options import Scaling
from thermotile.errors import OPTION, InputError
from thermotile.files.archives import shown
from thermotile.options.units import from_kelvin, units_named
from thermotile.readers.ancillary.contents import EMISSIVITY, TEMPERATURE, Content
from thermotile.readers.ancillary.raster_band import (
    RasterBand,
    archive_members,
    band_unit,
    find_band,
)
from thermotile.readers.assemble import assemble
from thermotile.readers.discover import discover, open_product
from thermotile.readers.options import ReadOptions
from thermotile.readers.product_table import products
from thermotile.readers.rasters import ranges_of
from thermotile.scene import Scene, grid_of
from thermotile.tiling import Out, from_reader, map_tiles
from thermotile_store import urls
from thermotile_store.grid import Window
from thermotile_store.times import parse_time

TILE = 512

_RASTER = re.compile(r".*\.(g?tiff?|vrt|jp2|img|asc|bil|bsq|dat|gri?b2?)", re.I)
_CONTAINER = re.compile(r".*\.(nc4?|zip)", re.I)
"""These files hold a product, or else a plain raster."""
_FEW_MEMBERS = 4
"""A zip of more files is a product."""
_ASTER = re.compile(r"AST_0[58]_", re.I)
_USGS = {
    "lst": (re.compile(r".*_ST_B(6|10)\.", re.I), "lst"),
    "emissivity": (re.compile(r".*_ST_EMIS\.", re.I), "fraction"),
}
"""For each layer, the name of USGS's file and its entry in the table of products."""


@dataclass(frozen=True)
class Plane:
    """Lazy (y, x) physical values, with NaN where there are none."""

    values: da.Array
    grid: GeoBox
    layer: str
    """Such as `lst`; empty if the file does not say."""
    time: datetime | None = None
    uncertainty: da.Array | None = None
    platform: str | None = None
    caveats: tuple[str, ...] = ()


def open_planes(url: str, layer: str, scaling: Scaling | None = None) -> list[Plane]:
    """Open a raster's band, or the layer of each scene.

    Parameters
    ----------
    url
        A raster, a product, a result or a catalog.
    layer
        The layer's name. If empty, it is the temperature, or else the emissivity.
    scaling
        What the user says of the reference; None for an estimate. A reference that plainly holds
        something other than `layer` is refused. An estimate is often named after its method.
    """
    url = urls.normalise(url)
    name = urls.basename(url)
    is_stated = scaling not in (None, Scaling())
    if _RASTER.fullmatch(name) and (is_stated or not _ASTER.match(name)):
        return [_of_raster(url, layer, scaling)]
    try:
        if not (is_stated and _CONTAINER.fullmatch(name)):
            return _of_scenes(url, layer)
    except InputError:
        members = archive_members(url) if _CONTAINER.fullmatch(name) else []
        if members is not None and not 0 < len(members) <= _FEW_MEMBERS:
            raise
    return [_of_raster(url, layer, scaling)]


def _of_scenes(url: str, layer: str) -> list[Plane]:
    options, planes, present = ReadOptions(), [], set()
    for source in discover([url], options):
        scene = assemble(open_product(source, options), TILE)
        present |= {str(name).removeprefix("reference_") for name in scene.data_vars}
        is_lone = scene.sizes.get("band") == 1 and not _CONTAINER.fullmatch(urls.basename(url))
        if plane := _of_scene(scene, layer, source.format == "results"):
            planes.append(plane)
        elif is_lone and source.format != "results":
            planes.append(Plane(scene["image"].data[0], grid_of(scene), ""))
    if not planes:
        raise InputError(
            f"{shown(url)} has no {layer or 'temperature or emissivity'}, only "
            f"{', '.join(sorted(present))}; see {OPTION.layer}"
        )
    return planes


def _of_scene(scene: Scene, layer: str, is_result: bool) -> Plane | None:
    prefix = "" if is_result else "reference_"
    wanted = [layer] if layer else ["lst", "sst", "emissivity"]
    found = next((name for name in wanted if prefix + name in scene), None)
    if found is None:
        return None
    (values,) = map_tiles(_first_clear, scene[prefix + found], scene["qa"], out=[Out()])
    time, error = scene.attrs.get("datetime"), scene.get(f"{found}_uncertainty")
    return Plane(
        values,
        grid_of(scene),
        found,
        parse_time(time) if time else None,
        None if error is None else error.data,
        scene.attrs.get("platform"),
        tuple(scene.attrs.get("assumptions", ())) if is_result else (),
    )


def _first_clear(values: np.ndarray, flags: np.ndarray) -> np.ndarray:
    return np.where(flags & (qa.CLOUD | qa.SHADOW), np.nan, values.reshape(-1, *flags.shape)[0])


def _of_raster(url: str, wanted: str, scaling: Scaling | None) -> Plane:
    given, remedy = scaling or Scaling(), f"choose with {OPTION.band}" if scaling else None
    stem = urls.basename(url).rpartition(".")[0]
    layer = stem if stem in ("lst", "sst", "emissivity") else ""
    # In a result's emissivity.tif, the first band is that of the main thermal band.
    number = given.band or (1 if layer == "emissivity" else None)
    band = find_band(url, _content(wanted, is_checked=scaling == Scaling()), number, remedy)
    with band.open() as dataset:
        grid, tags, at = band.grid(dataset), dataset.tags(), band.number - 1
        scale, offset, nodata = dataset.scales[at], dataset.offsets[at], dataset.nodata
        unit, counts = band_unit(dataset, band.number), np.dtype(dataset.dtypes[at]).kind in "iu"
    for name, (pattern, key) in _USGS.items():
        if pattern.match(urls.basename(band.url)) and counts:
            entry = products()["landsat"].layers[key]
            layer, scale, offset, nodata = name, entry.scale, entry.offset, entry.fill[0]
    if given.is_rescaled:
        scale, offset, unit = given.scale or 1.0, given.offset or 0.0, ""
    shown_in = from_kelvin(given.reference_units or units_named(unit) or "kelvin")
    scale, offset = scale / shown_in.scale, shown_in.inverse(offset)
    read = partial(_read, band, scale, offset, nodata if given.nodata is None else given.nodata)
    plane = Plane(from_reader(read, grid.shape.yx, TILE, [Out()])[0], grid, layer)
    try:
        return replace(plane, time=parse_time(tags["datetime"]))
    except (KeyError, ValueError):
        return plane


def _content(layer: str, is_checked: bool) -> Content:
    """Describe the band to look for. Without `is_checked`, no name or unit refuses it."""
    known = dict.fromkeys(("lst", "sst", "lst_sharpened"), TEMPERATURE) | {"emissivity": EMISSIVITY}
    if layer in known:
        return known[layer] if is_checked else replace(known[layer], foreign_units=None)
    if layer:
        return Content(layer, re.escape(layer.lower()).replace("_", " "))
    return Content("a temperature or an emissivity", f"{TEMPERATURE.words}|{EMISSIVITY.words}")


def _read(
    band: RasterBand, scale: float, offset: float, fill: float | None, window: Window
) -> np.ndarray:
    with band.open() as dataset:
        stored = dataset.read(band.number, window=ranges_of(window), masked=True)
    absent = np.ma.getmaskarray(stored) | (stored.data == fill) | np.isinf(stored.data)
    return np.where(absent, np.nan, stored.data) * scale + offset
