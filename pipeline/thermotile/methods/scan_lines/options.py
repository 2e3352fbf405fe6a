"""Options of the steps `repair` and `destripe`."""

from typing import Annotated, ClassVar, Literal

from pydantic import Field

from thermotile.options.declare import StepOptions, option
from thermotile.options.values import Listed

LONGEST_PERIOD = 64
Fault = Literal["dropped", "shifted", "spikes"]
Axis = Literal["rows", "columns"]


class RepairOptions(StepOptions):
    """Repair dropped lines, shifted lines and spikes."""

    name: ClassVar[str] = "repair"
    section: ClassVar[str] = "Repair"

    faults: Annotated[tuple[Fault, ...], Listed] = option(
        ("dropped", "shifted", "spikes"), "Kinds of fault to repair."
    )
    line_fill: Literal["average", "copy"] = option(
        "average", "Fill a dropped line with the average of its neighbours, or with a copy of one."
    )
    max_shift: int = option(64, "Longest shift of a line to look for.", unit="pixels", ge=1, le=512)
    spike_threshold: float = option(
        4, "Threshold for spikes. A lower one finds weaker spikes.", form="RATIO", ge=1, le=100
    )


class DestripeOptions(StepOptions):
    """Remove the stripes of a scanner or a pushbroom."""

    name: ClassVar[str] = "destripe"
    section: ClassVar[str] = "Stripes"

    method: Literal["moments", "histogram", "fourier"] = option(
        "moments", "Method of removing stripes.", flag="destripe"
    )
    period: Annotated[int, Field(ge=2, le=LONGEST_PERIOD)] | Literal["each"] | None = option(
        None,
        "Number of lines after which the detectors repeat, or each if every line has its own "
        "detector. By default it is found in the image.",
    )
    axis: Axis | None = option(
        None, "Whether the stripes are rows or columns. By default it is found in the image."
    )
