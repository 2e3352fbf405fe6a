"""STAC items to scenes: filtered, and cut down to what is read."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from typing import Any

import shapely

from thermotile.errors import OPTION, InputError
from thermotile.files.archives import shown
from thermotile.readers.area import Area, area_of
from thermotile.readers.product import Source, failed_source
from thermotile.readers.stac.assets import choose
from thermotile.readers.stac.documents import (
    Document,
    Found,
    check_count,
    kind_of,
    links_of,
    load,
    other_half,
    resolve,
    wanted_collections,
)
from thermotile.readers.stac.halves import digest
from thermotile.readers.stac_options import StacOptions
from thermotile_store import urls
from thermotile_store.stores import as_input
from thermotile_store.times import parse_time

_KEPT = re.compile(
    r"(start_|end_)?datetime|updated|instruments|(eo:)?platform|(view|eo):(sun_\w+|off_nadir)"
    r"|proj:(epsg|code|wkt2|transform)|landsat:(wrs_(path|row)|collection_\w+)"
)
_MALFORMED = (KeyError, TypeError, AttributeError, ValueError, shapely.errors.ShapelyError)


def sources_of(found: Iterable[Found], origin: str, options: StacOptions) -> Iterator[Source]:
    """A Source for each item that passes the filters. If none does, one that says so."""
    area = area_of(options)
    listing = cache(partial(_listing, options=options))
    count = given = 0
    for count, (url, item, _) in enumerate(_with_other_halves(found), 1):
        check_count(count, origin)
        try:
            if isinstance(item, InputError):
                raise item
            if not _passes(item, options, area):
                continue
            sources = _sources(item, url, options, listing)
        except _MALFORMED as error:
            name = f"{item.get('id')!s:.100}" if isinstance(item, dict) else f"number {count}"
            fault = f"it lacks {error}" if isinstance(error, KeyError) else f"{error!s:.100}"
            message = f"{shown(url)}: the item {name} is not valid STAC ({fault})"
            source = failed_source(url, str(error) if isinstance(error, InputError) else message)
            sources = [replace(source, name=name) if isinstance(item, dict) else source]
        given += 1
        yield from sources
    if not given:
        yield _nothing(origin, options)


def _nothing(origin: str, options: StacOptions) -> Source:
    names = ("collection", "bbox", "aoi", "datetime", "months", "max_cloud")
    given = [name for name in names if getattr(options, name) not in (None, ())]
    flags = " and ".join(OPTION[name] for name in given)
    reason = (
        f"no item of {shown(origin)} fits {flags}" if flags else f"{shown(origin)} has no items"
    )
    return Source("stac", origin, urls.basename(origin), "", {"nothing": reason})


def _with_other_halves(found: Iterable[Found]) -> Iterator[Found]:
    for one in found:
        yield one
        if one.alone and (url := other_half(one.url)) != one.url:
            with suppress(InputError):  # the scene then says which bands it lacks
                if kind_of(item := load(url)) == "item":
                    yield Found(url, item)


def _passes(item: Document, options: StacOptions, area: Area | None) -> bool:
    properties = item["properties"]
    if options.collection and item.get("collection") not in wanted_collections(options):
        return False
    if options.max_cloud is not None:
        cloud = properties.get("eo:cloud_cover")
        if cloud is None or float(cloud) > options.max_cloud:
            return False
    if options.chooses_by_time:
        start, end = (properties.get(f"{name}_datetime") for name in ("start", "end"))
        time = properties.get("datetime")
        if not (time or start) or not options.is_in_time(start or time, end or time):
            return False
    return area is None or _touches(item, area)


def _touches(item: Document, area: Area) -> bool:
    """An item with no footprint passes, and its raster decides."""
    if not item.get("geometry"):
        return True
    outline = shapely.make_valid(shapely.geometry.shape(item["geometry"]))
    west, _, east, _ = outline.bounds
    if east - west > 180 and item["geometry"]["type"] == "Polygon":  # not cut at the antimeridian
        return True
    return bool(outline.intersects(area.shape))


def _sources(item: Document, url: str, options: StacOptions, listing: Any) -> list[Source]:
    properties = item["properties"]
    if "thermotile:format_version" in properties:
        store = as_input(resolve(item["assets"]["zarr"]["href"], url), **options.store_settings)
        own = next(iter(links_of(item, "self", url)), url)
        return [Source("results", own, item["id"], urls.redact(store), {"store": store})]
    if time := properties.get("datetime") or properties.get("start_datetime"):
        parse_time(time)
    kept = {key: value for key, value in properties.items() if _KEPT.fullmatch(key)}
    sources = []
    for kind, name, assets, more in choose(item, url, options.requester_pays):
        details = {"kind": kind, "assets": assets, "properties": kept, **more}
        hrefs = [asset["href"] for asset in assets.values()]
        is_free = not any(asset.get("storage:requester_pays") for asset in assets.values())
        files = [listing(urls.parent(href), is_free).get(urls.basename(href)) for href in hrefs]
        place = _place(item, url, hrefs[0])
        sources.append(Source("stac", place, name, digest(details, files), details))
    return sources


def _place(item: Document, url: str, asset: str) -> str:
    """What stands for the scene. The runner reads a scene where this can be seen, so it is local
    exactly if the assets are."""
    choices = (url, *links_of(item, "self", url), urls.parent(asset))
    return next(place for place in choices if urls.is_local(place) == urls.is_local(asset))


def _listing(folder: str, may_list: bool, options: StacOptions) -> dict[str, str]:
    """The stamps of a folder's files, where asking is cheap and free; else the item must tell."""
    if urls.is_web(folder) or (
        not urls.is_local(folder) and (options.sign or options.requester_pays or not may_list)
    ):
        return {}
    try:
        return {
            name: urls.stamp(entry)
            for name, entry in urls.listing(as_input(folder, **options.store_settings)).items()
        }
    except Exception as error:
        if urls.is_transient(error):
            raise
        return {}
