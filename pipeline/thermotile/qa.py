"""The bits of the `qa` layer. They are stored, so a bit never changes its meaning."""

from typing import Final

FILL: Final = 1 << 0
SATURATED: Final = 1 << 1
CLOUD: Final = 1 << 2
SHADOW: Final = 1 << 3
SNOW: Final = 1 << 4
WATER: Final = 1 << 5
NO_RESULT: Final = 1 << 6
OUT_OF_RANGE: Final = 1 << 7
FALLBACK: Final = 1 << 8
REPAIRED: Final = 1 << 9
UNLIT: Final = 1 << 10
NO_PAN: Final = 1 << 11
EXTRAPOLATED: Final = 1 << 12
GLINT: Final = 1 << 13
TOO_DARK: Final = 1 << 14
POSSIBLE_CLOUD: Final = 1 << 15

UNUSABLE: Final = FILL | SATURATED | CLOUD | SHADOW
"""Pixels that get no fractions, emissivity or temperature."""

MEANINGS: Final[dict[int, tuple[str, str]]] = {
    FILL: ("fill", "No measurement in a band"),
    SATURATED: ("saturated", "A band is saturated"),
    CLOUD: ("cloud", "Cloud, its edge or cirrus"),
    SHADOW: ("cloud_shadow", "Cloud shadow"),
    SNOW: ("snow", "Snow or ice; not unmixed"),
    WATER: ("water", "Water; not unmixed"),
    NO_RESULT: ("no_result", "A method lacked an input here, or has no solution"),
    OUT_OF_RANGE: ("out_of_range", "Outside the range for which a method is valid"),
    FALLBACK: ("fallback", "A simpler method or a default value was used"),
    REPAIRED: ("repaired", "A dropped line, shifted line or spike was repaired"),
    UNLIT: ("unlit", "The slope faces away from the sun; not corrected for terrain"),
    NO_PAN: ("no_pan", "No panchromatic value; not sharpened"),
    EXTRAPOLATED: ("extrapolated", "Outside the control points"),
    GLINT: ("glint", "Sun glint"),
    TOO_DARK: ("too_dark", "Too dark to tell covers apart; no fractions"),
    POSSIBLE_CLOUD: ("possible_cloud", "The QA band has medium confidence of cloud or cirrus"),
}
