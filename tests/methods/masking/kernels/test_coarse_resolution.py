"""Each test of coarse pixels, on both sides of its threshold, which is worked out by hand.

test_swath_tests.py tries typical surfaces. Only the cirrus table, the 0.45 of bright land and the
3.5 K of clear sea are Saunders and Kriebel's; the other thresholds are choices.
"""

import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator

from tests.support.limits import around
from thermotile.methods.masking.kernels.coarse_resolution import (
    cirrus_limit,
    classify_swath,
    coldest_ground,
)
from thermotile.qa import CLOUD, SNOW, WATER

BANDS = "red", "nir", "swir1", "t37", "t11", "t12"
LAND = {"sun": 40, "view": 0, "sea": False, "coldest": 200, "red": 0.06, "nir": 0.28, "t11": 290}
SEA = LAND | {"sea": True, "red": 0.04, "nir": 0.02}
SNOWY = LAND | {"red": 0.75, "nir": 0.7, "swir1": 0.08, "t11": 265}
GREY = LAND | {"red": 0.5, "nir": 0.5, "swir1": 0.5}
NIGHT = {"sun": 120, "t11": 284}
# A pixel, what varies, its threshold, and the flags below and above that.
RULES = {
    "water is red": (LAND | {"red": 0.05}, "nir", 0.05, WATER, 0),
    "clear water": (LAND | {"red": 0.065}, "nir", 0.06, WATER, 0),
    "turbid water is dark": (LAND | {"red": 0.2}, "nir", 0.13, WATER, CLOUD),
    "turbid water is red": (LAND | {"red": 0.1}, "nir", 0.085, WATER, 0),
    "snow absorbs at 1.6 um": (SNOWY, "swir1", 0.35 * 0.75, SNOW, CLOUD),
    "snow absorbs at 3.7 um": (SNOWY | {"swir1": np.nan}, "t37", 271, SNOW, CLOUD),
    "snow is bright": (SNOWY | {"swir1": 0.05}, "red", 0.25, 0, SNOW),
    "snow is cold": (SNOWY, "t11", 277, SNOW, CLOUD),
    "ice cloud is colder": (SNOWY, "t11", 235, CLOUD, SNOW),
    "desert is hot": (GREY, "t11", 303, CLOUD, 0),
    "cloud is bright": (GREY, "red", 0.45, 0, CLOUD),
    "cold cloud is less so": (GREY | {"t11": 265}, "red", 0.3, 0, CLOUD),
    "dim cloud is cold": (GREY | {"red": 0.35}, "t11", 268, CLOUD, 0),
    "grey over the sea": (SEA | {"red": 0.2}, "nir", 0.23, CLOUD | WATER, 0),
    "grey over land": (LAND | {"red": 0.2}, "nir", 0.17, CLOUD, 0),
    "fog at sea": (SEA | NIGHT, "t37", 282.5, CLOUD | WATER, WATER),
    "fog over land": (LAND | NIGHT, "t37", 278, CLOUD, 0),
    "cirrus at night": (LAND | NIGHT, "t37", 289, 0, CLOUD),
    "humid air at night": (LAND | NIGHT | {"t37": 305}, "t11", 295, CLOUD, 0),
    "fog needs the dark": (LAND | {"t37": 280}, "sun", 92, 0, CLOUD),
    "brightness needs the sun": (GREY, "sun", 80, CLOUD, 0),
    "water needs light": (LAND | {"red": 0.003}, "nir", 0.002, 0, WATER),
    "too cold for ground": (LAND | {"coldest": 240}, "t11", 240, CLOUD, 0),
    "too cold for water": (SEA, "t11", 268, CLOUD | WATER, WATER),
    "cirrus over the sea": (SEA | {"t11": 300, "view": 60}, "t12", 295.05, CLOUD | WATER, WATER),
    "cirrus over land": (LAND | {"t11": 280, "view": 48.19}, "t12", 280 - 1.88, CLOUD, 0),
    "cirrus over ice": (LAND | {"t11": 250}, "t12", 250 - 0.55, CLOUD, 0),
    "a view that is no view": (LAND | {"t12": 286.9}, "view", 85, 0, CLOUD),
}


def classified(pixel, shape=(1, 1)):
    def layers(*names):
        return np.float32([np.broadcast_to(pixel.get(name, np.nan), shape) for name in names])

    sea = np.full(shape, pixel["sea"])
    return classify_swath(layers(*BANDS), layers("sun", "view"), layers("coldest")[0], sea)


@pytest.mark.parametrize("name", RULES)
def test_a_threshold(name):
    pixel, quantity, limit, *expected = RULES[name]
    assert [classified(pixel | {quantity: x}).item() for x in around(limit)] == expected


@pytest.mark.parametrize(
    ("pixel", "warmer", "darker", "reach"),
    [(SEA, 0.7, 0.015, 2), (SEA | NIGHT, 2, 0, 1), (LAND, 4, 0.06, 2), (LAND | NIGHT, 12, 0, 2)],
)
@pytest.mark.parametrize("place", [(0, 0), (4, 3), (7, 8)])
def test_pixels_near_a_warmer_and_darker_one_are_cloud(pixel, warmer, darker, reach, place):
    distance = np.abs(np.indices((8, 9)) - np.reshape(place, (2, 1, 1))).max(axis=0)
    for more_kelvin, more_red in ((0.02, 1e-4), (-0.02, 1e-4), (0.02, -1e-4)):
        t11 = pixel["t11"] + (distance == 0) * (warmer + more_kelvin)
        red = 0.1 - (distance == 0) * (darker + more_red)
        found = classified(pixel | {"t11": t11, "red": red}, distance.shape) & CLOUD != 0
        differs = more_kelvin > 0 and (more_red > 0 or not darker)
        np.testing.assert_array_equal(found, (distance > 0) & (distance <= reach) & differs)


def test_the_cirrus_limit_is_bilinear_in_the_published_table():
    table = """0.55 0.60 0.65 0.90 1.10  0.58 0.63 0.81 1.03 1.13  1.30 1.61 1.88 2.14 2.30
               3.06 3.72 3.95 4.27 4.73  5.77 6.92 7.00 7.42 8.43  9.41 11.22 11.03 11.60 13.39"""
    axes = np.linspace(260, 310, 6), np.linspace(1, 2, 5)
    published = RegularGridInterpolator(axes, np.array(table.split(), float).reshape(6, 5))
    places = np.random.default_rng(0).uniform([240, 0.8], [330, 2.3], (300, 2))
    expected = published(places.clip([260, 1], [310, 2]))
    np.testing.assert_allclose([cirrus_limit(*place) for place in places], expected)


def test_ground_can_be_colder_towards_either_pole():
    found = coldest_ground(np.array([0, -22.5, 42.5, -62.5, 90, np.nan]))
    assert found.tolist() == [258, 248, 229, 207.5, 195, 230]
