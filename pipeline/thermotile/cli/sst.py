from typing import Annotated, Any

from thermotile.cli import common
from thermotile.cli.common import Group, Inputs, OutUrl, option
from thermotile.cli.grid_options import grid_options
from thermotile.cli.inputs import input_options
from thermotile.cli.mask_options import mask_options
from thermotile.cli.processing import cluster_options, process, run_options


@common.command
def command(
    inputs: Inputs,
    out: OutUrl,
    coefficients: Annotated[
        str | None, option("Use this sensor's MCSST coefficients.", "SENSOR|FILE")
    ] = None,
    masks: dict[str, Any] = Group(mask_options),
    gridding: dict[str, Any] = Group(grid_options),
    reading: dict[str, Any] = Group(input_options),
    cluster: dict[str, Any] = Group(cluster_options),
    running: dict[str, Any] = Group(run_options),
) -> int:
    """Sea surface temperature by MCSST, in kelvin, on a map."""
    steps = [{"step": "sst", "coefficients": coefficients}, {"step": "grid"}]
    return process(inputs, out, steps, masks, gridding, reading, cluster, running)
