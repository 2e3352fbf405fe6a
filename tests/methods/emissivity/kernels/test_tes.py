"""TES, against the steps of its algorithm document, written out with their iterations."""

import numpy as np
import pytest

from tests.support import atmospheres as truth
from thermotile.kernels.radiometry import brightness_temperature, planck, planck_constants
from thermotile.methods.emissivity.kernels.tes import separate

K = planck_constants(np.array([8.3, 8.65, 9.1, 10.6, 11.3]))
SKY = np.array([3.5, 2.8, 2.2, 2.0, 2.2])


def seen(e, kelvin=300.0, sky=SKY):
    return e * planck(kelvin, *K) + (1 - e) * sky


def normalised(leaving, highest, sky, rounds=60):
    e = np.full(5, highest)
    for _ in range(rounds):
        emitted = leaving - (1 - e) * sky
        kelvin = brightness_temperature(emitted / highest, *K).max()
        e = emitted / planck(kelvin, *K)
    return kelvin, e


def highest_emissivity(leaving, sky):
    trials = [0.92, 0.95, 0.97, 0.99]
    variances = [normalised(leaving, highest, sky)[1].var() for highest in trials]
    if variances[-1] > 1.7e-4:
        return 0.96
    a, b, _ = parabola = np.polyfit(trials, variances, 2)
    best, slope = -b / (2 * a), np.diff(np.polyval(parabola, [0.92, 0.99])).item() / 0.07
    is_sure = abs(slope) <= 1e-3 and 2 * a >= 1e-3 and np.polyval(parabola, best) >= 1e-4
    return best if is_sure and 0.9 <= best <= 1 else 0.99


def by_the_document(leaving, sky=SKY, noise=0.0):
    e = normalised(leaving, highest_emissivity(leaving, sky), sky)[1]
    beta = 1 + max(1 - noise**2 * 4 / np.sum((e - e.mean()) ** 2), 0) * (e / e.mean() - 1)
    top = e.argmax()
    e = np.minimum(beta / beta.min() * (0.994 - 0.687 * np.ptp(beta) ** 0.737), 1)
    return brightness_temperature((leaving - (1 - e) * sky) / e, *K)[top], *e


@pytest.mark.parametrize("noise", [0.0, 0.006])
def test_spectra_of_every_contrast(noise):
    random = np.random.default_rng(0)
    shapes = random.normal(size=(60, 5))
    shapes = (shapes - shapes.max(axis=1, keepdims=True)) / shapes.std(axis=1, keepdims=True)
    spreads = np.r_[0.001, 0.05, random.uniform(0.008, 0.015, 58)][:, None]
    leaving = seen(random.uniform(0.92, 0.99, (60, 1)) + spreads * shapes).astype(np.float32)
    kelvin, e, gave_up = separate(leaving.T, SKY, *K, noise)
    expected = [by_the_document(pixel, noise=noise) for pixel in leaving.astype(float)]
    np.testing.assert_allclose(np.c_[kelvin, e.T], expected, rtol=1e-5)
    assert len({highest_emissivity(pixel, SKY) for pixel in leaving}) > 5 and not gave_up.any()


def test_library_spectra_give_their_temperature(data):
    bands = [truth.weights(data, "aster", f"B{n}") for n in range(10, 15)]
    e = truth.natural_spectra(data) @ np.transpose(bands)
    assert np.sqrt(np.mean((separate(seen(e).T, SKY, *K)[0] - 300) ** 2)) < 1.5


@pytest.mark.parametrize(
    ("least", "sky", "gives_up"),
    [(0.53, 0.3, False), (0.49, 0.3, True), (0.9, 0.895, False), (0.9, 0.905, True)],
)
def test_a_metal_or_a_bright_sky_leaves_the_first_estimate(least, sky, gives_up):
    sky = sky * planck(300.0, *K)
    leaving = seen(np.array([least, 0.9, 0.9, 0.96, 0.99]), sky=sky)
    kelvin, e, gave_up = separate(leaving[:, None], sky, *K)
    assert gave_up.item() == gives_up
    if gives_up:
        np.testing.assert_allclose(
            np.r_[kelvin, e[:, 0]], np.r_[*normalised(leaving, 0.99, sky, 1)], rtol=1e-5
        )


def test_repeated_pixels_a_sky_for_each_pixel_and_gaps():
    kinds = np.array([[0, 0, 1, 2], [0, 1, 1, 2], [2, 0, 3, 1]])
    skies = SKY * np.array([[1], [0.5], [1.4], [1]])
    leaving = seen(
        np.array([0.8, 0.85, 0.9, 0.95, 0.96]), np.array([[300], [290], [310], [np.nan]]), skies
    )
    kelvin, e, gave_up = separate(*(np.moveaxis(x[kinds], -1, 0) for x in (leaving, skies)), *K)
    expected = np.array([*map(by_the_document, leaving[:3], skies), [np.nan] * 6])
    np.testing.assert_allclose(np.dstack([kelvin, *e]), expected[kinds], rtol=1e-5)
    assert not gave_up.any()
