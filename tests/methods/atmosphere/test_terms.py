"""The kernels of atmospheric correction, against 6S and planted values."""

from dataclasses import replace

import numpy as np
import pytest

from thermotile.kernels.scattering import rayleigh_depth
from thermotile.methods.atmosphere import kernels, sixs


def test_the_terms_invert_what_6s_sees_over_a_bright_surface():
    case = sixs.Case(0.44, 0, 40, 20, 60)
    terms = kernels.Terms(*sixs.run(case)[:3])
    observed = sixs.run(replace(case, surface=0.6)).reflectance
    assert terms.surface(observed) == pytest.approx(0.6, abs=0.001)


@pytest.mark.parametrize("azimuth", [0, 180])
def test_single_scattering_agrees_with_6s_where_the_air_is_thin(azimuth):
    depth = rayleigh_depth(0.87)
    found = kernels.rayleigh_terms(depth, depth, 40, 30, azimuth)
    expected = sixs.run(sixs.Case(0.87, 0, 40, 30, azimuth))
    assert found.path == pytest.approx(expected.reflectance, rel=0.03)
    assert found.transmittance == pytest.approx(expected.transmittance, rel=0.01)


def test_the_regression_finds_a_planted_offset_despite_outliers():
    rng = np.random.default_rng(0)
    infrared = rng.uniform(0.01, 0.4, 5000)
    values = 0.06 + 0.4 * infrared + rng.normal(0, 0.001, 5000)
    values[::50] += 0.2
    values[1::50] = np.nan
    assert kernels.regression_offset(values, infrared) == pytest.approx(0.06, abs=0.001)


def test_only_a_band_with_no_dark_object_is_capped():
    wavelengths = np.array([0.48, 0.56, 0.66, 0.86])
    haze = 0.08 * (wavelengths / 0.48) ** -2
    np.testing.assert_array_equal(kernels.capped_paths(haze, wavelengths), haze)
    capped = kernels.capped_paths(haze + np.array([0, 0, 0, 0.2]), wavelengths)
    np.testing.assert_allclose(capped, [*haze[:3], haze[2] * 0.66 / 0.86])
