"""Band averages and the features of daylight, against scipy and closed forms."""

import numpy as np
import pytest
from scipy import ndimage

from thermotile.kernels import solar_spectrum, spectra
from thermotile.sensors.solar_spectrum import reference_daylight

NM = np.arange(700.0, 830.0)
SPECTRUM = np.random.default_rng(0).uniform(0.5, 1, NM.size)


def test_a_rectangular_band_gives_the_integral_and_a_gap_gives_nan():
    fine = np.linspace(741.3, 761.3, 20_001)
    expected = np.interp(fine, NM, SPECTRUM).mean()
    assert spectra.band_average(NM, SPECTRUM, 751.3, 20) == pytest.approx(expected, rel=1e-4)
    assert np.isnan(spectra.band_average(NM, np.where(abs(NM - 760) < 15, np.nan, 1), 751.3, 20))
    assert np.isnan(spectra.band_average(NM, SPECTRUM, 825, 20))


def test_a_gaussian_band_agrees_with_scipys_filter():
    expected = ndimage.gaussian_filter1d(SPECTRUM, 7.6 / np.sqrt(8 * np.log(2)), truncate=6)
    found = solar_spectrum.band_average(NM, SPECTRUM, NM[30:100], np.array(7.6))
    np.testing.assert_allclose(found, expected[30:100], rtol=1e-5)


def test_a_shift_moves_a_band_along_an_exponential_spectrum():
    shifts = np.linspace(-2, 2, 200)[None]
    found = solar_spectrum.log_response(NM, np.exp(NM / 50), NM[60:61], np.array([7.6]), shifts)
    np.testing.assert_allclose(found - found.mean(), shifts / 50, atol=1e-5)


def test_the_table_of_shifts_is_as_good_as_the_exact_average():
    shifts, centres = np.random.default_rng(0).uniform(-3, 3, (2, 300)), np.array([750.0, 770.0])
    widths = np.array([4.0, 9.0])
    weights = (
        0.5 ** (2 * (NM - (centres[:, None] + shifts)[..., None]) / widths[:, None, None]) ** 2
    )
    expected = np.log(weights @ SPECTRUM / weights.sum(axis=-1))
    for count, limit in ((300, 1e-4), (3, 1e-5)):
        found = solar_spectrum.log_response(NM, SPECTRUM, centres, widths, shifts[:, :count])
        np.testing.assert_allclose(found, expected[:, :count], atol=limit)


def test_a_band_is_at_least_one_and_a_half_samples_wide_and_may_lie_at_the_edge():
    weights = 0.5 ** (2 * (NM - 760) / 1.5) ** 2
    found = solar_spectrum.band_average(NM, SPECTRUM, np.array([760.0]), np.array(0.1))
    assert found == pytest.approx(np.average(SPECTRUM, weights=weights))
    ends = solar_spectrum.band_average(NM, SPECTRUM, NM[[0, -1]], np.array(3.0))
    expected = ndimage.gaussian_filter1d(SPECTRUM, 3 / np.sqrt(8 * np.log(2)), mode="nearest")
    np.testing.assert_allclose(ends, expected[[0, -1]], rtol=1e-4)


@pytest.mark.parametrize(
    ("nm", "centre", "width", "is_covered"),
    [
        (NM, 820.9, 20, True),  # 90.5% of the band
        (NM, 821.1, 20, False),
        (NM, 700.0, 0, True),  # a point needs one side only
        (NM, 699.99, 0, False),
        (np.r_[700:740, 761:830], 750, 5, True),  # a step under 3% of the wavelength
        (np.r_[700:740, 762:830], 750, 5, False),
        (np.r_[700:740, 769:830], 750, 30, True),  # a step as wide as the band
        (np.r_[500:701:20, 760:901:20], 730, 5, True),  # three usual steps
        (np.r_[500:701:20, 761:901:20], 730, 5, False),
        ([740, 760], 750, 5, True),
        ([750], 750, 0, False),
    ],
)
def test_a_band_needs_a_spectrum_that_covers_it(nm, centre, width, is_covered):
    found = spectra.band_average(np.array(nm), np.array(nm) / 1000, centre, width)
    assert found == pytest.approx(centre / 1000 if is_covered else np.nan, abs=1e-3, nan_ok=True)


def test_an_absorption_is_taken_from_its_sloping_continuum():
    line = np.where(NM == 765, 0, 1 - 0.6 * (np.abs(NM - 762) < 3))
    daylight = np.array([NM, SPECTRUM, line * (NM / 900) * np.where(NM > 790, 0.5, 1)])
    found = solar_spectrum.absorption(daylight, (756, 773))
    np.testing.assert_allclose(found, np.maximum(line, 1e-4))


def test_solar_lines_are_the_spectrum_over_its_mean_in_40_nm():
    found = solar_spectrum.solar_lines(np.array([NM, SPECTRUM, SPECTRUM]))
    mean = ndimage.gaussian_filter1d(SPECTRUM, 40 / np.sqrt(8 * np.log(2)), mode="nearest")
    np.testing.assert_allclose(found, SPECTRUM / mean, rtol=1e-4)


def test_the_features_of_real_daylight_are_its_known_lines_each_once():
    """Calcium K, hydrogen alpha and calcium in the sun; then water, oxygen and carbon dioxide."""
    nm, _, transmittance = daylight = reference_daylight()
    features = solar_spectrum.other_features(daylight)
    lines = (
        393,
        656,
        854,
        589,
        628,
        648,
        687,
        719,
        790,
        823,
        935,
        1125,
        1269,
        1380,
        1572,
        1870,
        2600,
    )
    assert (features[range(17), np.searchsorted(nm, lines)] < 0.995).all()
    assert (features[:3] != 1).sum(axis=0)[:-1].tolist() == [1] * (nm.size - 1)
    assert (features[3:] != 1).sum(axis=0).max() == 1 and features.min() == 0.03
    oxygen = solar_spectrum.absorption(daylight, solar_spectrum.OXYGEN_EDGES)
    assert (features[3:, oxygen < 1] == 1).all()
    # Each absorption starts and ends in clear air.
    edges = np.searchsorted(nm, [*solar_spectrum._ABSORPTIONS[:-1], solar_spectrum.OXYGEN_EDGES])
    assert (transmittance >= 0.97 * ndimage.maximum_filter1d(transmittance, 11))[edges].all()
    assert abs(nm[oxygen.argmin()] - solar_spectrum.OXYGEN) <= 1
