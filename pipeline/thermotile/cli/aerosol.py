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
    glint_angle: Annotated[
        float | None, option("Mask this near the sun's mirror image. Default: 40.", "DEGREES")
    ] = None,
    masks: dict[str, Any] = Group(mask_options),
    gridding: dict[str, Any] = Group(grid_options),
    reading: dict[str, Any] = Group(input_options),
    cluster: dict[str, Any] = Group(cluster_options),
    running: dict[str, Any] = Group(run_options),
) -> int:
    """Aerosol optical depth at 550 nm over clear sea, from AVHRR, by a table of 6S."""
    steps = [{"step": "aerosol", "glint_angle": glint_angle}, {"step": "grid"}]
    return process(inputs, out, steps, masks, gridding, reading, cluster, running)
