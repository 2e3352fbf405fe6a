from typing import TYPE_CHECKING, Annotated, Any

import typer

from thermotile.cli import common
from thermotile.cli.common import Group, Json, option, print_json, print_table, say
from thermotile.cli.processing import cluster_options
from thermotile.errors import UsageError

if TYPE_CHECKING:
    from thermotile.stages.validation import Comparison

_PANEL = "A plain raster as reference"


def scaling_options(
    band: Annotated[int | None, option("Default: 1.", "N", panel=_PANEL)] = None,
    scale: Annotated[
        float | None, option("Value = scale x stored + offset.", "A", panel=_PANEL)
    ] = None,
    offset: Annotated[float | None, option("See --scale.", "B", panel=_PANEL)] = None,
    nodata: Annotated[float | None, option("Its stored fill value.", "VALUE", panel=_PANEL)] = None,
) -> None:
    """What a reference holds, where it does not say."""


@common.command
def command(
    paths: Annotated[
        list[str],
        typer.Argument(
            metavar="ESTIMATE... REFERENCE",
            help="Results or rasters; then a raster, AST_05, AST_08, USGS Level-2 or points.",
        ),
    ],
    layer: Annotated[
        str | None, option("Default: lst, or what the reference holds.", "lst|emissivity|...")
    ] = None,
    region: Annotated[str | None, option("Polygons to report on as well.", "FILE")] = None,
    out: Annotated[
        str | None, option("Write the plots to this page.", "FILE.html", "--out", "--report")
    ] = None,
    source_crs: Annotated[
        str | None, option("Of the points' x and y. Default: the estimate's.", "CRS")
    ] = None,
    minutes: Annotated[
        float, typer.Option(min=0, max=1e7, help="How near in time a point must be.")
    ] = 30,
    json: Json = False,
    scaling: dict[str, Any] = Group(scaling_options),
    cluster: dict[str, Any] = Group(cluster_options),
) -> None:
    """Measure one estimate, or rank several, against a reference."""
    from thermotile.readers.options import ReadOptions
    from thermotile.readers.planes import Scaling
    from thermotile.runner.cluster import connect
    from thermotile.runner.options import RunOptions, validated
    from thermotile.runner.validate import Validation, ranking
    from thermotile.tiling import scheduled_by
    from thermotile_store import urls

    *estimates, reference = paths
    if not estimates:
        raise UsageError("give an estimate, and then the reference")
    if scaling.get("band", 1) < 1 or scaling.get("scale") == 0:
        raise UsageError("--band counts from 1, and --scale cannot be 0")
    running = validated(RunOptions, cluster)
    crs = validated(ReadOptions, {"source_crs": source_crs}).source_crs
    area = region and urls.normalise(region)
    how = Validation(
        reference, Scaling(**scaling), layer or "", area, running.bbox, crs, minutes, bool(out)
    )
    with connect(running, 1) as started, scheduled_by(started.scheduler):
        found = {urls.redact(estimate): how.compare(estimate) for estimate in estimates}
    rows = ranking(found)
    for note in dict.fromkeys(note for comparison in found.values() for note in comparison.notes):
        say(f"warning: {note}")
    if min(row["count"] for row in rows) < 0.95 * max(row["count"] for row in rows):
        say("warning: The estimates are valid on different pixels: compare their counts.")
    if out:
        _write_page(out, urls.redact(reference), rows, found)
    if json:
        print_json({**rows[0], "reference": urls.redact(reference), "ranking": rows})
    else:
        _print(rows)


def _print(rows: list[dict[str, Any]]) -> None:
    columns = {f"#{row['rank']}": row for row in rows}
    columns |= {f"#{row['rank']} region": row["region"] for row in rows if "region" in row}
    names = [key for key in rows[0] if key not in ("rank", "estimate", "region")]
    lines = [{"": name, **{k: row.get(name) for k, row in columns.items()}} for name in names]
    print("\n".join(f"#{row['rank']}: {row['estimate']}" for row in rows))
    print_table(["", *columns], lines)


def _write_page(
    out: str, reference: str, rows: list[dict[str, Any]], found: dict[str, "Comparison"]
) -> None:
    from thermotile.report.validation_page import validation_page
    from thermotile_store import urls

    ranked = {f"#{row['rank']}": found[row["estimate"]] for row in rows}
    samples = {label: c.whole.sample for label, c in ranked.items()}
    samples |= {f"{label} region": c.region.sample for label, c in ranked.items() if c.region}
    differences = {label: c.difference for label, c in ranked.items()}
    url = urls.normalise(out)
    url = url if url.lower().endswith((".html", ".htm")) else urls.join(url, "validation.html")
    page = validation_page(reference, rows, samples, differences)
    urls.write_bytes(url, page.encode(errors="replace"))
    say(f"Report: {url}")
