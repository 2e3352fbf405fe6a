"""Plain stacks: rasters that no product's metadata describes."""

from collections.abc import Iterator

from thermotile.readers.folder import ANCILLARY, Folder
from thermotile.readers.landsat import parse_mtl, stacked_product
from thermotile.readers.options import ReadOptions
from thermotile.readers.product import Product, Source
from thermotile.readers.stored import stored_bands


def find(folder: Folder) -> Iterator[Source]:
    for name in folder.candidates():
        if name.lower().endswith((".tif", ".tiff")) and not ANCILLARY.search(name):
            yield folder.source("stack", name.rpartition(".")[0], [name])


def read(source: Source, options: ReadOptions) -> Product:
    bands = stored_bands(source.url)
    return stacked_product(parse_mtl(bands[0].tags["MTL"], source.url), bands, options)
