"""The atmosphere in the thermal bands, as options that `emissivity` and `lst` share."""

from typing import Annotated, Any, Self

import numpy as np
import pydantic

from thermotile.errors import InputError
from thermotile.kernels.radiometry import planck
from thermotile.readers.cells import parse_number
from thermotile.scene import Scene, bands_of
from thermotile.stages.quantities import thermal_constants
from thermotile.stages.step import FittingStep
from thermotile.stages.thermal_bands import thermal_indexes

TERMS = ("transmittance", "upwelling", "downwelling")
FLAGS = "--transmittance, --upwelling and --downwelling"

_WARMEST_AIR = 330.0


def _numbers(value: Any) -> Any:
    if isinstance(value, str):
        parts = value.split(";") if ";" in value else value.replace(",", " ").split()
        try:
            return [parse_number(part.strip().replace(",", "."), ".") for part in parts]
        except ValueError:
            raise ValueError(f"{value!r:.60} is not numbers with commas between them") from None
    value = value.tolist() if hasattr(value, "tolist") else value
    return [value] if isinstance(value, int | float) else value


PerBand = Annotated[tuple[float, ...] | None, pydantic.BeforeValidator(_numbers)]


class ThermalStep(FittingStep):
    """Each term has one value, for the main band, or one for each thermal band in the scene's
    order. Radiance is in W m-2 sr-1 um-1."""

    transmittance: PerBand = None
    upwelling: PerBand = None
    downwelling: PerBand = None

    @pydantic.model_validator(mode="after")
    def _check_atmosphere(self) -> Self:
        terms = self.transmittance, self.upwelling, self.downwelling
        if terms == (None, None, None):
            return self
        if not (terms[0] and terms[1] and terms[2]) or len({len(t or ()) for t in terms}) > 1:
            raise ValueError(f"give {FLAGS} together, with as many numbers in each")
        for value in terms[0]:
            if not 0 < value <= 1:
                raise ValueError(f"a transmittance is a fraction over 0 and up to 1, not {value:g}")
        if (least := min(*terms[1], *terms[2])) < 0:
            raise ValueError(f"the atmosphere's radiance cannot be {least:g}")
        return self

    def atmosphere(self, scene: Scene) -> dict[int, tuple[float, float, float]]:
        """The terms by index of band; empty if none were given."""
        if not (self.transmittance and self.upwelling and self.downwelling):
            return {}
        bands, indexes = bands_of(scene), thermal_indexes(scene)
        rows = list(zip(self.transmittance, self.upwelling, self.downwelling, strict=True))
        indexes = indexes[:1] if len(rows) == 1 else sorted(indexes)
        if len(rows) != len(indexes):
            names = ", ".join(bands[i].name for i in sorted(thermal_indexes(scene))) or "none"
            raise InputError(
                f"the atmosphere is given for {len(rows)} bands, and the scene's thermal bands are "
                f"{names}; give {FLAGS} for each in that order, or for the main one alone"
            )
        for index, (tau, up, down) in zip(indexes, rows, strict=True):
            black = float(planck(np.float64(_WARMEST_AIR), *thermal_constants(bands[index])))
            if up > (1.05 - tau) * black or down > black:
                raise InputError(
                    f"no air of transmittance {tau:g} sends {up:g} up and {down:g} down in band "
                    f"{bands[index].name}; give radiance in W m-2 sr-1 um-1, and divide a sky "
                    "irradiance by pi"
                )
        return dict(zip(indexes, rows, strict=True))
