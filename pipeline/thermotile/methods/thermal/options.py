"""Options that give the atmosphere in the thermal bands, for `emissivity` and `lst`."""

from typing import Annotated, Any, ClassVar, Self

from pydantic import BeforeValidator, model_validator

from thermotile.errors import OPTION
from thermotile.files.table_cells import parse_number
from thermotile.options.declare import StepOptions, option

TERMS = ("transmittance", "upwelling", "downwelling")
TERM_OPTIONS = f"{OPTION.transmittance}, {OPTION.upwelling} and {OPTION.downwelling}"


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

    transmittance: PerBand = option(
        None,
        "Transmittance of the atmosphere, for rte and tes: one number for the main thermal band, "
        "or one for each thermal band in order.",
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
