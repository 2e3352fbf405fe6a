"""Plain stacks: GeoTIFF and other GDAL rasters, gridded netCDF, Zarr, and saved arrays."""

from thermotile.readers.options import ReadOptions
from thermotile.readers.product import Product, Source
from thermotile.readers.stack.arrays import array_product
from thermotile.readers.stack.datasets import dataset_product
from thermotile.readers.stack.geotiff import stack_product
from thermotile.readers.stack.names import find
from thermotile.readers.user_metadata import describe

__all__ = ["find", "read"]


def read(source: Source, options: ReadOptions) -> Product:
    kind = source.details["kind"]
    if kind == "raster":
        return stack_product(source.name, source.details["bands"], options)
    if kind == "array":
        return describe(array_product(source.name, source.url), options)
    return describe(dataset_product(source.name, source.url, kind), options)
