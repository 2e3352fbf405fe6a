"""A static STAC catalog, in which writing an item is the commit.

    catalog.json, collection.json, index.*          derived from the items
    items/<id>.json
    data/<id>/<attempt>/                            the assets; never written twice
    tmp/<id>/<attempt>/                             ingested tiles, until the commit
    tmp/<run>.lease                                 while a run lasts
    runs/<time>.json

Every attempt at a scene has its own folder, so neither a second run nor a task that outlives its
run can touch the files of a committed item.
"""

import contextlib
import hashlib
import json
import os
import re
import uuid
from collections.abc import Iterator, Sequence
from typing import Any

from thermotile_store import urls

Item = dict[str, Any]

FORMAT_VERSION = 1
STAC_VERSION = "1.1.0"
COLLECTION = "thermotile"

MANIFEST = "checksums.sha256"
"""Lists the files of an item's Zarr stores, as `sha256sum --check` reads them."""

MULTIHASH = "1220"
"""What starts a `file:checksum`: 0x12 is SHA-256, of 0x20 bytes."""

_BATCH = 64
ITEMS_STAMP = "thermotile:items_stamp"


class CatalogError(OSError):
    """A catalog is damaged, is not ours, or is of a later format."""


def safe_id(text: str) -> str:
    """An id that is also a harmless file name, and differs for different texts."""
    safe = re.sub(r"[^\w.+-]+", "_", text).strip("._")[:100]
    while len(safe.encode()) > 200:
        safe = safe[:-1]
    if safe and safe == text.replace(" ", "_"):
        return safe
    return f"{safe or 'scene'}-{hashlib.sha256(text.encode(errors='replace')).hexdigest()[:8]}"


def new_attempt(run: str) -> str:
    return f"{run}-{uuid.uuid4().hex[:8]}"


def is_attempt(name: str) -> bool:
    """Whether we made a folder of this name. Users may keep their own under `data` and `tmp`."""
    return bool(re.fullmatch(r"[0-9a-f]{8}-[0-9a-f]{8}", name))


def discard(*folders: str) -> None:
    """Remove attempts' folders, and on a disk their parents if that leaves them empty."""
    for folder in folders:
        urls.remove(folder)
        if urls.is_local(folder) and is_attempt(urls.basename(folder)):
            with contextlib.suppress(OSError):
                os.rmdir(urls.parent(folder))


def root_of(url: str) -> str:
    """The catalog's folder, given that or one of the files in it."""
    url = urls.normalise(url)
    in_root = urls.basename(url) in ("catalog.json", "collection.json", "index.parquet")
    return urls.parent(url) if in_root else url


def item_url(root: str, item_id: str) -> str:
    return urls.join(root, "items", f"{item_id}.json")


def asset_url(root: str, href: str) -> str:
    """Where an asset of one of the catalog's items is."""
    path = href.removeprefix("../")
    if not href.startswith("../") or ".." in path.split("/"):
        raise CatalogError(f"the asset {href!r} lies outside its catalog")
    return urls.join(root, path)


def data_folder(root: str, item: Item) -> str:
    """The folder of the attempt that the item commits."""
    return urls.parent(asset_url(root, item["assets"]["zarr"]["href"]))


def check_version(found: object, what: str) -> None:
    if isinstance(found, int) and found > FORMAT_VERSION:
        raise CatalogError(
            f"{what} has format version {found}, and this thermotile reads up to "
            f"{FORMAT_VERSION}; upgrade thermotile"
        )


def is_ours(root: str) -> bool:
    if found := read_json(urls.join(root, "catalog.json")):
        return "thermotile:format_version" in found
    items = (read_item(root, item_id) for item_id in list(item_stamps(root))[:5])
    return any(item and "thermotile:format_version" in item["properties"] for item in items)


def check_writable(root: str) -> None:
    """Refuse a folder that holds someone else's catalog, which a rebuild would replace."""
    for name in ("catalog.json", "collection.json"):
        found = read_json(urls.join(root, name))
        if found and "thermotile:format_version" not in found:
            raise CatalogError(
                f"{urls.join(root, name)} is not thermotile's; write to another folder"
            )
        check_version(found.get("thermotile:format_version"), urls.join(root, name))


def write_item(root: str, item: Item) -> None:
    urls.write_bytes(item_url(root, item["id"]), encode_item(item))


def encode_item(item: Item) -> bytes:
    """Give the content of the item's file, with its links into the catalog."""
    links = [
        link("root", "../catalog.json"),
        link("parent", "../collection.json"),
        link("collection", "../collection.json"),
    ]
    return _encode({**item, "collection": COLLECTION, "links": [*links, *item.get("links", [])]})


def item_stamps(root: str) -> dict[str, str]:
    """What changes with each item, by id."""
    entries = sorted(urls.listing(urls.join(root, "items")).items())
    return {n.removesuffix(".json"): urls.stamp(e) for n, e in entries if n.endswith(".json")}


def read_item(root: str, item_id: str) -> Item | None:
    """The item, or None if it is gone or damaged."""
    item = read_json(item_url(root, item_id))
    if (
        item.get("id") != item_id
        or "zarr" not in item.get("assets", {})
        or "properties" not in item
    ):
        return None
    check_version(item["properties"].get("thermotile:format_version"), item_url(root, item_id))
    return item


def read_items(root: str, ids: Sequence[str] | None = None) -> Iterator[Item]:
    """Read these items, or all, a batch at a time. Damaged ones are left out."""

    def read(url: str) -> Item | None:
        return read_item(root, url.rpartition("/")[2].removesuffix(".json"))

    ids = list(item_stamps(root)) if ids is None else ids
    for start in range(0, len(ids), _BATCH):
        targets = [item_url(root, item_id) for item_id in ids[start : start + _BATCH]]
        yield from filter(None, urls.in_parallel(read, targets))


def is_current(root: str, stamps: dict[str, str]) -> bool:
    """Tell whether catalog, collection and index describe the items that have these stamps."""
    stated = read_json(urls.join(root, "catalog.json")).get(ITEMS_STAMP)
    present = all(urls.exists(urls.join(root, n)) for n in ("collection.json", "index.parquet"))
    return present and stated == joint_stamp(stamps)


def write_json(url: str, value: Any) -> None:
    urls.write_bytes(url, _encode(value))


def _encode(value: Any) -> bytes:
    text = json.dumps(value, indent=1, allow_nan=False, ensure_ascii=False)
    return text.encode(errors="replace") + b"\n"


def read_json(url: str) -> dict[str, Any]:
    """The object in the file; empty if the file is missing or damaged."""
    try:
        found = json.loads(urls.read_bytes(url))
    except (FileNotFoundError, NotADirectoryError, ValueError):
        return {}
    return found if isinstance(found, dict) else {}


def joint_stamp(stamps: dict[str, str]) -> str:
    return hashlib.sha256(json.dumps(stamps).encode()).hexdigest()[:16]


def link(relation: str, href: str, media_type: str = "application/json") -> dict[str, str]:
    return {"rel": relation, "href": href, "type": media_type}
