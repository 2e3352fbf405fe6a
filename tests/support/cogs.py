"""Read the COGs of a whole catalog, on any store."""

import rasterio

from thermotile_store import urls
from thermotile_store.stac import audit, catalog


def checked_cogs(out):
    """Read each COG of each item. Every file of the item must match its checksum."""
    found = {}
    for item in catalog.read_items(out):
        assert not audit.check_item(out, item["id"])[1]
        for name, asset in item["assets"].items():
            if asset["href"].endswith(".tif"):
                content = urls.read_bytes(catalog.asset_url(out, asset["href"]))
                with rasterio.MemoryFile(content) as file, file.open() as source:
                    found.setdefault(item["id"], {})[name] = source.read()
    return found
