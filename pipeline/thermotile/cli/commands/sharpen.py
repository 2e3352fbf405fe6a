from typing import Any

from thermotile.cli.common import Inputs, OutUrl
from thermotile.cli.flags import Flags
from thermotile.cli.processing import PROCESSING, process


def command(
    inputs: Inputs,
    out: OutUrl,
    steps: dict[str, Any] = Flags("sharpen"),
    processing: dict[str, Any] = PROCESSING,
) -> int:
    """Pan-sharpen: bring the bands to the resolution of a panchromatic band."""
    return process(inputs, out, ["sharpen"], steps, processing)
