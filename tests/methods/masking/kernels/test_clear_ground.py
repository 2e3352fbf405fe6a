"""The thresholds fitted to synthetic samples, whose percentiles are known."""

import numpy as np
import pytest

from thermotile.methods.masking.kernels.clear_ground import fit_thresholds
from thermotile.methods.masking.kernels.fine_resolution import Bands, Thresholds

# Blue, green, red, near infrared and 1.6 um.
FOREST, LAKE = (0.09, 0.07, 0.05, 0.35, 0.15), (0.09, 0.06, 0.04, 0.02, 0.011)
SNOW, SNOWY_WOOD = (0.85, 0.82, 0.82, 0.85, 0.08), (0.3, 0.3, 0.5, 0.6, 0.1)
CUMULUS, HAZY = (0.52, 0.5, 0.51, 0.56, 0.45), (0.14, 0.12, 0.1, 0.3, 0.15)
WOODS, WATER = (FOREST, 1000, 290, 300), (LAKE, 400, 280, 284)


def fitted(*parts, latitude=60.0, sun=10.0, thermal_only=False, **given):
    """Each part is a cover, its count, and its range of kelvin. Pixels lie in a row, 10 m apart."""
    colours = np.concatenate([np.tile(cover, (count, 1)) for cover, count, _, _ in parts]).T
    kelvin = np.concatenate([np.linspace(low, high, count) for _, count, low, high in parts])
    colours = [[]] * 5 if thermal_only else colours
    bands = Bands(*(np.array(band, np.float32) for band in (*colours, [], kelvin)))
    places = np.outer(np.arange(kelvin.size), [10.0, 0])
    flags = np.zeros(kelvin.size, np.uint16)
    return fit_thresholds(bands, flags, places, Thresholds(**given), latitude, sun)


CASES = {
    "land and water": (
        [WOODS, WATER], {},
        {
            "land_low": 291.75, "land_high": 298.25, "water_high": 283.3, "clear_haze": 0.065,
            "dark": 0.6 * 0.25, "too_cold": 291.75 - 25, "too_cold_for_snow": 250,
            "cold_land": 291 - 4, "cold_water": 280.4 - 4, "snow_possible": False, "snowy": False,
            # Fmask's probabilities at the 82.5th percentile, and its margin. The NDVI is 0.75.
            "land_probability": (298.25 + 4 - 291.75) / 14.5 * 0.25 + 0.225,
            "water_probability": (283.3 - 280.7) / 4 * 0.1 + 0.225,
        },
    ),
    "no water": (
        [WOODS, (LAKE, 19, 280, 280)], {},
        {"water_high": 291.75, "cold_water": 282, "water_probability": 0.525},
    ),
    "just enough water": ([WOODS, (LAKE, 20, 280, 280)], {}, {"water_high": 280}),
    "a thousandth of water": (
        [(FOREST, 24_975, 290, 300), (LAKE, 25, 280, 280)], {}, {"water_high": 280},
    ),
    "less than that": (
        [(FOREST, 24_976, 290, 300), (LAKE, 25, 280, 280)], {}, {"water_high": 291.75},
    ),
    "no land": ([WATER], {}, {"land_low": 280.7, "land_probability": 0.525}),
    "overcast": ([(CUMULUS, 500, 270, 280)], {}, {"land_probability": np.nan}),
    "hot land": ([(FOREST, 100, 310, 310)], {}, {"too_cold": 268}),
    "cold land": ([(FOREST, 100, 280, 280)], {}, {"too_cold_for_snow": 245, "snow_possible": True}),
    "mild land": ([(FOREST, 100, 280.1, 280.1)], {}, {"snow_possible": False}),
    "hazy, with 2% clear": (
        [(HAZY, 1960, 280, 280), (FOREST, 40, 295, 295)], {}, {"land_low": 295},
    ),
    "hazy all over": ([(HAZY, 1961, 280, 280), (FOREST, 39, 295, 295)], {}, {"land_low": 280}),
    "too hazy": ([((0.161, *HAZY[1:]), 100, 280, 280)], {}, {"land_low": np.nan}),
    "just not too hazy": ([((0.159, *HAZY[1:]), 100, 280, 280)], {}, {"land_low": 280}),
    "snow": ([WOODS, (SNOW, 400, 271.8, 271.8)], {}, {"land_low": 271.8}),
    "ice cloud": ([WOODS, (SNOW, 400, 271.7, 271.7)], {}, {"land_low": 291.75}),
    "a little snow": ([WOODS, (SNOW, 3, 261.8, 261.8)], {}, {"snowy": True, "snow_possible": True}),
    "too little snow": ([(FOREST, 998, 290, 300), (SNOW, 2, 265, 265)], {}, {"snowy": False}),
    "too cold for snow": ([WOODS, (SNOW, 3, 261.7, 261.7)], {}, {"snowy": False}),
    "snow in woods": (
        [(FOREST, 989, 279.9, 279.9), (SNOWY_WOOD, 11, 270, 270)], {}, {"snowy": True},
    ),
    "little snow in woods": (
        [(FOREST, 990, 279, 279), (SNOWY_WOOD, 10, 270, 270)], {}, {"snowy": False},
    ),
    "cloud over woods": (
        [(FOREST, 989, 279.9, 279.9), (SNOWY_WOOD, 11, 269.8, 269.8)], {}, {"snowy": False},
    ),
    "warm woods": ([(FOREST, 989, 280, 280), (SNOWY_WOOD, 11, 275, 275)], {}, {"snowy": False}),
    # The 199 pixels within 2 km of the cloud are left out, unless under 2% of the sample is cloud.
    "cloud": ([(CUMULUS, 21, 270, 270), WOODS], {}, {"cold_land": 291.992 + 0.8008 - 4}),
    "little cloud": ([(CUMULUS, 20, 270, 270), WOODS], {}, {"cold_land": 287}),
    "cloud all around": (
        [(CUMULUS, 50, 270, 270), (FOREST, 301, 290, 320), (CUMULUS, 50, 270, 270)], {},
        {"cold_land": 303.5 + 0.3 - 4},
    ),
    "night": ([WOODS], {"thermal_only": True, "night": True}, {"too_cold": 297.5 - 22}),
    "day": ([WOODS], {"thermal_only": True}, {"too_cold": 270}),
    "day, anywhere": ([WOODS], {"thermal_only": True, "latitude": np.nan}, {"too_cold": 270}),
    "subtropical day": ([WOODS], {"thermal_only": True, "latitude": -29.0}, {"too_cold": 274}),
}  # fmt: skip


@pytest.mark.parametrize("name", CASES)
def test_the_thresholds_of_a_sample(name):
    parts, how, expected = CASES[name]
    found = fitted(*parts, **how)._asdict()
    assert {key: found[key] for key in expected} == pytest.approx(expected, abs=2e-3, nan_ok=True)


@pytest.mark.parametrize(
    ("latitude", "sun", "expected"), [(80, 10, 195), (80, 27.5, 210), (80, 45, 235), (0, 45, 248)]
)
def test_snow_can_be_colder_under_a_low_sun_and_far_from_the_equator(latitude, sun, expected):
    overcast = fitted((CUMULUS, 50, 270, 280), latitude=latitude, sun=sun)
    assert overcast.too_cold_for_snow == expected
