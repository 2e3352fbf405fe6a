"""Options of the step `terrain`."""

from typing import ClassVar, Literal

from thermotile.options.declare import REQUIRED, StepOptions, option
from thermotile.options.values import HeightUnit


class TerrainOptions(StepOptions):
    """Correct slopes to the brightness that they would have as flat ground."""

    name: ClassVar[str] = "terrain"
    section: ClassVar[str] = "Terrain"

    method: Literal["cosine", "c", "minnaert"] = option(
        "c", "Method of terrain correction.", flag="terrain"
    )
    dem: str = option(REQUIRED, "Raster of heights, in any CRS and resolution.", file=True)
    dem_unit: HeightUnit | None = option(
        None, "Unit of the heights. By default it is the file's, or else metres."
    )
