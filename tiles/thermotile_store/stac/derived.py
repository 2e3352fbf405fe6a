"""Derive the index, the collection and the catalog from the items.

New items are appended to the index, so a large catalog is not read again. An item that was replaced
or removed, or one that needs a new column, makes the index be written anew.
"""

from collections.abc import Callable
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from thermotile_store import urls
from thermotile_store.stac import catalog, index
from thermotile_store.stac.catalog import COLLECTION, FORMAT_VERSION, STAC_VERSION, link
from thermotile_store.stac.search import Matches, matching
from thermotile_store.times import format_time

_DESCRIPTION = "Results of thermotile, one item a scene."
_ALWAYS_ANEW = 200
"""An index of no more items than this is small enough to write anew, in order of time."""


def update(
    root: str,
    stamps: dict[str, str] | None = None,
    anew: bool = False,
    also: Callable[[Matches], None] | None = None,
) -> None:
    """Make the derived files describe the items that have these stamps, or else all items.

    Only new items are read, unless `anew`. `also` is called with all rows of the new index.
    """
    stamps = catalog.item_stamps(root) if stamps is None else stamps
    with index.working_copy(root, anew) as here:
        known = {} if anew else {row["id"]: row[index.STAMP] for row in indexed(here)}
        new = [item_id for item_id in stamps if item_id not in known]
        can_append = len(known) > max(_ALWAYS_ANEW, len(new)) and known.items() <= stamps.items()
        if not (can_append and index.append_to_index(here, catalog.read_items(root, new), stamps)):
            index.write_index(here, catalog.read_items(root, list(stamps)), stamps)
        with matching(here) as matches:
            collection = _collection(matches)
            if also is not None:
                also(matches)
    catalog.write_json(urls.join(root, "collection.json"), collection)
    catalog.write_json(urls.join(root, "catalog.json"), _catalog(stamps))


def indexed(root: str, *properties: str) -> list[dict[str, Any]]:
    """List each indexed item's id, stamp and these properties. Empty if there is no sound index."""
    try:
        with matching(root) as matches:
            names = ["id", index.STAMP, *properties]
            columns = [matches.column(name).to_pylist() for name in names]
    except catalog.CatalogError:
        return []
    return [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]


def _catalog(stamps: dict[str, str]) -> dict[str, Any]:
    return {
        "type": "Catalog",
        "stac_version": STAC_VERSION,
        "id": f"{COLLECTION}-catalog",
        "description": _DESCRIPTION,
        "thermotile:format_version": FORMAT_VERSION,
        catalog.ITEMS_STAMP: catalog.joint_stamp(stamps),
        "links": [link("root", "./catalog.json"), link("child", "./collection.json")],
    }


def _collection(matches: Matches) -> dict[str, Any]:
    ids = sorted(matches.column("id").to_pylist())
    platforms = sorted(set(matches.column("platform").to_pylist()) - {None})
    columns = [matches.column(name) for name in ("datetime", "start_datetime", "end_datetime")]
    boxes = matches.column("bbox").drop_null()
    # Without a zone, Arrow needs no time zone database.
    times = pa.concat_arrays([c.cast(pa.timestamp("us"), safe=False) for c in columns]).drop_null()
    interval = [format_time(end(times).as_py()) if len(times) else None for end in (pc.min, pc.max)]
    box = [-180, -90, 180, 90]
    if len(boxes):
        ends = zip((pc.min, pc.min, pc.max, pc.max), index.CORNERS, strict=True)
        box = [end(pc.struct_field(boxes, corner)).as_py() for end, corner in ends]
    mirror = {
        "href": "./index.parquet",
        "type": "application/vnd.apache.parquet",
        "title": "All items, as stac-geoparquet",
        "roles": ["collection-mirror"],
    }
    items = (link("item", f"./items/{i}.json", "application/geo+json") for i in ids)
    return {
        "type": "Collection",
        "stac_version": STAC_VERSION,
        "id": COLLECTION,
        "description": _DESCRIPTION,
        "license": "other",
        "thermotile:format_version": FORMAT_VERSION,
        "extent": {"spatial": {"bbox": [box]}, "temporal": {"interval": [interval]}},
        "summaries": {"platform": platforms} if platforms else {},
        "assets": {"index": mirror},
        "links": [link("root", "./catalog.json"), link("parent", "./catalog.json"), *items],
    }
