"""Options of `validate`."""

from typing import Annotated, ClassVar, Literal

from pydantic import AfterValidator, BeforeValidator, field_validator

from thermotile.errors import OPTION
from thermotile.files.table_times import parse_zone
from thermotile.options.declare import Options, option
from thermotile.options.groups import ANY_CRS
from thermotile.options.units import Units, UnitsOptions
from thermotile.options.values import AnyCase, Crs, Listed
from thermotile.readers.options import stated_time


class Scaling(Options):
    """What a user says of a plain raster or a table. It overrides what the file says."""

    section: ClassVar[str] = "The reference's values"

    band: int | None = option(None, "Band to use, counted from 1, of a raster with several.", ge=1)
    scale: float | None = option(None, "Scale in: value = scale x stored + offset.")
    offset: float | None = option(None, "Offset in: value = scale x stored + offset.")
    nodata: float | None = option(None, "Stored value that means no data.", allow_inf_nan=True)
    reference_units: Units | None = option(
        None, "Unit of the reference's temperatures. By default it is the file's, or kelvin."
    )

    @field_validator("scale")
    @classmethod
    def _not_zero(cls, scale: float | None) -> float | None:
        if scale == 0:
            raise ValueError(f"{OPTION.scale} cannot be 0")
        return scale

    @property
    def is_rescaled(self) -> bool:
        """A scale or an offset is given, so the file's own and its unit do not count."""
        return self.scale is not None or self.offset is not None


def _zone(text: str) -> str:
    parse_zone(text)
    return text


class StationOptions(Options):
    section: ClassVar[str] = "A table of stations"

    value_column: str | None = option(
        None, "Column of the measurements, where the headings do not tell.", form="NAME"
    )
    time_zone: Annotated[str, BeforeValidator(str), AfterValidator(_zone)] | None = option(
        None,
        "Zone of the times, such as UTC+1 or Europe/Lisbon. By default it is the table's, or UTC.",
        form="ZONE",
    )
    date_order: Annotated[Literal["dmy", "mdy", "ymd"], AnyCase] | None = option(
        None, "Order of day, month and year in a date such as 10/06/21, where no row shows it."
    )
    location: Annotated[tuple[float, float] | None, Listed] = option(
        None,
        "Longitude and latitude of the one station in the table.",
        unit="degrees",
        form="LON,LAT",
    )
    broadband_emissivity: float | None = option(
        None,
        "Emissivity of the ground under a tower, to turn its longwave fluxes into a temperature. "
        "By default it is 0.97.",
        form="FRACTION",
        ge=0.5,
        le=1,
    )
    minutes: float = option(
        30, "Longest time between a station's reading and the scene.", unit="minutes", ge=0, le=1e7
    )
    acquired: Annotated[str | None, BeforeValidator(stated_time)] = option(
        None,
        "Time of an estimate that states none, in ISO 8601.",
        form="TIME",
        accepts="str | date",
    )
    source_crs: Crs = option(
        None,
        "Coordinate system of the points' x and y. By default it is the estimate's.",
        form="CRS",
        accepts=ANY_CRS,
    )

    @field_validator("location")
    @classmethod
    def _on_earth(cls, place: tuple[float, float] | None) -> tuple[float, float] | None:
        if place and not (abs(place[0]) <= 360 and abs(place[1]) <= 90):
            raise ValueError(f"{OPTION.location} is longitude, then latitude, in degrees")
        return place


class ValidateOptions(StationOptions, UnitsOptions):
    section: ClassVar[str] = "Comparison"

    layer: str | None = option(
        None,
        "Layer to compare, such as emissivity. By default it is lst, or what the reference holds.",
        form="NAME",
    )
    region: str | None = option(None, "Polygons for which to give the measures as well.", file=True)
