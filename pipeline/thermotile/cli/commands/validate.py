from typing import Annotated, Any

import typer

from thermotile.analysis.validation.options import Scaling, ValidateOptions
from thermotile.cli.common import Json, option, print_json, print_table, say
from thermotile.cli.flags import Flags
from thermotile.errors import UsageError
from thermotile.runner.options import ClusterOptions


def command(
    paths: Annotated[
        list[str],
        typer.Argument(
            metavar="ESTIMATE... REFERENCE",
            help="Results or rasters; then a raster, AST_05, AST_08, USGS Level-2 or stations.",
        ),
    ],
    out: Annotated[
        str | None, option("Write the plots to this page.", "FILE.html", "--out", "--report")
    ] = None,
    json: Json = False,
    options: dict[str, Any] = Flags(ValidateOptions, Scaling, ClusterOptions),
) -> None:
    """Measure one estimate, or rank several, against a reference."""
    from thermotile.analysis.validation.run import rank_estimates
    from thermotile_store.urls import redact

    *estimates, reference = paths
    if not estimates:
        raise UsageError("give an estimate, and then the reference")
    ranked = rank_estimates(estimates, reference, out, **options)
    for caveat in ranked.caveats:
        say(f"warning: {caveat}")
    if ranked.page:
        say(f"Report: {ranked.page}")
    if json:
        more = {"reference": redact(reference), "ranking": ranked.rows, "caveats": ranked.caveats}
        print_json(ranked.rows[0] | more)
    else:
        _print(ranked.rows)


def _print(rows: list[dict[str, Any]]) -> None:
    columns = {f"#{row['rank']}": row for row in rows}
    columns |= {f"#{row['rank']} region": row["region"] for row in rows if "region" in row}
    names = [key for key in rows[0] if key not in ("rank", "estimate", "region", "unit")]
    lines = [{"": name, **{k: row.get(name) for k, row in columns.items()}} for name in names]
    print("\n".join(f"#{row['rank']}: {row['estimate']}" for row in rows))
    print_table(["", *columns], lines)
    if unit := rows[0].get("unit"):
        print(f"Temperatures and their differences are in {unit}.")
