"""Column water vapour for a scene: given, from a file, from the product, or from its own bands."""

from typing import Any, NamedTuple

import dask.array as da

from thermotile.errors import InputError
from thermotile.scene import Scene
from thermotile.sensors.catalog import Sensor

MOST_CM = 10.0
DEFAULT_CM, DEFAULT_ERROR = 2.0, 1.3


class Vapour(NamedTuple):
    """In cm."""

    values: float | da.Array
    typical: float
    error: float
    used: dict[str, Any]
    notes: tuple[str, ...] = ()
    details: dict[str, Any] | None = None


def vapour_files(url: str) -> list[str]:
    return [url]


def find_vapour(scene: Scene, source: float | str, asked: Sensor | None, fit: bool) -> Vapour:
    if isinstance(source, float):
        return Vapour(source, source, 0.1 + 0.1 * source, {"source": "given"})
    if source != "auto":
        raise InputError("give water vapour as a number")
    note = (
        f"No water vapour was given, so {DEFAULT_CM} +- {DEFAULT_ERROR} cm was assumed; give "
        "--water-vapour."
    )
    return Vapour(DEFAULT_CM, DEFAULT_CM, DEFAULT_ERROR, {"source": "default"}, (note,))
