"""A Landsat product from its MTL and its files, wherever they are."""

import re
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

from odc.geo.geobox import GeoBox

from thermotile.errors import OPTION, InputError
from thermotile.readers.landsat.bands import Calibration
from thermotile.readers.landsat.contents import is_original
from thermotile.readers.landsat.identity import overpass_time
from thermotile.readers.landsat.keys import PRODUCT_ID, STACK, key_in_label, stack_keys
from thermotile.readers.landsat.mtl import Mtl
from thermotile.readers.landsat.placement import placed
from thermotile.readers.landsat.quality import quality_rasters
from thermotile.readers.options import ReadOptions
from thermotile.readers.product import Product, Raster
from thermotile.readers.rasters import RasterWindows
from thermotile.readers.stac_options import Signer
from thermotile.readers.stored_bands import StoredBand, finest_grid, stored_bands
from thermotile.readers.user_metadata import DARK_BELOW_DEGREES, add_time_and_sun, ignored_options
from thermotile.sensors.sensor_file import Sensor
from thermotile_store import urls

_MAIN_ROLES = ("blue", "green", "red", "nir", "swir1", "swir2", "thermal")
_LOWEST_PRE_COLLECTION_BQA = 2**14
"""Before the collections every pixel had a cloud confidence in bits 14 and 15, unused since."""


def landsat_product(
    mtl: Mtl,
    files: Mapping[str, str],
    options: ReadOptions,
    sign: Signer | None = None,
    sidecars: bool = False,
) -> Product:
    """Make a product. `files` has a URL for each key of `band_key`, or `STACK`.

    `sign` and `sidecars` are as in `stored_bands`.
    """
    _ = mtl.satellite  # MSS is refused before its files are opened
    _check_same_product(mtl, files)
    with ThreadPoolExecutor(8) as pool:
        # A new thread opens PROJ's database again, which only a remote file's wait makes up for.
        each = map if all(map(urls.is_local, files.values())) else pool.map
        opened = list(each(lambda url: stored_bands(url, sign, sidecars), files.values()))
    stored: dict[str, StoredBand] = {}
    for key, bands in zip(files, opened, strict=True):
        first, *others = bands
        # A second band with no name is the alpha band of a GIS.
        is_alpha = len(others) == 1 and others[0].description.lower() in ("", "alpha")
        if key == STACK or (others and not is_alpha):
            stored |= stack_keys(bands, mtl, options)
        else:
            described = key_in_label(first.description) or ""
            stored[described if described.endswith(f"_{key}") else key] = first
    return _product(mtl, stored, options)


def stacked_product(mtl: Mtl, bands: Sequence[StoredBand], options: ReadOptions) -> Product:
    """Make a product of one file's bands, which their descriptions or the options name."""
    return _product(mtl, stack_keys(bands, mtl, options), options)


def _check_same_product(mtl: Mtl, files: Mapping[str, str]) -> None:
    """Refuse files whose names give another path, row, date or level than the MTL."""
    own = mtl.text("LANDSAT_PRODUCT_ID").upper()
    for url in files.values():
        match = PRODUCT_ID.search(urls.basename(url))
        other = match[0].upper() if match else ""
        if len(own) == len(other) == 40 and (own[2:7], own[10:25]) != (other[2:7], other[10:25]):
            raise InputError(f"{mtl.origin} is the MTL of {own}, not of {urls.basename(url)}")


def _product(mtl: Mtl, stored: dict[str, StoredBand], options: ReadOptions) -> Product:
    sensor, notes = mtl.sensor, list(mtl.notes)
    stored = placed(_with_current_keys(stored, mtl, options, notes), mtl, notes)
    attrs = _attributes(mtl, sensor, next(iter(stored.values())).grid, options, notes)
    rasters = _with_main_thermal(Calibration(mtl, sensor, attrs, options, notes).rasters(stored))
    if not rasters:
        raise InputError(f"{mtl.origin} has no image band with data, only {', '.join(stored)}")
    used = [r for r in rasters if r.target == "image" and not r.extra]
    names = [raster.name for raster in used]
    quality, attrs["masks"] = quality_rasters(
        stored, mtl.satellite, _collection(mtl, stored), names
    )
    notes += _missing_bands(sensor, used, mtl, "lst_product" in attrs)
    notes += _unused_options(mtl, stored, options) + _geometry_caveats(mtl)
    attrs["assumptions"] = list(dict.fromkeys(notes))
    name = mtl.text("LANDSAT_PRODUCT_ID") or mtl.text("LANDSAT_SCENE_ID")
    name = name or re.sub(r"_?MTL\..*", "", urls.basename(mtl.origin), flags=re.I) or "landsat"
    rasters = _joined_by_file(rasters) + quality
    return Product(name, finest_grid(rasters, mtl.origin), tuple(rasters), attrs)


def _with_current_keys(
    stored: dict[str, StoredBand], mtl: Mtl, options: ReadOptions, notes: list[str]
) -> dict[str, StoredBand]:
    """Give each band the key that says what it is in this product."""
    thermal = "B10" if mtl.satellite >= 8 else "B6"
    # Beside SR_B4, a plain B10 is Level-1's. With only plain names, the MTL tells the level.
    lost_prefixes = mtl.is_level2 and not any(re.match("S[RT]_B", key) for key in stored)
    if lost_prefixes and any(re.match(r"B\d", key) for key in stored):
        notes.append("The MTL is of Level-2, so the bands were taken to be SR_ and ST_ bands.")
    current = {}
    for key, band in stored.items():
        if mtl.satellite <= 7 and (old := re.fullmatch(r"B([1-8])0|B6([12])", key)):  # before 2012
            key = f"B{old[1]}" if old[1] else f"B6_VCID_{old[2]}"
        if key.partition("_")[0] == thermal and (lost_prefixes or _is_finished(band, options)):
            key = f"ST_{thermal}"
        elif lost_prefixes and re.fullmatch(r"B[1-7]", key):
            key = f"SR_{key}"
        elif mtl.satellite == 7 and key in ("B6", "BT_B6"):
            _check_gain_is_known(key, stored)
            key += "_VCID_1"
        if key not in stored or stored[key] is band:
            current[key] = band
    return current


def _is_finished(band: StoredBand, options: ReadOptions) -> bool:
    """Tell whether the options or its name say that a thermal band is a surface temperature."""
    is_named = re.search(r"(?<![a-z])lst(?![a-z])", band.label, re.I) and not options.quantity
    is_stated = "surface_temperature" in (options.quantity or ())
    return is_stated or bool(
        is_named and band.dtype.startswith("float") and band.sample().high < 400
    )


def _check_gain_is_known(key: str, stored: dict[str, StoredBand]) -> None:
    """Refuse counts of Landsat 7's band 6 that do not say at which gain they were taken."""
    if key == "B6" and "B6_VCID_1" not in stored and stored[key].sample().high <= 255:
        how = "in the file's name" if stored[key].is_alone else f"with {OPTION.bands}"
        raise InputError(
            f"{stored[key].label} does not say which of Landsat 7's two thermal gains it holds; "
            f"call it B6_VCID_1 (low gain) or B6_VCID_2 (high gain) {how}"
        )


def _collection(mtl: Mtl, stored: dict[str, StoredBand]) -> int:
    """Give the collection's number, or 0 for none. With no name to tell, BQA's values do."""
    if mtl.collection is not None:
        return mtl.collection
    return int("BQA" not in stored or not stored["BQA"].sample().high >= _LOWEST_PRE_COLLECTION_BQA)


def _with_main_thermal(rasters: list[Raster]) -> list[Raster]:
    """Let ETM+'s high-gain thermal band stand in for a missing low-gain one."""
    names = {raster.name for raster in rasters}
    if "B6_VCID_2" not in names or "B6_VCID_1" in names:
        return rasters

    def as_main(raster: Raster) -> Raster:
        (channel,) = raster.channels
        channel = replace(channel, band=replace(channel.band, role="thermal"))
        return replace(raster, channels=(channel,), extra=False)

    return [as_main(raster) if raster.name == "B6_VCID_2" else raster for raster in rasters]


def _joined_by_file(rasters: list[Raster]) -> list[Raster]:
    """Join a stack's neighbouring image bands, so that its blocks are decoded once for them all."""

    joined: list[Raster] = []
    for raster in rasters:
        last = joined[-1] if joined else raster
        one, other = last.read, raster.read
        if (
            last is not raster
            and isinstance(one, RasterWindows)
            and isinstance(other, RasterWindows)
            and (one.url, last.extra, last.dtype) == (other.url, raster.extra, raster.dtype)
            and last.target == raster.target == "image"
        ):
            read = replace(one, indexes=(*one.indexes, *other.indexes))
            joined[-1] = replace(last, read=read, channels=last.channels + raster.channels)
        else:
            joined.append(raster)
    return joined


def _missing_bands(sensor: Sensor, used: list[Raster], mtl: Mtl, is_finished: bool) -> list[str]:
    present = {channel.band.role for raster in used for channel in raster.channels}
    notes = []
    if is_finished:
        present |= {"thermal", *(() if used else _MAIN_ROLES)}
    elif mtl.is_level2 and "thermal" not in present:
        present.add("thermal")
        is_l2sr = mtl.text("PROCESSING_LEVEL").upper() == "L2SR"
        remedy = "use its Level-1 product" if is_l2sr else "get its ST_B10 or ST_B6 file"
        notes.append(f"The product has no thermal band; for LST, {remedy}.")
    missing = [b for b in sensor.bands.values() if b.role in _MAIN_ROLES and b.role not in present]
    if missing:
        names = ", ".join(f"{band.name} ({band.role})" for band in missing)
        notes.append(f"The product has no file for {names}.")
    return notes


def _unused_options(mtl: Mtl, stored: dict[str, StoredBand], options: ReadOptions) -> list[str]:
    used = ["nodata", "sun_elevation", "sun_azimuth", *["sensor", "acquired"] * mtl.is_stand_in]
    if not all(is_original(band, mtl) for key, band in stored.items() if re.search(r"B\d", key)):
        used += ["quantity", "scale", "offset", "bands"]
    return ignored_options(options, *used)


def _geometry_caveats(mtl: Mtl) -> list[str]:
    level = mtl.source().text("PROCESSING_LEVEL").upper()
    if level in ("L1GS", "L1G"):
        return [
            f"The scene is {level}: it was placed with no ground control and no terrain model, and "
            "may lie hundreds of metres off. Check it before you compare it with other scenes."
        ]
    if mtl.text("COLLECTION_CATEGORY").upper() == "T2":
        return [
            "The scene is Tier 2: USGS could not show that it lies within 12 m of its place. Check "
            "it before you compare it with other scenes."
        ]
    return []


def _attributes(
    mtl: Mtl, sensor: Sensor, grid: GeoBox, options: ReadOptions, notes: list[str]
) -> dict[str, Any]:
    attrs: dict[str, Any] = {
        **sensor.attrs,
        "platform": sensor.name,
        "instrument": sensor.instrument,
        "level": mtl.text("PROCESSING_LEVEL").upper() or "L1",
        "view_zenith": abs(mtl.number("ROLL_ANGLE") or 0.0),
        "warped": True,
        "stac": _properties(mtl),
    }
    if (cover := mtl.number("CLOUD_COVER")) is not None and cover >= 0:
        attrs["stated_cloud_cover"] = cover
    if mtl.satellite <= 7:
        attrs["scan_lines"] = 16
    elif mtl.collection == 0:
        attrs["doubtful_bands"] = {
            "B11": "Band B11 of a pre-collection product has uncorrected stray light."
        }
    for name, limit in (("sun_elevation", 90), ("sun_azimuth", 360)):
        if getattr(options, name) is None and mtl.text(name.upper()):
            attrs[name] = mtl.required(name.upper(), -limit, limit)
    if time := _time(mtl, grid, notes):
        attrs["datetime"] = time
    add_time_and_sun(attrs, grid, options.model_copy(update={"acquired": None}), notes)
    if "sun_azimuth" in attrs:
        attrs["sun_azimuth"] %= 360
    if attrs.get("sun_elevation", 90) < DARK_BELOW_DEGREES:
        notes.append("This is a night scene: its reflective bands are not used.")
    return attrs


def _time(mtl: Mtl, grid: GeoBox, notes: list[str]) -> str:
    day = mtl.text("DATE_ACQUIRED")
    if not mtl.is_stand_in or mtl.text("SCENE_CENTER_TIME"):
        return mtl.time
    if not day or grid.crs is None:
        return day
    error = "10 minutes" if mtl.satellite >= 8 else "an hour"
    notes.append(
        "There is no MTL file, so the time of day and the sun's position were estimated from "
        f"Landsat's orbit. The time is usually right within {error}."
    )
    return overpass_time(day, mtl.satellite, mtl.number("WRS_ROW"), grid)


def _properties(mtl: Mtl) -> dict[str, Any]:
    keys = ("WRS_PATH", "WRS_ROW", "COLLECTION_NUMBER", "COLLECTION_CATEGORY")
    return {
        f"landsat:{key.lower()}": text.zfill(3 if key.startswith("WRS") else 2)
        for key in keys
        if (text := mtl.text(key)) and text != "00"
    }
