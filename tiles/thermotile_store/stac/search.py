"""Search a catalog's index, with no server.

A query reads only the columns that it names. Whole items are made only for the rows that match.
"""

import difflib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import shapely

from thermotile_store import urls
from thermotile_store.boxes import Box, box_shape, parse_box, split_box
from thermotile_store.stac.catalog import CatalogError, item_url
from thermotile_store.stac.filters import QueryError, evaluate, parse_filter
from thermotile_store.stac.index import (
    CORNERS,
    REST,
    STAMP,
    IndexReplacedError,
    Item,
    index_url,
    item_columns,
    open_index,
    to_items,
)
from thermotile_store.times import Interval, parse_interval

_GROUPS_AT_ONCE = 4
_TIME_KNOWN = "thermotile:time_known"
_TIMES = ("datetime", "start_datetime", "end_datetime")


def search(
    url: str,
    bbox: str | Sequence[float] | None = None,
    datetime: str | None = None,
    filter: str | dict[str, Any] | None = None,
    limit: int | None = None,
    outline: shapely.Geometry | None = None,
) -> list[Item]:
    """The items that match, oldest first, with absolute addresses in their assets and links.

    `bbox` is west, south, east and north in degrees, and must touch the footprint, as must
    an `outline` inside that box. `datetime` is a
    time or an interval such as `2023-06/..`. `filter` is CQL2, as text or JSON. QueryError says
    what is wrong with these; CatalogError, that there is no readable index.
    """

    def read() -> list[Item]:
        with matching(url, bbox, datetime, filter, limit, outline) as matches:
            return list(matches.items())

    with suppress(IndexReplacedError):
        return read()
    return read()


@contextmanager
def matching(
    url: str,
    bbox: str | Sequence[float] | None = None,
    datetime: str | None = None,
    filter: str | dict[str, Any] | None = None,
    limit: int | None = None,
    outline: shapely.Geometry | None = None,
) -> Iterator["Matches"]:
    """As `search`, for results too many to hold at once."""
    try:
        box = None if bbox is None else parse_box(bbox)
        interval = None if datetime is None else parse_interval(datetime)
    except ValueError as error:
        raise QueryError(str(error)) from None
    if limit is not None and limit < 0:
        raise QueryError(f"the limit {limit} is negative")
    expression = None if filter is None else parse_filter(filter)
    with _explaining(index_url(url)), ExitStack() as stack:
        index = urls.retry(lambda: stack.enter_context(open_index(url)))
        matches = Matches(urls.parent(index_url(url)), index)
        if interval:
            matches.keep_during(interval)
        if box:
            matches.keep_touching(box, outline)
        if expression is not None and len(matches):
            matches.keep(evaluate(expression, matches.queryable, len(matches)))
        matches.sort()
        matches.rows = matches.rows[:limit]
        yield matches


@contextmanager
def _explaining(url: str) -> Iterator[None]:
    remedy = "give the catalog that a run wrote, or rebuild its index with `thermotile verify`"
    try:
        yield
    except IndexReplacedError:
        raise
    except (FileNotFoundError, NotADirectoryError) as error:
        if urls.is_transient(error):
            raise CatalogError(f"{urls.redact(url)} could not be reached") from None
        raise CatalogError(f"{urls.redact(url)} does not exist; {remedy}") from None
    except Exception as error:
        # Arrow reports damage as an OSError with no number.
        if isinstance(error, pa.ArrowException) or (type(error) is OSError and not error.errno):
            raise CatalogError(
                f"{urls.redact(url)} is damaged ({error!s:.100}); {remedy}"
            ) from None
        if isinstance(error, BrokenPipeError | QueryError):
            raise
        raise CatalogError(f"{urls.redact(url)} could not be read: {error!s:.200}") from error


class Matches:
    """The rows of an open index that have passed every test so far."""

    def __init__(self, root: str, index: pq.ParquetFile) -> None:
        self.root, self.index = root, index
        self.names = index.schema_arrow.names
        if not {"id", "geometry"} <= set(self.names):
            raise pa.ArrowInvalid("it is not stac-geoparquet")
        self.rows = np.arange(index.metadata.num_rows)
        sizes = (index.metadata.row_group(i).num_rows for i in range(index.num_row_groups))
        self._starts = np.cumsum([0, *sizes])

    def __len__(self) -> int:
        return len(self.rows)

    def column(self, name: str) -> pa.Array:
        """A property of each match; null for all if the index lacks it."""
        if name not in self.names:
            return pa.nulls(len(self))
        values = self._read([name], self.rows).column(0).combine_chunks()
        if name in _TIMES and _TIME_KNOWN in self.names:
            return pc.if_else(self.column(_TIME_KNOWN).fill_null(True), values, None)
        return values

    def queryable(self, name: str) -> pa.Array:
        """As `column`, but a name that no item has is taken for a slip."""
        name = name.removeprefix("properties.")
        if name in self.names or name in _TIMES:
            return self.column(name)
        known = [known for known in self.names if known not in (REST, STAMP)]
        close = [known for known in known if known.lower().endswith(f":{name.lower()}")]
        close = close or difflib.get_close_matches(name, known, 3, 0.7)
        hint = f"did you mean {' or '.join(close)}?" if close else "put text in single quotes"
        raise QueryError(f"no item has a searchable property {name!r}; {hint}")

    def keep(self, passed: pa.Array) -> None:
        self.rows = self.rows[passed.fill_null(False).to_numpy(zero_copy_only=False)]

    def keep_during(self, interval: Interval) -> None:
        kind = pa.timestamp("us", "UTC")
        time, start, end = (self.column(name).cast(kind, safe=False) for name in _TIMES)
        start, end = pc.coalesce(start, time), pc.coalesce(end, time)
        passed = pc.is_valid(start)
        if interval[0]:
            passed = pc.and_(passed, pc.greater_equal(end, interval[0]))
        if interval[1]:
            passed = pc.and_(passed, pc.less_equal(start, interval[1]))
        self.keep(passed)

    def keep_touching(self, box: Box, outline: shapely.Geometry | None = None) -> None:
        inside = np.zeros(len(self), bool)
        if pa.types.is_struct((boxes := self.column("bbox")).type):
            corners = (pc.struct_field(boxes, c).to_numpy(zero_copy_only=False) for c in CORNERS)
            near, inside = _compare_boxes(box, *corners)
            self.rows, inside = self.rows[near], inside[near] & (outline is None)
        footprints = self._read(["geometry"], self.rows[~inside]).column(0).to_numpy()
        inside[~inside] = shapely.intersects(
            outline or box_shape(box), shapely.from_wkb(footprints)
        )
        self.rows = self.rows[inside]

    def sort(self) -> None:
        """Put the matches in order of time. Only appended rows are out of it."""
        names = [name for name in ("datetime", "start_datetime") if name in self.names]
        if names and len(self) and self.index.num_row_groups > 1:
            table = self._read([*names, "id"], self.rows)
            times = pc.coalesce(
                *(table[n].cast(pa.timestamp("us", "UTC"), safe=False) for n in names)
            )
            keys = pa.Table.from_arrays([times, table["id"]], ["time", "id"])
            order = pc.sort_indices(keys, [("time", "ascending"), ("id", "ascending")])
            self.rows = self.rows[order.to_numpy()]

    def items(self, absolute: bool = True) -> Iterator[Item]:
        """Yield the matches as items. Their addresses are made absolute, if asked."""
        columns = item_columns(self.index)
        groups = np.searchsorted(self._starts, self.rows, side="right")
        # Rows are read together until they come from too many row groups.
        cuts, held = list[int](), set[int]()
        for place in np.flatnonzero(np.diff(groups, prepend=-1)).tolist():
            if len(held := held | {groups[place]}) > _GROUPS_AT_ONCE:
                cuts, held = [*cuts, place], {groups[place]}
        for rows in np.split(self.rows, cuts) if len(self) else ():
            for item in to_items(self._read(columns, rows)):
                yield with_absolute_links(self.root, item) if absolute else item

    def _read(self, columns: list[str], rows: np.ndarray) -> pa.Table:
        """Those rows, from only the row groups that hold them."""
        groups = np.searchsorted(self._starts, rows, side="right") - 1
        needed, place = np.unique(groups, return_inverse=True)
        starts_as_read = np.cumsum([0, *np.diff(self._starts)[needed]])
        table = urls.retry(self.index.read_row_groups, needed.tolist(), columns, use_threads=False)
        return table.take(rows - self._starts[groups] + starts_as_read[place])


def _compare_boxes(box: Box, *corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which of the items' boxes meet `box`, and which lie wholly in it."""
    left, bottom, right, top = corners
    crosses = left > right
    near, inside = np.zeros((2, len(left)), bool)
    for west, south, east, north in split_box(box):
        near |= (crosses | (left <= east) & (right >= west)) & (bottom <= north) & (top >= south)
        inside |= ~crosses & (left >= west) & (right <= east) & (bottom >= south) & (top <= north)
    return near, inside


def with_absolute_links(root: str, item: Item) -> Item:
    """The item, with addresses that work from anywhere and hold no password."""
    own = item_url(urls.redact(root) if "://" in root else root, item["id"])
    folder = urls.parent(own)

    def resolved(link: dict[str, Any]) -> dict[str, Any]:
        href = link.get("href", "")
        if href.startswith("../") and not href.startswith("../.."):
            href = folder.removesuffix("items") + href[3:]
        elif "://" not in href and not href.startswith("/"):
            href = urls.join(folder, href.removeprefix("./"))
        return {**link, "href": href}

    links = [resolved(link) for link in item["links"] if link.get("rel") != "self"]
    links.append({"rel": "self", "href": own, "type": "application/geo+json"})
    return {**item, "links": links, "assets": {k: resolved(a) for k, a in item["assets"].items()}}
