"""The options of the step `mask`."""

from typing import Annotated

from thermotile.cli.common import option

_PANEL = "Masks"


def mask_options(
    cloud_mask: Annotated[
        str | None,
        option(
            "auto: the product's QA, else threshold tests. Or tests, none, or a file of polygons "
            "or of pixels that are not 0 under cloud.",
            "auto|tests|none|FILE",
            panel=_PANEL,
        ),
    ] = None,
    water_mask: Annotated[
        str | None, option("The same for water.", "auto|tests|none|FILE", panel=_PANEL)
    ] = None,
    cloud_buffer: Annotated[
        int | None, option("Widen cloud by this much. Default: 0.", "PIXELS", panel=_PANEL)
    ] = None,
) -> None:
    """Where the flags for cloud and water come from."""
