"""Options of the steps `lst` and `sst`."""

from typing import Annotated, Any, ClassVar, Literal

from pydantic import BeforeValidator

from thermotile.methods.thermal.options import ThermalOptions
from thermotile.options.declare import StepOptions, option
from thermotile.options.values import AnyCase, word_number_or_file

MAX_VAPOUR_CM = 10.0
VAPOUR_WORDS = ("auto", "scene")
Method = Literal["auto", "single-channel", "rte", "split-window", "mono-window", "product"]


def _water_vapour(value: Any) -> float | str:
    source = word_number_or_file(value, VAPOUR_WORDS, "water vapour")
    if isinstance(source, float) and not 0 <= source <= MAX_VAPOUR_CM:
        hint = f"; if it is in kg/m2 or mm, give {source / 10:g}" * (MAX_VAPOUR_CM < source <= 100)
        raise ValueError(f"water vapour of {source:g} is not from 0 to {MAX_VAPOUR_CM:g} cm{hint}")
    return source


class LstOptions(ThermalOptions):
    """Estimate land surface temperature, as the layers `lst` and `lst_uncertainty`, in kelvin."""

    name: ClassVar[str] = "lst"
    section: ClassVar[str] = "Land surface temperature"

    method: Annotated[Method, AnyCase] = option(
        "auto",
        "Method of retrieval. auto takes the best that the scene and the other options allow. "
        "product takes the producer's own temperature, as auto does where there is no radiance.",
        flag="lst",
    )
    water_vapour: Annotated[float | str, BeforeValidator(_water_vapour)] = option(
        "auto",
        "Column water vapour: a number; a raster, MOD05 or ERA5 file, or a folder of them; or "
        "scene, which estimates it from two thermal bands.",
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
    coefficients: str | None = option(
        None,
        "Use the LST coefficients of this sensor or sensor file.",
        form="SENSOR|FILE",
        file=True,
    )


class SstOptions(StepOptions):
    """Estimate sea surface temperature by MCSST, as the layer `sst`, in kelvin."""

    name: ClassVar[str] = "sst"
    section: ClassVar[str] = "Sea surface temperature"

    coefficients: str | None = option(
        None,
        "Use the MCSST coefficients of this sensor or sensor file.",
        form="SENSOR|FILE",
        file=True,
    )
