"""Each limit of the covers' tests, tried from both sides."""

import numpy as np
import pytest

from thermotile.methods.unmixing.kernels.cover_rules import Signature, candidates, purest_first

NAN = np.nan

# A cover, then green, red, nir, swir1 and temperature deficit. A pair is just inside, then outside.
LIMITS = [
    ("vegetation", 0.08, (0.084, 0.086), 0.4, 0.2, 0),
    ("vegetation", 0.04, 0.02, (0.201, 0.199), 0.1, 0),
    ("vegetation", 0.08, 0.04, (0.99, 1.01), 0.2, 0),
    ("vegetation", (0.159, 0.161), 0.04, 0.4, 0.2, 0),
    ("vegetation", 0.08, 0.04, 0.4, (0.339, 0.341), 0),
    ("high_albedo", 0.3, (0.301, 0.299), 0.3, 0.3, 0),
    ("high_albedo", 0.7, (0.699, 0.701), 0.7, 0.7, 0),
    ("high_albedo", 0.45, 0.45, (0.549, 0.551), 0.45, 0),
    ("high_albedo", 0.55, 0.55, (0.451, 0.449), 0.55, 0),
    ("high_albedo", 0.5, (0.426, 0.424), 0.45, 0.45, 0),
    ("high_albedo", 0.5, (0.564, 0.566), 0.55, 0.55, 0),
    ("high_albedo", 0.4, 0.4, 0.4, (0.539, 0.541), 0),
    ("high_albedo", 0.4, 0.4, 0.4, (0.261, 0.259), 0),
    ("high_albedo", 0.4, 0.4, 0.4, 0.4, (7.9, 8.1)),
    ("low_albedo", 0.04, 0.04, (0.041, 0.039), 0.04, 0),
    ("low_albedo", 0.1, 0.12, (0.139, 0.141), 0.1, 0),
    ("low_albedo", 0.1, 0.11, (0.091, 0.089), 0.1, 0),
    ("low_albedo", 0.1, 0.06, (0.099, 0.101), 0.1, 0),
    ("low_albedo", (0.149, 0.151), 0.1, 0.1, 0.1, 0),
    ("low_albedo", 0.1, 0.1, 0.1, (0.249, 0.251), 0),
    ("low_albedo", 0.1, 0.1, 0.1, (0.051, 0.049), 0),
    ("low_albedo", 0.1, 0.1, 0.1, 0.1, (7.9, 8.1)),
    ("soil", 0.2, (0.227, 0.225), 0.3, 0.4, 0),
    ("soil", 0.2, 0.24, (0.251, 0.249), 0.4, 0),
    ("soil", 0.15, 0.2, 0.3, (0.301, 0.299), 0),
    ("soil", 0.1, (0.121, 0.119), 0.2, 0.3, 0),
    ("soil", 0.5, 0.7, (0.99, 1.01), 1.1, 0),
    ("soil", 0.1, 0.2, (0.201, 0.199), 0.3, 0),
    ("soil", 0.1, 0.14, (0.259, 0.261), 0.3, 0),
    ("soil", 0.15, 0.2, 0.3, 0.4, (7.9, 8.1)),
]


def signature(*values):
    return Signature(*np.broadcast_arrays(*map(np.atleast_1d, values)))


@pytest.mark.parametrize("row", LIMITS, ids=str)
def test_a_cover_ends_at_its_limit(row):
    found = candidates(signature(*row[1:]), has_cloud=False)
    assert found.pop(row[0]).tolist() == [True, False]
    assert not any(passed[0] for passed in found.values())


def test_a_missing_band_fails_no_test():
    pixels = signature(
        [0.08, 0.5, 0.1, 0.15], [0.04, 0.5, 0.1, 0.2], [0.4, 0.5, 0.1, 0.3], NAN, NAN
    )
    np.testing.assert_array_equal([*candidates(pixels, False).values()], np.eye(4))


@pytest.mark.parametrize(("has_cloud", "brightest"), [(True, 0.4), (False, 0.71)])
def test_where_there_may_be_cloud_a_roof_must_be_known_to_be_warm(has_cloud, brightest):
    pixels = signature(*[[0.4, 0.4, 0.4, brightest]] * 4, [-0.1, 0.1, NAN, 20])
    assert candidates(pixels, has_cloud)["high_albedo"].tolist() == [True, False, False, False]


def test_ndvi_takes_a_band_at_or_below_zero_as_half_a_percent():
    pixels = signature(0, [-0.01, 0.045], [0.045, 0], 0, 0)
    np.testing.assert_allclose(pixels.ndvi, [0.8, -0.8])


def test_the_purest_are_the_brightest_or_darkest_tenth():
    pixels, indexes = signature(0, *[[0.9, 0.2, 0.3, 0.1]] * 2, 0, 0), np.array([1, 2, 3])
    for cover, order in (
        ("soil", [2, 1, 3]),
        ("high_albedo", [2, 1, 3]),
        ("low_albedo", [3, 1, 2]),
    ):
        ranked, share = purest_first(cover, pixels, indexes)
        assert (ranked.tolist(), share) == (order, 0.1)


@pytest.mark.parametrize(("greenest", "closed"), [(0.895, 15), (0.7, 2)])
def test_pure_vegetation_is_the_sunlit_half_of_the_closed_canopy(greenest, closed):
    """A canopy is closed at an NDVI of 0.75, or else in the scene's greenest tenth."""
    ndvi, nir = greenest - 0.01 * np.arange(20), np.linspace(0.3, 0.5, 20)
    pixels = signature(0, nir * (1 - ndvi) / (1 + ndvi), nir, 0, 0)
    ranked, share = purest_first("vegetation", pixels, np.arange(20))
    assert (ranked.tolist(), share) == (list(range(closed))[::-1], 0.5)
