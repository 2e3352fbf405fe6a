"""Options of `validate`."""

from typing import ClassVar

from pydantic import field_validator

from thermotile.errors import OPTION
from thermotile.options.declare import Options, option
from thermotile.options.groups import ANY_CRS
from thermotile.options.values import Crs


class Scaling(Options):
    """What a user says of a plain raster. It overrides what the file says."""

    section: ClassVar[str] = "A plain raster as reference"

    band: int | None = option(None, "Band to use, counted from 1. By default the first.", ge=1)
    scale: float | None = option(None, "Scale in: value = scale x stored + offset.")
    offset: float | None = option(None, "Offset in: value = scale x stored + offset.")
    nodata: float | None = option(None, "Stored value that means no data.", allow_inf_nan=True)

    @field_validator("scale")
    @classmethod
    def _not_zero(cls, scale: float | None) -> float | None:
        if scale == 0:
            raise ValueError(f"{OPTION.scale} cannot be 0")
        return scale


class ValidateOptions(Options):
    section: ClassVar[str] = "Comparison"

    layer: str | None = option(
        None,
        "Layer to compare, such as emissivity. By default it is lst, or what the reference holds.",
        form="NAME",
    )
    region: str | None = option(None, "Polygons for which to give the measures as well.", file=True)
    source_crs: Crs = option(
        None,
        "Coordinate system of the points' x and y. By default it is the estimate's.",
        form="CRS",
        accepts=ANY_CRS,
    )
    minutes: float = option(
        30, "Longest time between a point's reading and the scene.", unit="minutes", ge=0, le=1e7
    )
