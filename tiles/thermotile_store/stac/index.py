"""A catalog's index: its items as stac-geoparquet, one row each.

Rows are in order of time, but for those that were appended since the index was last written anew.

Typed columns cannot give an item back exactly: a null looks like a missing key, and a field may
have another type in another item. So the column `REST` holds, as JSON text, whatever the plain
columns (id, place, time and single-valued properties) do not. Assets, links and lists also get
typed columns, for other programs; we read those only from a file that has no `REST`.
"""

import json
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import shapely

from thermotile_store import urls
from thermotile_store.stac.catalog import CatalogError
from thermotile_store.times import format_time, parse_time

Item = dict[str, Any]
Place = tuple[int, int]
"""An item's offset and size in the temporary file."""

INDEX_NAME = "index.parquet"
REST = "thermotile:rest"
STAMP = "thermotile:file_stamp"
"""Changes with the item's file, so that a run can tell which rows are current."""
CORNERS = ("xmin", "ymin", "xmax", "ymax")
TIMES = ("datetime", "start_datetime", "end_datetime", "created", "updated", "published", "expires")

_TIMESTAMP = pa.timestamp("us", "UTC")
_TEXTS = ("type", "stac_version", "id", "collection")
_ITEM_KEYS = {*_TEXTS, "stac_extensions", "geometry", "bbox", "links", "assets"}
_FIXED = {
    **dict.fromkeys(_TEXTS, pa.string()),
    "stac_extensions": pa.list_(pa.string()),
    "geometry": pa.binary(),
    "bbox": pa.struct(dict.fromkeys(CORNERS, pa.float64())),
    "links": pa.list_(pa.struct(dict.fromkeys(("href", "rel", "type", "title"), pa.string()))),
    "datetime": _TIMESTAMP,
    STAMP: pa.string(),
    REST: pa.large_string(),
}
_MAGIC_BYTES = 4
_FETCHED_WHOLE_BYTES = 8 * 2**20
_MAX_SMALL_GROUPS = 200
_GROUP_BYTES = 8 * 2**20
_BATCH_BYTES = 2**20
"""Of JSON, in a row group and as Python's objects, which take ten times the memory."""
_GEO = {
    "version": "1.1.0",
    "primary_column": "geometry",
    "columns": {
        "geometry": {
            "encoding": "WKB",
            "geometry_types": [],
            "covering": {"bbox": {corner: ["bbox", corner] for corner in CORNERS}},
        }
    },
}


class IndexReplacedError(CatalogError):
    """A run replaced the index while it was read. Reading it again will work."""


def index_url(url: str) -> str:
    """The index of the catalog at `url`, which may also name `catalog.json` or the index itself."""
    url = urls.normalise(url)
    if url.endswith(("/catalog.json", "/collection.json")):
        url = urls.parent(url)
    return url if url.endswith("parquet") else urls.join(url, INDEX_NAME)


def write_index(url: str, items: Iterable[Item], stamps: Mapping[str, str] | None = None) -> None:
    """Replace the index at once. `stamps` are those of the items' files, by id."""
    with _spooled(items) as (path, spool, places, types):
        with _writer(path, schema := types.schema()) as writer:
            _write_groups(writer, spool, places, schema, stamps or {})
        urls.move_in(path, index_url(url))


def append_to_index(url: str, items: Iterable[Item], stamps: Mapping[str, str]) -> bool:
    """Add items to the index without decoding its rows. Returns False if they do not fit it."""
    with _spooled(items) as (path, spool, places, types):
        if not places:
            return True
        fs, stored = urls.filesystem(index_url(url))
        urls.retry(fs.get_file, stored, str(old := path.with_name("old")))
        with pq.ParquetFile(old) as index:
            metadata, schema = index.metadata, index.schema_arrow
            present = set(index.read(["id"])["id"].to_pylist())
        sizes = (metadata.row_group(i).total_byte_size for i in range(metadata.num_row_groups))
        small = sum(size < _GROUP_BYTES / 16 for size in sizes)
        if small > _MAX_SMALL_GROUPS + metadata.num_row_groups / 2 or not types.fit(schema):
            return False
        if not present.isdisjoint(types.ids):  # another run has just added them
            return False
        added: list[pq.FileMetaData] = []
        with pa.OSFile(str(path), "wb") as sink:
            with _writer(sink, schema, metadata_collector=added) as writer, old.open("rb") as file:
                # The old rows keep their places, and the writer goes on after them.
                file.seek(_MAGIC_BYTES)
                left = old.stat().st_size - metadata.serialized_size - 3 * _MAGIC_BYTES
                while left > 0:
                    left -= sink.write(file.read(min(left, 2**24)))
                _write_groups(writer, spool, places, schema, stamps)
            try:
                metadata.append_row_groups(added[0])
            except (RuntimeError, pa.ArrowException):  # another version of Arrow wrote the index
                return False
            # A reader takes the last footer of a file, and this one lists all the row groups.
            metadata.write_metadata_file(footer := pa.BufferOutputStream())
            sink.write(footer.getvalue()[_MAGIC_BYTES:])
        urls.move_in(path, index_url(url))
    return True


@contextmanager
def _spooled(items: Iterable[Item]) -> Iterator[tuple[Path, IO[bytes], list[Place], "_Types"]]:
    """Pass the items through a temporary file, to bound the memory. Also gives a path to write."""
    with (
        tempfile.TemporaryDirectory(prefix="thermotile-") as folder,
        open(Path(folder, "items"), "w+b") as spool,
    ):
        types = _Types()
        yield Path(folder, INDEX_NAME), spool, _spool(items, spool, types), types


def _writer(sink: Any, schema: pa.Schema, **options: Any) -> pq.ParquetWriter:
    plain = [field.name for field in schema if _is_plain(field) and field.name != REST]
    statistics = [*plain, *(f"bbox.{corner}" for corner in CORNERS)]
    return pq.ParquetWriter(
        sink, schema, compression="zstd", write_statistics=statistics, **options
    )


def _write_groups(
    writer: pq.ParquetWriter,
    spool: IO[bytes],
    places: list[Place],
    schema: pa.Schema,
    stamps: Mapping[str, str],
) -> None:
    for group in _runs(places, _GROUP_BYTES):
        batches = (_load(spool, batch) for batch in _runs(group, _BATCH_BYTES))
        writer.write_table(pa.concat_tables(_table(b, schema, stamps) for b in batches))


def indexed_items(url: str) -> Iterator[Item]:
    """Every item of the index, as it was written."""
    with open_index(url) as index:
        for group in range(index.num_row_groups):
            yield from to_items(urls.retry(index.read_row_group, group, item_columns(index)))


@contextmanager
def open_index(url: str) -> Iterator[pq.ParquetFile]:
    """Open the index. A large one on a remote store is read in parts, so a run may replace it."""
    url = index_url(url)
    if urls.is_local(url):
        with pq.ParquetFile(url) as index:
            yield index
        return
    fs, path = urls.filesystem(url)
    facts = urls.retry(fs.info, path)
    if (facts.get("size") or 0) <= _FETCHED_WHOLE_BYTES:
        yield pq.ParquetFile(pa.BufferReader(urls.read_bytes(url)))
        return
    try:
        with fs.open(path, "rb", cache_type="none") as file:
            yield pq.ParquetFile(file, pre_buffer=True)
    except Exception as error:
        if urls.is_transient(error) or urls.stamp_of(url) == urls.stamp(facts):
            raise
        raise IndexReplacedError(
            f"a run replaced {urls.redact(url)} while it was read; try again"
        ) from None


@contextmanager
def working_copy(root: str, anew: bool) -> Iterator[str]:
    """Give a local folder in which to read and rewrite a catalog's index, safe from other runs.

    The index of a remote catalog is fetched first, unless it is to be written `anew`. It is sent
    back when the block ends.
    """
    if urls.is_local(root):  # a file that is open stays as it is
        yield root
        return
    fs, path = urls.filesystem(index_url(root))
    with tempfile.TemporaryDirectory(prefix="thermotile-") as folder:
        copy = Path(folder, INDEX_NAME)
        try:
            if not anew:
                urls.retry(fs.get_file, path, str(copy))
        except Exception as error:
            if urls.is_transient(error):
                raise
            copy.unlink(missing_ok=True)  # there is none, or another run has just replaced it
        yield folder
        urls.move_in(copy, index_url(root))


def item_columns(index: pq.ParquetFile) -> list[str]:
    """The columns that `to_items` needs."""
    schema = index.schema_arrow
    if REST not in schema.names:
        return schema.names
    names = (field.name for field in schema if field.name == "bbox" or _is_plain(field))
    return [name for name in names if name != STAMP]


def to_items(table: pa.Table) -> Iterator[Item]:
    """The item of each row."""
    # Arrow would import pandas, or a time zone database, for the times that have a zone.
    naive = pa.timestamp("us")
    columns = [c.cast(naive, safe=False) if pa.types.is_timestamp(c.type) else c for c in table]
    for row in pa.Table.from_arrays(columns, table.column_names).to_pylist():
        rest = json.loads(row.pop(REST, None) or "{}")
        item: Item = {"type": "Feature", "geometry": None, "links": [], "assets": {}}
        properties: dict[str, Any] = {"datetime": None}
        for name, value in row.items():
            if value is not None:
                (item if name in _ITEM_KEYS else properties)[name] = _decode(name, value)
        yield {**item, **rest, "properties": properties | rest.get("properties", {})}


def _decode(name: str, value: Any) -> Any:
    if isinstance(value, bytes):
        return json.loads(shapely.to_geojson(shapely.from_wkb(value)))
    if isinstance(value, datetime):
        return format_time(value.astimezone(UTC) if value.tzinfo else value)
    if isinstance(value, list):
        return [_decode("", part) for part in value]
    if not isinstance(value, dict):
        return value
    if name == "bbox":
        return [value[corner] for corner in CORNERS]
    return {key: _decode(key, part) for key, part in value.items() if part is not None}


def _is_plain(field: pa.Field) -> bool:
    return not pa.types.is_nested(field.type)


class _Types:
    """The Arrow type of each property and asset field so far; None where items disagree."""

    def __init__(self) -> None:
        self.properties: dict[str, pa.DataType | None] = {}
        self.ids: list[str] = []
        self.assets: dict[str, dict[str, pa.DataType | None]] = {}

    def add(self, items: list[Item]) -> None:
        self.ids += (item["id"] for item in items)
        _widen(self.properties, [_columnar(item["properties"]) for item in items])
        for name, assets in _by_key([item.get("assets", {}) for item in items]).items():
            _widen(self.assets.setdefault(name, {}), assets)

    def fit(self, schema: pa.Schema) -> bool:
        """Tell whether an index's columns can hold these items, and every property to search by."""
        for field in self.schema():
            if field.name not in schema.names:
                return False
            known, own = schema.field(field.name), self.properties.get(field.name)
            try:
                both = [pa.schema([known]), pa.schema([field])]
                joint = pa.unify_schemas(both, promote_options="permissive").field(0).type
            except pa.ArrowException:
                joint = None
            if joint != known.type and own != pa.null():
                return False
        return not any(
            kind is None and name in schema.names for name, kind in self.properties.items()
        )

    def schema(self) -> pa.Schema:
        fields = _storable(self.properties) | _FIXED
        assets = {name: _storable(types) for name, types in self.assets.items()}
        if structs := {name: pa.struct(types) for name, types in assets.items() if types}:
            fields["assets"] = pa.struct(structs)
        # Plain columns lie side by side, so that a remote search needs few requests.
        order = sorted(fields, key=lambda name: (name == REST, pa.types.is_nested(fields[name])))
        metadata = {"geo": json.dumps(_GEO), "stac-geoparquet": json.dumps({"version": "1.0.0"})}
        return pa.schema([(name, fields[name]) for name in order], metadata)


def _columnar(properties: dict[str, Any]) -> dict[str, Any]:
    """The properties that may get a column. Records of steps differ too much between recipes."""
    return {
        name: _time(value) if name in TIMES else value
        for name, value in properties.items()
        if name not in (*_ITEM_KEYS, REST, STAMP) and not isinstance(value, dict)
    }


def _time(value: Any) -> datetime | None:
    try:
        return parse_time(value)
    except (ValueError, AttributeError, OverflowError):
        return None


def _by_key(records: list[dict[str, Any]]) -> dict[str, list[Any]]:
    values: dict[str, list[Any]] = {}
    for record in records:
        for key, value in record.items():
            values.setdefault(key, []).append(value)
    return values


def _widen(types: dict[str, pa.DataType | None], records: list[dict[str, Any]]) -> None:
    for name, values in _by_key(records).items():
        if (known := types.get(name, pa.null())) is None:
            continue
        try:
            both = [pa.schema({name: kind}) for kind in (known, pa.array(values).type)]
            types[name] = pa.unify_schemas(both, promote_options="permissive").field(0).type
        except (pa.ArrowException, OverflowError, UnicodeError):
            types[name] = None


def _storable(types: dict[str, pa.DataType | None]) -> dict[str, pa.DataType]:
    """Parquet has no struct without fields. What is always null is taken for a statistic."""
    return {
        name: pa.float64() if kind == pa.null() else kind
        for name, kind in sorted(types.items())
        if kind is not None and "struct<>" not in str(kind)
    }


def _spool(items: Iterable[Item], spool: IO[bytes], types: _Types) -> list[Place]:
    """Write the items to `spool`, and return their places, in order of time."""
    places, batch, flushed = [], [], 0
    for item in items:
        time = item["properties"].get("datetime") or item["properties"].get("start_datetime")
        order = (_time(time) or datetime.max.replace(tzinfo=UTC), item["id"])
        places.append((order, spool.tell(), spool.write(json.dumps(item).encode())))
        batch.append(item)
        if spool.tell() - flushed > _BATCH_BYTES:
            types.add(batch)
            batch, flushed = [], spool.tell()
    types.add(batch)
    return [(offset, size) for _, offset, size in sorted(places)]


def _runs(places: list[Place], size: int) -> Iterator[list[Place]]:
    """The places, in runs of about `size` bytes."""
    run, held = [], 0
    for place in places:
        run.append(place)
        if (held := held + place[1]) > size:
            yield run
            run, held = [], 0
    if run:
        yield run


def _load(spool: IO[bytes], places: list[Place]) -> list[Item]:
    items = []
    for offset, size in places:
        spool.seek(offset)
        items.append(json.loads(spool.read(size)))
    return items


def _table(items: list[Item], schema: pa.Schema, stamps: Mapping[str, str]) -> pa.Table:
    plain = {field.name for field in schema if _is_plain(field)} - _ITEM_KEYS - {REST, STAMP}
    rows = [_row(item, plain) | {STAMP: stamps.get(item["id"])} for item in items]
    arrays = [_array([row.get(field.name) for row in rows], field.type) for field in schema]
    return pa.Table.from_arrays(arrays, schema=schema)


def _array(values: list[Any], kind: pa.DataType) -> pa.Array:
    try:
        return pa.array(values, kind)
    except pa.ArrowInvalid:
        if kind != pa.float64():
            raise
        return pa.array(np.array(values, float), from_pandas=True)  # integers beyond 2**53


def _row(item: Item, plain: set[str]) -> dict[str, Any]:
    row = _columnar(item["properties"]) | {key: item.get(key) for key in _ITEM_KEYS}
    rest = {key: value for key, value in item.items() if key not in (*_TEXTS, "geometry", "bbox")}
    rest["properties"] = {
        name: value
        for name, value in item["properties"].items()
        if name not in plain or not _is_exact(value, row.get(name))
    }
    if geometry := item.get("geometry"):
        row["geometry"] = shapely.from_geojson(json.dumps(geometry)).wkb
    if box := item.get("bbox"):
        half = len(box) // 2
        crosses = box[0] > box[half]  # GeoParquet's readers take no box across 180 degrees
        west, east = (-180, 180) if crosses else (box[0], box[half])
        row["bbox"] = dict(zip(CORNERS, (west, box[1], east, box[half + 1]), strict=True))
        if crosses or half > 2:
            rest["bbox"] = box
    row["links"] = [_from_root(link) for link in item.get("links", [])]
    row["assets"] = {name: _from_root(asset) for name, asset in item.get("assets", {}).items()}
    row[REST] = json.dumps(rest, separators=(",", ":"))
    return row


def _from_root(link: dict[str, Any]) -> dict[str, Any]:
    """An item's addresses start from `items/`, and other programs start from the index."""
    href = link.get("href")
    return {**link, "href": href[1:]} if isinstance(href, str) and href[:3] == "../" else link


def _is_exact(value: Any, stored: Any) -> bool:
    """Whether the column gives `value` back. Integers may share a column with floats."""
    if isinstance(stored, datetime):
        return format_time(stored) == value
    return isinstance(stored, str | float)
