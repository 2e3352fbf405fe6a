from typing import Annotated, Any

from thermotile.cli import common
from thermotile.cli.common import Group, Inputs, OutUrl, option
from thermotile.cli.grid_options import grid_options
from thermotile.cli.inputs import input_options
from thermotile.cli.mask_options import mask_options
from thermotile.cli.processing import cluster_options, process, run_options
from thermotile.cli.thermal_options import thermal_options
from thermotile.cli.unmix_options import unmix_options


@common.command
def command(
    inputs: Inputs,
    out: OutUrl,
    recipe: Annotated[
        str | None, option("A TOML file of steps, in place of the main job's.", "FILE")
    ] = None,
    unmixing: dict[str, Any] = Group(unmix_options),
    thermal: dict[str, Any] = Group(thermal_options),
    masks: dict[str, Any] = Group(mask_options),
    gridding: dict[str, Any] = Group(grid_options),
    reading: dict[str, Any] = Group(input_options),
    cluster: dict[str, Any] = Group(cluster_options),
    running: dict[str, Any] = Group(run_options),
) -> int:
    """Scenes to land-cover fractions, emissivity and land surface temperature."""
    groups = (unmixing, thermal, masks, gridding, reading, cluster, running)
    return process(inputs, out, recipe, *groups)
