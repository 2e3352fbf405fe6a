"""The options of the steps `emissivity` and `lst`."""

from typing import Annotated

from thermotile.cli.common import option

_PANEL = "Emissivity and temperature"
_PER_BAND = "One number for the main thermal band, or one for each thermal band."


def thermal_options(
    emissivity: Annotated[
        str | None,
        option(
            "unmix, ndvi, tes or classes. Default: the first that the scene allows. Or product "
            "(USGS's own), a number, or a raster.",
            "METHOD|NUMBER|FILE",
            panel=_PANEL,
        ),
    ] = None,
    classes: Annotated[
        str | None, option("A land-cover raster, for --emissivity classes.", "FILE", panel=_PANEL)
    ] = None,
    class_table: Annotated[
        str | None, option("Each class's emissivity or cover, as CSV.", "FILE", panel=_PANEL)
    ] = None,
    lst: Annotated[
        str | None,
        option(
            "single-channel, rte, split-window or mono-window. Default: auto, the best that the "
            "scene allows.",
            "METHOD",
            panel=_PANEL,
        ),
    ] = None,
    water_vapour: Annotated[
        str | None,
        option(
            "The column in cm; a raster, MOD05 or ERA5 file, or a folder of them; or scene, from "
            "its two thermal bands.",
            "CM|FILE|scene",
            panel=_PANEL,
        ),
    ] = None,
    water_vapour_error: Annotated[
        float | None, option("Its standard error. Default: by its source.", "CM", panel=_PANEL)
    ] = None,
    transmittance: Annotated[
        str | None, option(f"For rte and tes. {_PER_BAND}", "T,...", panel=_PANEL)
    ] = None,
    upwelling: Annotated[
        str | None, option("Path radiance likewise, in W m-2 sr-1 um-1.", "L,...", panel=_PANEL)
    ] = None,
    downwelling: Annotated[
        str | None, option("Sky radiance likewise: irradiance over pi.", "L,...", panel=_PANEL)
    ] = None,
    coefficients: Annotated[
        str | None, option("Use this sensor's LST coefficients.", "SENSOR|FILE", panel=_PANEL)
    ] = None,
) -> None:
    """How emissivity and land surface temperature are found."""
