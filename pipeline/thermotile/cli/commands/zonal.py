from typing import Annotated, Any

import typer

from thermotile.analysis.zonal.options import ZonalOptions
from thermotile.cli.common import Catalog, say
from thermotile.cli.flags import Flags
from thermotile.runner.options import ClusterOptions


def command(
    catalog: Catalog,
    zones: Annotated[
        str, typer.Option(metavar="FILE", help="Polygons, as GeoJSON, GeoPackage or shapefile.")
    ],
    out: Annotated[
        str,
        typer.Option(
            metavar="FILE", help="The .csv, .parquet or .gpkg to write, with a page beside it."
        ),
    ],
    options: dict[str, Any] = Flags(ZonalOptions, ClusterOptions),
) -> None:
    """Compute statistics of a layer by polygon and date, with heat-island intensity and a plot."""
    from thermotile.analysis.zonal.run import zonal_table
    from thermotile.analysis.zonal.table import output_names

    table = zonal_table(catalog, zones, out, **options)
    for note in table.notes:
        say(f"warning: {note}")
    if "dry_run" in options:
        say(f"{len(table.zones.names):,} zones and {table.overpasses:,} overpasses")
        return
    for row in table.cooling:
        say(row["sentence"])
    summary = "".join(f", a summary over dates to {name}" for name in output_names(out)[1:])
    page = f"{out.rpartition('.')[0]}.html"
    say(f"Wrote {len(table.rows):,} rows to {out}{summary}, and a page to {page}")
