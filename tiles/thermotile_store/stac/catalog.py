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
from collections.abc import Callable, Iterator
from datetime import datetime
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
_STAMP = "thermotile:items_stamp"
_DESCRIPTION = "Results of thermotile, one item a scene."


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
    links = [
        _link("root", "../catalog.json"),
        _link("parent", "../collection.json"),
        _link("collection", "../collection.json"),
    ]
    item = {**item, "collection": COLLECTION, "links": [*links, *item.get("links", [])]}
    write_json(item_url(root, item["id"]), item)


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


def read_items(root: str) -> Iterator[Item]:
    """Every whole item, by id, a batch at a time. Asset addresses stay relative."""

    def read(url: str) -> Item | None:
        return read_item(root, url.rpartition("/")[2].removesuffix(".json"))

    ids = list(item_stamps(root))
    for start in range(0, len(ids), _BATCH):
        targets = [item_url(root, item_id) for item_id in ids[start : start + _BATCH]]
        yield from filter(None, urls.in_parallel(read, targets))


def is_current(root: str) -> bool:
    """Whether catalog, collection and index describe the items that are there now."""
    stated = read_json(urls.join(root, "catalog.json")).get(_STAMP)
    present = all(urls.exists(urls.join(root, n)) for n in ("collection.json", "index.parquet"))
    return present and stated == _stamp(root)


def rebuild(root: str, seen: Callable[[Item], Item] = lambda item: item) -> bool:
    """Derive catalog, collection and index from the items, each of which passes through `seen`.

    Returns False if a run has committed meanwhile.
    """
    from thermotile_store.stac.index import write_index

    stamp, collection = _stamp(root), _Collection()
    write_index(root, map(collection.add, map(seen, read_items(root))))
    write_json(urls.join(root, "collection.json"), collection.to_dict())
    write_json(urls.join(root, "catalog.json"), _catalog(stamp))
    return _stamp(root) == stamp


def write_json(url: str, value: Any) -> None:
    text = json.dumps(value, indent=1, allow_nan=False, ensure_ascii=False)
    urls.write_bytes(url, text.encode(errors="replace") + b"\n")


def read_json(url: str) -> dict[str, Any]:
    """The object in the file; empty if the file is missing or damaged."""
    try:
        found = json.loads(urls.read_bytes(url))
    except (FileNotFoundError, NotADirectoryError, ValueError):
        return {}
    return found if isinstance(found, dict) else {}


def _stamp(root: str) -> str:
    return hashlib.sha256(json.dumps(item_stamps(root)).encode()).hexdigest()[:16]


def _link(relation: str, href: str, media_type: str = "application/json") -> dict[str, str]:
    return {"rel": relation, "href": href, "type": media_type}


def _catalog(stamp: str) -> dict[str, Any]:
    return {
        "type": "Catalog",
        "stac_version": STAC_VERSION,
        "id": f"{COLLECTION}-catalog",
        "description": _DESCRIPTION,
        "thermotile:format_version": FORMAT_VERSION,
        _STAMP: stamp,
        "links": [_link("root", "./catalog.json"), _link("child", "./collection.json")],
    }


class _Collection:
    """The collection of the items that pass through `add`."""

    def __init__(self) -> None:
        self.ids: list[str] = []
        self.box: list[float] | None = None
        self.times: list[str] = []
        self.platforms: set[str] = set()

    def add(self, item: Item) -> Item:
        self.ids.append(item["id"])
        properties = item["properties"]
        if "platform" in properties:
            self.platforms.add(properties["platform"])
        if properties.get("thermotile:time_known", True):
            keys = ("datetime", "start_datetime", "end_datetime")
            times = self.times + [properties[key] for key in keys if properties.get(key)]
            self.times = [pick(times, key=datetime.fromisoformat) for pick in (min, max)]
        if box := item.get("bbox"):
            box = box if box[0] <= box[2] else [-180, box[1], 180, box[3]]
            old = self.box or box
            self.box = [*map(min, old[:2], box[:2]), *map(max, old[2:], box[2:])]
        return item

    def to_dict(self) -> dict[str, Any]:
        index = {
            "href": "./index.parquet",
            "type": "application/vnd.apache.parquet",
            "title": "All items, as stac-geoparquet",
            "roles": ["collection-mirror"],
        }
        items = (_link("item", f"./items/{i}.json", "application/geo+json") for i in self.ids)
        return {
            "type": "Collection",
            "stac_version": STAC_VERSION,
            "id": COLLECTION,
            "description": _DESCRIPTION,
            "license": "other",
            "thermotile:format_version": FORMAT_VERSION,
            "extent": {
                "spatial": {"bbox": [self.box or [-180, -90, 180, 90]]},
                "temporal": {"interval": [self.times or [None, None]]},
            },
            "summaries": {"platform": sorted(self.platforms)} if self.platforms else {},
            "assets": {"index": index},
            "links": [_link("root", "./catalog.json"), _link("parent", "./catalog.json"), *items],
        }
