"""The bands in a granule's HDF4 file or its GeoTIFFs."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
from odc.geo.geobox import GeoBox

from thermotile.errors import OPTION, InputError
from thermotile.files.archives import shown
from thermotile.files.hdf4 import TYPES, Hdf4Windows, open_hdf4
from thermotile.files.odl import parse_metadata
from thermotile.readers.aster.granule import (
    PIXEL_METRES,
    TELESCOPES,
    Granule,
    band_name,
    tag_entries,
    telescope_of,
)
from thermotile.readers.aster.grids import hdf_grids, unshrunk
from thermotile.readers.rasters import RasterWindows
from thermotile.readers.stac_options import Signer
from thermotile.readers.stored_bands import StoredBand, stored_bands
from thermotile_store.grid import Window

_DATASET = re.compile(r"(?:ImageData|Band)(\d\d?[NB]?)\b", re.I)
_METADATA = re.compile(r"(product|core)metadata", re.I)
_CORRECTED = re.compile(r"AST_?0[79](XT|T)?($|_\d{17})", re.I)


@dataclass(frozen=True)
class AsterBand:
    url: str
    grid: GeoBox
    dtype: str
    read: Callable[[Window], np.ndarray]
    fill: tuple[float, ...] = (0,)
    tags: Mapping[str, str] = field(default_factory=dict)
    moved: bool = False
    """The file's grid was wrong, and `grid` is the true one."""


def hdf_bands(url: str, granule: Granule) -> dict[str, AsterBand]:
    """By band name, or `LST`. The file's metadata is added to `granule`."""
    with open_hdf4(url) as file:
        texts, datasets = file.attributes(), file.datasets()
    for key, text in texts.items():
        if _METADATA.match(key) and isinstance(text, str) and text.strip("\0 \n"):
            granule.add(parse_metadata(text, f"{key} of {shown(url)}"))
    found = {}
    for name, (_, shape, kind, _) in datasets.items():
        match = _DATASET.fullmatch(name)
        key = band_name(match[1]) if match else "LST" if name == "KineticTemperature" else None
        if key and len(shape) == 2 and kind in TYPES:
            found[key] = name, shape, TYPES[kind]
    if granule.level == "L1A":
        raise InputError(f"{shown(url)} is L1A, which is not registered or calibrated; use its L1T")
    if _CORRECTED.match("".join(granule.first("SHORTNAME"))) or _CORRECTED.match(granule.name):
        raise InputError(
            f"{shown(url)} is AST_07 or AST_09, which is corrected for the atmosphere and is not "
            "read; use its L1T"
        )
    if not found:
        raise InputError(f"{shown(url)} is no ASTER L1T, L1B, AST_05 or AST_08: it has no bands")
    shapes = {telescope_of(key): shape for key, (_, shape, _) in found.items()}
    if odd := [key for key, (_, shape, _) in found.items() if shape != shapes[telescope_of(key)]]:
        raise InputError(f"{shown(url)}: band {odd[0]} is not the size of its telescope's others")
    grids = hdf_grids(granule, shapes)
    return {
        key: AsterBand(url, grids[telescope_of(key)], dtype, Hdf4Windows(url, name))
        for key, (name, _, dtype) in found.items()
    }


def geotiff_bands(
    files: Mapping[str, str], granule: Granule, sign: Signer | None
) -> dict[str, AsterBand]:
    """By band name, or `LST`. The files' tags are added to `granule`."""
    bands = {}
    for key, url in files.items():
        stored = stored_bands(url, sign)
        granule.add(tag_entries(stored[0].tags))
        for name, band in zip(_names(key, stored), stored, strict=True):
            if name:
                true = unshrunk(band.grid, PIXEL_METRES[telescope_of(name)])
                read = RasterWindows(url, (band.index,), sign)
                grid, moved = true or band.grid, true is not None
                bands[name] = AsterBand(url, grid, band.dtype, read, band.fill(0), band.tags, moved)
    return bands


def _names(key: str, stored: list[StoredBand]) -> list[str | None]:
    matches = [_DATASET.search(band.description) for band in stored]
    if key in TELESCOPES and all(matches):
        return [band_name(match[1]) for match in matches if match]
    usual = TELESCOPES.get(key, (key,))
    if len(stored) != len(usual):
        raise InputError(
            f"{shown(stored[0].url)} has {len(stored)} bands with no names, not the {len(usual)} "
            f"of {key}; say what they are with {OPTION.sensor} aster, {OPTION.bands} and "
            f"{OPTION.quantity}"
        )
    return list(usual)
