"""Check a catalog's files against their checksums, and find what killed runs left."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

from thermotile_store import urls
from thermotile_store.stac import catalog, leases
from thermotile_store.stac.catalog import MANIFEST, MULTIHASH
from thermotile_store.stac.search import matching

_LOOSE = re.compile(r"\.[0-9a-f]{32}\.partial|[0-9a-f]{8}\.lease")


@dataclass(frozen=True)
class Damage:
    item: str
    file: str
    problem: str


def check_item(root: str, item_id: str) -> tuple[int, list[Damage]]:
    """How many of the item's files were read, and which of them are not as written."""
    item = catalog.read_item(root, item_id)
    if item is None:
        return 1, [Damage(item_id, f"items/{item_id}.json", "is not a whole item")]
    expected = {
        catalog.asset_url(root, asset["href"]): asset["file:checksum"].removeprefix(MULTIHASH)
        for asset in item["assets"].values()
        if "file:checksum" in asset
    }
    problems = _compare(expected)
    folder = catalog.data_folder(root, item)
    if urls.join(folder, MANIFEST) not in problems:
        lines = urls.read_bytes(urls.join(folder, MANIFEST)).decode().splitlines()
        shards = {urls.join(folder, n): sha for sha, n in (x.split("  ", 1) for x in lines)}
        expected |= shards
        problems |= _compare(shards)
    if problems and catalog.read_item(root, item_id) != item:  # a run has just replaced it
        return check_item(root, item_id)
    found = [Damage(item_id, url.removeprefix(root + "/"), text) for url, text in problems.items()]
    return len(expected), found


def _compare(expected: dict[str, str]) -> dict[str, str]:
    found = urls.in_parallel(partial(_problem, expected), list(expected))
    return {url: text for url, text in zip(expected, found, strict=True) if text}


def _problem(expected: dict[str, str], url: str) -> str | None:
    try:
        return None if urls.checksum(url)[0] == expected[url] else "differs from its checksum"
    except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
        return "is missing"


def catalog_problems(root: str) -> list[str]:
    """How catalog, collection and index differ from the items.

    Contents are compared, not times, so a faithful copy of a catalog has no problem.
    """
    folders = {item["id"]: _attempt(item) for item in catalog.read_items(root)}
    problems = []
    if not catalog.read_json(urls.join(root, "catalog.json")).get("links"):
        problems.append("catalog.json is missing or damaged")
    if links := catalog.read_json(urls.join(root, "collection.json")).get("links"):
        listed = {urls.basename(link["href"]) for link in links if link.get("rel") == "item"}
        if differ := listed ^ {f"{item_id}.json" for item_id in folders}:
            problems.append(f"collection.json is out of date for {len(differ)} items")
    else:
        problems.append("collection.json is missing or damaged")
    try:
        with matching(root) as matches:
            indexed = {item["id"]: _attempt(item) for item in matches.items()}
    except catalog.CatalogError:
        return [*problems, "index.parquet is missing or damaged"]
    if differ := {item_id for item_id, _ in indexed.items() ^ folders.items()}:
        problems.append(f"index.parquet is out of date for {len(differ)} items")
    return problems


def _attempt(item: catalog.Item) -> str:
    return urls.basename(urls.parent(item["assets"]["zarr"]["href"]))


def leftovers(root: str) -> list[str]:
    """Files and folders that no item has and no live run is writing.

    The order matters: what is listed first was begun under a lease, and once that lease is gone,
    any item that it led to is there. The files of a damaged item are not leftovers.
    """
    attempts = [*_attempts(root, "data"), *_attempts(root, "tmp")]
    loose = [
        urls.join(folder, name)
        for folder in (root, *(urls.join(root, top) for top in ("items", "runs", "tmp")))
        for name in urls.listing(folder)
        if _LOOSE.fullmatch(name)
    ]
    live = tuple(leases.live_runs(root))
    unread = set(catalog.item_stamps(root))
    kept = set()
    for item in catalog.read_items(root):
        kept.add(catalog.data_folder(root, item))
        unread.discard(item["id"])
    kept |= {url for url in attempts if urls.basename(urls.parent(url)) in unread}
    loose = [url for url in loose if url.endswith(leases.SUFFIX) or not live]
    found = [u for u in attempts + loose if u not in kept and not urls.basename(u).startswith(live)]
    # Some object stores go on listing a folder that has been emptied.
    return [url for url in found if urls.is_local(url) or _has_files(url)]


def abandoned_uploads(root: str) -> dict[str, str]:
    """List the unfinished uploads of runs that have ended, as URLs by upload id."""
    try:
        uploads = urls.unfinished_uploads(root)
    except PermissionError:  # listing them is a right of its own
        return {}
    live = tuple(leases.live_runs(root))

    def is_abandoned(url: str) -> bool:
        parts = url.removeprefix(root + "/").split("/")
        if len(parts) > 3 and parts[0] in ("data", "tmp") and catalog.is_attempt(parts[2]):
            return not parts[2].startswith(live)
        return parts == ["index.parquet"] and not live

    return {upload: url for upload, url in uploads.items() if is_abandoned(url)}


def _has_files(url: str) -> bool:
    fs, path = urls.filesystem(url)
    return any(entry["type"] == "file" for entry in urls.retry(fs.find, path, detail=True).values())


def _attempts(root: str, top: str) -> Iterator[str]:
    entries = urls.listing(urls.join(root, top)).items()
    folders = [urls.join(root, top, name) for name, e in entries if e["type"] == "directory"]
    for folder, names in zip(folders, urls.in_parallel(urls.listing, folders), strict=True):
        yield from (urls.join(folder, name) for name in names if catalog.is_attempt(name))
