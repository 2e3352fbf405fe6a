from typing import Annotated, Any

from thermotile.cli.common import Inputs, OutUrl, option
from thermotile.cli.flags import Flags
from thermotile.cli.processing import PROCESSING, process
from thermotile.errors import UsageError
from thermotile.files.table_cells import is_number


def command(
    inputs: Inputs,
    out: OutUrl,
    calibration: dict[str, Any] = Flags("calibrate"),
    repair: Annotated[
        bool, option("Repair dropped lines, shifted lines and spikes.", None, "--repair")
    ] = False,
    repairing: dict[str, Any] = Flags("repair"),
    stripes: dict[str, Any] = Flags("destripe"),
    air: dict[str, Any] = Flags("atmosphere"),
    slopes: dict[str, Any] = Flags("terrain"),
    processing: dict[str, Any] = PROCESSING,
) -> int:
    """Calibrate, repair, destripe, and correct for the atmosphere and terrain, in that order.

    Each step runs only if its own flag is given. With none of them, the image is calibrated.
    """
    if "terrain" in slopes and "dem" not in slopes:
        raise UsageError("--terrain needs heights; give a raster of them with --dem")
    if "water_vapour" in air and air.get("atmosphere", "6s").lower() not in ("6s", "sixs"):
        raise UsageError(f"--water-vapour is for 6s, not {air['atmosphere']}")
    if not is_number(air.get("water_vapour", "0")):
        raise UsageError(f"--water-vapour is a number of cm, not {air['water_vapour']!r}")
    if air and calibration.get("calibrate", "").lower() == "radiance":
        raise UsageError("--atmosphere gives reflectance; leave out --calibrate radiance")
    groups = {
        "calibrate": calibration,
        "repair": repairing,
        "destripe": stripes,
        "atmosphere": air,
        "terrain": slopes,
    }
    steps = [
        name for name, given in groups.items() if name in given or (name == "repair" and repair)
    ]
    for name, given in groups.items():
        if given and name not in steps:
            raise UsageError(f"--{next(iter(given)).replace('_', '-')} goes with --{name}; add it")
    return process(inputs, out, steps or ["calibrate"], *groups.values(), processing)
