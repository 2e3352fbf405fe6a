"""Options that choose among a catalog's results."""

from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field, field_validator

from thermotile import qa
from thermotile.options.declare import Options, option
from thermotile.options.groups import AreaOptions, TargetGridOptions
from thermotile.options.values import Listed

_FLAGS = {name: bit for bit, (name, _) in qa.MEANINGS.items()}


class QueryOptions(Options):
    section: ClassVar[str] = "Choosing results"

    datetime: str | None = option(
        None, "Use only this time or interval: 2023-06-01/2023-08-31, 2023-06/.., 2023.", form="A/B"
    )
    filter: str | dict[str, Any] | None = option(
        None,
        "Use only items that pass this CQL2 filter, as text or JSON: 'eo:cloud_cover < 20'.",
        form="CQL2",
    )


class SearchOptions(QueryOptions, AreaOptions):
    section: ClassVar[str] = "Choosing results"

    limit: int | None = option(None, "Give only this many of the oldest matches.")


class LayerOptions(Options):
    section: ClassVar[str] = "Choosing results"

    layers: Annotated[tuple[str, ...] | None, Listed] = option(
        None, "Layers to use, such as lst,fractions."
    )
    exclude: Annotated[tuple[str, ...], Listed] = option(
        (),
        "Leave out pixels with these flags, such as water. Fill, saturation, cloud and shadow are "
        "always left out.",
    )
    min_cloud_distance: float | None = option(
        None, "Leave out pixels that are nearer than this to cloud.", unit="m", ge=0, le=100_000
    )
    max_uncertainty: float | None = option(
        None, "Leave out pixels whose LST is more uncertain than this.", unit="K", gt=0
    )

    @field_validator("exclude")
    @classmethod
    def _known(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        if unknown := set(names) - set(_FLAGS):
            raise ValueError(
                f"there is no flag {min(unknown)!r}; the flags are {', '.join(_FLAGS)}"
            )
        return names

    @property
    def excluded(self) -> int:
        """The bits of `qa` whose pixels are left out."""
        return qa.UNUSABLE | sum({_FLAGS[name] for name in self.exclude})


class Selection(QueryOptions, LayerOptions):
    """Which items and pixels of a catalog to use."""

    section: ClassVar[str] = "Choosing results"

    months: Annotated[tuple[Annotated[int, Field(ge=1, le=12)], ...] | None, Listed] = option(
        None, "Use only these months, in any year: 6,7,8."
    )
    time_of_day: Literal["day", "night"] | None = option(None, "Use only day or only night scenes.")


class CubeOptions(Selection, TargetGridOptions):
    """Which results to use, and the grid to put them on."""


class ItemCubeOptions(LayerOptions, TargetGridOptions):
    """Which layers of given items to use, and the grid to put them on."""
