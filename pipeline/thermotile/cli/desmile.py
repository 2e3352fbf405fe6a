from typing import Annotated, Any

from thermotile.cli import common
from thermotile.cli.common import Group, Inputs, OutUrl, option
from thermotile.cli.inputs import input_options
from thermotile.cli.processing import cluster_options, process, run_options


def smile_options(
    method: Annotated[str | None, option("Default: resample.", "resample|tlsc")] = None,
    column: Annotated[
        str | None,
        option(
            "Keep this column as it is, from 0. auto: the minimum smile column. shared: one for "
            "all the inputs.",
            "N|auto|shared",
        ),
    ] = None,
    index: Annotated[
        float | None, option("Keep the column nearest this modelled index.", "VALUE")
    ] = None,
    shifts: Annotated[
        str | None, option("Measured shifts or wavelengths: CSV, .npy or .npz.", "FILE")
    ] = None,
    edge_columns: Annotated[
        int | None, option("Leave this many on each side out of the fits.", "N")
    ] = None,
    sensor_geometry: Annotated[
        bool, option("The cube has a CRS, but was never resampled.", None, "--sensor-geometry")
    ] = False,
) -> None:
    """The step `desmile`."""


@common.command
def command(
    inputs: Inputs,
    out: OutUrl,
    smile: dict[str, Any] = Group(smile_options),
    reading: dict[str, Any] = Group(input_options),
    cluster: dict[str, Any] = Group(cluster_options),
    running: dict[str, Any] = Group(run_options),
) -> int:
    """Correct the spectral smile of pushbroom cubes, in radiance and sensor geometry."""
    return process(inputs, out, [{"step": "desmile", **smile}], reading, cluster, running)
