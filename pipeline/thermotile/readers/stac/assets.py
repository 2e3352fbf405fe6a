"""Which product an item describes, and which of its assets are read, whoever named them."""

import re
from typing import Any, NamedTuple

from thermotile.errors import InputError
from thermotile.files.archives import shown
from thermotile.readers.aster.names import file_key
from thermotile.readers.landsat.keys import PRODUCT_ID, band_key
from thermotile.readers.stac.documents import Document, resolve
from thermotile.readers.temperature import scenes_of_urls
from thermotile_store import urls

Assets = dict[str, dict[str, Any]]

MTL_KEYS = ("MTL.txt", "MTL.xml", "MTL.json")
SIDECAR_KEYS = ("xml", "cmr")
_ASTER_ID = re.compile(r"(SC:)?AST_(L1|0[58])", re.I)
_TELESCOPES = ("VNIR", "SWIR", "TIR")

_LANDSAT_ID = re.compile(r"L[COTEM]0(\d)_L([12])\w\w_\d{6}_\d{8}", re.I)
_OLI = {
    "coastal": "B1", "blue": "B2", "green": "B3", "red": "B4", "nir08": "B5", "swir16": "B6",
    "swir22": "B7", "pan": "B8", "cirrus": "B9", "lwir11": "B10", "lwir12": "B11",
}  # fmt: skip
_TM = {
    "blue": "B1", "green": "B2", "red": "B3", "nir08": "B4", "swir16": "B5", "lwir": "B6",
    "swir22": "B7", "pan": "B8",
}  # fmt: skip
_TEMPERATURE_LAYERS = ("trad", "urad", "drad", "atran", "emis", "qa")
_RASTER = re.compile(r"\.(g?tiff?|jp2)$", re.I)
_PICTURES = {"thumbnail", "overview", "visual", "graphic"}
_KEPT = ("file:checksum", "updated", "storage:requester_pays")
_BANDS = ("eo:bands", "raster:bands", "bands")
_DESCRIBING = (
    "title", "roles", *_BANDS, "raster:scale", "raster:offset",
    "eo:common_name", "eo:center_wavelength", "eo:full_width_half_max", "nodata", "unit",
    "proj:epsg", "proj:code", "proj:wkt2", "proj:transform",
)  # fmt: skip


class Choice(NamedTuple):
    """One scene of an item."""

    kind: str
    """`landsat`, `aster`, `temperature` or `stack`."""
    name: str
    assets: Assets
    details: dict[str, Any]
    """What else the kind's reader needs."""


def choose(item: Document, base: str, requester_pays: bool) -> list[Choice]:
    """Find the item's scene and the assets to read. A MODIS item has a day and a night scene."""
    name = str(item["id"])
    assets = _once({k: _located(a, base, requester_pays) for k, a in item["assets"].items()})
    by_href = {asset["href"]: asset for asset in assets.values()}
    if scenes := scenes_of_urls(by_href):
        return [
            Choice(
                "temperature",
                scene.name,
                _trimmed({key: by_href[href] for key, href in scene.files.items()}),
                {"product": scene.product, "time": scene.time},
            )
            for scene in scenes
        ]
    product_id = _landsat_id(name, assets)
    if product_id or any(key.lower().startswith("mtl") for key in assets):
        name = product_id or name
        kind, chosen = "landsat", _landsat(assets, name)
    elif _ASTER_ID.match(name) or set(_TELESCOPES) & set(assets):
        kind, chosen = "aster", _aster(assets)
    else:
        kind, chosen = "stack", _with_defaults(_bands(assets), item["properties"])
    if not set(chosen) - {*MTL_KEYS, *SIDECAR_KEYS}:
        raise InputError(
            f"{shown(base)}: none of the item's assets is a band in GeoTIFF or JPEG 2000; "
            f"it has {', '.join(assets) or 'none':.200}"
        )
    return [Choice(kind, name, _trimmed(chosen, *(_DESCRIBING if kind == "stack" else ())), {})]


def _trimmed(assets: Assets, *more: str) -> Assets:
    fields = {"href", *_KEPT, *more}
    return {key: {f: asset[f] for f in fields & asset.keys()} for key, asset in assets.items()}


def _once(assets: Assets) -> Assets:
    """Leave out NASA's second copy of each asset, in a bucket that needs keys of its own."""
    return {k: a for k, a in assets.items() if not (k.startswith("s3_") and k[3:] in assets)}


def _located(asset: dict[str, Any], base: str, requester_pays: bool) -> dict[str, Any]:
    """USGS's web addresses need a login, and it gives its bucket as an alternative."""
    href, in_bucket = resolve(asset["href"], base), asset.get("alternate", {}).get("s3", {})
    if requester_pays and urls.is_web(href):
        return {**asset, "href": href, **in_bucket}
    return {**asset, "href": href, **({"storage:requester_pays": True} if in_bucket else {})}


def _landsat_id(name: str, assets: Assets) -> str | None:
    """Earth Search and Planetary Computer leave the processing date out of an item's id."""
    files = [urls.basename(asset["href"]) for asset in assets.values()]
    found = [match[0] for text in (*files, name) if (match := PRODUCT_ID.match(text))]
    if _LANDSAT_ID.match(name):
        return next((text for text in found if text[:25] == name[:25]), None) or re.sub(
            r"_S[RT]$", "", name
        )
    return found[0] if found else None


def _landsat(assets: Assets, product_id: str) -> Assets:
    """By the key of each file, which its name gives, or else the asset's."""
    chosen: Assets = {}
    for name, asset in assets.items():
        file = urls.basename(asset["href"])
        if match := re.search(r"(?:^|_)MTL\.(txt|xml|json)$", f"{name}\n{file}", re.I | re.M):
            chosen[f"MTL.{match[1].lower()}"] = asset
        elif name.lower() == "mtl":
            chosen[MTL_KEYS[0]] = asset
        elif not _PICTURES & set(asset.get("roles", ())):
            by_file = band_key(file) if PRODUCT_ID.match(file) else None
            if key := by_file or _key_of_name(name, product_id) or band_key(file):
                chosen[key] = asset
    return chosen


def _key_of_name(name: str, product_id: str) -> str | None:
    name, match = name.lower().removesuffix(".tif"), _LANDSAT_ID.match(product_id)
    if name in _TEMPERATURE_LAYERS and match and match[2] == "2":
        return f"ST_{name.upper()}"
    if not match or not (band := (_OLI if int(match[1]) >= 8 else _TM).get(name)):
        return band_key(f"{name}.tif")
    return band if match[2] == "1" else ("ST_" if "lwir" in name else "SR_") + band


def _aster(assets: Assets) -> Assets:
    """Key the rasters by telescope, as Planetary Computer does, or else by their files' names."""
    files = {urls.basename(asset["href"]): asset for asset in assets.values()}
    chosen = {name.upper(): a for name, a in assets.items() if name.upper() in _TELESCOPES}
    chosen = chosen or {key: asset for name, asset in files.items() if (key := file_key(name))}
    if len(chosen) > 1:
        chosen.pop("HDF", None)  # a GeoTIFF is read in parts, and an HDF file only whole
    for key, suffix in zip(SIDECAR_KEYS, (".xml", ".cmr.json"), strict=True):
        named = (asset for name, asset in files.items() if name.lower().endswith(suffix))
        if found := assets.get(key) or next(named, None):
            chosen[key] = found
    return chosen


def _bands(assets: Assets) -> Assets:
    """The rasters that say which bands they hold, each band once; failing that, all rasters."""
    rasters = {
        name: asset
        for name, asset in assets.items()
        if (_RASTER.search(urls.basename(asset["href"])) or "tiff" in asset.get("type", ""))
        and not _PICTURES & {name, *asset.get("roles", ())}
    }
    chosen: Assets = {}
    taken: set[tuple[Any, ...]] = set()
    for name, asset in rasters.items():
        bands = [band for band in bands_of(asset) if "common_name" in band or "wavelength" in band]
        keys = {
            (band.get("common_name"), band.get("wavelength"), band.get("name")) for band in bands
        }
        if keys - taken:
            chosen[name] = asset
            taken |= keys
    return chosen or rasters


def _with_defaults(assets: Assets, properties: dict[str, Any]) -> Assets:
    """An item's properties hold for each asset. Its bands may be those of all assets together."""
    shared = ["nodata", "unit", "raster:scale", "raster:offset"]
    if len(assets) == 1 and not any(name in asset for asset in assets.values() for name in _BANDS):
        shared += _BANDS
    defaults = {name: properties[name] for name in shared if name in properties}
    return {key: defaults | asset for key, asset in assets.items()}


def bands_of(asset: dict[str, Any]) -> list[dict[str, Any]]:
    """What STAC 1.0's `eo:bands` and `raster:bands`, or 1.1's `bands`, say of each band."""
    lists = [asset.get(name) or [] for name in _BANDS]
    shared = {k: v for k, v in asset.items() if ":" in k or k in ("nodata", "unit")}
    bands = []
    for index in range(max(1, *map(len, lists))):
        band: dict[str, Any] = {}
        for fields in (shared, *(entries[index] for entries in lists if index < len(entries))):
            band |= {re.sub(r"^(eo:|raster:)?(center_)?", "", k): v for k, v in fields.items()}
        bands.append({key: value for key, value in band.items() if value is not None})
    return bands
