"""The options that choose a result's grid."""

from typing import Annotated

from thermotile.cli.common import option

_PANEL = "The result's grid"


def grid_options(
    crs: Annotated[
        str | None,
        option("Default: the input's; longitude and latitude for a swath.", "CRS", panel=_PANEL),
    ] = None,
    resolution: Annotated[
        float | None, option("The size of a pixel, in the units of the CRS.", "SIZE", panel=_PANEL)
    ] = None,
) -> None:
    """Where a result is laid."""


def warp_options(
    crs: Annotated[
        str | None, option("Default: that of the points, or of most scenes.", "CRS", panel=_PANEL)
    ] = None,
    resolution: Annotated[
        float | None, option("The size of a pixel, in the units of the CRS.", "SIZE", panel=_PANEL)
    ] = None,
    resampling: Annotated[
        str | None,
        option(
            "nearest (default; keeps values), bilinear, cubic or average.", "METHOD", panel=_PANEL
        ),
    ] = None,
) -> None:
    """Where a result is laid, and how its pixels get there."""
