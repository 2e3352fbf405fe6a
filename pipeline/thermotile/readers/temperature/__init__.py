"""The surface temperature products of ECOSTRESS and MODIS, as `products.toml` declares them."""

from collections.abc import Iterable

from thermotile.errors import InputError
from thermotile.readers.options import ReadOptions
from thermotile.readers.product import Product, Source
from thermotile.readers.product_table import products
from thermotile.readers.stac_options import Signer
from thermotile.readers.stored_bands import stored_bands
from thermotile.readers.temperature.names import SceneFiles, find, scenes_among

__all__ = ["find", "read", "scenes_of_urls", "temperature_product"]


def read(source: Source, options: ReadOptions) -> Product:
    return temperature_product(SceneFiles(**source.details["scene"]), options)


def scenes_of_urls(addresses: Iterable[str]) -> list[SceneFiles]:
    """Find the scenes that these files make, by their names. A MODIS granule makes two."""
    return [scene for scene in scenes_among(addresses) if scene.has_temperature]


def temperature_product(
    scene: SceneFiles, options: ReadOptions, sign: Signer | None = None
) -> Product:
    """Open a scene's files, each through `sign` if it is given."""
    from thermotile.readers.stack.datasets import dataset_bands
    from thermotile.readers.temperature.granules import granule_layers
    from thermotile.readers.temperature.product import layered_product

    entry = products()[scene.product]
    if not scene.has_temperature:
        raise InputError(
            f"{scene.name} has no {entry.layers['lst'].names[0]} file, only its "
            f"{' and '.join(scene.files)} layers; get that file into the same folder"
        )
    if url := scene.files.get("granule"):
        stored = granule_layers(url, entry, sign)
    elif url := scene.files.get("series"):
        bands = dataset_bands(url, "netcdf", scene.step)
        stored = {key: band for band in bands if (key := entry.layer_named(band.description))}
    else:
        stored = {key: stored_bands(url, sign)[0] for key, url in scene.files.items()}
    return layered_product(scene.name, entry, stored, scene.time, options)
