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
        typer.Option(metavar="FILE", help="The .csv or .parquet to write. A page goes beside it."),
    ],
    options: dict[str, Any] = Flags(ZonalOptions, ClusterOptions),
) -> None:
    """Compute statistics of a layer by polygon and date, with heat-island intensity and a plot."""
    from thermotile.analysis.zonal.run import zonal_table

    table = zonal_table(catalog, zones, out, **options)
    for note in table.notes:
        say(f"warning: {note}")
    if "dry_run" in options:
        say(f"{len(table.zones):,} zones and {table.overpasses:,} overpasses")
    else:
        page = f"{out.rpartition('.')[0]}.html"
        say(f"Wrote {len(table.rows):,} rows to {out}, and their plot to {page}")
