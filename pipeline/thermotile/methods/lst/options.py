"""Options of the steps `lst` and `sst`."""

from typing import Annotated, ClassVar, Literal

from thermotile.methods.thermal.options import ThermalOptions
from thermotile.options.declare import StepOptions, option
from thermotile.options.values import AnyCase

COEFFICIENT_WORDS = ("published", "fitted")
Method = Literal["auto", "single-channel", "rte", "split-window", "mono-window", "product"]


class LstOptions(ThermalOptions):
    """Estimate land surface temperature, as the layers `lst` and `lst_uncertainty`, in kelvin."""

    name: ClassVar[str] = "lst"
    section: ClassVar[str] = "Land surface temperature"

    method: Annotated[Method, AnyCase] = option(
        "auto",
        "Method of retrieval. rte inverts the radiative transfer equation, with the atmosphere "
        "that is given or else a modelled one. auto takes rte if the atmosphere is given. If not, "
        "it weighs rte against the split window, or with one band and no weather data against the "
        "mono-window, by their expected errors. "
        "product takes the producer's own temperature, as auto does where there is no radiance.",
        flag="lst",
    )
    coefficients: str | None = option(
        None,
        "Use the LST coefficients of this sensor or sensor file. For the split window, published "
        "takes the sensor's published row, and fitted fits one to its bands.",
        form="SENSOR|FILE|published|fitted",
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
