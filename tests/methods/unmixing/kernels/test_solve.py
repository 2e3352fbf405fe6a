"""The entry to the solvers, on planted mixtures. ../test_solvers.py compares them with scipy."""

import numpy as np
import pytest

from thermotile.methods.unmixing.kernels.solve import as_pixels, residual_rmse, solve


@pytest.mark.parametrize("solver", ["lad", "fcls"])
@pytest.mark.parametrize(("bands", "count"), [(6, 1), (6, 4), (20, 11)])
@pytest.mark.parametrize(("gain", "offset"), [(1, 0), (1e-9, 0), (1e9, 0), (1, 1e4)])
def test_planted_fractions_are_recovered_in_any_unit(solver, bands, count, gain, offset):
    random = np.random.default_rng(0)
    members = random.uniform(size=(count, bands)) * gain + offset
    truth = random.dirichlet(np.ones(count), (2, 3)).T
    found = solve(np.tensordot(members.T, truth, 1), members, solver)
    np.testing.assert_allclose(found, truth, atol=1e-7)


@pytest.mark.parametrize(
    "shape", [(7,), (7, 0), (7, 3, 0), (7, 20_001), (200, 31, 30), (300, 2, 300)]
)
@pytest.mark.parametrize(("given", "used"), [("u2", "f4"), ("f4", "f4"), ("f8", "f8")])
def test_pixels_are_the_same_in_any_memory_order(shape, given, used):
    image = np.random.default_rng(0).integers(1, 10_000, shape).astype(given)
    interleaved = np.moveaxis(np.moveaxis(image, 0, -1).copy(), -1, 0)
    for source in (image, interleaved, np.asfortranarray(image)):
        pixels = as_pixels(source)
        np.testing.assert_array_equal(pixels, image.reshape(len(image), -1))
        assert pixels.flags.c_contiguous and pixels.dtype == used
    assert not image.size or np.shares_memory(as_pixels(image), image) == (given == used)


def test_the_residual_is_numpys_rms_over_the_chosen_bands():
    random = np.random.default_rng(0)
    image, members, fractions = (random.uniform(size=n) for n in ((4, 530), (2, 3), (2, 530)))
    fractions[:, 5] = np.nan
    expected = np.sqrt(np.mean((image[[3, 0, 1]] - members.T @ fractions) ** 2, axis=0))
    np.testing.assert_allclose(residual_rmse(image, members, fractions, [3, 0, 1]), expected)
