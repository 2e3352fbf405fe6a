"""Options of the step `mosaic`."""

from typing import ClassVar, Literal

from thermotile.options.declare import StepOptions, option
from thermotile.options.groups import WarpOptions


class MosaicOptions(WarpOptions, StepOptions):
    """Join scenes on one grid. Where they overlap, clear pixels are preferred to flagged ones."""

    name: ClassVar[str] = "mosaic"
    section: ClassVar[str] = "Mosaic"

    overlap: Literal["first", "mean", "feather"] = option(
        "first", "Where scenes overlap, take the first, their mean, or a gradual blend."
    )
    feather: int = option(64, "Width of the gradual blend.", unit="pixels", ge=1, le=1024)
