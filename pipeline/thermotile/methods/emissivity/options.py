"""Options of the step `emissivity`."""

from typing import Annotated, Any, ClassVar

from pydantic import BeforeValidator

from thermotile.methods.thermal.options import ThermalOptions
from thermotile.options.declare import option
from thermotile.options.values import word_number_or_file

WORDS = ("auto", "unmix", "ndvi", "tes", "classes", "product")


def _method(value: Any) -> float | str:
    value = "product" if str(value).lower() == "usgs" else value
    method = word_number_or_file(value, WORDS, "the method")
    if isinstance(method, float) and not 0.5 <= method <= 1:
        raise ValueError(f"a scene's emissivity is a fraction from 0.5 to 1, not {method:g}")
    return method


class EmissivityOptions(ThermalOptions):
    """Estimate emissivity in each thermal band, as the layer `emissivity`."""

    name: ClassVar[str] = "emissivity"
    section: ClassVar[str] = "Emissivity"

    method: Annotated[float | str, BeforeValidator(_method)] = option(
        "auto",
        "Source of emissivity. auto takes the first that the scene allows of classes, unmix, ndvi, "
        "tes and a constant. product takes the producer's own. A number or a raster is used as "
        "it is.",
        form="METHOD|NUMBER|FILE",
        file=True,
        flag="emissivity",
    )
    classes: str | None = option(None, "Raster of land-cover codes, for classes.", file=True)
    class_table: str | None = option(
        None, "Table of each code's emissivity or cover, for classes.", file=True
    )
