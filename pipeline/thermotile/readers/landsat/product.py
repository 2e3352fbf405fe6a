"""A Landsat product from its MTL and its files, wherever they are."""

import re
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

from thermotile.errors import OPTION, InputError
from thermotile.files.archives import shown
from thermotile.readers.band_names import sensor_band
from thermotile.readers.landsat.bands import ATMOSPHERE, Calibration
from thermotile.readers.landsat.mtl import Mtl
from thermotile.readers.landsat.names import PRODUCT_ID
from thermotile.readers.landsat.placement import placed
from thermotile.readers.landsat.quality import quality_rasters
from thermotile.readers.options import ReadOptions
from thermotile.readers.product import Product, Raster
from thermotile.readers.stac_options import Signer
from thermotile.readers.stored_bands import StoredBand, finest_grid, stored_bands
from thermotile.readers.user_metadata import DARK_BELOW_DEGREES, ignored_options
from thermotile.sensors.sensor_file import Sensor, load_sensor
from thermotile_store import urls

_INSTRUMENTS = {4: "tm", 5: "tm", 7: "etm+", 8: "oli-tirs", 9: "oli-tirs"}
_MAIN_ROLES = ("blue", "green", "red", "nir", "swir1", "swir2", "thermal")
_CALIBRATED = re.compile(r"_(toa|bt)_b(and)?\d", re.I)
"""ESPA delivers these as scaled integers, beside the MTL of their Level-1 source."""


def landsat_product(
    mtl: Mtl, files: Mapping[str, str], options: ReadOptions, sign: Signer | None = None
) -> Product:
    """`files` has a URL for each key of `band_key`: B4, SR_B4, ST_TRAD, QA_PIXEL and so on."""
    _ = mtl.satellite  # MSS is refused before its files are opened
    if not files:
        raise InputError(
            f"{mtl.origin} has no band files beside it, such as "
            f"{mtl.text('FILE_NAME_BAND_4') or '..._B4.TIF':.80}; get them into its folder"
        )
    _check_same_product(mtl, files)

    def first_band(url: str) -> StoredBand:
        return stored_bands(url, sign)[0]

    remote = not all(map(urls.is_local, files.values()))
    with ThreadPoolExecutor(8 if remote else 1) as pool:
        stored = dict(zip(files, pool.map(first_band, files.values()), strict=True))
    return _product(mtl, stored, options, ignored_options(options, "sun_elevation", "sun_azimuth"))


def stacked_product(mtl: Mtl, bands: Sequence[StoredBand], options: ReadOptions) -> Product:
    """A product whose bands were put in one file, and are known by description or `--bands`."""
    sensor = load_sensor(f"landsat-{mtl.satellite}")
    names = options.bands or [band.description for band in bands]
    name = shown(bands[0].url)
    if len(names) != len(bands):
        raise InputError(f"{name} has {len(bands)} bands, but {OPTION.bands} names {len(names)}")
    stored = {}
    for label, band in zip(names, bands, strict=True):
        if re.fullmatch(r"SR_B\d|ST_\w+|QA_\w+|BQA", label.upper()):
            stored[label.upper()] = band
        elif not mtl.is_level2 and re.fullmatch(r"(b|band)?[ _]?0?6", label, re.I):
            stored["B6"] = band  # which on Landsat 7 does not say its gain
        elif known := sensor_band(sensor, label):
            stored[known.name] = band
        elif label != "-" and (options.bands or not label):
            raise InputError(
                f"{name}: band {band.index} ({label or 'not described'}) is no known band of "
                f"{sensor.name}; name them in order, as in {OPTION.bands} B2,B3,B4,B5"
            )
    notes = ignored_options(options, "bands", "sun_elevation", "sun_azimuth")
    return _product(mtl, stored, options, notes)


def _check_same_product(mtl: Mtl, files: Mapping[str, str]) -> None:
    """The path, row, date and level in the files' names must be the MTL's."""
    own = mtl.text("LANDSAT_PRODUCT_ID").upper()
    for url in files.values():
        match = PRODUCT_ID.search(urls.basename(url))
        other = match[0].upper() if match else ""
        if len(own) == len(other) == 40 and (own[2:7], own[10:25]) != (other[2:7], other[10:25]):
            raise InputError(f"{mtl.origin} is the MTL of {own}, not of {urls.basename(url)}")


def _product(
    mtl: Mtl, stored: dict[str, StoredBand], options: ReadOptions, notes: list[str]
) -> Product:
    satellite = mtl.satellite
    sensor = load_sensor(f"landsat-{satellite}")
    attrs = _attributes(mtl, sensor, options, notes)
    stored = placed({_current_key(k, satellite): band for k, band in stored.items()}, mtl, notes)
    calibration = Calibration(mtl, sensor, attrs.get("sun_elevation"), notes)
    rasters = (_level2 if mtl.is_level2 else _level1)(stored, calibration)
    if not rasters:
        raise InputError(
            f"{mtl.origin} has none of its image bands beside it, only {', '.join(stored)}"
        )
    rasters = _with_main_bands(rasters)
    used = [r.name for r in rasters if r.target == "image" and not r.extra]
    collection = int(mtl.number("COLLECTION_NUMBER") or 0)
    quality, attrs["masks"] = quality_rasters(stored, satellite, collection, used)
    notes += _missing_bands(sensor, used, mtl, stored)
    attrs["assumptions"] = list(dict.fromkeys(notes))
    name = mtl.text("LANDSAT_PRODUCT_ID") or mtl.text("LANDSAT_SCENE_ID")
    name = name or re.sub(r"_?MTL\..*", "", urls.basename(mtl.origin), flags=re.I) or "landsat"
    rasters += quality
    return Product(name, finest_grid(rasters, mtl.origin), tuple(rasters), attrs)


def _current_key(key: str, satellite: int) -> str:
    """Before 2012, TM and ETM+ files ended in B10 to B80, B61 and B62."""
    if satellite <= 7 and (match := re.fullmatch(r"B([1-8])0|B6([12])", key)):
        key = f"B{match[1]}" if match[1] else f"B6_VCID_{match[2]}"
    return key


def _level1(stored: dict[str, StoredBand], calibration: Calibration) -> list[Raster]:
    mtl = calibration.mtl
    if other := [key for key in stored if key.startswith(("SR_", "ST_"))]:
        raise InputError(
            f"{mtl.origin} is a Level-1 MTL, but {other[0]} is a Level-2 band; get the "
            "Collection 2 Level-2 product with its own MTL"
        )
    if scaled := [b.url for b in stored.values() if _CALIBRATED.search(urls.basename(b.url))]:
        raise InputError(
            f"{shown(scaled[0])} is, by its name, reflectance or temperature already, not the "
            f"product's counts; give it with {OPTION.bands}, {OPTION.quantity} and {OPTION.scale} "
            "as a plain stack, away from the MTL, or use the Level-1 files"
        )
    if mtl.satellite == 7 and "B6" in stored and "B6_VCID_1" not in stored:
        raise InputError(
            f"{shown(stored['B6'].url)} does not say which of Landsat 7's two thermal gains it "
            "holds; name it B6_VCID_1 (low) or B6_VCID_2 (high)"
        )
    return [calibration.level1(n, stored[n]) for n in calibration.sensor.bands if n in stored]


def _level2(stored: dict[str, StoredBand], calibration: Calibration) -> list[Raster]:
    rasters = []
    for name, band in calibration.sensor.bands.items():
        if band.role == "thermal":
            if "ST_TRAD" in stored:
                rasters.append(calibration.thermal_radiance(name, stored["ST_TRAD"]))
            elif name in stored:  # renamed from ST_B10, the only such band of Level-2
                stored = {f"ST_{name.partition('_')[0]}": stored[name]} | stored
        elif band.wavelength < 3 and band.role not in ("pan", "cirrus"):
            found = stored.get(f"SR_{name}") or stored.get(name)
            rasters += [calibration.surface_reflectance(name, found)] if found else []
    keys: list[str] = [key for key in ("ST_B10", "ST_B6", "ST_EMIS", "ST_QA") if key in stored]
    if not (missing := [key for key in ("ST_TRAD", *ATMOSPHERE) if key not in stored]):
        keys += ATMOSPHERE
    elif "ST_TRAD" in stored:
        calibration.notes.append(
            f"Without {', '.join(missing)}, the product's own atmosphere cannot be used."
        )
    return rasters + [calibration.layer(key, stored[key]) for key in keys]


def _with_main_bands(rasters: list[Raster]) -> list[Raster]:
    """ETM+'s high-gain thermal band stands in for a missing low-gain one."""
    names = {raster.name for raster in rasters}
    if "B6_VCID_2" not in names or "B6_VCID_1" in names:
        return rasters

    def as_main(raster: Raster) -> Raster:
        (channel,) = raster.channels
        channel = replace(channel, band=replace(channel.band, role="thermal"))
        return replace(raster, channels=(channel,), extra=False)

    return [as_main(raster) if raster.name == "B6_VCID_2" else raster for raster in rasters]


def _missing_bands(
    sensor: Sensor, used: list[str], mtl: Mtl, stored: dict[str, StoredBand]
) -> list[str]:
    present = {sensor.bands[name].role for name in used} | {
        "thermal" for name in used if name == "B6_VCID_2"
    }
    missing = [b for b in sensor.bands.values() if b.role in _MAIN_ROLES and b.role not in present]
    notes = []
    if mtl.is_level2 and "thermal" not in present:
        missing = [band for band in missing if band.role != "thermal"]
        if mtl.text("PROCESSING_LEVEL").upper() == "L2SR":
            notes.append("An L2SR product has no thermal band; for LST, use its Level-1 product.")
        else:
            result = next((key for key in stored if key.startswith("ST_B")), None)
            why = f": {result} is already a surface temperature, not a radiance" if result else ""
            notes.append(
                f"There is no thermal band{why}. For LST, get the product's ST_TRAD, ST_ATRAN, "
                "ST_URAD and ST_DRAD files, or its Level-1 product."
            )
    if missing:
        names = ", ".join(f"{band.name} ({band.role})" for band in missing)
        notes.append(f"The product has no file for {names}.")
    return notes


def _attributes(mtl: Mtl, sensor: Sensor, options: ReadOptions, notes: list[str]) -> dict[str, Any]:
    attrs: dict[str, Any] = {
        **sensor.attrs,
        "platform": sensor.name,
        "instrument": _INSTRUMENTS[mtl.satellite],
        "level": mtl.text("PROCESSING_LEVEL").upper() or "L1",
        "datetime": mtl.time,
        "view_zenith": abs(mtl.number("ROLL_ANGLE") or 0.0),
        "warped": True,
        "stac": _properties(mtl),
    }
    if (cover := mtl.number("CLOUD_COVER")) is not None and cover >= 0:
        attrs["stated_cloud_cover"] = cover
    if mtl.satellite <= 7:
        attrs["scan_lines"] = 16
    elif not mtl.text("COLLECTION_NUMBER"):
        attrs["doubtful_bands"] = {
            "B11": "Band B11 of a pre-collection product has uncorrected stray light."
        }
    for name, limit in (("sun_elevation", 90), ("sun_azimuth", 360)):
        if (given := getattr(options, name)) is not None:
            attrs[name] = given
        elif mtl.text(name.upper()):
            attrs[name] = mtl.required(name.upper(), -limit, limit)
    if "sun_azimuth" in attrs:
        attrs["sun_azimuth"] %= 360
    if attrs.get("sun_elevation", 90) < DARK_BELOW_DEGREES:
        notes.append("This is a night scene: its reflective bands are radiance, and are not used.")
    return attrs


def _properties(mtl: Mtl) -> dict[str, Any]:
    keys = ("WRS_PATH", "WRS_ROW", "COLLECTION_NUMBER", "COLLECTION_CATEGORY")
    return {
        f"landsat:{key.lower()}": text.zfill(3 if key.startswith("WRS") else 2)
        for key in keys
        if (text := mtl.text(key))
    }
