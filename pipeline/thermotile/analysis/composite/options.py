"""Options of `composite`."""

from typing import Annotated, ClassVar, Literal

from thermotile.analysis.options import CubeOptions
from thermotile.options.declare import option
from thermotile.options.values import AnyCase


class CompositeOptions(CubeOptions):
    section: ClassVar[str] = "Composite"

    stat: Annotated[str, AnyCase] = option(
        "median",
        "Statistic of each pixel over the dates. pNN is a percentile, such as p90.",
        form="median|mean|max|min|pNN",
        pattern=r"^(median|mean|max|min|p\d\d?(\.\d+)?|p100)$",
    )
    by: Annotated[Literal["all", "year", "season", "month"], AnyCase] = option(
        "all", "Make one composite for each such period. A season or month gathers all years."
    )
