"""The options that choose among a catalog's results."""

from typing import Annotated

from thermotile.cli.common import option

_PANEL = "Choosing results"


def selection_options(
    datetime: Annotated[
        str | None, option("A time or interval: 2023-06-01/2023-08-31, 2023.", "A/B", panel=_PANEL)
    ] = None,
    months: Annotated[
        str | None, option("Only these, in any year: 6,7,8.", "M,M,...", panel=_PANEL)
    ] = None,
    time_of_day: Annotated[str | None, option("Only these.", "day|night", panel=_PANEL)] = None,
    filter: Annotated[
        str | None, option("CQL2: 'eo:cloud_cover < 20'.", "CQL2", panel=_PANEL)
    ] = None,
    layers: Annotated[
        str | None,
        option("Assets, such as lst,fractions.", "A,B,...", "--layers", "--layer", panel=_PANEL),
    ] = None,
    exclude: Annotated[
        str | None,
        option("Flags to leave out besides cloud, such as water.", "A,B,...", panel=_PANEL),
    ] = None,
) -> None:
    """Which items and pixels are used."""
