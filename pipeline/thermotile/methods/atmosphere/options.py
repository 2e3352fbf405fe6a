"""Options of the step `atmosphere`."""

from typing import Annotated, ClassVar, Literal

from thermotile.options.declare import StepOptions, option
from thermotile.options.values import spelled

Method = Literal["dark-object", "regression", "empirical-line", "rayleigh", "6s"]
AerosolModel = Literal["continental", "maritime", "urban", "desert", "biomass"]
Profile = Literal[
    "tropical",
    "midlatitude-summer",
    "midlatitude-winter",
    "subarctic-summer",
    "subarctic-winter",
    "us-standard",
]
_Synonyms = spelled(
    {
        "dos": "dark-object",
        "sixs": "6s",
        "mid-latitude-summer": "midlatitude-summer",
        "mid-latitude-winter": "midlatitude-winter",
    }
)


class AtmosphereOptions(StepOptions):
    """Correct the reflective bands for the atmosphere, which gives surface reflectance."""

    name: ClassVar[str] = "atmosphere"
    section: ClassVar[str] = "Atmosphere"

    method: Annotated[Method, _Synonyms] = option(
        "dark-object", "Method of atmospheric correction.", flag="atmosphere"
    )
    dark_percentile: float = option(
        0.1, "Percentile of each band that is taken as its dark object.", unit="%", gt=0, le=10
    )
    dark_reflectance: float = option(
        0.01, "True reflectance of the dark object.", form="FRACTION", ge=0, le=0.2
    )
    dark_target: str | None = option(
        None,
        "Polygons of a dark object, such as deep water, in place of the percentile.",
        file=True,
    )
    targets: str | None = option(None, "Table of field targets, for the empirical line.", file=True)
    aod: float | None = option(
        None,
        "Aerosol optical depth at 550 nm, for 6S. By default it is estimated from the scene.",
        ge=0,
        le=3,
    )
    aerosol: Annotated[AerosolModel, _Synonyms] = option("continental", "Aerosol model, for 6S.")
    profile: Annotated[Profile | None, _Synonyms] = option(
        None, "Standard atmosphere, for 6S. By default it is chosen by latitude and month."
    )
    # A run gives the same option to `lst`, which also takes a word or a file. 6S ignores those.
    water_vapour: float | str | None = option(
        None, "Column water vapour, for 6S. By default it is that of the profile.", unit="cm"
    )
    elevation: float | None = option(
        None, "Height of the ground. By default it is sea level.", unit="m", ge=-500, le=9000
    )
    altitude: float | None = option(
        None, "Height of an aircraft above the ground.", unit="m", ge=10, le=30_000
    )
