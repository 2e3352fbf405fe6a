from typing import Annotated, Any

from thermotile.cli import common
from thermotile.cli.common import Group, Inputs, OutUrl, option
from thermotile.cli.grid_options import warp_options
from thermotile.cli.inputs import input_options
from thermotile.cli.processing import cluster_options, process, run_options


@common.command
def command(
    inputs: Inputs,
    out: OutUrl,
    overlap: Annotated[
        str | None, option("What overlapping scenes give. Default: first.", "first|mean|feather")
    ] = None,
    feather: Annotated[
        int | None, option("The width of a feathered edge. Default: 64.", "PIXELS")
    ] = None,
    grid: dict[str, Any] = Group(warp_options),
    reading: dict[str, Any] = Group(input_options),
    cluster: dict[str, Any] = Group(cluster_options),
    running: dict[str, Any] = Group(run_options),
) -> int:
    """Join scenes, flight lines or results on one grid."""
    step = {"step": "mosaic", "overlap": overlap, "feather": feather, **grid}
    return process(inputs, out, [step], reading, cluster, running)
