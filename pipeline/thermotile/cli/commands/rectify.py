from typing import Any

from thermotile.cli.common import Inputs, OutUrl
from thermotile.cli.flags import Flags
from thermotile.cli.processing import PROCESSING, process


def command(
    inputs: Inputs,
    out: OutUrl,
    steps: dict[str, Any] = Flags("rectify"),
    processing: dict[str, Any] = PROCESSING,
) -> int:
    """Put scenes on a map: by control points, another image, an orbit, or RPCs and a DEM."""
    return process(inputs, out, ["rectify"], steps, processing)
