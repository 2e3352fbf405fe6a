from typing import Any

from thermotile.cli.common import Inputs, OutUrl
from thermotile.cli.flags import Flags
from thermotile.cli.processing import PROCESSING, process


def command(
    inputs: Inputs,
    out: OutUrl,
    steps: dict[str, Any] = Flags("sst", "mask", "grid"),
    processing: dict[str, Any] = PROCESSING,
) -> int:
    """Estimate sea surface temperature by MCSST, in kelvin, on a map."""
    return process(inputs, out, ["sst", "grid"], steps, processing)
