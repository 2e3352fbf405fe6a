"""An ENVI header's place on Earth. GDAL, which knows ENVI's projections, sees only those lines."""

import math
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import rasterio
from odc.geo.geobox import GeoBox

from thermotile.readers.envi.header import Header, parse_header
from thermotile.readers.rasters import open_raster, raster_grid
from thermotile_store.grid import make_grid

_MAP_KEYS = ("map info", "projection info", "coordinate system string")
_ONE_PIXEL = "ENVI\nsamples = 1\nlines = 1\nbands = 1\ndata type = 1\ninterleave = bsq\n"


def header_grid(header: Header) -> GeoBox:
    """Read the image's grid. With no `map info`, it is pixel positions with no CRS."""
    shape = header.shape[1:]
    if "map info" not in header:
        return make_grid(shape)
    _check_map_info(header)
    with _scratch_image() as path:
        path.write_bytes(b"\0\0")
        text = _ONE_PIXEL + "".join(f"{k} = {{{v}}}\n" for k, v in _map_entries(header).items())
        path.with_suffix(".hdr").write_text(text, encoding="utf-8")
        with open_raster(str(path)) as dataset:
            grid = raster_grid(dataset)
    return GeoBox(shape, grid.affine, grid.crs)


def map_entries(grid: GeoBox) -> dict[str, str]:
    """Write a grid as entries of a header."""
    if grid.crs is None and grid.affine.is_identity:
        return {}
    place = {"transform": grid.affine, "crs": grid.crs and grid.crs.wkt}
    with _scratch_image() as path:
        rasterio.open(path, "w", "ENVI", 1, 1, 1, dtype="uint8", **place).close()
        return _map_entries(parse_header(path.with_suffix(".hdr").read_text("utf-8", "replace")))


def _map_entries(header: Header) -> dict[str, str]:
    return {key: header.text(key) for key in _MAP_KEYS if key in header}


def _check_map_info(header: Header) -> None:
    """Refuse a missing or misspelt number, which GDAL would read as 0."""
    try:
        numbers = [float(item) for item in header.strings("map info")[1:7]]
    except ValueError:
        numbers = []
    if len(numbers) < 6 or not all(map(math.isfinite, numbers)) or not all(numbers[4:]):
        raise header.error(
            f"map info = {{{header.text('map info'):.80}}} must give a projection, a pixel's "
            "column, row, easting and northing, and the pixel's width and height"
        )


@contextmanager
def _scratch_image() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="thermotile-") as folder:
        yield Path(folder, "pixel.img")
