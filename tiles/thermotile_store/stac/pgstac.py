"""Copy a catalog's items into a pgstac database, for a STAC API to serve."""

import hashlib
import itertools
import json
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

import psycopg
from pypgstac.db import PgstacDB
from pypgstac.load import Loader, Methods
from pypgstac.migrate import Migrate

from thermotile_store import urls
from thermotile_store.stac import derived
from thermotile_store.stac.catalog import CatalogError, Item, item_stamps, read_items, root_of
from thermotile_store.stac.index import STAMP, TIMES, indexed_items
from thermotile_store.stac.search import with_absolute_links
from thermotile_store.times import parse_time

_BATCH = 500
_VERSION = "thermotile:version"
"""In pgstac's column `private`: a digest of the catalog's address and the item's file."""
_STRUCTURE = ("self", "root", "parent", "collection", "item", "child")
_TYPES = {bool: "boolean", int: "number", float: "number", str: "string", list: "array"}
_WRAPPERS = {"number": "to_float", "array": "to_text_array"}


class DatabaseError(OSError):
    """The database cannot be reached or used. The message holds no password."""


@dataclass
class Published:
    collection: str
    items: int = 0
    """How many of the catalog's items the database now has."""
    loaded: int = 0
    """How many of those were new or had changed."""
    skipped: dict[str, str] = field(default_factory=dict)
    """The reason, by item."""


def publish(url: str, dsn: str, collection_id: str | None = None) -> Published:
    """Upsert the collection, its changed items and their queryables. Set up an empty database."""
    root = root_of(url)
    collection = _collection(root, collection_id)
    result = Published(collection["id"])
    with _connected(dsn) as database:
        connection = database.connect()
        if database.version is None:
            Migrate(database).run_migration()
        loader = Loader(database)
        _check_version(loader)
        query = "SELECT content FROM collections WHERE id = %s"
        if earlier := connection.execute(query, [collection["id"]]).fetchone():
            # Its operator may have given it a licence, a title or links.
            extent = _joined_extent(collection["extent"], earlier[0]["extent"])
            collection |= earlier[0] | {"extent": extent}
        loader.load_collections(iter([collection]), Methods.upsert)
        query = "SELECT id, private->>%s FROM items WHERE collection = %s"
        rows: Any = connection.execute(query, [_VERSION, collection["id"]]).fetchall()
        items = _changed(root, dict(rows), result)
        while batch := list(itertools.islice(items, _BATCH)):
            _add_queryables(connection, _property_types(batch))
            loader.load_items(iter(batch), Methods.upsert)
            result.loaded += len(batch)
        result.items += result.loaded
    return result


def _collection(root: str, collection_id: str | None) -> dict[str, Any]:
    url = urls.join(root, "collection.json")
    try:
        collection = json.loads(urls.read_bytes(url))
        name = collection_id or collection["id"]
    except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError):
        raise CatalogError(
            f"{urls.redact(url)} is missing or damaged; give the catalog that a run wrote, or "
            "rebuild it with `thermotile verify`"
        ) from None
    # Several catalogs may feed one collection, so one's index or summaries do not describe it.
    kept = {key: value for key, value in collection.items() if key not in ("assets", "summaries")}
    return {**kept, "id": name, "links": []}


def _joined_extent(new: dict[str, Any], old: dict[str, Any]) -> dict[str, Any]:
    boxes = [extent["spatial"]["bbox"][0] for extent in (new, old)]
    box = [pick(b[i] for b in boxes) for i, pick in enumerate((min, min, max, max))]
    ends = [extent["temporal"]["interval"][0] for extent in (new, old)]
    interval = [
        pick((pair[i] for pair in ends if pair[i]), key=parse_time, default=None)
        for i, pick in enumerate((min, max))
    ]
    return {"spatial": {"bbox": [box]}, "temporal": {"interval": [interval]}}


def _changed(root: str, present: dict[str, str | None], result: Published) -> Iterator[Item]:
    """Yield the items whose version is not the one `present` in the database. Count the rest."""
    is_web = urls.is_web(root)  # a web server cannot list the items
    stamps = {r["id"]: r[STAMP] for r in derived.indexed(root)} if is_web else item_stamps(root)
    versions = {
        item_id: stamp and hashlib.sha256(f"{urls.redact(root)} {stamp}".encode()).hexdigest()[:16]
        for item_id, stamp in stamps.items()
    }
    same = {i for i, version in versions.items() if version and present.get(i) == version}
    result.items += len(same)
    wanted = [item_id for item_id in stamps if item_id not in same]
    for item in indexed_items(root) if is_web else read_items(root, wanted):
        if item["id"] in same:
            continue
        if not item.get("geometry"):
            result.skipped[item["id"]] = "it has no place on Earth, which pgstac needs"
            continue
        item = with_absolute_links(root, item)
        links = [link for link in item["links"] if link["rel"] not in _STRUCTURE]
        private = {_VERSION: versions.get(item["id"])}
        yield {**item, "collection": result.collection, "links": links, "private": private}


def _property_types(items: list[Item]) -> dict[str, str]:
    return {
        name: _TYPES[type(value)]
        for item in items
        for name, value in item["properties"].items()
        if type(value) in _TYPES and name not in TIMES and name != "thermotile:steps"
    }


def _add_queryables(connection: psycopg.Connection[Any], types: dict[str, str]) -> None:
    """Without its type, pgstac may compare a number as text. Definitions already there stay."""
    with connection.transaction():
        connection.execute("SELECT pg_advisory_xact_lock(hashtext('thermotile queryables'))")
        known = {name for (name,) in connection.execute("SELECT name FROM queryables")}
        for name in sorted(types.keys() - known):
            connection.execute(
                "INSERT INTO queryables (name, definition, property_wrapper) VALUES (%s, %s, %s)",
                [name, json.dumps({"type": types[name]}), _WRAPPERS.get(types[name], "to_text")],
            )


def _check_version(loader: Loader) -> None:
    try:
        loader.check_version()
    except psycopg.Error:
        raise
    except Exception as error:  # pypgstac raises nothing narrower
        raise DatabaseError(
            f"{error} Install the matching pypgstac, or upgrade the database: pypgstac migrate"
        ) from None


def parse_dsn(dsn: str) -> dict[str, Any]:
    """libpq's settings. No error quotes the text, in which any part may be a misplaced password."""
    with suppress(psycopg.Error):
        settings: dict[str, Any] = psycopg.conninfo.conninfo_to_dict(dsn)
        names = f"{settings.get('host')} {settings.get('dbname')}"
        if "@" not in names and re.fullmatch(r"[\d,]*", settings.get("port", "")):
            return settings
    raise ValueError(
        "not a connection string; write postgresql://USER:PASSWORD@HOST:PORT/DATABASE, "
        "with any @, / or % in the password percent-encoded"
    )


@contextmanager
def _connected(dsn: str) -> Iterator[PgstacDB]:
    try:
        # pypgstac's pool would hide the reason, and retry a wrong password for half a minute.
        psycopg.connect(**{"connect_timeout": 15, **parse_dsn(dsn)}).close()
        database = PgstacDB(dsn)
        pool = database.get_pool()
        try:
            with database:
                yield database
        finally:
            pool.close()
    except psycopg.Error as error:
        reason = str(error).strip().splitlines()[0]
        raise DatabaseError(f"the pgstac database: {reason:.300}") from None
