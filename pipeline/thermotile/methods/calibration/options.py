"""Options of the step `calibrate`."""

from typing import Annotated, ClassVar, Literal

from thermotile.options.declare import StepOptions, option
from thermotile.options.values import spelled

Target = Literal["auto", "radiance", "reflectance", "brightness-temperature"]
_SYNONYMS = {"toa-reflectance": "reflectance", "temperature": "brightness-temperature"}


class CalibrateOptions(StepOptions):
    """Convert the image to radiance, reflectance or brightness temperature."""

    name: ClassVar[str] = "calibrate"
    section: ClassVar[str] = "Calibration"

    to: Annotated[Target, spelled(_SYNONYMS)] = option(
        "auto",
        "Quantity to convert to. auto gives reflectance in the reflective bands, and brightness "
        "temperature in the thermal bands.",
        flag="calibrate",
    )
