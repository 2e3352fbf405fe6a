"""MESMA, against a search through every model with scipy."""

from itertools import combinations

import numpy as np
import pytest
from scipy.optimize import nnls

from thermotile.methods.unmixing.kernels.mesma import mesma, model_count

RANDOM = np.random.default_rng(0)
CLASSES = np.array([0, 1, 0, 2, 3, 1])
SPECTRA = np.vstack([RANDOM.uniform(0.1, 0.6, (6, 7)), np.full(7, 0.02)])
PIXELS = (RANDOM.dirichlet([0.4] * 7, 24) @ SPECTRA + RANDOM.normal(0, 0.01, (24, 7))).T


def models(count):
    return [[*m] for m in combinations(range(6), count) if len(set(CLASSES[[*m]])) == count]


def best_fit(pixel, count, shade):
    """The RMSE, and each spectrum's fraction, of the best model of `count` classes."""
    fits = []
    for members in models(count):
        members += [6] * (shade and count < 4)
        rows, shares = np.vstack([(SPECTRA[members] - pixel).T, np.ones(len(members))]), np.zeros(7)
        shares[members] = nnls(rows, np.eye(8)[7])[0]
        shares /= shares.sum()
        fits.append((np.sqrt(np.mean((shares @ SPECTRA - pixel) ** 2)), shares))
    return min(fits, key=lambda fit: fit[0])


@pytest.mark.parametrize(
    ("options", "size", "gain"),
    [({}, 3, 0.007), ({"size": 9, "gain": 1e-9}, 4, 1e-9), ({"size": 4, "shade": True}, 4, 0.007)],
)
def test_each_pixel_gets_the_model_that_a_full_search_finds(options, size, gain):
    shade = options.get("shade", False)
    found = mesma(PIXELS, SPECTRA[: 6 + shade], CLASSES, **options)
    members = np.eye(5)[[*CLASSES, 4], : 4 + shade]
    for index, pixel in enumerate(PIXELS.T):
        rmse, shares = best_fit(pixel, 1, shade)
        for count in range(2, size + 1):
            larger = best_fit(pixel, count, shade)
            rmse, shares = larger if larger[0] < rmse - gain else (rmse, shares)
        assert found.rmse[index] == pytest.approx(rmse)
        np.testing.assert_allclose(found.fractions[:, index], shares @ members, atol=1e-9)
        places = (shares > 0) * [1, 1, 2, 1, 1, 2, 1]
        np.testing.assert_array_equal(found.variants[:, index], places @ members)


@pytest.mark.parametrize(("rmse", "classes"), [(0.0069, 1), (0.0071, 2)])
def test_a_second_class_must_gain_0_007(rmse, classes):
    found = mesma(np.full((4, 1), rmse), np.array([[0.0] * 4, [1] * 4]), [0, 1])
    assert (found.fractions > 0).sum() == classes


def test_missing_pixels_and_twin_spectra_in_many_blocks():
    pixels = np.tile(np.r_[[np.full(24, np.nan)], PIXELS], 6)
    pixels[3, 0] = np.nan
    wanted = np.arange(144) != 1
    found = mesma(pixels, SPECTRA[[0, 0, 1]], [0, 1, 2], bands=range(1, 8), wanted=wanted)
    assert np.isnan(found.rmse).tolist() == [True] * 2 + [False] * 142
    np.testing.assert_allclose(found.fractions[:, 120:], found.fractions[:, 24:48], atol=1e-12)
    np.testing.assert_allclose(found.fractions[:, 2:].sum(axis=0), 1)


def test_models_are_counted_as_they_are_listed():
    assert [model_count(CLASSES, n) for n in (1, 2, 3, 4)] == np.cumsum(
        [len(models(n)) for n in (1, 2, 3, 4)]
    ).tolist()


def test_a_pixel_beyond_a_face_of_four_spectra_gets_no_negative_fraction():
    shares = np.full((4, 4), 0.4) - 0.6 * np.eye(4)
    found = mesma((shares @ SPECTRA[[0, 1, 3, 4]]).T, SPECTRA[[0, 1, 3, 4]], range(4), 4, 1e-9)
    np.testing.assert_allclose(found.fractions.sum(axis=0), 1)
    assert not found.fractions.diagonal().any()
