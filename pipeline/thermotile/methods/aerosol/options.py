"""Options of the step `aerosol`."""

from typing import ClassVar

from thermotile.options.declare import StepOptions, option


class AerosolOptions(StepOptions):
    """Estimate aerosol optical depth at 550 nm over clear sea, as the layer `aerosol`.

    Each band gives its own depth, from a table of 6S. They agree where the aerosol is maritime.
    """

    name: ClassVar[str] = "aerosol"
    section: ClassVar[str] = "Aerosol"

    glint_angle: float = option(
        40,
        "Mask sun glint: pixels within this angle of the sun's reflection on the sea.",
        unit="degrees",
        ge=0,
        le=90,
    )
