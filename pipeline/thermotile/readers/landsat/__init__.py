"""Landsat 4 to 9: Level-1 of every collection, and Collection 2 Level-2."""

from dataclasses import replace

from thermotile.errors import InputError
from thermotile.files.archives import shown
from thermotile.readers.landsat.mtl import level2_mtl, parse_mtl, read_mtl
from thermotile.readers.landsat.names import find
from thermotile.readers.landsat.product import landsat_product, stacked_product
from thermotile.readers.options import ReadOptions
from thermotile.readers.product import Product, Source
from thermotile.readers.stored_bands import stored_bands
from thermotile_store import urls

__all__ = [
    "find",
    "landsat_product",
    "level2_mtl",
    "parse_mtl",
    "read",
    "read_mtl",
    "stacked_product",
]


def read(source: Source, options: ReadOptions) -> Product:
    details = source.details
    if details["mtl"] is None:
        raise InputError(
            f"the MTL file is missing from {shown(urls.parent(source.url))}, so the bands cannot "
            f"be calibrated; put {source.name}_MTL.txt (or .xml or .json) beside them"
        )
    mtl = read_mtl(details["mtl"])
    if details["stack"] and len(bands := stored_bands(details["stack"])) > 1:
        return stacked_product(mtl, bands, options)
    product = landsat_product(mtl, details["bands"], options)
    return replace(product, id=product.id + details["suffix"])
