"""Options of `composite`."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import model_validator

from thermotile.analysis.options import CubeOptions
from thermotile.errors import OPTION
from thermotile.options.declare import option
from thermotile.options.values import AnyCase


class CompositeOptions(CubeOptions):
    section: ClassVar[str] = "Composite"

    stat: Annotated[str, AnyCase] = option(
        "median",
        "Statistic of each pixel over the dates. pNN is a percentile, such as p90. cycle fits the "
        "annual mean, amplitude, peak day and trend together.",
        form="median|mean|max|min|pNN|cycle",
        pattern=r"^(median|mean|max|min|cycle|p\d\d?(\.\d+)?|p100)$",
    )
    by: Annotated[Literal["all", "year", "season", "month"], AnyCase] = option(
        "all", "Make one composite for each such period. A season or month gathers all years."
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.stat == "cycle" and self.by in ("season", "month"):
            raise ValueError(f"a cycle needs all seasons; leave out {OPTION.by} {self.by}")
        return self
