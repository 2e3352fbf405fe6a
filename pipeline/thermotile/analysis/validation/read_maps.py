"""One map of temperature or emissivity, from a result, a product or a plain raster."""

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
from thermotile.readers.assemble import assemble
from thermotile.readers.discover import discover, open_product
from thermotile.readers.options import ReadOptions
from thermotile.readers.rasters import open_raster, ranges_of, raster_grid
from thermotile.readers.units import CELSIUS
from thermotile.scene import Scene, grid_of
from thermotile.tiling import Out, from_reader, map_tiles
from thermotile_store import urls
from thermotile_store.grid import Window
from thermotile_store.times import parse_time

TILE = 512

_RASTER = re.compile(r".*\.(g?tiff?|vrt|jp2|img|asc|bil|bsq|dat)", re.I)
_ASTER = re.compile(r"AST_0[58]_", re.I)
_USGS = {
    re.compile(r".*_ST_B(6|10)\.", re.I): ("lst", 0.00341802, 149.0, 0),
    re.compile(r".*_ST_EMIS\.", re.I): ("emissivity", 0.0001, 0.0, -9999),
}


@dataclass(frozen=True)
class Plane:
    """Lazy (y, x) physical values, with NaN where there are none."""

    values: da.Array
    grid: GeoBox
    layer: str
    """Such as `lst`; empty if the file does not say."""
    time: datetime | None = None
    uncertainty: da.Array | None = None


def open_planes(url: str, layer: str, scaling: Scaling) -> list[Plane]:
    """A raster's band; or each scene's `layer`, which is by default its temperature."""
    url = urls.normalise(url)
    name = urls.basename(url)
    if _RASTER.fullmatch(name) and (scaling != Scaling() or not _ASTER.match(name)):
        return [_of_raster(url, scaling)]
    options, planes, present = ReadOptions(), [], set()
    for source in discover([url], options):
        scene = assemble(open_product(source, options), TILE)
        present |= {str(name).removeprefix("reference_") for name in scene.data_vars}
        if plane := _of_scene(scene, layer, source.format == "results"):
            planes.append(plane)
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
        plain = not is_result and scene.sizes.get("band") == 1
        return Plane(scene["image"].data[0], grid_of(scene), "") if plain else None
    (values,) = map_tiles(_first_clear, scene[prefix + found], scene["qa"], out=[Out()])
    time, error = scene.attrs.get("datetime"), scene.get(f"{found}_uncertainty")
    uncertainty = None if error is None else error.data
    return Plane(values, grid_of(scene), found, parse_time(time) if time else None, uncertainty)


def _first_clear(values: np.ndarray, flags: np.ndarray) -> np.ndarray:
    return np.where(flags & (qa.CLOUD | qa.SHADOW), np.nan, values.reshape(-1, *flags.shape)[0])


def _of_raster(url: str, given: Scaling) -> Plane:
    band = given.band or 1
    with open_raster(url) as dataset:
        if band > dataset.count:
            raise InputError(f"{shown(url)} has {dataset.count} bands, so no band {band}")
        grid, tags, at = raster_grid(dataset), dataset.tags(), band - 1
        scale, offset, nodata = dataset.scales[at], dataset.offsets[at], dataset.nodata
        unit, counts = dataset.units[at] or "", np.dtype(dataset.dtypes[at]).kind in "iu"
    stem = urls.basename(url).rpartition(".")[0]
    layer = stem if stem in ("lst", "sst", "emissivity") else ""
    for pattern, stated in _USGS.items():
        if pattern.match(urls.basename(url)) and counts:
            layer, scale, offset, nodata = stated
    if given.scale is not None or given.offset is not None:
        scale, offset = given.scale or 1.0, given.offset or 0.0
    elif CELSIUS.fullmatch(unit):
        offset += 273.15
    fill = nodata if given.nodata is None else given.nodata
    read = partial(_read, url, band, scale, offset, fill)
    plane = Plane(from_reader(read, grid.shape.yx, TILE, [Out()])[0], grid, layer)
    try:
        return replace(plane, time=parse_time(tags["datetime"]))
    except (KeyError, ValueError):
        return plane


def _read(
    url: str, band: int, scale: float, offset: float, fill: float | None, window: Window
) -> np.ndarray:
    with open_raster(url) as dataset:
        stored = dataset.read(band, window=ranges_of(window), masked=True)
    absent = np.ma.getmaskarray(stored) | (stored.data == fill) | np.isinf(stored.data)
    return np.where(absent, np.nan, stored.data) * scale + offset
