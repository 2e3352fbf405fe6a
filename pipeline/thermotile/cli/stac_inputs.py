"""The options of STAC input, as a group for processing commands."""

from typing import Annotated

from thermotile.cli.common import option

_PANEL = "STAC input"


def stac_options(
    collection: Annotated[
        list[str] | None, option("Only items of this collection; repeatable.", "ID", panel=_PANEL)
    ] = None,
    datetime: Annotated[
        str | None,
        option("Only items of this time: 2023-06-01/2023-08-31, 2023/..", "A/B", panel=_PANEL),
    ] = None,
    max_cloud: Annotated[
        float | None, option("Only items with at most this cloud cover.", "PERCENT", panel=_PANEL)
    ] = None,
    requester_pays: Annotated[
        bool,
        option("Read assets from S3 at your own cost.", None, "--requester-pays", panel=_PANEL),
    ] = False,
    sign: Annotated[
        str | None,
        option("Signs each URL when read: planetary_computer:sign.", "MODULE:NAME", panel=_PANEL),
    ] = None,
) -> None:
    """Which STAC items to take, and how to reach their assets."""
