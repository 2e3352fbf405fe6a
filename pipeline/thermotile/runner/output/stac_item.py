"""The STAC item of one result."""

import math
import re
from datetime import UTC, datetime
from typing import Any

import numpy as np
from odc.geo.geobox import GeoBox

from thermotile import __version__, qa
from thermotile.kernels.layer_statistics import statistics
from thermotile.runner.output.zarr_layers import Stored, Tally
from thermotile.scene import plain
from thermotile.sensors.bands import Band
from thermotile.steps.output_grid import pixel_metres
from thermotile_store.footprint import footprint
from thermotile_store.stac.catalog import FORMAT_VERSION, MANIFEST, MULTIHASH, STAC_VERSION, Item

NO_TIME = "1970-01-01T00:00:00Z"
"""STAC needs a time. This stands in where there is none, beside `thermotile:time_known: false`."""

_EXTENSIONS = {
    "proj": "projection/v2.0.0",
    # Version 1 is what stackstac and odc-stac read a scale from.
    "raster": "raster/v1.1.0",
    "classification": "classification/v2.0.0",
    "file": "file/v2.1.0",
    "processing": "processing/v1.2.0",
    "eo": "eo/v2.0.0",
    "view": "view/v1.0.0",
}
_COG = "image/tiff; application=geotiff; profile=cloud-optimized"
_ZARR = "application/vnd.zarr; version=3"
_OTHER_FILES = {
    "thumbnail.png": ("thumbnail", "image/png", "thumbnail", "Quick-look"),
    "report.html": ("report", "text/html", "metadata", "Report"),
    MANIFEST: ("checksums", "text/plain", "metadata", "SHA-256 of the Zarr files"),
}
_INSTRUMENTS = {"oli-tirs": ["oli", "tirs"]}
_MAIN_LAYERS = ("lst", "sst", "aerosol", "emissivity", "fractions")


def describe_results(
    grid: GeoBox, bands: list[Band], attrs: dict[str, Any], layers: list[Stored], tally: Tally
) -> Item:
    """All of the item that the scene and its pixels settle."""
    metres = round(pixel_metres(grid), 6)
    assets = {s.layer.name: _cog_asset(s, bands, tally, metres) for s in layers if s.is_asset}
    place = footprint(grid, tally.corners)
    properties = {
        **_acquisition(attrs),
        **_projection(grid),
        **({"gsd": gsd} if (gsd := _ground_sample(bands, metres)) > 0 else {}),
        **_figures(assets, layers, tally, "cloud" in attrs.get("masks", [])),
        "thermotile:format_version": FORMAT_VERSION,
        "thermotile:place_known": place is not None,
        "thermotile:steps": [
            {key: value for key, value in step.items() if key != "details"}
            for step in attrs.get("steps", [])
        ],
        "thermotile:assumptions": attrs.get("assumptions", []),
    }
    if not properties["thermotile:valid_pixels"]:
        properties["thermotile:assumptions"] = [
            _why_empty(properties["thermotile:flagged_pixels"], math.prod(grid.shape)),
            *properties["thermotile:assumptions"],
        ]
    if "thermal_resolution" in attrs:
        properties["thermotile:thermal_resolution"] = attrs["thermal_resolution"]
    for step in properties["thermotile:steps"]:
        if isinstance(method := step.get("method", step.get("solver")), str):
            properties[f"thermotile:{step['step']}_method"] = method
    return plain(
        {
            "type": "Feature",
            "stac_version": STAC_VERSION,
            "id": attrs["id"],
            "geometry": place and place[0],
            **({"bbox": place[1]} if place else {}),
            "properties": {**properties, **attrs.get("stac", {})},
            "assets": assets,
        }
    )


def _why_empty(flagged: dict[str, int], pixels: int) -> str:
    """Say which flags took all the pixels."""
    if (observed := pixels - flagged.get("fill", 0)) == 0:
        return (
            "The scene has no valid pixel: every pixel is fill, as a band has no measurement there."
        )
    largest = sorted((name for name in flagged if name != "fill"), key=lambda name: -flagged[name])
    shares = [f"{flagged[name] / observed:.0%} {name.replace('_', ' ')}" for name in largest[:3]]
    return (
        "The scene has no valid pixel: its measured pixels are flagged as "
        f"{', '.join(shares) or 'usable'}."
    )


def complete(
    item: Item, href: str, files: dict[str, tuple[str, int]], stores: dict[str, str], lineage: Item
) -> Item:
    """Add the files under `href`, the Zarr stores by asset name, and where the result came from."""
    assets = dict(item["assets"])
    for key, name in stores.items():
        title = "All layers" if key == "zarr" else "The input's rasters, as stored"
        assets[key] = {"href": f"{href}/{name}", "type": _ZARR, "title": title, "roles": ["data"]}
    for name, (digest, size) in files.items():
        key = name.removesuffix(".tif")
        if key not in assets:
            key, media_type, role, title = _OTHER_FILES.get(name) or _envi_file(name)
            assets[key] = {"type": media_type, "title": title, "roles": [role]}
        facts = {"file:checksum": MULTIHASH + digest, "file:size": size}
        assets[key] = {"href": f"{href}/{name}", **assets[key], **facts}
    steps = ", ".join(step["step"] for step in item["properties"]["thermotile:steps"])
    properties = {
        **item["properties"],
        **lineage["properties"],
        "created": datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ"),
        "processing:software": {"thermotile": __version__},
        "processing:lineage": f"Steps: {steps or 'none'}",
    }
    band_keys = (
        key for asset in assets.values() for band in asset.get("bands", []) for key in band
    )
    keys = {*properties, *band_keys, *(key for asset in assets.values() for key in asset)}
    used = {key.partition(":")[0] for key in keys}
    return {
        **item,
        "stac_extensions": [
            f"https://stac-extensions.github.io/{path}/schema.json"
            for prefix, path in _EXTENSIONS.items()
            if prefix in used
        ],
        "properties": properties,
        "assets": assets,
        "links": lineage["links"],
    }


def _envi_file(name: str) -> tuple[str, str, str, str]:
    if name.endswith(".hdr"):
        return "envi_header", "text/plain", "metadata", "ENVI header"
    return "envi", "application/octet-stream", "data", "The image, as ENVI"


def _acquisition(attrs: dict[str, Any]) -> dict[str, Any]:
    times = {k: attrs[k] for k in ("datetime", "start_datetime", "end_datetime") if attrs.get(k)}
    found = {"datetime": None if times else NO_TIME, **times, "thermotile:time_known": bool(times)}
    if attrs.get("platform"):
        found["platform"] = attrs["platform"]
    if attrs.get("instrument"):
        found["instruments"] = _INSTRUMENTS.get(attrs["instrument"], [attrs["instrument"]])
    if (elevation := attrs.get("sun_elevation")) is not None:
        found |= {"view:sun_elevation": elevation, "thermotile:daytime": elevation > 0}
    if (azimuth := attrs.get("sun_azimuth")) is not None:
        found["view:sun_azimuth"] = azimuth % 360
    return found


def _projection(grid: GeoBox) -> dict[str, Any]:
    found: dict[str, Any] = {"proj:code": None, "proj:shape": list(grid.shape)}
    if grid.crs is None:
        return found
    found |= {"proj:transform": list(grid.affine)[:6], "proj:bbox": list(grid.boundingbox)}
    if str(grid.crs).startswith("EPSG:"):
        found["proj:code"] = str(grid.crs)
    else:
        found["proj:wkt2"] = grid.crs.wkt
    return found


def _ground_sample(bands: list[Band], pixel: float) -> float:
    """STAC means the sensor's, however the pixels were resampled. Failing that, the pixel's."""
    return min((band.resolution for band in bands if band.resolution > 0), default=pixel)


def _cog_asset(stored: Stored, image: list[Band], tally: Tally, metres: float) -> dict[str, Any]:
    layer, (scale, offset) = stored.layer, stored.scaling
    assert stored.array is not None
    bands, raster_bands = [], []
    pixel = {"spatial_resolution": metres} if metres > 0 else {}
    for index, label in enumerate(stored.labels or [layer.name]):
        band = image[index] if layer.name == "image" else Band(label, unit=layer.units)
        common: dict[str, Any] = {"data_type": stored.array.dtype, "unit": band.unit}
        if stored.nodata is not None:
            common["nodata"] = "nan" if math.isnan(stored.nodata) else stored.nodata
        entry = {"name": label, **common, "raster:scale": scale, "raster:offset": offset}
        if layer.name in tally.summaries:
            entry["statistics"] = statistics(tally.summaries[layer.name][index], scale, offset)
        if math.isfinite(band.wavelength):
            entry["eo:center_wavelength"] = band.wavelength
        if band.fwhm > 0:
            entry["eo:full_width_half_max"] = band.fwhm
        bands.append(entry)
        raster_bands.append({**common, "scale": scale, "offset": offset, **pixel})
    asset: dict[str, Any] = {"type": _COG, "title": layer.long_name, "roles": ["data"]}
    if layer.name == "qa":
        asset |= {"roles": ["data", "data-mask"], "classification:bitfields": _bitfields()}
    return {**asset, "bands": bands, "raster:bands": raster_bands}


def _bitfields() -> list[dict[str, Any]]:
    return [
        {
            "name": name,
            "description": meaning,
            "offset": bit.bit_length() - 1,
            "length": 1,
            "classes": [{"value": 0, "name": f"not_{name}"}, {"value": 1, "name": name}],
        }
        for bit, (name, meaning) in qa.MEANINGS.items()
    ]


def _figures(
    assets: dict[str, Any], layers: list[Stored], tally: Tally, has_cloud_mask: bool
) -> dict[str, Any]:
    """Statistics to query by. Shares are of the pixels that are not fill."""
    codes = tally.codes["qa"]
    observed = sum(n for code, n in codes.items() if not code & qa.FILL)
    flagged = {
        name: sum(
            n for code, n in codes.items() if code & bit and (bit == qa.FILL or not code & qa.FILL)
        )
        for bit, (name, _) in qa.MEANINGS.items()
    }
    main = next(
        (
            name
            for kind in _MAIN_LAYERS
            for name in assets
            if name.startswith(kind) and (name == kind or kind not in assets)
        ),
        None,
    )
    usable = sum(n for code, n in codes.items() if not code & qa.UNUSABLE)
    valid = assets[main]["bands"][0]["statistics"]["count"] if main else usable
    found: dict[str, Any] = {
        "thermotile:valid_pixels": valid,
        "thermotile:valid_share": round(min(1.0, valid / max(observed, 1)), 6),
        "thermotile:flagged_pixels": {name: n for name, n in flagged.items() if n},
    }
    if has_cloud_mask or flagged["cloud"]:
        found["eo:cloud_cover"] = round(100 * flagged["cloud"] / max(observed, 1), 4)
    for name, asset in assets.items():
        for band in asset["bands"] if name == "fractions" else asset["bands"][:1]:
            label = re.sub(r"\W", "_", band["name"]) + "_fraction" if name == "fractions" else name
            if name != "image" and "mean" in band.get("statistics", {}):
                found[f"thermotile:{label}_mean"] = band["statistics"]["mean"]
    for stored in layers:
        if stored.layer.step and stored.layer.name in tally.codes:
            found |= _quantiles(stored, tally.codes[stored.layer.name])
    return found


def _quantiles(stored: Stored, codes: dict[int, int]) -> dict[str, float]:
    values = sorted(code for code in codes if code != stored.nodata)
    if not values:
        return {}
    below = np.cumsum([codes[value] for value in values])
    scale, offset = stored.scaling
    return {
        f"thermotile:{stored.layer.name}_{name}": round(
            values[np.searchsorted(below, share * below[-1])] * scale + offset, 6
        )
        for name, share in {"min": 0, "median": 0.5, "p95": 0.95, "max": 1}.items()
    }
