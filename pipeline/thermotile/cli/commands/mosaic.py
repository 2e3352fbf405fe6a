from typing import Any

from thermotile.cli.common import Inputs, OutUrl
from thermotile.cli.flags import Flags
from thermotile.cli.processing import PROCESSING, process


def command(
    inputs: Inputs,
    out: OutUrl,
    steps: dict[str, Any] = Flags("mosaic"),
    processing: dict[str, Any] = PROCESSING,
) -> int:
    """Join scenes, flight lines or results on one grid."""
    return process(inputs, out, ["mosaic"], steps, processing)
