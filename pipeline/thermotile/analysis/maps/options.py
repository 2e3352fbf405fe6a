"""Options of `map`, and those that it shares with `view`."""

import re
from typing import Annotated, Any, ClassVar

from pydantic import BeforeValidator, field_validator

from thermotile.errors import OPTION
from thermotile.options.declare import option
from thermotile.options.groups import AreaOptions
from thermotile.options.units import Units, units_option


def _two_numbers(value: Any) -> Any:
    """Split `20,45`, `20 45`, `20..45` or `20,5;45,5`."""
    if not isinstance(value, str):
        return value
    if ";" in value:
        return value.replace(",", ".").split(";")
    return re.split(r"\s*(?:,|\.\.|:|\s)\s*", value.strip())


class ContentOptions(AreaOptions):
    """What a map shows, on paper or in the viewer."""

    section: ClassVar[str] = "Map"

    layer: str | None = option(
        None,
        "Layer to show, such as lst, trend or fractions:vegetation. By default it is the main one.",
        form="NAME",
    )
    units: Units = units_option("celsius")
    zones: str | None = option(
        None, "Districts to outline and name: GeoJSON, GeoPackage or shapefile.", file=True
    )
    name_field: str | None = option(None, "Field that holds the districts' names.", form="FIELD")
    zones_layer: str | None = option(
        None, "Layer of districts to read, in a GeoPackage that has several.", form="NAME"
    )


class MapOptions(ContentOptions):
    section: ClassVar[str] = "Map"

    item: str | None = option(
        None,
        "Id of the scene or composite to show. By default it is the one with most valid pixels.",
        form="ID",
    )
    column: str | None = option(
        None,
        "Column of a zonal result to show, such as mean, heat_island or fraction_vegetation. By "
        "default it is heat_island, if there is one.",
        form="NAME",
    )
    title: str | None = option(None, "Title. By default it is the layer's name.", max_length=500)
    credit: str | None = option(
        None, "Text to add to the source line, such as the author.", max_length=1000
    )
    range: Annotated[tuple[float, ...] | None, BeforeValidator(_two_numbers)] = option(
        None,
        "Values at the ends of the colour bar, in the map's unit. By default they span the middle "
        "96% of the values.",
        form="LOW,HIGH",
    )
    colormap: str | None = option(
        None, "A matplotlib colormap, such as magma or RdYlBu_r.", form="NAME"
    )
    width: float = option(180.0, "Width of the page.", unit="mm", ge=70, le=1200)
    dpi: int = option(300, "Pixels per inch of the picture.", ge=50, le=1200)
    overwrite: bool = option(False, "Replace the output file.")

    @field_validator("range")
    @classmethod
    def _rising(cls, ends: tuple[float, ...]) -> tuple[float, ...]:
        if len(ends) != 2 or not 0 < ends[1] - ends[0] < 1e30:
            raise ValueError(f"{OPTION.range} is two numbers with the lower first, such as 25,45")
        return ends
