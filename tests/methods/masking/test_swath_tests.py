"""The tests for coarse pixels, on typical values of each surface (Saunders and Kriebel 1988)."""

import numpy as np
import pytest

from thermotile.methods.masking.kernels import coarse_resolution
from thermotile.qa import CLOUD, SNOW, WATER
from thermotile.readers.ancillary.land_sea_mask import is_sea

N = np.nan
DAY, NIGHT = 40, 120
# The sun's zenith; sea on the map; red, near infrared, 1.6 um, and K at 3.7, 11 and 12 um.
CASES = {
    "forest": (DAY, False, [0.06, 0.28, 0.14, N, 295, 293.5], 0),
    "desert": (DAY, False, [0.38, 0.44, 0.50, N, 320, 318], 0),
    "sea": (DAY, True, [0.04, 0.02, 0.01, N, 290, 289], WATER),
    "snow by 1.6 um": (DAY, False, [0.75, 0.70, 0.08, N, 265, 264.8], SNOW),
    "snow by 3.7 um": (DAY, False, [0.75, 0.70, N, 268, 265, 264.8], SNOW),
    "water cloud by 1.6 um": (DAY, False, [0.70, 0.68, 0.50, N, 265, 264.8], CLOUD),
    "water cloud by 3.7 um": (DAY, False, [0.70, 0.68, N, 295, 265, 264.8], CLOUD),
    "thin cirrus": (DAY, False, [0.10, 0.28, 0.15, N, 280, 277], CLOUD),
    "sea at night": (NIGHT, True, [N, N, N, 289, 288, 287], WATER),
    "fog at sea": (NIGHT, True, [N, N, N, 280, 284, 283.8], CLOUD | WATER),
    "land at night": (NIGHT, False, [N, N, N, 285, 284, 283], 0),
    "sand at night": (NIGHT, False, [N, N, N, 286, 290, 289.5], 0),
    "cirrus at night": (NIGHT, False, [N, N, N, 278, 270, N], CLOUD),
    "high cloud at night": (NIGHT, False, [N, N, N, 221, 220, 219.8], CLOUD),
}


def classified(zenith, sea, bands):
    shape = bands.shape[1:]
    angles = np.zeros((2, *shape), np.float32)
    angles[0] = zenith
    coldest = coarse_resolution.coldest_ground(np.full(shape, 35.0))
    return coarse_resolution.classify_swath(bands, angles, coldest, np.full(shape, sea))


def uniform(values):
    return np.tile(np.float32(values)[:, None, None], (1, 5, 5))


@pytest.mark.parametrize("name", CASES)
def test_a_uniform_surface_gets_its_class(name):
    zenith, sea, values, expected = CASES[name]
    assert (classified(zenith, sea, uniform(values)) == expected).all()


def test_a_cold_spot_in_a_uniform_sea_is_cloud():
    bands = uniform(CASES["sea at night"][2])
    bands[3:, 2, 2] -= 3
    assert np.argwhere(classified(NIGHT, True, bands) & CLOUD).tolist() == [[2, 2]]


def test_the_cirrus_limit_is_the_published_table():
    limits = [
        coarse_resolution.cirrus_limit(*at) for at in ((290.0, 1.0), (300.0, 2.0), (285.0, 1.0))
    ]
    assert limits == pytest.approx([3.06, 8.43, (1.30 + 3.06) / 2])


def test_the_map_of_the_sea_has_known_places_right():
    # The Atlantic, the Pacific on both sides of 180 degrees, Paris, Lake Victoria, and nowhere.
    latitude, longitude = np.array([[30, 0, 0, 48.9, -1, N], [-40, 179.9, -179.9, 2.3, 33, N]])
    assert is_sea(latitude, longitude).tolist() == [True, True, True, False, False, False]
