"""Find every item in or under a STAC document: in a file, a static catalog or an API."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from thermotile.errors import InputError
from thermotile.files.archives import shown, split_query
from thermotile.readers.stac.documents import (
    Document,
    Found,
    check_count,
    kind_of,
    links_of,
    load,
    wanted_collections,
)
from thermotile.readers.stac_options import StacOptions
from thermotile_store import urls

_BATCH = 64


def items_of(document: Document, url: str, options: StacOptions) -> Iterator[Found]:
    """Every item in or under a document. The options narrow an API's search, and no more."""
    if kind_of(document) == "item":
        return iter([Found(url, document, alone=True)])
    return _walk(document, url, options, {url}, None)


def _walk(
    document: Document, url: str, options: StacOptions, seen: set[str], collection: str | None
) -> Iterator[Found]:
    kind = kind_of(document)
    if kind == "item":
        yield Found(url, {"collection": collection, **document})
    elif kind is None:
        yield Found(url, InputError(f"{shown(url)} is linked from a catalog, but is not STAC"))
    elif _is_served(document, url):
        from thermotile.readers.stac.api import search  # slow to import

        yield from search(document, url, options)
    elif kind == "items":
        check_count(len(document["features"]), url)
        yield from (Found(url, item) for item in document["features"])
    else:
        children = links_of(document, "child", url)
        if document.get("type") == "Collection" or "extent" in document:
            collection = document.get("id")
            wanted = wanted_collections(options)
            if wanted and collection not in wanted and not children:
                return
        items = links_of(document, "item", url)
        check_count(len(items), url)
        linked_to = dict.fromkeys(items + children)
        targets = [target for target in linked_to if target not in seen]
        seen.update(targets)
        for target, linked in _loaded(targets):
            if isinstance(linked, InputError):
                yield Found(target, linked)
            else:
                yield from _walk(linked, target, options, seen, collection)


def _is_served(document: Document, url: str) -> bool:
    """Whether an API gave the document. One that was saved to a file means only what it holds."""
    if not urls.is_web(url):
        return False
    if kind_of(document) == "items":
        return not split_query(url)[0].lower().endswith("json")
    has = partial(links_of, document, base=url)
    return bool(has("search") or has("items") or (has("data") and not has("child")))


def _loaded(targets: list[str]) -> Iterator[tuple[str, Document | InputError]]:
    def attempt(url: str) -> Document | InputError:
        try:
            return load(url)
        except InputError as error:
            return error

    with ThreadPoolExecutor(1 if all(map(urls.is_local, targets)) else 16) as pool:
        for start in range(0, len(targets), _BATCH):
            batch = targets[start : start + _BATCH]
            yield from zip(batch, pool.map(attempt, batch), strict=True)
