"""Options of the step `sharpen_lst`."""

from typing import ClassVar, Literal

from pydantic import PositiveFloat

from thermotile.options.declare import StepOptions, option


class SharpenLstOptions(StepOptions):
    """Model LST at the resolution of the reflective bands, as the layer `lst_sharpened`."""

    name: ClassVar[str] = "sharpen_lst"
    section: ClassVar[str] = "Sharpened LST"

    method: Literal["fractions", "ndvi"] = option(
        "fractions", "What LST is predicted from.", flag="sharpen_from"
    )
    thermal_resolution: PositiveFloat | None = option(
        None, "True resolution of the thermal band. By default it is the sensor's.", unit="m"
    )
