"""Stack the STAC items that a search gave, through stackstac.

Several of its defaults would give wrong numbers: it snaps Landsat's grid by half a pixel, ignores
`proj:code`, takes a missing file for nodata, and reads no asset of several bands.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import rioxarray  # noqa: F401 - gives cubes their `.rio`
import xarray as xr
from affine import Affine
from odc.geo.geobox import GeoBox
from pystac import Item

from thermotile import qa
from thermotile.analysis.cube import BAND_DIMS, USUAL_LAYERS
from thermotile.analysis.options import ItemCubeOptions
from thermotile.errors import OPTION, InputError, UsageError, warn
from thermotile.options.declare import take, validated
from thermotile.readers.area import area_of
from thermotile.runner.options import TileOptions
from thermotile.steps.output_grid import check_size, common_grid
from thermotile_store.grid import GRID_MAPPING, grid_coords, is_rotated
from thermotile_store.times import parse_time

_GDAL_PREFIXES = {"s3": "/vsis3/", "gs": "/vsigs/", "az": "/vsiaz/", "abfs": "/vsiaz/"}


def open_items(items: Iterable[Item | Mapping[str, Any]], **options: Any) -> xr.Dataset:
    """Open STAC items of results as one lazy cube, in physical units.

    This needs no catalog, so it serves the items of a STAC API. Each item is one step in time.
    Pixels that are flagged as fill, saturated, cloud or shadow are NaN. GDAL reads the files, with
    its own settings for credentials.

    Parameters
    ----------
    items
        Items that thermotile wrote, from `search` or from pystac-client.

    Returns
    -------
    xarray.Dataset
        Has each layer as (time, y, x), on one grid.
    """
    tiling = validated(TileOptions, take(options, TileOptions))
    asked, found = validated(ItemCubeOptions, options), sorted(map(_checked, items), key=_time)
    if not found:
        raise InputError("no item was given")
    grid = common_grid([_grid(item) for item in found], asked.crs, asked.resolution)
    if area := area_of(tiling):
        grid = grid[area.window(grid)]
    check_size(grid)
    if grid.crs is None or not grid.crs.epsg or is_rotated(grid.affine):
        raise UsageError(f"the items' grid is rotated or has no EPSG code; give {OPTION.crs}")
    tile = tiling.tile or 1024
    flags = _stack(found, "qa", 0, grid, tile).fillna(qa.FILL).astype(np.uint16)
    usable = flags & asked.excluded == 0
    if asked.min_cloud_distance:
        _common_asset(found, "cloud_distance")
        usable &= ~(_stack(found, "cloud_distance", 0, grid, tile) < asked.min_cloud_distance)
    if asked.max_uncertainty:
        _common_asset(found, "lst_uncertainty")
        usable &= ~(_stack(found, "lst_uncertainty", 0, grid, tile) > asked.max_uncertainty)
    if area and area.is_outline:
        usable &= xr.Variable(("y", "x"), area.inside(grid, tile))
    present = [name for name in USUAL_LAYERS if all(name in item["assets"] for item in found)]
    coords: dict[str, Any] = grid_coords(grid)
    coords["time"] = np.array([_time(item).replace(tzinfo=None) for item in found], "M8[ns]")
    coords["id"] = "time", np.array([item["id"] for item in found], object)
    layers = {}
    for name in asked.layers or present:
        asset = _common_asset(found, name)
        labels = [band["name"] for band in asset["bands"]] if name in BAND_DIMS else [name]
        planes = [_stack(found, name, i, grid, tile).where(usable) for i in range(len(labels))]
        layer = planes[0]
        if dim := BAND_DIMS.get(name):
            coords[dim] = np.array(labels, object)
            layer = xr.Variable.concat(planes, dim).transpose("time", ...)
        unit = asset["bands"][0]["unit"]
        layer.attrs = {"long_name": asset["title"], "units": unit, "grid_mapping": GRID_MAPPING}
        layers[name] = layer
    if len({item["properties"].get("thermotile:lst_method") for item in found} - {None}) > 1:
        warn(["The items mix LST methods, so their differences are partly those of the methods."])
    return xr.Dataset(layers, coords)


def _checked(item: Item | Mapping[str, Any]) -> dict[str, Any]:
    """Give the item as JSON, with absolute addresses."""
    if isinstance(item, Item):
        hrefs = {key: asset.get_absolute_href() for key, asset in item.assets.items()}
        item = item.to_dict(transform_hrefs=False)
        assets = {k: {**a, "href": hrefs[k] or a["href"]} for k, a in item["assets"].items()}
        item = {**item, "assets": assets}
    if not isinstance(item, Mapping) or "thermotile:format_version" not in item.get(
        "properties", ()
    ):
        raise UsageError("open_items takes a list of the STAC items that thermotile wrote")
    if "proj:transform" not in item["properties"]:
        raise InputError(f"the item {item['id']} lies on no map; rectify it first")
    return dict(item)


def _time(item: dict[str, Any]) -> Any:
    return parse_time(item["properties"]["datetime"] or item["properties"]["start_datetime"])


def _grid(item: dict[str, Any]) -> GeoBox:
    known = item["properties"]
    crs = known.get("proj:code") or known["proj:wkt2"]
    return GeoBox(tuple(known["proj:shape"]), Affine(*known["proj:transform"][:6]), crs)


def _common_asset(items: list[dict[str, Any]], name: str) -> dict[str, Any]:
    """Give the first item's asset, after checking that all items have the same one."""
    labels = set()
    for item in items:
        if "bands" not in item["assets"].get(name, {}):
            raise InputError(f"the item {item['id']} has no layer {name}")
        labels.add(tuple(band["name"] for band in item["assets"][name]["bands"]))
    if name in BAND_DIMS and len(labels) > 1:
        raise InputError(f"the items' {name} have different bands; see {OPTION.layers}")
    first: dict[str, Any] = items[0]["assets"][name]
    return first


def _stack(items: list[dict[str, Any]], name: str, band: int, grid: GeoBox, tile: int) -> Any:
    """Stack one band of an asset as a (time, y, x) variable of physical values."""
    import stackstac

    assert grid.crs is not None
    assets = [item["assets"][name] for item in items]
    narrowed = [
        {"id": item["id"], "bbox": item["bbox"], "properties": {"datetime": None}}
        | {"assets": {name: {"href": _band_href(asset, band)}}}
        for item, asset in zip(items, assets, strict=True)
    ]
    stored = stackstac.stack(
        narrowed,
        assets=[name],
        epsg=grid.crs.epsg,
        resolution=(grid.affine.a, -grid.affine.e),
        bounds=tuple(grid.boundingbox),
        snap_bounds=False,
        xy_coords=False,
        properties=False,
        band_coords=False,
        sortby_date=False,
        rescale=False,
        dtype=np.dtype("float32"),
        fill_value=np.float32("nan"),
        errors_as_nodata=(),
        chunksize=tile,
    ).variable[:, 0]
    scale, offset = (
        xr.Variable(
            "time", np.array([a["bands"][band][f"raster:{key}"] for a in assets], np.float32)
        )
        for key in ("scale", "offset")
    )
    return stored * scale + offset


def _band_href(asset: dict[str, Any], band: int) -> str:
    """Name one band of a file, as GDAL's virtual rasters do."""
    href: str = asset["href"].removeprefix("file://")
    if len(asset["bands"]) == 1:
        return href
    scheme, mark, path = href.partition("://")
    if mark:
        href = _GDAL_PREFIXES[scheme] + path if scheme in _GDAL_PREFIXES else f"/vsicurl/{href}"
    return f"vrt://{href}?bands={band + 1}"
