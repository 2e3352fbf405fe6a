"""The bands in a granule's HDF4 file or its GeoTIFFs."""

import re
from collections.abc import Mapping
from dataclasses import replace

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
from thermotile.readers.aster.grids import corrected_grid, hdf_grids
from thermotile.readers.stac_options import Signer
from thermotile.readers.stored_bands import StoredBand, stored_bands

_DATASET = re.compile(r"(?:ImageData|Band)(\d\d?[NB]?)\b", re.I)
_LAYERS = {"KineticTemperature": "LST", "QA_DataPlane": "QA"}
_GRID_MOVED = (
    "The files take the centres of the corner pixels for their edges; the grid was put back on "
    "whole 15, 30 and 90 m pixels, which moves it by at most half a pixel."
)
_METADATA = re.compile(r"(product|core)metadata", re.I)
_CORRECTED = re.compile(r"AST_?0[79](XT|T)?($|_\d{17})", re.I)


def hdf_bands(url: str, granule: Granule) -> dict[str, StoredBand]:
    """Find an HDF file's bands, by name or as `LST` and `QA`. Add its metadata to `granule`."""
    with open_hdf4(url) as file:
        texts, datasets = file.attributes(), file.datasets()
    for key, text in texts.items():
        if _METADATA.match(key) and isinstance(text, str) and text.strip("\0 \n"):
            granule.add(parse_metadata(text, f"{key} of {shown(url)}"))
    found = {}
    for name, (_, shape, kind, _) in datasets.items():
        match = _DATASET.fullmatch(name)
        key = band_name(match[1]) if match else _LAYERS.get(name)
        if key and len(shape) == 2 and kind in TYPES:
            found[key] = name, shape, TYPES[kind]
    if granule.level == "L1A":
        raise InputError(f"{shown(url)} is L1A, which is not registered or calibrated; use its L1T")
    if _CORRECTED.match("".join(granule.first("SHORTNAME"))) or _CORRECTED.match(granule.name):
        raise InputError(
            f"{shown(url)} is AST_07 or AST_09, which is corrected for the atmosphere and is not "
            "read; use its L1T"
        )
    if "LST" not in found:
        found.pop("QA", None)
    if not found:
        raise InputError(
            f"{shown(url)} is not ASTER L1T, L1B, AST_05 or AST_08: it has none of their bands. "
            "MODIS's MOD11A1, MOD11A2, MYD11A1 and MYD11A2 are read only under NASA's file names"
        )
    shapes = {telescope_of(key): shape for key, (_, shape, _) in found.items()}
    if odd := [key for key, (_, shape, _) in found.items() if shape != shapes[telescope_of(key)]]:
        raise InputError(f"{shown(url)}: band {odd[0]} is not the size of its telescope's others")
    grids = hdf_grids(granule, shapes)
    return {
        key: StoredBand(url, 1, grids[telescope_of(key)], dtype, Hdf4Windows(url, name))
        for key, (name, _, dtype) in found.items()
    }


def geotiff_bands(
    files: Mapping[str, str], granule: Granule, sign: Signer | None, notes: list[str]
) -> dict[str, StoredBand]:
    """Find the bands of GeoTIFFs, by name or as `LST` and `QA`. Add their tags to `granule`."""
    bands = {}
    for key, url in files.items():
        stored = stored_bands(url, sign)
        granule.add(tag_entries(stored[0].tags))
        for name, band in zip(_names(key, stored), stored, strict=True):
            if name:
                true = corrected_grid(band.grid, PIXEL_METRES[telescope_of(name)])
                bands[name] = replace(band, grid=true or band.grid)
                notes += [_GRID_MOVED] if true else []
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
