from typing import Annotated, Any

import typer

from thermotile.cli import common
from thermotile.cli.common import Catalog, Group, option, output_file, say
from thermotile.cli.processing import cluster_options
from thermotile.cli.selection import selection_options
from thermotile.errors import UsageError


def zone_options(
    name_field: Annotated[
        str | None, option("The zones' names. Default: name, or the first text.", "FIELD")
    ] = None,
    zones_layer: Annotated[str | None, option("Of a GeoPackage that has several.", "NAME")] = None,
    rural: Annotated[
        str | None, option("Measure heat islands against this zone or these polygons.", "NAME|FILE")
    ] = None,
    ring: Annotated[
        str | None,
        option("Or against the land this many metres around all zones.", "[INNER,]OUTER"),
    ] = None,
    min_valid: Annotated[
        float | None, option("Leave out rows with a smaller valid share.", "SHARE")
    ] = None,
    dry_run: Annotated[
        bool, option("Count the zones and dates; read no pixel.", None, "--dry-run")
    ] = False,
) -> None:
    """The zones, and what they are compared with."""


@common.command
def command(
    catalog: Catalog,
    zones: Annotated[str, typer.Option(metavar="FILE", help="GeoJSON, GeoPackage or shapefile.")],
    out: Annotated[
        str, typer.Option("--out", metavar="FILE", help=".csv or .parquet; a page goes beside it.")
    ],
    overwrite: Annotated[bool, option("Replace the files.", None, "--overwrite")] = False,
    comparing: dict[str, Any] = Group(zone_options),
    selection: dict[str, Any] = Group(selection_options),
    cluster: dict[str, Any] = Group(cluster_options),
) -> None:
    """Statistics of a layer by polygon and date, with heat-island intensity and a plot."""
    from thermotile.report.zonal_page import zonal_page
    from thermotile.runner.maintenance import may_write_page
    from thermotile.runner.zonal import zonal
    from thermotile_store import urls

    stem, _, suffix = out.rpartition(".")
    if suffix.lower() not in ("csv", "parquet", "pq"):
        raise UsageError(f"--out {out} must end in .csv or .parquet")
    replace = overwrite or "dry_run" in comparing
    target = output_file(out, replace)
    page = output_file(f"{stem}.html", replace or may_write_page(urls.normalise(f"{stem}.html")))
    table = zonal(catalog, zones, **comparing, **selection, **cluster)
    for note in table.notes:
        say(f"warning: {note}")
    if "dry_run" in comparing:
        say(f"{len(table.zones):,} zones and {table.overpasses:,} overpasses")
        return
    table.write(target)
    text = zonal_page(urls.basename(stem), table.rows, table.notes)
    urls.write_bytes(page, text.encode(errors="replace"))
    say(f"Wrote {len(table.rows):,} rows to {out}, and their plot to {stem}.html")
