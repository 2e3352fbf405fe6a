"""Compute a table by zone and date from a catalog's results."""

import os
from collections.abc import Iterator, Sequence
from math import remainder
from typing import Any

import numpy as np
from pandas import DataFrame

from thermotile.analysis.caveats import item_caveats, mixed_sources
from thermotile.analysis.composite.kernels.cycle import YEAR_DAYS
from thermotile.analysis.cube import USUAL_LAYERS
from thermotile.analysis.overpasses import Overpass, Variable, select, variables_of
from thermotile.analysis.zonal.options import ZonalOptions
from thermotile.analysis.zonal.read_zones import Zones, read_zones, ring_around, rural_zone
from thermotile.analysis.zonal.report import zonal_report
from thermotile.analysis.zonal.statistics import Figures, Sampler, Survey, band_names
from thermotile.analysis.zonal.summary import Row, rounded
from thermotile.analysis.zonal.table import FORMATS, SEPARATOR, ZonalTable, as_frame, output_names
from thermotile.errors import OPTION, InputError, UsageError, warn
from thermotile.files.outputs import Path, output_file
from thermotile.options.declare import take, validated
from thermotile.options.units import Conversion, layer_conversion
from thermotile.readers.area import area_of
from thermotile.runner.cluster import connect
from thermotile.runner.maintenance import may_write_page
from thermotile.runner.options import ClusterOptions, RunOptions
from thermotile.tiling import compute, scheduled_by
from thermotile_store import urls

_COLUMNS = (
    "zone", "date", "datetime", "time_of_day", "platform", "layer", "unit",
    "count", "valid_share", "mean", "std", "min", "median", "max",
)  # fmt: skip
_RURAL_COLUMNS = ("rural_mean", "rural_valid_share", "heat_island")
_UNSEEN: Row = {"mean": None, "valid_share": 0.0, "count": 0}
_BATCH = 64
_LOW_SHARE, _FEW_PIXELS = 0.5, 25
"""A mean of a smaller share of an area, or a rural mean of fewer pixels, gets a caveat."""


def zonal(catalog: Path, zones: Path, out: Path | None = None, **options: Any) -> DataFrame:
    """Compute statistics of a layer by polygon and date, with heat-island intensity.

    Parameters
    ----------
    catalog
        Path or URL of a catalog that earlier runs wrote.
    zones
        Polygons, as GeoJSON, GeoPackage or shapefile.
    out
        If given, the tables are also written to this .csv, .parquet or .gpkg file, with a page.

    Returns
    -------
    pandas.DataFrame
        One row for each zone, overpass and layer. `attrs["caveats"]` lists the warnings.
        `attrs["summary"]` has each zone over all dates, and `attrs["cooling"]` the cooling that
        goes with more vegetation, each as a list of rows.
    """
    table = zonal_table(catalog, zones, out, **options)
    warn(table.notes)
    frame = as_frame(table.columns, table.rows)
    frame.attrs |= {"caveats": table.notes, "summary": table.summary, "cooling": table.cooling}
    return frame


def zonal_table(catalog: Path, zones: Path, out: Path | None, **options: Any) -> ZonalTable:
    """Compute the table, and write it and its page if there is an `out`. A dry run has no rows."""
    running = validated(RunOptions, take(options, ClusterOptions))
    asked = validated(ZonalOptions, options)
    if out is None:
        return _measure(os.fspath(catalog), os.fspath(zones), asked, running)
    stem, _, suffix = os.fspath(out).rpartition(".")
    if suffix.lower() not in FORMATS:
        raise UsageError(f"{OPTION.out} {os.fspath(out)} must end in .csv, .parquet or .gpkg")
    if urls.normalise(out) == urls.normalise(zones):
        raise UsageError(f"{OPTION.out} would replace the file of zones; give another name")
    replace, page = asked.overwrite or asked.dry_run, f"{stem}.html"
    # The page and the summary are derived from the table, so they go when it has gone.
    is_ours = may_write_page(urls.normalise(page))
    target, page = output_file(out, replace), output_file(page, replace or is_ours)
    for name in output_names(os.fspath(out))[1:]:
        output_file(name, replace or (is_ours and urls.exists(page)))
    table = _measure(os.fspath(catalog), os.fspath(zones), asked, running)
    if not asked.dry_run:
        table.write(target)
        urls.write_bytes(page, zonal_report(urls.basename(stem), table).encode(errors="replace"))
    return table


def _measure(url: str, zones_url: str, asked: ZonalOptions, running: RunOptions) -> ZonalTable:
    zones = all_zones = read_zones(zones_url, asked.name_field, asked.zones_layer)
    if (area := area_of(running)) and area.polygons:
        zones = zones.within(area.polygons)
    passes, notes = select(url, area and area.box, asked)
    variables, fractions, gaps = _variables(passes, asked)
    table = ZonalTable(zones, len(passes), [*zones.notes, *notes, *gaps], list(_COLUMNS))
    surveyed, rural = _add_rural(table, all_zones, asked)
    sampler = Sampler(
        variables, fractions, asked.excluded, asked.include_water, rural if asked.ring else None
    )
    table.columns += [*(_RURAL_COLUMNS if rural else ()), "items"]
    table.columns += [*sampler.added_columns, "method", "caveats"]
    if asked.dry_run:
        return table
    measured = _survey(Survey(surveyed, sampler, running.tile or 1024), passes, running)
    if not measured:
        raise InputError(
            f"no zone of {urls.redact(zones_url)} lies on any of the {len(passes)} overpasses; "
            "check its CRS, and that longitude comes first"
        )
    passes = [overpass for overpass, _ in measured]
    series_notes = [*mixed_sources(passes), *table.notes]
    conversions = {
        name: layer_conversion(variable.name, variable.unit, asked.units)
        for variable in variables
        for name in band_names(variable)
    }
    rows: list[Row] = [
        {column: row.get(column) for column in table.columns}
        for overpass, figures in measured
        for row in _rows(overpass, figures, zones.names, rural, conversions, series_notes)
    ]
    table.rows = [row for row in rows if row["valid_share"] >= asked.min_valid]
    table.notes = [
        *_thin_rural([figures for _, figures in measured], rural),
        *series_notes,
        *_empty_zones(rows, zones.names, asked.include_water),
        *_partly_seen(table.rows),
        *item_caveats([result for overpass in passes for result in overpass.results]),
    ]
    table.add_summary()
    return table


def _variables(
    passes: Sequence[Overpass], asked: ZonalOptions
) -> tuple[list[Variable], Variable | None, list[str]]:
    """Choose the layers to measure, and the fractions that go beside them, with their caveats."""
    names = asked.layers or [variables_of(passes, None, USUAL_LAYERS)[0][0].name]
    if not any("fractions" in result.assets for each in passes for result in each.results):
        variables, gaps = variables_of(passes, names, ())
        return variables, None, gaps
    variables, gaps = variables_of(passes, [*names, "fractions"], ())
    fractions = next(variable for variable in variables if variable.name == "fractions")
    return [variable for variable in variables if variable.name in names], fractions, gaps


def _add_rural(
    table: ZonalTable, all_zones: Zones, asked: ZonalOptions
) -> tuple[Zones, int | None]:
    """Note the rural reference in the table. Give the zones with it as one more, and its index."""
    zones = table.zones
    if asked.ring:
        inner, outer = (0.0, *asked.ring)[-2:]
        table.rural_shape = ring_around(zones, inner, outer)
        table.rural = f"the land {inner / 1000:g} to {outer / 1000:g} km around the zones"
    elif asked.rural:
        table.rural_shape, table.rural = rural_zone(all_zones, asked.rural)
    else:
        return zones, None
    shapes = np.array([*zones.shapes, table.rural_shape])
    return Zones([*zones.names, ""], shapes, zones.crs), len(zones.names)


def _survey(
    survey: Survey, passes: Sequence[Overpass], running: RunOptions
) -> list[tuple[Overpass, Figures]]:
    """Compute the figures of each overpass that touches one of the user's zones."""
    found: list[tuple[Overpass, Figures]] = []
    with connect(running, len(passes) // 16) as cluster, scheduled_by(cluster.scheduler):
        for start in range(0, len(passes), _BATCH):
            batch = passes[start : start + _BATCH]
            found += zip(batch, compute(*map(survey.figures, batch)), strict=True)
    return [pair for pair in found if any(survey.zones.names[index] for index, _ in pair[1])]


def _rows(
    overpass: Overpass,
    figures: Figures,
    names: list[str],
    rural: int | None,
    conversions: dict[str, Conversion],
    series_notes: list[str],
) -> Iterator[Row]:
    first, time, results = overpass.first, overpass.timestamp, overpass.results
    date = "/".join(f"{end:%Y-%m-%d}" for end in first.span) if first.span else time and time[:10]
    methods = dict.fromkeys(r.methods["lst"] for r in results if "lst" in r.methods)
    notes = [*_thin_rural([figures], rural), *series_notes, *item_caveats(results)]
    shared = {"date": date, "datetime": time, "time_of_day": first.time_of_day}
    shared |= {"platform": first.platform, "items": " ".join(r.id for r in results)}
    shared |= {"method": " ".join(methods) or None, "caveats": SEPARATOR.join(notes) or None}
    for (index, layer), own in figures.items():
        if index == rural:
            continue
        if rural is not None:
            other = figures.get((rural, layer), _UNSEEN)
            own = own | {"rural_mean": other["mean"], "rural_valid_share": other["valid_share"]}
            if own["mean"] is not None and other["mean"] is not None:
                excess = own["mean"] - other["mean"]
                own["heat_island"] = remainder(excess, YEAR_DAYS) if layer == "peak_day" else excess
        convert = conversions[layer]
        row = {"zone": names[index], **shared, "layer": layer, "unit": convert.symbol}
        yield row | _converted(rounded(own), convert)


def _converted(row: Row, convert: Conversion) -> Row:
    values = {key: convert(row.get(key)) for key in ("mean", "min", "median", "max", "rural_mean")}
    differences = ("std", "heat_island", "cooling_association")
    return row | rounded(values | {key: convert.difference(row.get(key)) for key in differences})


def _thin_rural(dates: list[Figures], rural: int | None) -> list[str]:
    """Warn where the rural mean rests on few pixels, on a date when a zone has values."""
    if rural is None:
        return []
    references = []
    for figures in dates:
        layers = {layer for (_, layer), own in figures.items() if own["count"]}
        found = [figures.get((rural, layer), _UNSEEN) for layer in layers]
        references += sorted((other["valid_share"], other["count"]) for other in found)[:1]
    thin = [(share, n) for share, n in references if share < _LOW_SHARE or n < _FEW_PIXELS]
    if not thin:
        return []
    if not any(n for _, n in references):
        return ["The rural reference has no valid pixel, so there is no heat-island intensity."]
    share, count = min(thin)
    when = f" on {len(thin)} of {len(references)} dates. At worst," if len(dates) > 1 else ":"
    return [
        f"The rural reference is thin{when} {count:,} valid pixels cover {share:.0%} of it. The "
        "heat islands are measured against that part alone."
    ]


def _empty_zones(rows: list[Row], names: list[str], include_water: bool) -> list[str]:
    seen = {row["zone"] for row in rows if row["count"]}
    wet = {row["zone"] for row in rows if row["water_share"] == 1 and not include_water} - seen
    texts = {
        "No valid pixel has its centre in {}.": [
            n for n in names if n not in seen and n not in wet
        ],
        f"There is only water in {{}}; {OPTION.include_water} measures it.": sorted(wet),
    }
    return [
        text.format(", ".join(zones[:8]) + f" and {len(zones) - 8} more" * (len(zones) > 8))
        for text, zones in texts.items()
        if zones
    ]


def _partly_seen(rows: list[Row]) -> list[str]:
    shares = [row["valid_share"] for row in rows if row["count"]]
    if not (low := sum(share < _LOW_SHARE for share in shares)):
        return []
    return [
        f"In {low:,} of {len(shares):,} rows, under half of the zone has a value; "
        f"{OPTION.min_valid} 0.5 leaves those rows out."
    ]
