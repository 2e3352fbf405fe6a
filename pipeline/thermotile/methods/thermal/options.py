"""Options that describe the thermal atmosphere. The steps `emissivity` and `lst` share them."""

from typing import Annotated, Any, ClassVar, Self

from pydantic import BeforeValidator, model_validator

from thermotile.errors import OPTION
from thermotile.files.table_cells import parse_number
from thermotile.options.declare import StepOptions, option
from thermotile.options.values import HeightUnit, word_number_or_file

TERMS = ("transmittance", "upwelling", "downwelling")
TERM_OPTIONS = f"{OPTION.transmittance}, {OPTION.upwelling} and {OPTION.downwelling}"
VAPOUR_WORDS = ("auto", "scene")
MAX_VAPOUR_CM = 10.0
AIR_KELVIN = (175.0, 335.0)
GROUND_METRES = (-500.0, 9000.0)


def _water_vapour(value: Any) -> float | str:
    source = word_number_or_file(value, VAPOUR_WORDS, "water vapour")
    if isinstance(source, float) and not 0 <= source <= MAX_VAPOUR_CM:
        hint = f"; if it is in kg/m2 or mm, give {source / 10:g}" * (MAX_VAPOUR_CM < source <= 100)
        raise ValueError(f"water vapour of {source:g} is not from 0 to {MAX_VAPOUR_CM:g} cm{hint}")
    return source


def _air_temperature(value: Any) -> float | str | None:
    source = None if value is None else word_number_or_file(value, (), "the air temperature")
    if isinstance(source, float) and not AIR_KELVIN[0] <= source <= AIR_KELVIN[1]:
        hint = f"; if it is in Celsius, give {source + 273.15:g}" * (-95 <= source <= 60)
        raise ValueError(
            f"an air temperature of {source:g} is not from {AIR_KELVIN[0]:g} to "
            f"{AIR_KELVIN[1]:g} K{hint}"
        )
    return source


def _dem(value: Any) -> float | str | None:
    return None if value is None else word_number_or_file(value, (), "the ground's height")


def _numbers(value: Any) -> Any:
    if isinstance(value, str):
        parts = value.split(";") if ";" in value else value.replace(",", " ").split()
        try:
            return [parse_number(part.strip().replace(",", "."), ".") for part in parts]
        except ValueError:
            raise ValueError(f"{value!r:.60} is not numbers with commas between them") from None
    value = value.tolist() if hasattr(value, "tolist") else value
    return [value] if isinstance(value, int | float) else value


PerBand = Annotated[tuple[float, ...] | None, BeforeValidator(_numbers)]


class ThermalOptions(StepOptions):
    section: ClassVar[str] = "Thermal atmosphere"

    profiles: str | None = option(
        None,
        "Profiles of the atmosphere: ERA5 pressure levels in netCDF or GRIB, a sounding as CSV, "
        "or a zip or folder of them. They are the best input for the model of the atmosphere.",
        file=True,
    )
    water_vapour: Annotated[float | str, BeforeValidator(_water_vapour)] = option(
        "auto",
        "Column water vapour: a number; a raster; an ERA5 or MOD05 file, or a zip or folder of "
        "them; or scene, which estimates it from two thermal bands. auto takes the best source at "
        "hand, and at last a climatology.",
        unit="cm",
        form="CM|FILE|scene",
        file=True,
    )
    water_vapour_error: float | None = option(
        None,
        "Standard error of the water vapour. By default it depends on the source.",
        unit="cm",
        ge=0,
        le=5,
    )
    air_temperature: Annotated[float | str | None, BeforeValidator(_air_temperature)] = option(
        None,
        "Temperature of the air near the ground: a number, a raster, or ERA5 files. By default it "
        "is that in the files of water vapour, or else an estimate.",
        unit="K",
        form="K|FILE",
        file=True,
    )
    air_temperature_error: float | None = option(
        None,
        "Standard error of the air temperature or of the profiles. By default it depends on the "
        "source.",
        unit="K",
        ge=0,
        le=20,
    )
    dem: Annotated[float | str | None, BeforeValidator(_dem)] = option(
        None,
        "Height of the ground: a raster in any CRS and resolution, ERA5's geopotential, or a "
        "number. By default it is that in the weather files, or else that of a coarse global map.",
        form="FILE|HEIGHT",
        file=True,
    )
    dem_unit: HeightUnit | None = option(
        None, "Unit of the heights. By default it is the file's, or else metres."
    )
    transmittance: PerBand = option(
        None,
        "Transmittance of the atmosphere, in place of the model's: one number for the main thermal "
        "band, or one for each thermal band in order.",
    )
    upwelling: PerBand = option(
        None, "Path radiance, for the same bands as the transmittance.", unit="W m-2 sr-1 um-1"
    )
    downwelling: PerBand = option(
        None,
        "Sky radiance (irradiance divided by pi), for the same bands as the transmittance.",
        unit="W m-2 sr-1 um-1",
    )

    @model_validator(mode="after")
    def _check_atmosphere(self) -> Self:
        terms = self.transmittance, self.upwelling, self.downwelling
        if terms == (None, None, None):
            return self
        if not (terms[0] and terms[1] and terms[2]) or len({len(t or ()) for t in terms}) > 1:
            raise ValueError(f"give {TERM_OPTIONS} together, with as many numbers in each")
        for value in terms[0]:
            if not 0 < value <= 1:
                raise ValueError(f"a transmittance is a fraction over 0 and up to 1, not {value:g}")
        if (least := min(*terms[1], *terms[2])) < 0:
            raise ValueError(f"the atmosphere's radiance cannot be {least:g}")
        return self
