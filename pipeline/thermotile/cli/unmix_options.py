"""The options of the steps `unmix` and `sharpen_lst`."""

from typing import Annotated

from thermotile.cli.common import option

_PANEL = "Unmixing"


def unmix_options(
    endmembers: Annotated[
        str | None,
        option(
            "auto: found in each scene. shared: one set from all the scenes, for a time series. "
            "reference: fixed spectra. Or a CSV or a spectral library.",
            "auto|shared|reference|FILE",
            panel=_PANEL,
        ),
    ] = None,
    solver: Annotated[
        str | None,
        option(
            "lad (default): least absolute deviations. fcls: least squares. mesma: several spectra "
            "a class.",
            "lad|fcls|mesma",
            panel=_PANEL,
        ),
    ] = None,
    mesma_classes: Annotated[
        int | None, option("The most classes in a pixel, 1 to 4.", "N", panel=_PANEL)
    ] = None,
    mesma_gain: Annotated[
        float | None,
        option("The fall in RMSE that earns one more class. Default: 0.007.", "RMSE", panel=_PANEL),
    ] = None,
    seed: Annotated[
        int | None, option("Of the search for endmembers. Default: 0.", "N", panel=_PANEL)
    ] = None,
    sharpen_lst: Annotated[
        bool,
        option("Also model LST at the fractions' resolution.", None, "--sharpen-lst", panel=_PANEL),
    ] = False,
) -> None:
    """Where the endmembers come from, and how pixels are solved."""
