"""The result of `zonal`, and its files: CSV, Parquet and GeoPackage."""

import io
import re
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from pandas import DataFrame, read_parquet, to_datetime

from thermotile.analysis.zonal.read_zones import Zones
from thermotile.analysis.zonal.summary import Row, rounded, summarise
from thermotile.errors import InputError
from thermotile.files.archives import local_copy, shown
from thermotile.files.tables import read_table, write_csv
from thermotile_store import urls

FORMATS = ("csv", "parquet", "pq", "gpkg")
SEPARATOR = " | "
"""Stands between the sentences in a cell of the column `caveats`."""

_TEXTS = frozenset((
    "zone", "date", "datetime", "time_of_day", "platform", "layer", "unit", "items", "method",
    "caveats", "first_date", "last_date", "platforms", "months", "rural", "basis", "sentence",
    "caveat",
))  # fmt: skip
_IN_ASCII = str.maketrans(
    {"±": "+-", "°": "deg", "²": "2", "\xb5": "u", "\u03bc": "u", "\xa0": " "}
)
_COUNTS = frozenset(("count", "dates", "zones"))


@dataclass
class ZonalTable:
    """Statistics by zone. All numbers are in the units that were asked for."""

    zones: Zones
    overpasses: int
    notes: list[str]
    """All caveats, the most important first."""
    columns: list[str]
    """The keys of each of `rows`."""
    rural: str | None = None
    """The reference of the heat islands, in words."""
    rural_shape: shapely.Geometry | None = None
    """That reference, in the CRS of the zones."""
    rows: list[Row] = field(default_factory=list)
    """One for each zone, overpass and layer."""
    summary: list[Row] = field(default_factory=list)
    """One for each zone, layer and time of day."""
    cooling: list[Row] = field(default_factory=list)
    """The cooling that goes with more vegetation, each with a `sentence` that states it."""
    files: list[str] = field(default_factory=list)
    """The names of the files that `write` wrote."""

    def add_summary(self) -> None:
        """Compute `summary` and `cooling` from the rows."""
        summary, self.cooling = summarise(self.rows, self.zones.names)
        context = _context(self.rows) | ({"rural": self.rural} if self.rural else {})
        self.summary = [row | context | {"caveats": SEPARATOR.join(self.notes)} for row in summary]

    def write(self, url: str) -> None:
        """Write the files that `output_names` lists, in the format that the name's ending says."""
        names = output_names(url)
        summary_columns = list(self.summary[0]) if self.summary else ["zone"]
        if url.lower().endswith(".gpkg"):
            self._write_geopackage(url, summary_columns)
        else:
            tables = (self.columns, self.rows), (summary_columns, self.summary)
            for name, (columns, rows) in zip(names, tables, strict=True):
                if url.lower().endswith(".csv"):
                    write_csv(name, columns, (_csv_cells(columns, row) for row in rows))
                else:
                    urls.write_bytes(name, _parquet(columns, rows))
        self.files = [urls.basename(name) for name in names]

    def _write_geopackage(self, url: str, summary_columns: list[str]) -> None:
        import pyogrio

        shapes = dict(zip(self.zones.names, self.zones.shapes, strict=True))
        outlines = shapely.to_wkb(np.array([shapes[row["zone"]] for row in self.summary], object))
        layers = {
            "summary": as_frame(summary_columns, self.summary),
            "series": as_frame(self.columns, self.rows, with_times=False),
            "cooling": as_frame(list(self.cooling[0]) if self.cooling else [], self.cooling),
            "caveats": as_frame(["caveat"], [{"caveat": note} for note in self.notes]),
        }
        place = {"crs": self.zones.crs, "geometry_type": "MultiPolygon", "promote_to_multi": True}
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "zones.gpkg")
            for name, frame in layers.items():
                if name == "summary" or len(frame):
                    pyogrio.raw.write(
                        path,
                        outlines if name == "summary" else None,
                        [frame[column].to_numpy() for column in frame],
                        list(frame),
                        layer=name,
                        **(place if name == "summary" else {}),
                    )
            urls.write_bytes(url, path.read_bytes())


def output_names(out: str) -> list[str]:
    """List the table's files: `t.csv` and `t-summary.csv`, or the one `t.gpkg`."""
    stem, _, ending = out.rpartition(".")
    return [out] if ending.lower() == "gpkg" else [out, f"{stem}-summary.{ending}"]


def as_frame(columns: Sequence[str], rows: Sequence[Row], with_times: bool = True) -> DataFrame:
    """Put rows in a DataFrame, in which a missing number is NaN and `datetime` holds times."""
    kinds = {
        name: object if name in _TEXTS else int if name in _COUNTS else float for name in columns
    }
    frame = DataFrame(rows, columns=columns).astype(kinds)
    if with_times and "datetime" in frame:
        frame["datetime"] = to_datetime(frame["datetime"], utc=True, format="ISO8601")
    return frame


def _csv_cells(columns: list[str], row: Row) -> list[Any]:
    """List a row's cells. A symbol in a caveat is spelt out, so that it adds no byte-order mark."""
    row = row | {"caveats": (row["caveats"] or "").translate(_IN_ASCII)}
    return [row[key] for key in columns]


def _parquet(columns: list[str], rows: list[Row]) -> bytes:
    import pyarrow as pa
    import pyarrow.parquet as pq

    kinds = dict.fromkeys(_TEXTS, pa.string()) | dict.fromkeys(_COUNTS, pa.int64())
    schema = pa.schema([(name, kinds.get(name, pa.float64())) for name in columns])
    table, buffer = pa.Table.from_pylist(rows, schema), io.BytesIO()
    if "datetime" in columns:
        times = table["datetime"].cast(pa.timestamp("us", "UTC"))
        table = table.set_column(columns.index("datetime"), "datetime", times)
    pq.write_table(table, buffer)
    return buffer.getvalue()


def _context(rows: Sequence[Row]) -> Row:
    """Give the platforms and months of the rows that have values."""
    seen = [row for row in rows if row["count"]]
    platforms = sorted({row["platform"] for row in seen if row["platform"]})
    # A composite's date is a span, which does not tell its months.
    months = sorted({int(row["date"][5:7]) for row in seen if len(row["date"] or "") == 10})
    return {"platforms": " ".join(platforms), "months": " ".join(map(str, months))}


def read_summary(url: str) -> list[Row]:
    """Read the summary over dates from any file that `zonal` wrote.

    A table by date, with no summary beside it, is summarised here.
    """
    url = urls.normalise(url)
    beside = output_names(url)[-1]
    rows = _read_rows(beside if urls.exists(beside) else url)
    if rows and {"zone", "layer", "unit", "dates"} <= rows[0].keys():
        return rows
    needed = {"zone", "layer", "unit", "time_of_day", "platform", "date", "count", "mean", "items"}
    if not rows or not needed <= rows[0].keys():
        raise InputError(f"{shown(url)} is no table that `thermotile zonal` wrote, or is empty")
    texts = (text for row in rows for text in (row.get("caveats") or "").split(SEPARATOR) if text)
    context = _context(rows) | {"caveats": SEPARATOR.join(dict.fromkeys(texts))}
    zones = list(dict.fromkeys(row["zone"] for row in rows))
    return [row | context for row in summarise(rows, zones)[0]]


def _read_rows(url: str) -> list[Row]:
    columns: dict[str, Any]
    if url.lower().endswith(".gpkg"):
        import pyogrio

        try:
            meta, _, _, values = pyogrio.raw.read(local_copy(url), "summary", read_geometry=False)
        except RuntimeError:
            return []
        columns = dict(zip(meta["fields"], values, strict=True))
    elif re.search(r"\.(parquet|pq)$", url, re.I):
        try:
            columns = read_parquet(local_copy(url)).to_dict("list")
        except ValueError:
            return []
    else:
        table = read_table(url, {"zone": ()})
        columns = {
            name: [text or None for text in table.texts(index, missing=True)]
            if name in _TEXTS
            else table.numbers(index, missing=True)
            for index, name in enumerate(table.header)
        }
    frame = DataFrame(columns)
    frame = frame.astype({name: int for name in frame if name in _COUNTS})
    return [rounded(row) for row in frame.to_dict("records")]
