"""Read STAC documents at any URL, and follow their links.

They stay plain JSON: the items that USGS ships with its products are too old for pystac.
"""

import json
import posixpath
import re
from typing import Any, NamedTuple
from urllib.parse import unquote, urljoin

from thermotile.errors import InputError
from thermotile.files.archives import shown, split_query
from thermotile.files.text import read_text
from thermotile.readers.stac_options import StacOptions
from thermotile_store import urls

Document = dict[str, Any]

MAX_ITEMS = 200_000
MAX_DOCUMENT_BYTES = 256 * 2**20


class Found(NamedTuple):
    """An item, or why a part of a catalog could not be read."""

    url: str
    """What the item's relative addresses start from."""
    item: Document | InputError
    alone: bool = False
    """The item was an input itself, so nothing else lists the other half of its product."""


def load(url: str) -> Document:
    """A bare list of items becomes a FeatureCollection, and JSON of no use an empty document."""
    try:
        value = json.loads(read_text(url, MAX_DOCUMENT_BYTES))
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"{shown(url)} is not valid JSON ({error!s:.100})") from None
    if isinstance(value, list) and value:
        return {"type": "FeatureCollection", "features": value}
    return value if isinstance(value, dict) else {}


def kind_of(document: Any) -> str | None:
    """`item`, `items`, `catalog`, or None for what is not STAC."""
    if not isinstance(document, dict):
        return None
    if document.get("type") == "Feature":
        return "item" if "assets" in document or "stac_version" in document else None
    if isinstance(features := document.get("features"), list):
        is_stac = any(kind_of(feature) == "item" for feature in features)
        return "items" if is_stac or (not features and "links" in document) else None
    is_catalog = "stac_version" in document or document.get("type") in ("Catalog", "Collection")
    return "catalog" if is_catalog and "links" in document else None


def resolve(href: str, base: str) -> str:
    """`href` as the document at `base` means it. A relative one keeps the base's signature."""
    if href.startswith("file://"):
        return unquote(href.removeprefix("file://"))
    if "://" in href:
        return href
    address, query = split_query(base)
    if urls.is_web(address):
        return urljoin(address, href) + ("" if "?" in href else query)
    if href.startswith("/"):
        return href
    scheme, mark, path = address.rpartition("://")
    return scheme + mark + posixpath.normpath(posixpath.join(posixpath.dirname(path), href)) + query


def links_of(document: Document, relation: str, base: str) -> list[str]:
    """Where the document's links of one kind lead, less those to web pages."""
    links = document.get("links")
    return [
        resolve(link["href"], base)
        for link in (links if isinstance(links, list) else ())
        if isinstance(link, dict)
        and link.get("rel") == relation
        and isinstance(link.get("href"), str)
        and link.get("type") != "text/html"
    ]


def other_half(name: str) -> str:
    """USGS lists a product's reflectance and temperature apart. This turns the id, collection or
    address of one into that of the other, and leaves any other text as it is."""
    swap = str.maketrans("rtRT", "trTR")
    pattern = r"(?<=landsat-c2l2-s)[rt]\b|(?<=_S)[RT](?=(_stac)?(\.json)?($|\?))"
    return re.sub(pattern, lambda match: match[0].translate(swap), name)


def wanted_collections(options: StacOptions) -> list[str]:
    return sorted({*options.collection, *map(other_half, options.collection)})


def check_count(count: int, url: str) -> None:
    if count > MAX_ITEMS:
        raise InputError(f"{shown(url)} has over {MAX_ITEMS:,} items, the limit of a run")
