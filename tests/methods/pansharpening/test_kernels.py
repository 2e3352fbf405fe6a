"""The kernels of pan-sharpening, against Pillow, scipy, colorsys and planted detail."""

import colorsys

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage, stats

from thermotile.methods.pansharpening import kernels
from thermotile.methods.pansharpening.kernels import HALO, Fusion

RANDOM = np.random.default_rng(0)
PLANE = RANDOM.uniform(10, 20, (18, 20)).astype(np.float32)
PAN = RANDOM.uniform(10, 20, (36, 40)).astype(np.float32)
INNER = np.s_[2 * HALO : -2 * HALO, 2 * HALO : -2 * HALO]


def halved(fine):
    return fine.reshape(len(fine) // 2, 2, -1, 2).mean(axis=(1, 3))


def fusion(margin=HALO):
    """Double a block of PLANE's shape that starts at row 100 and column 200."""
    rows, columns = (np.arange(margin + 0.25, size - margin, 0.5) for size in PLANE.shape)
    return Fusion(rows + 100, columns + 200, (100, 200))


def upsampled(plane, method, margin=HALO):
    out = np.empty(fusion(margin).shape, np.float32)
    fusion(margin).upsample(plane, method, out)
    return out


def sharpened(band, pan):
    out = np.empty(fusion().shape, np.float32)
    fusion().adaptive([band], np.ascontiguousarray(pan[INNER]), halved(pan), [out])
    return out


@pytest.mark.parametrize(
    ("method", "theirs"), [("nearest", "NEAREST"), ("bilinear", "BILINEAR"), ("cubic", "BICUBIC")]
)
def test_interpolation_equals_pillows(method, theirs):
    expected = np.array(Image.fromarray(PLANE).resize((40, 36), Image.Resampling[theirs]))
    np.testing.assert_allclose(upsampled(PLANE, method, 3), expected[6:-6, 6:-6], rtol=1e-6)


def test_nearest_repeats_pixels_and_an_edge_belongs_to_the_pixel_after_it():
    np.testing.assert_array_equal(fusion().nearest(PLANE), PLANE.repeat(2, 0).repeat(2, 1)[INNER])
    assert kernels.interpolation_taps(np.array([3 - 1e-9]), "nearest").first == 3


@pytest.mark.parametrize(("period", "most"), [(np.inf, 1e-6), (12, 0.02), (4, 0.06), (2, 0.1)])
def test_conserving_interpolation_keeps_the_pixels_means_of_any_wave(period, most):
    """Plain cubic interpolation loses 11% of the third wave, and 31% of the last."""
    plane = np.tile(np.float32(2 + np.cos(2 * np.pi * np.arange(20) / period)), (18, 1))
    np.testing.assert_allclose(
        halved(upsampled(plane, "conserving", 3)), plane[3:-3, 3:-3], atol=most
    )


def test_block_means_weigh_each_pixel_by_its_area_and_leave_out_gaps():
    rows, columns = (kernels.averaging_taps(edge + 2.5 * np.arange(5), 10) for edge in (10.75, 11))
    pan = PAN.copy()
    for _ in range(2):
        quarters = np.ma.masked_invalid(pan.repeat(4, 0).repeat(4, 1)[3:43, 4:44])
        expected = quarters.reshape(4, 10, 4, 10).mean(axis=(1, 3)).filled(np.nan)
        np.testing.assert_allclose(kernels.block_means(pan, rows, columns), expected, rtol=1e-4)
        pan[:5, :6] = np.nan
        pan[5, 3:6], pan[3:5, 1] = np.nan, 3


def test_taps_may_reach_the_blocks_edges_but_no_further():
    def taps(first):
        return kernels.Taps(np.array([first, 3]), np.float32([[0.5, 0.5]] * 2))

    assert kernels.apply_taps(PLANE, taps(0), taps(18))[0, 0] == pytest.approx(halved(PLANE)[0, 9])
    for first in (-1, 19):
        with pytest.raises(ValueError, match="beyond the block"):
            kernels.apply_taps(PLANE, taps(0), taps(first))


@pytest.mark.filterwarnings("ignore:Mean of empty")
def test_gaps_fill_from_their_neighbours_for_three_pixels():
    plane = PLANE[:12, :12].copy()
    plane[:5, :5] = plane[9:, 10:] = plane[7, 3] = np.nan
    expected = plane
    for _ in range(3):
        around = ndimage.generic_filter(expected, np.nanmean, (3, 3), mode="constant", cval=np.nan)
        expected = np.where(np.isnan(expected), around, expected)
    found = kernels._fill_gaps(plane)
    # A row beyond the block repeats its outer row. That is in the halo, which is not compared.
    np.testing.assert_allclose(found[3:9], expected[3:9], rtol=1e-6)
    np.testing.assert_array_equal(found == 0, np.isnan(expected))


@pytest.mark.parametrize(("gain", "offset"), [(0.5, 3), (-2, 60)])
def test_a_band_that_is_linear_in_the_pan_is_recovered_exactly(gain, offset):
    truth = gain * PAN + offset
    np.testing.assert_allclose(sharpened(halved(truth), PAN), truth[INNER], rtol=1e-5)


def test_the_gain_is_scipys_slope_times_its_correlation_over_nine_pixels():
    band = halved(PAN) + PLANE / 2
    details = [x - ndimage.uniform_filter(x, 3) for x in (halved(PAN), band)]
    # Mirrored points put the regression line through zero.
    line = stats.linregress(*(np.outer([1, -1], d[5:14, 6:15]).ravel() for d in details))
    centre, out = Fusion(np.array([9.5]), np.array([10.5]), (0, 0)), np.empty((2, 1, 1), np.float32)
    for pan, result in zip((15, 16), out, strict=True):
        centre.adaptive([band], np.float32([[pan]]), halved(PAN), [result])
    assert out[1] - out[0] == pytest.approx(line.slope * line.rvalue, rel=1e-4)


@pytest.mark.parametrize("pan", [1e4 + PAN / 1000, PAN * np.nan])
def test_a_flat_or_missing_pan_adds_nothing(pan):
    np.testing.assert_allclose(sharpened(PLANE, pan), upsampled(PLANE, "conserving"), rtol=1e-6)


def test_a_flat_band_and_a_gap_in_the_pan_get_no_detail():
    np.testing.assert_allclose(sharpened(0 * PLANE, PAN), 0)
    pan, out = PAN[INNER].copy(), np.empty(fusion().shape, np.float32)
    pan[3, 4] = np.nan
    fusion().adaptive([halved(PAN)], pan, halved(PAN), [out])
    assert out[3, 4] == pytest.approx(upsampled(halved(PAN), "conserving")[3, 4])


def test_a_result_is_missing_or_negative_only_where_its_pixel_is():
    plane = 0 * PLANE
    plane[8, 8], plane[10, 11], plane[7, 12] = 50, -5, np.nan
    found, own = upsampled(plane, "cubic"), fusion().nearest(plane)
    np.testing.assert_array_equal(np.isnan(found), np.isnan(own))
    np.testing.assert_array_equal(found < 0, own < 0)


def test_rgbi_replaces_the_value_of_hsv_and_brovey_the_sum():
    colours, pan = np.float32([[1, 0, 4], [3, 0, 5], [2, 0, 6]]), np.float32([[12, 6, np.nan]])
    rgbi, brovey = colours[:, None].copy(), colours[:, None].copy()
    kernels.substitute_intensity(list(rgbi), pan, by_sum=False)
    kernels.substitute_intensity(list(brovey), pan, by_sum=True)
    first = colorsys.hsv_to_rgb(*colorsys.rgb_to_hsv(1, 3, 2)[:2], 12)
    np.testing.assert_allclose(rgbi[:, 0].T, [first, [6, 6, 6], [4, 5, 6]])
    np.testing.assert_allclose(brovey[:, 0].T, [[2, 6, 4], [2, 2, 2], [4, 5, 6]])
