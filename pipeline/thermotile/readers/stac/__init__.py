"""STAC as input: items, item collections, static catalogs and APIs.

`documents` and `api` find the items, `sources` makes a scene of each, and `products` reads one.
"""

import re
from collections.abc import Iterable, Iterator

from thermotile.errors import InputError
from thermotile.files.archives import split_query
from thermotile.readers.folder import Folder
from thermotile.readers.options import ReadOptions
from thermotile.readers.product import Product, Source, failed_source
from thermotile.readers.stac.documents import Document, kind_of, load
from thermotile.readers.stac.halves import joined
from thermotile_store import urls

__all__ = ["find", "find_url", "read"]

_JSON = (".json", ".geojson")
_CATALOGS = ("catalog.json", "collection.json")
_FILE_NAME = re.compile(r"\.[a-z][a-z0-9]{1,4}$", re.I)
_STAC_TEXT = re.compile(rb'"(stac_version|stac_extensions|assets)"')


def find_url(url: str, options: ReadOptions) -> Iterable[Source] | None:
    """An API's addresses, which name no file."""
    address = split_query(url)[0]
    if not urls.is_web(url) or address.lower().endswith(_JSON):
        return None
    path = address.split("/", 3)[3:]
    if path and "collections/" not in path[0] and _FILE_NAME.search(path[0]):
        return None
    from thermotile.readers.stac.api import answer

    document = answer(url)
    if document is None or not kind_of(document):
        return None
    return _sources(document, url, options)


def find(folder: Folder) -> Iterator[Source]:
    names = [name for name in folder.candidates() if name.lower().endswith(_JSON)]
    for name in sorted(names, key=lambda name: name not in _CATALOGS):
        if name not in folder.files or (sources := _of_file(folder, name)) is None:
            continue
        folder.has_products = True
        folder.claim([name], *sources)
        if name in _CATALOGS and not folder.named:
            folder.claim_all()  # its links say what belongs to it
        for source in sources:
            folder.claim(beside := _assets_in(folder, source), source)
            # The assets that are not read are no scenes either.
            folder.has_band_files |= bool(beside) and source.details.get("kind") == "landsat"
        yield from sources


def read(source: Source, options: ReadOptions) -> Product:
    from thermotile.readers.stac import products

    return products.read(source, options)


def _of_file(folder: Folder, name: str) -> list[Source] | None:
    """None for JSON of another kind."""
    url = folder.path(name)
    try:
        document = load(url)
        return list(_sources(document, url, folder.options)) if kind_of(document) else None
    except InputError as error:
        if folder.named or _STAC_TEXT.search(folder.head(name).replace(b"\0", b"")):
            return [failed_source(url, str(error))]
        return None


def _sources(document: Document, url: str, options: ReadOptions) -> Iterator[Source]:
    from thermotile.readers.stac.sources import sources_of
    from thermotile.readers.stac.walk import items_of

    return joined(sources_of(items_of(document, url, options), url, options))


def _assets_in(folder: Folder, source: Source) -> set[str]:
    """The files and subfolders that hold a scene's assets, and so are no scenes of their own."""
    top = urls.join(split_query(folder.url)[0], "")
    hrefs = (split_query(a["href"])[0] for a in source.details.get("assets", {}).values())
    paths = (href.removeprefix(top).split("/") for href in hrefs if href.startswith(top))
    return {parts[0] for parts in paths if len(parts) <= 2}
