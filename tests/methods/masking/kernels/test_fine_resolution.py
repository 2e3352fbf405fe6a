"""Each test of fine pixels, on both sides of its threshold, which is worked out by hand.

The potential cloud pixel and the probabilities are Fmask's (Zhu and Woodcock 2012). The other
thresholds are choices, whose effect on real scenes is in test_real_scenes.py.
"""

import numpy as np
import pytest

from tests.support.limits import around
from thermotile.methods.masking.kernels import fine_resolution as fine
from thermotile.methods.masking.kernels.fine_resolution import (
    CANDIDATE,
    COLD,
    COLD_AND_DARK,
    COLDER_THAN_GROUND,
    LIKELY,
    PURE_SNOW,
    THICK,
    TOO_COLD,
    UNLIKE_GROUND,
    Bands,
    Thresholds,
)
from thermotile.qa import CLOUD, FILL, SATURATED, SHADOW, SNOW, WATER

SCENE = Thresholds(
    land_low=292.0, land_high=300.0, water_high=290.0, land_probability=0.3, water_probability=0.5,
    clear_haze=0.06, cold_land=285.0, cold_water=280.0, too_cold=260.0, too_cold_for_snow=240.0,
    dark=0.15,
)  # fmt: skip
NEVER = {"land_probability": 9.0}
ALWAYS = {"land_probability": -1.0, "water_probability": -1.0}


def pixel(green, red, nir, swir1, thermal=290, **others):
    """None is a band that the sensor lacks, or the one that a rule varies."""
    bands = {"green": green, "red": red, "nir": nir, "swir1": swir1, "thermal": thermal}
    return {"blue": green} | bands | others


FOREST = pixel(0.07, 0.045, 0.33, 0.15, 296, blue=0.09)
LAKE = pixel(0.06, 0.04, 0.02, 0.005)
SNOWFIELD = pixel(0.8, 0.8, 0.85, 0.08, 266)
HAZE = pixel(0.2, 0.2, 0.25, 0.2)
HAZY_LAKE = pixel(0.15, 0.12, 0.1, 0.055, blue=0.2)
CUMULUS = pixel(0.5, 0.51, 0.56, 0.45, 282, blue=0.52)
PALE = pixel(0.5, 0.5, 0.5, 0.2)
# For each bit: pixels, and the condition on one band under which they have the bit.
RULES = {
    WATER: [
        (LAKE, "thermal < 313"),
        (pixel(0.06, 0.004, 0.002, 0.001), "green > 0.005"),
        # With no band at 1.6 um.
        (pixel(0.2, 0.2, None, None), "nir < 0.12"),
        (pixel(0.2, 0.1, None, None), "nir < 0.095"),
        (pixel(0.1, 0.2, None, None), "nir < 0.08"),
        # Open water.
        (pixel(0.3, 0.18, None, 0.08), "nir < 0.18"),
        (pixel(0.18, None, None, 0.08), "nir < 0.18"),
        (pixel(0.3, 0.3, None, 0.08), "nir < 0.2"),
        (pixel(0.3, 0.3, 0.17, None), "swir1 < 0.1"),
        (pixel(0.12, 0.2, 0.17, None), "swir1 < 0.066"),
        # Sun glint.
        (pixel(0.2, 0.14, None, 0.11), "nir < 0.1372"),
        (pixel(0.2, 0.2, None, 0.11), "nir < 0.15"),
        (pixel(0.2, 0.2, 0.13, None), "swir1 < 0.1235"),
        (pixel(0.14, 0.2, 0.14, None), "swir1 < 0.112"),
        # A narrow river.
        (pixel(0.08, 0.04, None, 0.02), "nir < 0.065"),
        (pixel(0.08, 0.04, 0.06, None), "swir1 < 0.025"),
        (pixel(0.05, 0.03, 0.045, None), "swir1 < 0.02"),
        (pixel(0.05, 0.03, None, 0.015), "nir < 0.05"),
        # Black water.
        (pixel(0.018, 0.005, None, 0.01), "nir < 0.02"),
        (pixel(0.018, 0.005, 0.019, None), "swir1 < 0.012"),
        (pixel(0.01, 0.005, None, 0.01), "nir < 0.015"),
        # Cold mud, which would else be snow.
        (pixel(0.2, 0.25, None, 0.02, 275), "nir < 0.15"),
    ],
    SNOW: [
        (SNOWFIELD, "thermal < 283"),
        (SNOWFIELD | {"green": 0.825}, "swir1 < 0.275"),
        (SNOWFIELD | {"snow_possible": False}, "swir1 < 0.2"),
        (pixel(0.35, 0.35, 0.4, None, 270), "swir1 < 0.15"),
        (pixel(0.2, 0.2, 0.4, 0.07, 270), "green > 0.2"),
        (pixel(0.1, 0.1, 0.3, 0.02, 270, snowy=True), "green > 0.1"),
        (pixel(0.15, 0.05, None, 0.03, 270, snowy=True), "nir > 0.11"),
        (pixel(0.15, 0.15, 0.3, None, 270, snowy=True), "swir1 < 0.11087"),
    ],
    PURE_SNOW: [(SNOWFIELD, "swir1 < 0.2"), (pixel(0.2, 0.2, 0.5, 0.02, 270), "green > 0.2")],
    TOO_COLD: [
        (FOREST, "thermal < 260"),
        (LAKE, "thermal < 260"),
        (SNOWFIELD, "thermal < 240"),
        (FOREST | {"nir": 0.1}, "thermal < 240"),
    ],
    COLD: [(FOREST, "thermal < 285"), (LAKE, "thermal < 280"), (SNOWFIELD, "thermal < 240")],
    COLD_AND_DARK: [
        (FOREST | {"thermal": 280, "swir1": 0.1}, "nir < 0.2"),
        (FOREST | {"thermal": 280, "swir1": None}, "nir < 0.15"),
        (FOREST | {"thermal": 280}, "blue < 0.0745"),
    ],
    CANDIDATE: [
        (HAZE, "blue > 0.18"),
        (HAZE, "blue < 0.32727"),
        (HAZE, "thermal < 300.15"),
        (HAZE, "swir1 > 0.04"),
        (HAZE, "nir > 0.15"),
        (HAZE, "nir < 1.8"),
        (HAZE | {"swir1": 0.045}, "nir > 0.05"),
        (pixel(0.45, 0.45, 0.1, None, 282), "swir1 > 0.05"),
        (FOREST, "cirrus > 0.01"),
        (SNOWFIELD, "swir1 > 0.2"),
        (PALE | {"blue": 0.1, "swir1": 0.4, "flags": SATURATED}, "red > 0.25"),
        (PALE | {"green": 0.3, "swir1": 0.4, "flags": SATURATED}, "nir < 4.5"),
        # Salt.
        (PALE, "thermal < 283"),
        (PALE, "swir1 > 0.26923"),
        (pixel(0.25, 0.25, 0.3, 0.1), "green < 0.25"),
    ],
    LIKELY: [
        (HAZE, "thermal < 299.5"),
        (HAZY_LAKE, "thermal < 286.4"),
        (FOREST | {"thermal": 310}, "cirrus > 0.012"),
        # Fog.
        (CUMULUS | NEVER, "thermal < 285"),
        (CUMULUS | NEVER, "swir1 > 0.3"),
        (CUMULUS | NEVER, "blue > 0.385"),
        (pixel(0.35, 0.3, 0.4, 0.35, 282) | NEVER, "green > 0.3"),
        # Thin cloud over water.
        (pixel(0.2, 0.175, None, 0.17, 280) | NEVER, "nir < 0.18"),
        (pixel(0.18, 0.15, None, 0.16, 280) | NEVER, "nir < 0.15928"),
    ],
    THICK: [
        (pixel(0.35, 0.3, 0.4, 0.35, 295) | ALWAYS, "green > 0.3"),
        (FOREST | ALWAYS, "cirrus > 0.02"),
        (FOREST | ALWAYS | {"cirrus": 0.03}, "blue > 0.0825"),
        (HAZE | ALWAYS, "thermal < 289"),
        (HAZE | ALWAYS | {"thermal": 285}, "green > 0.17"),
        (HAZE | {"land_probability": np.nan}, "blue > 0.18"),
        (HAZY_LAKE | ALWAYS, "thermal < 287"),
        (CUMULUS | ALWAYS | {"snowy": True}, "swir1 > 0.35"),
        (FOREST | ALWAYS | {"cirrus": 0.03, "snowy": True}, "swir1 > 0.08556"),
    ],
    COLDER_THAN_GROUND: [(CUMULUS, "thermal < 287")],
    UNLIKE_GROUND: [
        (CUMULUS, "thermal < 285"),
        (CUMULUS | {"land_low": 299.0} | ALWAYS, "thermal < 291"),
        (CUMULUS | {"thermal": 290}, "cirrus > 0.02"),
    ],
}


def bands_of(values):
    return Bands(*(np.float32([] if values.get(n) is None else [values[n]]) for n in Bands._fields))


def evidence(values, probability=()):
    limits = SCENE._replace(**{key: values[key] for key in Thresholds._fields if key in values})
    flags, probability = np.uint16([values.get("flags", 0)]), np.float32(probability)
    return fine.pixel_evidence(bands_of(values), flags, limits, probability).item(), probability


@pytest.mark.parametrize(
    ("bit", "values", "condition"), [(bit, *rule) for bit in RULES for rule in RULES[bit]]
)
def test_a_threshold(bit, values, condition):
    band, sign, limit = condition.split()
    found = [evidence(values | {band: x})[0] & bit for x in around(float(limit))]
    assert found == ([bit, 0] if sign == "<" else [0, bit])


def test_the_bits_are_distinct_and_those_of_a_pixel_fit_a_byte():
    bits = [FILL, CLOUD, SHADOW, *RULES]
    assert sorted(bits) == [2**n for n in range(14)]
    assert max(LIKELY, COLD, COLD_AND_DARK) < 256


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        # Over land: (T_high + 4 - T) / (T_high - T_low + 8), times 1 less the greatest colour.
        (HAZE, 14 / 16 * (1 - 1 / 9)),
        (HAZE | {"swir1": 0.1, "cirrus": 0.02}, 14 / 16 * (1 - 1 / 3) + 0.5),
        (HAZE | {"blue": 0.3, "green": 0.22, "red": 0.23}, 14 / 16 * (1 - 0.4)),
        (HAZE | {"nir": 0.2, "swir1": None, "cirrus": -0.01}, 14 / 16),
        (HAZE | {"thermal": 305}, 0),
        (HAZE | {"thermal": None}, (0.1 - 0.06 + 0.01) / 0.08 * (1 - 1 / 9)),
        (HAZE | {"thermal": None, "clear_haze": 0.2}, 0),
        # Over water: (T_water - T) / 4, times the reflectance at 1.6 um over 0.11.
        (HAZY_LAKE | {"thermal": 284, "cirrus": 0.01}, 1.5 * 0.5 + 0.25),
        (pixel(0.2, 0.2, 0.14, 0.12, 284), 1.5),
        (HAZY_LAKE | {"thermal": None, "swir1": None}, 0.08 / 0.11),
        (HAZY_LAKE | {"thermal": 291}, 0),
    ],
)
def test_the_cloud_probability_is_fmasks(values, expected):
    assert evidence(values, [np.nan])[1] == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    ("blue", "green", "red", "corrected", "expected"),
    [
        (0.2, 0.15, 0.1, False, 0.2 - 0.05),
        (0.3, 0.2, 0.1, True, 0.316 - 0.115 / 2),
        # Blue is estimated where it is missing, or where a correction took the haze out of it.
        (None, 0.15, 0.1, False, 0.17 - 0.05),
        (None, 0.15, 0.2, False, 0.128 - 0.1),
        (None, None, 0.2, False, 0.208 - 0.1),
        (0.1, 0.2, 0.1, True, 0.23 - 0.115 / 2),
    ],
)
def test_haze_is_blue_less_half_of_red_above_the_air(blue, green, red, corrected, expected):
    bands = bands_of({"blue": blue, "green": green, "red": red})
    assert fine.hazes(*bands[:3], corrected) == pytest.approx(expected, abs=1e-6)


def test_a_products_cloud_is_kept_and_only_cold_pixels_are_added_to_it():
    assert evidence(LAKE | {"flags": CLOUD})[0] == CLOUD
    assert evidence(CUMULUS | {"test_cloud": False})[0] == COLD
