"""The search for pure spectra, on planted pixels of green, red, nir and swir1."""

import numpy as np
import pytest

from thermotile.methods.unmixing.kernels import purity
from thermotile.methods.unmixing.kernels.cover_rules import Signature

REFERENCE = {
    "vegetation": np.array([0.08, 0.04, 0.5, 0.2]),
    "high_albedo": np.array([0.5, 0.5, 0.5, 0.5]),
    "low_albedo": np.array([0.1, 0.1, 0.1, 0.1]),
    "soil": np.array([0.15, 0.2, 0.28, 0.37]),
}
GREEN, WHITE, _, SOIL = REFERENCE.values()


def found_in(pixels, total=0):
    """Black pixels, which are no cover, bring the scene to `total` pixels."""
    pixels = np.pad(pixels, [(0, max(total - len(pixels), 0)), (0, 0)])
    return purity.pure_spectra(
        pixels, Signature(*pixels.T, np.zeros(len(pixels))), REFERENCE, False
    )


def scattered(spectrum, scatter, count):
    return spectrum + scatter * spectrum.mean() * np.resize([1, -1], count)[:, None]


@pytest.mark.parametrize(("needed", "total"), [(10, 100), (20, 39_000)])
def test_a_cover_needs_ten_pixels_and_one_in_2000(needed, total):
    assert list(found_in(np.tile(GREEN, (needed, 1)), total)) == ["vegetation"]
    assert not found_in(np.tile(GREEN, (needed - 1, 1)), total)


@pytest.mark.parametrize(
    ("cover", "count", "total", "averaged"),
    [
        ("vegetation", 40, 0, 20),
        ("soil", 20, 0, 5),
        ("soil", 200, 0, 20),
        ("high_albedo", 200, 4000, 8),
        ("high_albedo", 200, 40_000, 20),
    ],
)
def test_an_endmember_is_the_mean_of_its_purest_pixels(cover, count, total, averaged):
    pixels = np.outer(np.linspace(1, 0.98, count), REFERENCE[cover])
    np.testing.assert_allclose(found_in(pixels, total)[cover], [pixels[:averaged].mean(axis=0)])


def test_variants_are_thirds_of_twice_as_many_pixels_from_dark_to_bright():
    pixels = np.outer(np.linspace(1.4, 0.7, 300), WHITE) - 1e-9
    expected = [pixels[part].mean(axis=0) for part in np.s_[:30, 40:60, 20:40, :20]]
    np.testing.assert_allclose(found_in(pixels, 20_000)["high_albedo"], expected)


def test_variants_need_15_pixels_and_follow_their_main_difference():
    pixels = WHITE + np.outer(np.arange(15) - 7, [-0.01, 0.02, 0, -0.005])
    pixels[:, 2] += np.resize([0.01, -0.01], 15)
    np.testing.assert_array_equal(purity._variant_groups(pixels[::-1]), pixels.reshape(3, 5, 4))
    assert purity._variant_groups(pixels[1:]) == []


def test_a_uniform_field_of_the_reddest_soil_goes_before_brighter_soil():
    red, pale = np.array([0.1, 0.2, 0.28, 0.37]), np.outer(np.linspace(1.2, 1.19, 90), SOIL)
    for scatter, expected in ((0.029, red), (0.031, pale[:10].mean(axis=0))):
        found = found_in(np.vstack([pale, scattered(red, scatter, 10)]))
        np.testing.assert_allclose(found["soil"][0], expected)


@pytest.mark.parametrize(("soil", "is_pure"), [(410, True), (390, False)])
def test_pale_sand_is_soil_where_four_fifths_of_the_scene_are_bare(soil, is_pure):
    sand = np.tile(0.3 * WHITE + 0.7 * SOIL, (soil, 1))
    sand[:, 3] += np.resize([0.04, -0.04], soil)
    assert ("soil" in found_in(sand, 500)) == is_pure


def unlike(misfit):
    """Half soil and half vegetation, with a relative misfit that no reference can lower."""
    away = np.linalg.svd([GREEN, WHITE, SOIL])[2][-1]
    return (GREEN + SOIL) / 2 + 2 * misfit * (GREEN + SOIL).mean() / 2 * away


@pytest.mark.parametrize(
    ("spectrum", "scatter", "count", "is_pure"),
    [
        (unlike(0), 0.029, 30, True),
        (unlike(0), 0.031, 30, False),
        (0.91 * SOIL + 0.09 * WHITE / 2, 0.2, 30, True),
        (0.89 * SOIL + 0.11 * WHITE / 2, 0.2, 30, False),
        (unlike(0.105), 0.149, 30, True),
        (unlike(0.095), 0.149, 30, False),
        (unlike(0.105), 0.151, 30, False),
        (unlike(0.105), 0.149, 28, False),
    ],
)
def test_soil_is_pure_if_uniform_or_known_or_unlike_any_mixture(spectrum, scatter, count, is_pure):
    assert purity._is_pure("soil", scattered(spectrum, scatter, count), REFERENCE, False) == is_pure
