"""ASTER: L1T and L1B radiance, AST_08 temperature and AST_05 emissivity, in HDF4 or GeoTIFF."""

from collections.abc import Mapping, Sequence
from typing import Any

from thermotile.readers.aster.granule import Granule, read_sidecar
from thermotile.readers.aster.names import find
from thermotile.readers.options import ReadOptions
from thermotile.readers.product import Product, Source
from thermotile.readers.stac_options import Signer

__all__ = ["aster_product", "find", "read"]


def read(source: Source, options: ReadOptions) -> Product:
    return aster_product(source.name, source.details["bands"], source.details["sidecars"], options)


def aster_product(
    name: str,
    files: Mapping[str, str],
    sidecars: Sequence[str],
    options: ReadOptions,
    sign: Signer | None = None,
    stated: Mapping[str, Any] | None = None,
) -> Product:
    """Open a granule.

    Parameters
    ----------
    name
        The granule's id.
    files
        A URL for each key of `names.file_key`.
    sidecars
        The URLs of its metadata files.
    options
        What the user said of the input.
    sign
        Signs each GeoTIFF's URL when it is read.
    stated
        Scene attributes from a catalog, used where the granule has none.
    """
    from thermotile.readers.aster.files import geotiff_bands, hdf_bands
    from thermotile.readers.aster.product import granule_product

    granule, notes = Granule(name), list[str]()
    if "HDF" in files:
        bands = hdf_bands(files["HDF"], granule)
    else:
        bands = geotiff_bands(files, granule, sign, notes)
    for url in sidecars:
        granule.add(read_sidecar(url))
    return granule_product(granule, bands, options, stated or {}, notes)
