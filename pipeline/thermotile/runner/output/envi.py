"""The image as ENVI: float32, band-sequential, little-endian."""

import math
import re
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from odc.geo.geobox import GeoBox

from thermotile.readers.envi.grid import map_entries
from thermotile.sensors.bands import Band
from thermotile_store.grid import Window, windows

_UNITS = {"toa_reflectance": "TOA reflectance", "surface_reflectance": "surface reflectance"}


def write_envi(
    read: Callable[[Window], np.ndarray],
    grid: GeoBox,
    bands: Sequence[Band],
    tile: int,
    folder: Path,
) -> list[Path]:
    """Write the (band, y, x) values that `read` gives, a tile at a time. Returns both files."""
    data, header = folder / "image.img", folder / "image.hdr"
    height, width = grid.shape
    with data.open("wb") as file:
        for _, (rows, columns) in windows((height, width), tile):
            block = np.ascontiguousarray(read((rows, columns)), "<f4")
            for band, plane in enumerate(block):
                for row, run in enumerate([plane] if width <= tile else plane):
                    file.seek(((band * height + rows.start + row) * width + columns.start) * 4)
                    file.write(run.data)
    lines = [f"{key} = {value}" for key, value in _entries(grid, bands).items()]
    header.write_text("\n".join(["ENVI", *lines, ""]), encoding="utf-8", errors="replace")
    return [data, header]


def _entries(grid: GeoBox, bands: Sequence[Band]) -> dict[str, object]:
    entries: dict[str, object] = {
        "samples": grid.width,
        "lines": grid.height,
        "bands": len(bands),
        "header offset": 0,
        "file type": "ENVI Standard",
        "data type": 4,
        "interleave": "bsq",
        "byte order": 0,
        "data ignore value": "nan",
        **{key: f"{{{value}}}" for key, value in map_entries(grid).items()},
        "band names": _listed([band.name for band in bands]),
    }
    units = {_UNITS.get(band.quantity, band.unit) for band in bands}
    if len(units) == 1 and units != {"1"}:
        entries["data units"] = _plain(units.pop())
    if any(math.isfinite(band.wavelength) for band in bands):
        entries["wavelength units"] = "Nanometers"
        entries["wavelength"] = _listed([f"{band.wavelength * 1000:.10g}" for band in bands])
    if any(math.isfinite(band.fwhm) for band in bands):
        entries["fwhm"] = _listed([f"{band.fwhm * 1000:.10g}" for band in bands])
    if not all(band.usable for band in bands):
        entries["bbl"] = _listed([str(int(band.usable)) for band in bands])
    return entries


def _listed(items: Sequence[str]) -> str:
    """An item a line: GDAL refuses a line of over 10,000 characters."""
    return "{\n " + ",\n ".join(map(_plain, items)) + "}"


def _plain(text: str) -> str:
    """ENVI cannot escape the characters of its own syntax."""
    return " ".join(re.sub(r"[{},=;#]", " ", text).split()) or "_"
