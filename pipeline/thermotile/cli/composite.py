from functools import partial
from typing import Annotated, Any

from thermotile.cli import common
from thermotile.cli.common import Catalog, Group, OutUrl, option
from thermotile.cli.grid_options import grid_options
from thermotile.cli.processing import cluster_options, run_options, watch
from thermotile.cli.selection import selection_options


@common.command
def command(
    catalog: Catalog,
    out: OutUrl,
    stat: Annotated[str | None, option("Default: median.", "median|mean|max|min|pNN")] = None,
    by: Annotated[
        str | None,
        option("Default: all. A season or month gathers all years.", "all|year|season|month"),
    ] = None,
    selection: dict[str, Any] = Group(selection_options),
    gridding: dict[str, Any] = Group(grid_options),
    cluster: dict[str, Any] = Group(cluster_options),
    running: dict[str, Any] = Group(run_options),
) -> int:
    """Each pixel's statistic over dates, with its count of observations and its trend."""
    from thermotile.runner.composite import composite

    work = partial(composite, catalog, out, stat=stat, by=by)
    return watch(work, selection, gridding, cluster, running)
