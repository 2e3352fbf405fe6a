"""The options that say what an input is, where the input itself does not."""

import inspect
from typing import Annotated, Any

from thermotile.cli.common import option
from thermotile.cli.stac_inputs import stac_options


def _text(text: str, metavar: str) -> Any:
    return option(text, metavar, panel="Describing the input")


def input_options(
    sensor: Annotated[
        str | None, _text("A stack's sensor, such as landsat-8, or a sensor file.", "NAME")
    ] = None,
    bands: Annotated[
        str | None,
        _text("A stack's bands in order, by name (B4) or role (red); - skips one.", "A,B,..."),
    ] = None,
    wavelengths: Annotated[
        str | None, _text("A stack's band centres, in um or nm.", "A,B,...")
    ] = None,
    fwhm: Annotated[
        str | None, _text("Band widths, in the unit of --wavelengths.", "A,B,...")
    ] = None,
    quantity: Annotated[
        str | None,
        _text(
            "What a stack holds once scaled: dn, radiance, toa_reflectance, surface_reflectance or "
            "brightness_temperature. One, or one a band.",
            "NAME",
        ),
    ] = None,
    scale: Annotated[
        str | None, _text("Value = scale x stored + offset. One, or one a band.", "A,B,...")
    ] = None,
    offset: Annotated[str | None, _text("See --scale.", "A,B,...")] = None,
    nodata: Annotated[float | None, _text("A stack's stored fill value.", "VALUE")] = None,
    acquired: Annotated[str | None, _text("The acquisition time, ISO 8601.", "TIME")] = None,
    sun_elevation: Annotated[float | None, _text("Above the horizon.", "DEGREES")] = None,
    sun_azimuth: Annotated[float | None, _text("Clockwise from north.", "DEGREES")] = None,
    source_crs: Annotated[str | None, _text("The CRS of the input's coordinates.", "CRS")] = None,
    gains: Annotated[
        str | None, _text("ASTER's gains, such as 1=HGH,2=HGH,3N=NOR,4-9=NOR.", "BAND=GAIN,...")
    ] = None,
    recalibrate: Annotated[
        str | None, _text("Make an ASTER thermal band's radiance A x L + B.", "BAND=A:B,...")
    ] = None,
) -> None:
    """How inputs are read."""


input_options.__signature__ = inspect.Signature(  # type: ignore[attr-defined]
    [
        parameter
        for group in (input_options, stac_options)
        for parameter in inspect.signature(group).parameters.values()
    ]
)
