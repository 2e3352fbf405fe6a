"""The removal of shade, on fractions worked by hand and against a linear program."""

import numpy as np
import pytest
from scipy.optimize import linprog

from thermotile.methods.unmixing.kernels.shade import ShadeModel, remove_shade, shade_model

# Above that of shade, the mean brightnesses are 0.2, 0.5 and 0.1.
SPECTRA = np.array([[0.1, 0.1, 0.4], [0.5, 0.5, 0.5], [0.12, 0.08, 0.1], [0, 0, 0]]) + 0.05


@pytest.mark.parametrize(
    ("fitted", "expected"),
    [
        ([0.3, 0.18, 0.12, 0.4], [0.5, 0.3, 0.2, 0.4]),
        ([0, 0.51, 0, 0.49], [0, 1, 0, 0.49]),
        ([0, 0.3, 0, 0.7], [0, 0.5, 0.5, 0.5]),  # half lit, this is as bright as 0.3 of white
        ([0.1, 0.2, 0.1, 0.6], [0.25, 0.3625, 0.3875, 1 - 0.13 / 0.27]),
        ([0, 0.045, 0, 0.955], [0, 0, 1, 0.775]),
        ([0.101, 0, 0, 0.899], [1, 0, 0, 0.899]),
        ([0.099, 0, 0, 0.901], [np.nan] * 3 + [0.901]),
    ],
)
def test_fractions_and_shade_worked_by_hand(fitted, expected):
    """There are enough pixels for several vectors and a part of one. High albedo comes first."""
    order = [1, 0, 2, 3]
    pixels, model = np.tile(np.c_[fitted][order], 150), shade_model(SPECTRA[order], 0.02, (0, 2))
    fractions, shade = remove_shade(pixels, model)
    np.testing.assert_allclose(np.vstack([fractions, shade])[order].T, [expected] * 150, atol=1e-6)


@pytest.mark.parametrize(("low", "pair"), [(0.249, (0, 1)), (0.251, (-1, -1)), (0, (-1, -1))])
def test_high_albedo_is_renamed_only_if_it_is_twice_as_bright_as_low(low, pair):
    model = shade_model(np.outer([0.5, low, 0], [1, 1]), 0.02, (0, 1))
    assert (model.high, model.low) == pair
    assert shade_model(SPECTRA, 0.02)[2:4] == (-1, -1)


@pytest.mark.parametrize("unit", [1, 1e8])
def test_of_equal_fits_the_one_with_least_shade_is_taken(unit):
    spectra = SPECTRA[:, 1:]
    fitted = np.random.default_rng(0).dirichlet(np.ones(4), 8).T
    system = np.vstack([spectra.T, np.ones(4)])
    least = np.array([linprog([0, 0, 0, 1], A_eq=system, b_eq=system @ f).x for f in fitted.T]).T
    fractions, shade = remove_shade(fitted, shade_model(spectra * unit, 0))
    np.testing.assert_allclose([*fractions * (1 - shade), shade], least, atol=1e-5)


def test_a_class_that_takes_no_part_in_the_equal_fits_keeps_its_fraction():
    """Half of the first class and half of shade look like the second."""
    model = ShadeModel(np.float32([0.4, 0.2, 0.3]), 0, -1, -1, np.float32([-1, 2, 0, -1]))
    fractions, shade = remove_shade(np.float32([[0.3], [0.1], [0.4], [0.2]]), model)
    np.testing.assert_allclose([*fractions[:, 0], *shade], [0.1, 0.5, 0.4, 0], atol=1e-6)
