from typing import Any

from thermotile.cli.common import Inputs, OutUrl
from thermotile.cli.flags import Flags
from thermotile.cli.processing import PROCESSING, process


def command(
    inputs: Inputs,
    out: OutUrl,
    steps: dict[str, Any] = Flags("aerosol", "mask", "grid"),
    processing: dict[str, Any] = PROCESSING,
) -> int:
    """Estimate aerosol optical depth at 550 nm over clear sea, from AVHRR."""
    return process(inputs, out, ["aerosol", "grid"], steps, processing)
