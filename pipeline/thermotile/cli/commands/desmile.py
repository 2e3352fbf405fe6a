from typing import Any

from thermotile.cli.common import Inputs, OutUrl
from thermotile.cli.flags import Flags
from thermotile.cli.processing import PROCESSING, process


def command(
    inputs: Inputs,
    out: OutUrl,
    steps: dict[str, Any] = Flags("desmile"),
    processing: dict[str, Any] = PROCESSING,
) -> int:
    """Correct the spectral smile of pushbroom cubes, in radiance and sensor geometry."""
    return process(inputs, out, ["desmile"], steps, processing)
