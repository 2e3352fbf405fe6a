"""The product that an item's assets make."""

import math
from dataclasses import replace
from typing import Any

from affine import Affine

from thermotile.errors import OPTION, InputError
from thermotile.files.archives import shown
from thermotile.readers.aster import aster_product
from thermotile.readers.band_names import role_named
from thermotile.readers.crop import OutsideBoxError
from thermotile.readers.landsat import landsat_product, level2_mtl, read_mtl
from thermotile.readers.landsat.mtl import Mtl
from thermotile.readers.options import ReadOptions
from thermotile.readers.product import Channel, Product, Raster, Source
from thermotile.readers.rasters import RasterWindows
from thermotile.readers.stac.access import access_of
from thermotile.readers.stac.assets import MTL_KEYS, SIDECAR_KEYS, Assets, bands_of
from thermotile.readers.stored_bands import StoredBand, finest_grid, stored_bands
from thermotile.readers.temperature import SceneFiles, temperature_product
from thermotile.readers.units import micrometres, with_stated_unit
from thermotile.readers.user_metadata import describe
from thermotile.sensors.bands import Band
from thermotile_store.grid import make_grid
from thermotile_store.times import format_time, parse_time


def read(source: Source, options: ReadOptions) -> Product:
    details = source.details
    if "nothing" in details:
        raise OutsideBoxError(details["nothing"])
    make = {"landsat": _landsat, "aster": _aster, "temperature": _temperature, "stack": _stack}
    try:
        return make[details["kind"]](source, options)
    except Exception as error:
        hint = _access_hint(details["assets"], options)
        if hint and not isinstance(error, InputError):
            raise InputError(
                f"an asset could not be read ({type(error).__name__}){hint}"
            ) from error
        if hint:
            raise InputError(f"{error}{hint}") from error
        raise


def _access_hint(assets: Assets, options: ReadOptions) -> str:
    """An archive refuses a stranger in many ways: 403, 404, 409, or a login page."""
    if options.sign or options.requester_pays:
        return ""
    for asset in assets.values():
        if ".blob.core.windows.net/" in asset["href"] and "?" not in asset["href"]:
            return f". Planetary Computer's assets need {OPTION.sign} planetary_computer:sign"
        paid = asset["href"].startswith("s3://") or ".usgs.gov/" in asset["href"]
        if paid and asset.get("storage:requester_pays"):
            return (
                ". This archive charges the reader: give AWS credentials and "
                f"{OPTION.requester_pays}"
            )
    return ""


def _attributes(source: Source) -> dict[str, Any]:
    """What the item says of the acquisition. Before STAC 1.0, `eo:` stood for `view:`."""
    stated = {key.rpartition(":")[2]: value for key, value in source.details["properties"].items()}
    attrs = {"view_zenith": stated.get("off_nadir")}
    attrs |= {name: stated.get(name) for name in ("platform", "sun_elevation", "sun_azimuth")}
    if time := stated.get("datetime") or stated.get("start_datetime"):
        attrs["datetime"] = format_time(parse_time(time)) if len(time) > 10 else time
    return {name: value for name, value in attrs.items() if value is not None}


def _hrefs(source: Source) -> dict[str, str]:
    return {key: asset["href"] for key, asset in source.details["assets"].items()}


def _landsat(source: Source, options: ReadOptions) -> Product:
    files, access, notes = _hrefs(source), access_of(options), []
    if mtls := [files.pop(key) for key in MTL_KEYS if key in files]:
        mtl = read_mtl(access(mtls[0]))
    else:
        mtl = _stand_in_mtl(source)
        notes.append("The item has no MTL, so the fixed scales of Collection 2 Level-2 were used.")
    product = landsat_product(mtl, files, options, access)
    assumptions = [*notes, *product.attrs.get("assumptions", [])]
    return replace(product, attrs={**product.attrs, "assumptions": assumptions})


def _stand_in_mtl(source: Source) -> Mtl:
    attrs = _attributes(source)
    if "_L2S" not in source.name or "datetime" not in attrs:
        raise InputError(
            f"{shown(source.url)} has no MTL asset, so the bands cannot be calibrated; "
            "add the product's MTL file to the item as `mtl.txt`"
        )
    time = format_time(parse_time(attrs["datetime"]))
    sun = attrs.get("sun_elevation"), attrs.get("sun_azimuth")
    return level2_mtl(source.name, f"LANDSAT_{source.name[3]}", time, *sun)


def _aster(source: Source, options: ReadOptions) -> Product:
    hrefs, access = _hrefs(source), access_of(options)
    sidecars = [access(hrefs.pop(key)) for key in SIDECAR_KEYS if key in hrefs]
    return aster_product(source.name, hrefs, sidecars, options, access, _attributes(source))


def _temperature(source: Source, options: ReadOptions) -> Product:
    details = source.details
    scene = SceneFiles(details["product"], source.name, details["time"], _hrefs(source))
    return temperature_product(scene, options, access_of(options))


def _stack(source: Source, options: ReadOptions) -> Product:
    """Any other item, as a plain stack with the bands and scales that it states."""
    rasters: list[Raster] = []
    for name, asset in source.details["assets"].items():
        stored = stored_bands(asset["href"], access_of(options))
        stated = bands_of(asset)
        if len(stated) not in (1, len(stored)):
            raise InputError(
                f"the item describes {len(stated)} bands in its asset {name}, but "
                f"{shown(asset['href'])} has {len(stored)}"
            )
        label = " ".join([asset.get("title", ""), *asset.get("roles", ())])
        channels = tuple(
            _channel(band, fields, name if len(stored) == 1 else "", label)
            for band, fields in zip(stored, stated * (len(stored) // len(stated)), strict=True)
        )
        first = stored[0]
        windows = RasterWindows(first.url, [band.index for band in stored], first.sign)
        grid = _grid(first, source.details["properties"] | asset)
        rasters.append(Raster(f"asset{len(rasters)}", grid, first.dtype, windows, channels))
    grid = finest_grid(rasters, shown(source.url))
    return describe(Product(source.name, grid, tuple(rasters), _attributes(source)), options)


def _channel(stored: StoredBand, stated: dict[str, Any], asset_name: str, label: str) -> Channel:
    name = stated.get("name") or asset_name or stored.description or f"b{stored.index}"
    wavelength = float(stated.get("wavelength", math.nan))
    unit = "nm" if wavelength > 50 else ""
    band = Band(
        name,
        "" if wavelength > 0 else role_named(stated.get("common_name") or name),
        micrometres(wavelength),
        micrometres(float(stated.get("full_width_half_max", math.nan)), unit),
    )
    fills = (float(value) for value in (stated.get("nodata"), stored.nodata) if value is not None)
    scale, offset = float(stated.get("scale", 1)), float(stated.get("offset", 0))
    if not stated.keys() & {"scale", "offset"}:
        scale, offset = stored.checked_scaling()
    channel = Channel(band, scale, offset, tuple({v: 0 for v in fills if not math.isnan(v)}))
    return with_stated_unit(channel, stated.get("unit", stored.unit), label)


def _grid(stored: StoredBand, stated: dict[str, Any]) -> Any:
    """The raster's own, and the item's only where it has none."""
    epsg = stated.get("proj:epsg")
    crs = stated.get("proj:code") or (epsg and f"EPSG:{epsg}") or stated.get("proj:wkt2")
    if stored.grid.crs is not None or not crs or "proj:transform" not in stated:
        return stored.grid
    return make_grid(stored.grid.shape.yx, Affine(*stated["proj:transform"][:6]), crs)
