"""The layers of a MODIS tile in HDF-EOS, on its sinusoidal grid."""

from affine import Affine
from odc.geo.geobox import GeoBox

from thermotile.errors import InputError
from thermotile.files.archives import shown
from thermotile.files.hdf4 import TYPES, Hdf4Windows, open_hdf4
from thermotile.files.odl import parse_metadata, to_number
from thermotile.readers.product_table import ProductEntry
from thermotile.readers.stac_options import Signer
from thermotile.readers.stored_bands import StoredBand
from thermotile_store.grid import make_grid

_SINUSOIDAL = "+proj=sinu +lon_0=0 +x_0=0 +y_0=0 +R=6371007.181 +units=m +no_defs"


def granule_layers(url: str, entry: ProductEntry, sign: Signer | None) -> dict[str, StoredBand]:
    """Find the product's layers among the file's data sets, by their keys in `entry`."""
    with open_hdf4(sign(url) if sign else url) as file:
        structure, datasets = file.attributes().get("StructMetadata.0"), file.datasets()
    stored = {}
    for name, (_, shape, kind, _) in datasets.items():
        if (key := entry.layer_named(name)) and len(shape) == 2 and kind in TYPES:
            grid = _grid(str(structure or ""), shape, shown(url))
            stored[key] = StoredBand(url, 1, grid, TYPES[kind], Hdf4Windows(url, name, sign))
    if "lst" not in stored:
        raise InputError(f"{shown(url)} has no {entry.layers['lst'].names[0]}; get the whole file")
    return stored


def _grid(structure: str, shape: list[int], origin: str) -> GeoBox:
    stated = {e.key: e.values for e in parse_metadata(structure, f"the grid's record in {origin}")}
    keys = ("UPPERLEFTPOINTMTRS", "LOWERRIGHTMTRS", "YDIM", "XDIM")
    numbers = [to_number(text, key, origin) for key in keys for text in stated.get(key, ())]
    if stated.get("PROJECTION") != ("GCTP_SNSOID",) or numbers[4:] != list(shape):
        raise InputError(
            f"{origin} is not on MODIS's sinusoidal grid, or was cut without its metadata; use "
            "the original file, or GeoTIFFs from AppEEARS"
        )
    left, top, right, bottom, height, width = numbers
    transform = Affine((right - left) / width, 0, left, 0, (bottom - top) / height, top)
    return make_grid((shape[0], shape[1]), transform, _SINUSOIDAL)
