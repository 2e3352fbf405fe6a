"""A catalog's results to a table by zone and date."""

import io
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, model_validator

from thermotile.errors import InputError
from thermotile.readers.overpasses import Overpass, Selection, Words, select, variables_of
from thermotile.readers.tables import write_csv
from thermotile.readers.zones import Zones, read_zones, ring_around, rural_zone
from thermotile.runner.cluster import connect
from thermotile.runner.cube import USUAL_LAYERS
from thermotile.runner.options import RunOptions, validated
from thermotile.stages.zonal import Figures, Survey, band_names
from thermotile.tiling import compute, scheduled_by
from thermotile_store import urls

Row = dict[str, Any]

_TEXTS = ("zone", "date", "datetime", "time_of_day", "platform", "layer", "unit", "items")
_COLUMNS = (*_TEXTS[:-1], "count", "valid_share", "mean", "std", "min", "median", "max")
_RURAL_COLUMNS = ("rural_mean", "rural_valid_share", "heat_island")
_BATCH = 64


class ZonalOptions(Selection):
    name_field: str | None = None
    zones_layer: str | None = None
    rural: str | None = None
    ring: Annotated[
        tuple[NonNegativeFloat, ...] | None, Words, Field(min_length=1, max_length=2)
    ] = None
    min_valid: float = Field(0.0, ge=0, le=1)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.rural and self.ring:
            raise ValueError("--rural and --ring each give the rural ground; give one")
        if self.ring and not (0, *self.ring)[-2] < self.ring[-1] <= 500_000:
            raise ValueError("--ring is metres from the zones, up to 500 km: OUTER, or INNER,OUTER")
        return self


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


def zonal(url: str, zones_url: str, **options: Any) -> ZonalTable:
    """A row for each zone, overpass and band. A dry run gives none."""
    running = validated(
        RunOptions, {k: options.pop(k) for k in RunOptions.model_fields if k in options}
    )
    asked = validated(ZonalOptions, options)
    zones = read_zones(zones_url, asked.name_field, asked.zones_layer)
    passes, notes = select(url, running.bbox, asked)
    variables, gaps = variables_of(passes, asked.layers, USUAL_LAYERS)
    if not asked.layers:
        variables, gaps = variables_of(passes, [variables[0].name], ())
    surveyed, rural = _with_rural(zones, asked)
    columns = [*_COLUMNS, *(_RURAL_COLUMNS if rural else ()), "items"]
    table = ZonalTable(columns, len(passes), zones.names, [*notes, *gaps])
    if running.dry_run:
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
