"""A catalog's results to a table by zone and date."""

import io
import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pandas import DataFrame, to_datetime

from thermotile.analysis.cube import USUAL_LAYERS
from thermotile.analysis.overpasses import Overpass, select, variables_of
from thermotile.analysis.zonal.options import ZonalOptions
from thermotile.analysis.zonal.read_zones import Zones, read_zones, ring_around, rural_zone
from thermotile.analysis.zonal.report import zonal_page
from thermotile.analysis.zonal.statistics import Figures, Survey, band_names
from thermotile.errors import OPTION, InputError, UsageError, warn
from thermotile.files.outputs import Path, output_file
from thermotile.files.tables import write_csv
from thermotile.options.declare import take, validated
from thermotile.runner.cluster import connect
from thermotile.runner.maintenance import may_write_page
from thermotile.runner.options import ClusterOptions, RunOptions
from thermotile.tiling import compute, scheduled_by
from thermotile_store import urls

Row = dict[str, Any]

_TEXTS = ("zone", "date", "datetime", "time_of_day", "platform", "layer", "unit", "items")
_COLUMNS = (*_TEXTS[:-1], "count", "valid_share", "mean", "std", "min", "median", "max")
_RURAL_COLUMNS = ("rural_mean", "rural_valid_share", "heat_island")
_BATCH = 64


@dataclass
class ZonalTable:
    columns: list[str]
    overpasses: int
    zones: list[str]
    notes: list[str]
    rows: list[Row] = field(default_factory=list)

    def write(self, url: str) -> None:
        """As Parquet if the name says so, else as CSV."""
        if not url.lower().endswith((".parquet", ".pq")):
            write_csv(
                url, self.columns, ([row[name] for name in self.columns] for row in self.rows)
            )
            return
        import pyarrow as pa
        import pyarrow.parquet as pq

        kinds = {**dict.fromkeys(_TEXTS, pa.string()), "count": pa.int64()}
        schema = pa.schema([(name, kinds.get(name, pa.float64())) for name in self.columns])
        table, buffer = pa.Table.from_pylist(self.rows, schema), io.BytesIO()
        times = table["datetime"].cast(pa.timestamp("us", "UTC"))
        pq.write_table(table.set_column(self.columns.index("datetime"), "datetime", times), buffer)
        urls.write_bytes(url, buffer.getvalue())


def zonal(catalog: Path, zones: Path, out: Path | None = None, **options: Any) -> DataFrame:
    """Compute statistics of a layer by polygon and date, with heat-island intensity.

    Parameters
    ----------
    catalog
        Path or URL of a catalog that earlier runs wrote.
    zones
        Polygons, as GeoJSON, GeoPackage or shapefile.
    out
        If given, the table is also written to this .csv or .parquet file, and a page beside it.

    Returns
    -------
    pandas.DataFrame
        One row for each zone, overpass and layer. `attrs["caveats"]` lists the warnings.
    """
    table = zonal_table(catalog, zones, out, **options)
    warn(table.notes)
    frame = DataFrame(table.rows, columns=table.columns)
    numbers = [name for name in table.columns if name not in (*_TEXTS, "count")]
    frame = frame.astype(dict.fromkeys(numbers, float))
    frame["datetime"] = to_datetime(frame["datetime"], utc=True, format="ISO8601")
    frame.attrs["caveats"] = table.notes
    return frame


def zonal_table(catalog: Path, zones: Path, out: Path | None, **options: Any) -> ZonalTable:
    """Compute the table, and write it and its page if there is an `out`. A dry run has no rows."""
    running = validated(RunOptions, take(options, ClusterOptions))
    asked = validated(ZonalOptions, options)
    if out is None:
        return _measure(os.fspath(catalog), os.fspath(zones), asked, running)
    stem, _, suffix = os.fspath(out).rpartition(".")
    if suffix.lower() not in ("csv", "parquet", "pq"):
        raise UsageError(f"{OPTION.out} {os.fspath(out)} must end in .csv or .parquet")
    replace, page = asked.overwrite or asked.dry_run, f"{stem}.html"
    target = output_file(out, replace)
    page = output_file(page, replace or may_write_page(urls.normalise(page)))
    table = _measure(os.fspath(catalog), os.fspath(zones), asked, running)
    if not asked.dry_run:
        table.write(target)
        text = zonal_page(urls.basename(stem), table.rows, table.notes)
        urls.write_bytes(page, text.encode(errors="replace"))
    return table


def _measure(url: str, zones_url: str, asked: ZonalOptions, running: RunOptions) -> ZonalTable:
    zones = read_zones(zones_url, asked.name_field, asked.zones_layer)
    passes, notes = select(url, running.bbox, asked)
    variables, gaps = variables_of(passes, asked.layers, USUAL_LAYERS)
    if not asked.layers:
        variables, gaps = variables_of(passes, [variables[0].name], ())
    surveyed, rural = _with_rural(zones, asked)
    columns = [*_COLUMNS, *(_RURAL_COLUMNS if rural else ()), "items"]
    table = ZonalTable(columns, len(passes), zones.names, [*notes, *gaps])
    if asked.dry_run:
        return table
    dry = rural if asked.ring else None
    survey = Survey(surveyed, dry, variables, asked.excluded, running.tile or 1024)
    units = {name: variable.unit for variable in variables for name in band_names(variable)}
    with connect(running, len(passes) // 16) as cluster, scheduled_by(cluster.scheduler):
        for start in range(0, len(passes), _BATCH):
            batch = passes[start : start + _BATCH]
            for overpass, figures in zip(batch, compute(*map(survey.figures, batch)), strict=True):
                table.rows += _rows(overpass, figures, zones.names, rural, units)
    if not table.rows:
        raise InputError(
            f"no zone of {urls.redact(zones_url)} lies on any of the {len(passes)} overpasses; "
            "check its CRS, and that longitude comes first"
        )
    table.notes += _gaps(table, bool(rural))
    table.rows = [row for row in table.rows if row["valid_share"] >= asked.min_valid]
    return table


def _with_rural(zones: Zones, asked: ZonalOptions) -> tuple[Zones, int | None]:
    """The zones with the rural ground as one more, and its index."""
    if asked.ring:
        shape = ring_around(zones, *(0.0, *asked.ring)[-2:])
    elif asked.rural:
        shape = rural_zone(zones, asked.rural)
    else:
        return zones, None
    return Zones([*zones.names, ""], np.array([*zones.shapes, shape]), zones.crs), len(zones.names)


def _rows(
    overpass: Overpass, figures: Figures, names: list[str], rural: int | None, units: dict[str, str]
) -> Iterator[Row]:
    first, time = overpass.first, overpass.timestamp
    date = "/".join(f"{end:%Y-%m-%d}" for end in first.span) if first.span else time and time[:10]
    shared = {"date": date, "datetime": time, "time_of_day": first.time_of_day}
    shared |= {"platform": first.platform, "items": " ".join(r.id for r in overpass.results)}
    for (index, layer), own in figures.items():
        if index == rural:
            continue
        if rural is not None:
            other = figures.get((rural, layer), {"mean": None, "valid_share": 0.0})
            ours, theirs = own["mean"], other["mean"]
            excess = None if ours is None or theirs is None else ours - theirs
            own = own | dict(
                zip(_RURAL_COLUMNS, (theirs, other["valid_share"], excess), strict=True)
            )
        tidy = {k: v if v is None or k == "count" else float(f"{v:.7g}") for k, v in own.items()}
        yield {"zone": names[index], **shared, "layer": layer, "unit": units[layer], **tidy}


def _gaps(table: ZonalTable, has_rural: bool) -> list[str]:
    seen, notes = {row["zone"] for row in table.rows if row["count"]}, []
    if empty := [name for name in table.zones if name not in seen]:
        more = f" and {len(empty) - 8} more" if len(empty) > 8 else ""
        notes.append(f"No valid pixel has its centre in {', '.join(empty[:8])}{more}.")
    if has_rural and all(row["rural_mean"] is None for row in table.rows):
        notes.append("The rural ground has no valid pixel on any date, so there is no intensity.")
    return notes
