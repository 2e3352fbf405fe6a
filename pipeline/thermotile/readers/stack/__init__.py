"""Plain stacks: GeoTIFF and other GDAL rasters, gridded netCDF, Zarr, and saved arrays."""

from thermotile.readers.landsat import product_of_stack
from thermotile.readers.options import ReadOptions
from thermotile.readers.product import Product, Source
from thermotile.readers.stack.geotiff import stack_product
from thermotile.readers.stack.names import find
from thermotile.readers.user_metadata import describe

__all__ = ["find", "read"]


def read(source: Source, options: ReadOptions) -> Product:
    kind, step = source.details["kind"], source.details.get("step")
    if kind == "raster":
        return stack_product(source.name, source.details["bands"], options)
    from thermotile.readers.stack.arrays import array_product
    from thermotile.readers.stack.datasets import dataset_bands, dataset_product

    if kind == "array":
        return describe(array_product(source.name, source.url), options)
    product = dataset_product(source.name, source.url, kind, step)
    names = [channel.band.name for raster in product.rasters for channel in raster.channels]
    if not options.bands and any(name.upper().startswith(("SR_B", "ST_B")) for name in names):
        time = options.acquired or product.attrs.get("datetime")
        bands = dataset_bands(source.url, kind, step)
        dated = options.model_copy(update={"acquired": time})
        if bands and isinstance(landsat := product_of_stack(source.name, bands, dated), Product):
            return landsat
    return describe(product, options)
