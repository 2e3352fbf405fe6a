from typing import Annotated, Any

from thermotile.cli.common import Inputs, OutUrl, option
from thermotile.cli.flags import Flags
from thermotile.cli.processing import PROCESSING, process
from thermotile.runner.options import MAIN_JOB, MainJobOptions


def command(
    inputs: Inputs,
    out: OutUrl,
    recipe: Annotated[
        str | None,
        option("A TOML file of steps, in place of the default steps.", "FILE"),
    ] = None,
    steps: dict[str, Any] = Flags(*MAIN_JOB, MainJobOptions, "sharpen_lst"),
    processing: dict[str, Any] = PROCESSING,
) -> int:
    """Estimate land-cover fractions, emissivity and land surface temperature from scenes."""
    return process(inputs, out, recipe, steps, processing)
