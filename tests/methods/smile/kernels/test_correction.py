"""The decisions of the smile correction, each tried from both sides."""

import numpy as np
import pytest

from tests.support.column_means import ACROSS, DAYLIGHT, SMILE, observed, spectra_of
from thermotile.kernels.mnf import Mnf
from thermotile.kernels.moments import tile_moments
from thermotile.kernels.solar_spectrum import OXYGEN_EDGES, absorption, other_features
from thermotile.methods.smile.kernels import correction
from thermotile.methods.smile.kernels.correction import Cube, NoCorrectionError
from thermotile.methods.smile.kernels.shifts import OxygenBand, Shifts
from thermotile.methods.smile.kernels.tlsc import fit_trend

CENTRES = 734.5 + 7.0 * np.arange(15)
LIGHT = absorption(DAYLIGHT, OXYGEN_EDGES) * other_features(DAYLIGHT).prod(axis=0)
IMAGE = np.random.default_rng(0).uniform(1, 2, (15, 4, 24))


def described(image, widths=7.0):
    return correction.describe_cube(
        tile_moments(image, halo=0), CENTRES, widths + 0 * CENTRES, DAYLIGHT
    )


def cube_of(means, centres=CENTRES):
    bands = np.arange(len(means))
    return Cube(spectra_of(centres, 7.0, means), bands, means < -1e9, len(means), 0.03, DAYLIGHT)


def shifts_of(smooth, error=0.0, **band):
    return Shifts(smooth, smooth, error, OxygenBand(**band))


def test_a_cube_needs_12_columns_and_two_bands_that_vary():
    image = IMAGE.copy()
    image[2:] = 1
    assert described(image[..., :12]).live.tolist() == [0, 1]
    with pytest.raises(NoCorrectionError, match="11 columns"):
        described(image[..., :11])
    image[1] = 1
    with pytest.raises(NoCorrectionError, match="constant"):
        described(image)


@pytest.mark.parametrize(("bands", "is_dead"), [(3, True), (4, False)])
def test_an_element_is_dead_unless_over_a_fifth_of_its_column_is_dark(bands, is_dead):
    image = IMAGE / 10
    image[:bands, :, 5] = 0
    cube = described(image)
    assert cube.dead.sum() == bands * is_dead
    assert np.isnan(cube.spectra.means).sum() == 15 * is_dead


@pytest.mark.parametrize(("columns", "left_out"), [(11, 11), (12, 0)])
def test_columns_with_a_dead_element_are_left_out_while_they_are_under_half(columns, left_out):
    image = IMAGE.copy()
    image[range(columns), :, range(columns)] = 0
    assert np.isnan(described(image).spectra.means[0]).sum() == left_out


@pytest.mark.parametrize(("columns", "dead"), [(5, 5), (6, 0)])
def test_a_band_that_is_dark_in_over_a_twentieth_of_the_columns_is_opaque(columns, dead):
    image = np.tile(IMAGE, 5)[..., :101]
    image[0, :, :columns] = 0
    assert described(image).dead.sum() == dead


def test_unknown_widths_are_the_spacing_up_to_50_nm_and_ten_times_less_certain():
    centres, widths = np.array([500.0, 504, 510, 600]), np.array([9, np.nan, np.nan, np.nan])
    assert correction.fill_unknown_widths(centres, widths).tolist() == [9, 4, 6, 50]
    at_oxygen = CENTRES == 762.5
    assert described(IMAGE, np.where(at_oxygen, 7, np.nan)).width_error == 0.03
    assert described(IMAGE, np.where(at_oxygen, np.nan, 7)).width_error == 0.3


@pytest.mark.parametrize(
    ("accepted", "refused", "message"),
    [
        (shifts_of(SMILE, depth=0.051), shifts_of(SMILE, depth=0.049), "no oxygen absorption"),
        (shifts_of(SMILE, misfit=0.099), shifts_of(SMILE, misfit=0.101), "by 10% of its depth"),
        (shifts_of(7.9 * ACROSS), shifts_of(8 * ACROSS), "check the wavelengths"),
        (shifts_of(0.031 * np.sign(ACROSS)), shifts_of(0.029 * np.sign(ACROSS)), "no smile"),
        (shifts_of(np.sign(ACROSS), 0.328), shifts_of(np.sign(ACROSS), 0.329), "account for 0.99"),
    ],
)
def test_the_limits_of_a_smile_that_can_be_corrected(accepted, refused, message):
    def check(found):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(correction, "find_shifts", lambda *_: found)
            correction.require_smile(correction.measure_shifts(cube_of(np.ones((15, 12)))))

    check(accepted)
    with pytest.raises(NoCorrectionError, match=message):
        check(refused)


def test_a_fit_needs_light_in_12_columns():
    with pytest.raises(NoCorrectionError, match="11 columns have light"):
        correction.measure_shifts(cube_of(np.tile(np.arange(12.0), (15, 1))))


# The vertex is at 0, in column 5. The centre is at 0.605, and the mean at 1.5183.
PARABOLA = 0.02 * (np.arange(22) - 5.0) ** 2 - 0.005 * np.isin(np.arange(22), [10, 11])


@pytest.mark.parametrize(
    ("stated", "error", "level", "source"),
    [
        (0.01, 0.04, 0, "vertex"),
        (0.6, 0.04, 0.605, "centre"),
        (1.4, 0.04, PARABOLA.mean(), "mean"),
        (-0.187, 0.04, 0, "vertex"),
        (-0.193, 0.04, -0.193, "oxygen band"),
        (0.585, 0.3, 0, "vertex"),
        (0.605, 0.3, 0.605, "centre"),
        (0.95, 0.3, 0.605, "centre"),
        (0.98, 0.3, PARABOLA.mean(), "mean"),
    ],
)
def test_the_nominal_level_is_the_likeliest_convention(stated, error, level, source):
    """The conventions have priors of 0.7, 0.15 and 0.1. The offset's error is raised by 0.03."""
    found = correction.nominal_level(shifts_of(PARABOLA, offset=-stated, offset_error=error))
    assert found == (pytest.approx(level), source)


@pytest.mark.parametrize(("centre", "source"), [(0.085, "mean"), (0.115, "vertex")])
def test_conventions_within_a_tenth_of_the_spread_add_their_odds(centre, source):
    """The mean is 0 and the vertex -1. Alone, neither mean nor centre outweighs the vertex."""
    smooth = np.r_[2.0, -1, centre, centre, -0.5 - centre, -0.5 - centre]
    assert correction.nominal_level(shifts_of(smooth, offset=0.231, offset_error=0.5))[1] == source


@pytest.mark.parametrize("sign", [1, -1])
def test_the_vertex_is_that_of_a_smile_or_a_frown_or_the_nearer_edge(sign):
    assert correction.vertex_column(shifts_of(sign * PARABOLA)) == 5
    assert correction.vertex_column(shifts_of(sign * PARABOLA[:8:-1])) == 12


@pytest.mark.parametrize("level", [0.4, -1.2])
def test_columns_are_resampled_to_the_level_with_the_fitted_widths(level):
    seen, truth = (observed(CENTRES, 8.4, s, LIGHT) for s in (SMILE - level, np.zeros(1)))
    shifts = shifts_of(SMILE, depth=1, width_factor=1.2)
    found = correction.resample_to_level(cube_of(seen), shifts, level)
    np.testing.assert_allclose(found.shifts[4], SMILE - level, atol=0.01)
    assert np.std(found.means / truth) < 0.03 * np.std(seen / truth)


@pytest.mark.parametrize(("level", "inside"), [(0.4, 0.4), (-9, SMILE.min()), (9, SMILE.max())])
def test_a_level_beyond_the_smile_is_an_error_of_calibration(level, inside):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(correction, "fit_resampling", lambda *given: given[-2:])
        patch.setattr(correction, "_resampled", lambda cube, *given: given)
        smile, excess = correction.resample_to_level(cube_of(IMAGE[:, 0]), shifts_of(SMILE), level)
    np.testing.assert_allclose([*smile, excess], [*SMILE - inside, inside - level])


@pytest.mark.parametrize(("error", "most"), [(0, 0.03), (0.5, 0.5)])
def test_a_table_may_not_add_to_the_measured_smile(error, most):
    """The smile's spread is 1. A table may leave 0.03 nm more, or three standard errors."""
    smile, cube = np.sign(ACROSS), cube_of(observed(CENTRES, 7, SMILE, LIGHT))
    table = -most * np.outer(CENTRES == 762.5, smile) + np.outer(CENTRES != 762.5, SMILE)
    found = correction.resample_by_table(cube, 0.95 * table, shifts_of(smile, error))
    np.testing.assert_array_equal(found.shifts, 0.95 * table)
    with pytest.raises(NoCorrectionError, match="would leave shifts"):
        correction.resample_by_table(cube, 1.05 * table, shifts_of(smile, error))
    with pytest.raises(NoCorrectionError, match="every shift"):
        correction.resample_by_table(cube, 0 * table, None)


def components(shares, brightness=0.0, index_noise=0.0, centres=None, merged=False):
    """Fit TLSC where each band is an MNF component, and holds a share of the squared smile."""
    count = len(shares)
    line = SMILE - SMILE[28]
    truth = 100 + brightness * np.outer(np.ones(count), line)
    means = truth + np.outer(np.sqrt(shares), line)
    cube = cube_of(means, np.full(count, 800.0) if centres is None else np.array(centres))
    trend = fit_trend(SMILE + index_noise * SMILE.std() * np.resize([1, -1, -1, 1], 48))
    loadings = np.eye(count)
    if merged:
        loadings = np.array([[*np.sqrt(shares[:2]), 0], [0, 0, 1]]).T
    mnf = Mnf(np.zeros(count), np.linalg.pinv(loadings), loadings, np.ones(loadings.shape[1]))
    return correction.checked_tlsc(cube, trend, 28, mnf, truth)


@pytest.mark.parametrize(
    ("shares", "chosen"),
    [
        ([0.29, 0.71], (1,)),
        ([0.31, 0.69], (0, 1)),
        ([0.019, 0.5, 0.481], (1, 2)),
        ([0.021, 0.5, 0.479], (0, 1, 2)),
        ([0.005, 0.005, 0.5, 0.49], (2, 3)),
        ([0.09, 0.2, *[0] * 10, 0.71], (1,)),
        ([0.11, 0.2, *[0] * 10, 0.69], (0, 1)),
        ([0.081, 0.09, *[0] * 10, 0.829], None),
        ([*[0] * 11, 0.11, 0.89], (11,)),
        ([*[0] * 11, 0.09, 0.91], None),
    ],
)
def test_tlsc_takes_the_fewest_of_12_components_that_hold_the_smile(shares, chosen):
    if chosen is None:
        with pytest.raises(NoCorrectionError, match="no MNF component"):
            components(shares)
    else:
        found = components(shares)
        assert found.components == chosen
        np.testing.assert_allclose(found.scales, np.sqrt(shares)[list(chosen)])


@pytest.mark.parametrize(("nm", "chosen"), [(749, (0,)), (751, (0, 1)), (889, (0, 1)), (891, (0,))])
def test_tlsc_must_also_help_from_750_to_890_nm(nm, chosen):
    """The first component is the first two bands, and the second is the band at `nm`."""
    found = components([0.7, 0.1, 0.2], centres=[700, 800, nm], merged=True)
    assert found.components == chosen


def test_under_a_brightness_gradient_only_a_clear_trend_is_fitted_to_the_smile_alone():
    """The trend's R2 is 1 / (1 + noise^2)."""
    assert components([1.0], brightness=3, index_noise=0.48).scales == pytest.approx([1], rel=0.01)
    with pytest.raises(NoCorrectionError, match="no MNF component"):
        components([1.0], brightness=3, index_noise=0.52)
