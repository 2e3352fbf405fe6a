"""Items from a STAC API, through pystac-client."""

import json
from collections.abc import Iterator
from typing import Any
from urllib.parse import parse_qsl

from pystac_client import ItemSearch
from pystac_client.stac_api_io import StacApiIO

from thermotile.errors import OPTION, InputError
from thermotile.files.archives import shown, split_query
from thermotile.readers.area import area_of
from thermotile.readers.stac.documents import (
    MAX_ITEMS,
    Document,
    Found,
    kind_of,
    links_of,
    other_half,
    resolve,
    wanted_collections,
)
from thermotile.readers.stac_options import StacOptions
from thermotile_store import urls, web
from thermotile_store.boxes import split_box
from thermotile_store.times import format_time, parse_interval

_PAGE = 100


class _Connection(StacApiIO):
    """Asks an API with the credentials and retries of any web file. No error quotes a query."""

    def __init__(self, key: str = "") -> None:
        super().__init__(timeout=web.TIMEOUT_SECONDS, max_retries=None)
        self._key = dict(parse_qsl(key.removeprefix("?")))

    def request(
        self,
        href: str,
        method: str | None = None,
        headers: dict[str, str] | None = None,
        parameters: dict[str, Any] | None = None,
    ) -> str:
        own = dict(parse_qsl(split_query(href)[1][1:]))
        query: dict[str, Any] = {name: v for name, v in self._key.items() if name not in own}
        body = parameters if method == "POST" else None
        query |= {} if method == "POST" else parameters or {}

        def ask() -> str:
            with web.reaching(href):
                how: dict[str, Any] = {
                    "params": query,
                    "json": body,
                    "timeout": web.TIMEOUT_SECONDS,
                }
                reply = web.session().request(method or "GET", href, headers=headers, **how)
            if reply.status_code in (400, 422):
                said = urls.redact(" ".join(reply.text.split()))
                raise OSError(f"HTTP status {reply.status_code}: {said:.200}")
            web.check(reply)
            return reply.content.decode()

        try:
            return urls.retry(ask)
        except OSError as error:
            raise InputError(f"the STAC API at {shown(href)} failed ({_reason(error)})") from None


def _reason(error: OSError) -> str:
    if isinstance(error, FileNotFoundError):
        return "HTTP status 404"
    return str(error).partition(" answered with ")[2] or str(error)


def answer(url: str) -> Document | None:
    """Fetch what the address serves, if that is JSON. Nothing else is downloaded."""

    def ask() -> Document | None:
        with web.get(url, Accept="application/json, application/geo+json, */*;q=0.1") as reply:
            content = reply.content if "json" in reply.headers.get("Content-Type", "") else b""
        try:
            return json.loads(content)
        except ValueError:
            return None

    try:
        return urls.retry(ask)
    except OSError as error:
        raise InputError(f"{shown(url)} could not be read ({_reason(error)})") from None


def search(document: Document, url: str, options: StacOptions) -> Iterator[Found]:
    """The items under an API's landing page or collection, or those of a search of one's own."""
    try:
        if kind_of(document) == "items":
            pages = _Connection().get_pages(url, "GET")
        else:
            pages = _pages(document, url, options)
        for page in pages:
            _check_count(page, url)
            for item in page["features"]:
                own = links_of(item, "self", url) if isinstance(item, dict) else []
                yield Found(own[0] if own else url, item)
    except (ValueError, KeyError, AttributeError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"the STAC API at {shown(url)} answered with no list of items") from None


def _pages(document: Document, url: str, options: StacOptions) -> Iterator[Document]:
    connection = _Connection(split_query(url)[1])
    collections, landing = wanted_collections(options), document
    own_items = links_of(document, "items", url)
    if not links_of(document, "search", url):
        if not own_items:
            for collection in _collections(connection, document, url):
                yield from _pages(collection, url, options)
            return
        if collections and document["id"] not in collections:
            return
        collections = sorted({document["id"], other_half(document["id"])})
        roots = links_of(document, "root", url)
        landing = connection.read_json(roots[0]) if roots else {}
    query: dict[str, Any] = {"stac_io": connection, "limit": _PAGE, "datetime": _interval(options)}
    if links_of(landing, "search", url):
        link = _search_link(landing)
        query |= {"url": resolve(link["href"], url), "method": link.get("method", "GET")}
        query |= {"collections": collections or None}
        query |= _cloud_query(landing, options.max_cloud, query["method"])
    else:
        query |= {"url": own_items[0], "method": "GET"}
    # Not every server takes a box across the antimeridian.
    for box in split_box(area.box) if (area := area_of(options)) else [None]:
        yield from ItemSearch(bbox=box, **query).pages_as_dicts()


def _collections(connection: _Connection, landing: Document, url: str) -> Iterator[Document]:
    """Those that serve their own items, of an API with no item search."""
    for page in connection.get_pages(links_of(landing, "data", url)[0], "GET"):
        yield from (found for found in page["collections"] if links_of(found, "items", url))


def _search_link(landing: Document) -> Document:
    """STAC's own, which gives GeoJSON, and not OpenSearch's; by POST, where that is offered."""

    def rank(link: Document) -> tuple[bool, ...]:
        media_type = link.get("type") or "json"
        return "geo+json" in media_type, "json" in media_type, link.get("method") == "POST"

    return max((link for link in landing["links"] if link.get("rel") == "search"), key=rank)


def _interval(options: StacOptions) -> str | None:
    ends = parse_interval(options.datetime or "..")
    return "/".join(format_time(end) if end else ".." for end in ends) if any(ends) else None


def _cloud_query(landing: Document, most: float | None, method: str) -> dict[str, Any]:
    """This only saves pages: every item is tested again when it arrives."""
    classes = " ".join(landing.get("conformsTo", ()))
    if most is None or method != "POST":
        return {}
    if "item-search#query" in classes:
        return {"query": {"eo:cloud_cover": {"lte": most}}}
    if "item-search#filter" in classes and "cql2-json" in classes:
        return {"filter": {"op": "<=", "args": [{"property": "eo:cloud_cover"}, most]}}
    return {}


def _check_count(page: Document, url: str) -> None:
    count = page.get("numberMatched") or page.get("context", {}).get("matched") or 0
    if count > MAX_ITEMS:
        raise InputError(
            f"{count:,} items of {shown(url)} match, over the limit of {MAX_ITEMS:,} a run; "
            f"narrow the search with {OPTION.collection}, {OPTION.aoi} and {OPTION.datetime}"
        )
