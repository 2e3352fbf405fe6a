"""Landsat 4 to 9: Level-1 of every collection, Collection 2 Level-2, ARD and ESPA."""

from collections.abc import Sequence
from dataclasses import replace

from thermotile.errors import InputError
from thermotile.readers.landsat.identity import identify, is_plain_stack, level2_mtl, stand_in_mtl
from thermotile.readers.landsat.keys import are_positions, key_in_label
from thermotile.readers.landsat.mtl import parse_mtl, read_mtl
from thermotile.readers.landsat.names import find
from thermotile.readers.landsat.product import landsat_product, stacked_product
from thermotile.readers.options import ReadOptions
from thermotile.readers.product import Product, Source
from thermotile.readers.stored_bands import StoredBand
from thermotile_store import urls

__all__ = ["find", "landsat_product", "level2_mtl", "product_of_stack", "read", "read_mtl"]


def read(source: Source, options: ReadOptions) -> Product:
    details, files = source.details, source.details["bands"]
    if details["mtl"]:
        mtl = read_mtl(details["mtl"])
        _ = mtl.satellite  # an MTL that cannot be used is the first fault to report
    if details["error"]:
        raise InputError(details["error"])
    if not details["mtl"]:
        mtl = stand_in_mtl(source.name, _names_around(source.url), files, options)
    product = landsat_product(mtl, files, options, sidecars=details["has_sidecars"])
    if others := details["passed_over"]:
        product.attrs["assumptions"].append(
            f"The scene was read from {urls.basename(next(iter(files.values())))} and the files "
            f"named like it. These were not used: {', '.join(others):.300}."
        )
    return replace(product, id=product.id + details["suffix"]) if details["mtl"] else product


def product_of_stack(name: str, bands: Sequence[StoredBand], options: ReadOptions) -> Product | str:
    """Read a file with no MTL beside it as Landsat, if its tags or its band names allow.

    Returns
    -------
    Product or str
        The product. For a file that is to be read as a plain stack: what it lacks to be read as
        Landsat, or an empty string if nothing points to Landsat.
    """
    first = bands[0]
    if "SPACECRAFT_ID" in (text := first.tags.get("MTL", "")):
        if options.quantity or options.scale or options.offset:
            return ""
        return stacked_product(parse_mtl(text, f"the MTL tag of {first.label}"), bands, options)
    labels = options.bands or [band.description for band in bands]
    has_names = options.bands or not are_positions(labels)
    keys = [key for label in labels if has_names and (key := key_in_label(label))]
    around = _names_around(first.url)
    is_level2 = any(key.startswith("ST_") for key in keys)
    if is_plain_stack(keys, options) or (first.is_alone and not keys):
        return ""
    if not (identify(*around) or options.sensor or any("_" in key for key in keys)):
        return ""
    try:
        return stacked_product(stand_in_mtl(name, around, keys, options), bands, options)
    except InputError as error:
        if is_level2:  # as a plain stack, it would lose its quality band and its atmosphere
            raise
        return str(error)


def _names_around(url: str) -> list[str]:
    return [urls.basename(url), urls.basename(urls.parent(url))]
