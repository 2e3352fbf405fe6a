"""Groups of options that several methods and commands have in common."""

from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, model_validator

from thermotile.errors import OPTION
from thermotile.options.declare import Options, option
from thermotile.options.values import Crs
from thermotile_store.boxes import Box, parse_box

ANY_CRS = "str | int | CRS"


def _box(value: Any) -> Box | None:
    return None if value is None else parse_box(value)


class AreaOptions(Options):
    section: ClassVar[str] = "Area"

    bbox: Annotated[Box | None, BeforeValidator(_box)] = option(
        None, "Use only this box: west, south, east, north.", unit="degrees", form="W,S,E,N"
    )
    aoi: str | None = option(
        None,
        "Use only the pixels in these polygons: GeoJSON, GeoPackage or shapefile, in any CRS.",
        file=True,
    )

    @model_validator(mode="after")
    def _one_area(self) -> Self:
        if self.bbox and self.aoi:
            raise ValueError(f"{OPTION.bbox} and {OPTION.aoi} each give the area; give one")
        return self


class TargetGridOptions(Options):
    section: ClassVar[str] = "Output grid"

    crs: Crs = option(
        None,
        "Coordinate system of the result. By default it is that of most scenes, or of the control "
        "points. A swath gets longitude and latitude, or polar stereographic near a pole.",
        form="CRS",
        accepts=ANY_CRS,
    )
    resolution: float | None = option(
        None,
        "Pixel size, in the units of the CRS. By default it is the input's.",
        form="SIZE",
        ge=1e-9,
        le=1e7,
    )


class WarpOptions(TargetGridOptions):
    section: ClassVar[str] = "Output grid"

    resampling: Literal["nearest", "bilinear", "cubic", "average"] = option(
        "nearest", "How pixels are resampled. Only nearest keeps their values."
    )
