from typing import Annotated, Any

from thermotile.cli import common
from thermotile.cli.common import Group, Inputs, OutUrl, option
from thermotile.cli.inputs import input_options
from thermotile.cli.processing import cluster_options, process, run_options


@common.command
def command(
    inputs: Inputs,
    out: OutUrl,
    pan: Annotated[
        str | None, option("A panchromatic image of any sensor. Default: the product's.", "FILE")
    ] = None,
    method: Annotated[
        str | None,
        option("adaptive (default) keeps radiometry; brovey and rgbi are for display.", "METHOD"),
    ] = None,
    fuse: Annotated[
        str | None,
        option("The bands to sharpen. Default: the reflective ones; rgbi takes three.", "A,B,..."),
    ] = None,
    reading: dict[str, Any] = Group(input_options),
    cluster: dict[str, Any] = Group(cluster_options),
    running: dict[str, Any] = Group(run_options),
) -> int:
    """Pan-sharpen: bring the bands to the resolution of a panchromatic one."""
    step = {"step": "sharpen", "pan": pan, "method": method, "fuse": fuse}
    return process(inputs, out, [step], reading, cluster, running)
