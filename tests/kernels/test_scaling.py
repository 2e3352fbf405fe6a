"""Stored numbers and their statistics, against numpy."""

import numpy as np
import pytest

from thermotile.kernels import layer_statistics as layers
from thermotile.kernels.scaling import CLIPPED, MISSING, decode_flags, quantise, rescale


def test_fill_becomes_nan_and_saturation_is_kept():
    stored = np.array([[0, 1, 100, 255]], np.uint16)
    out, state = np.empty((1, 4), np.float32), np.zeros((1, 4), np.uint8)
    rescale(stored, 0.5, -2.0, 0.0, np.nan, 255.0, out, state)
    np.testing.assert_array_equal(out, [[np.nan, -1.5, 48, 125.5]])
    assert state.tolist() == [[MISSING, 0, 0, CLIPPED]]


def test_values_round_to_the_nearest_step_and_never_wrap():
    values = np.array([[150.004, 150.006, 805.34, 805.35, 149.99, np.inf, np.nan]], np.float32)
    out, lost = np.empty(values.shape, np.uint16), np.zeros(values.shape, bool)
    quantise(values, 0.01, 150.0, 65535, out, lost)
    assert out.tolist() == [[0, 1, 65534, 65535, 65535, 65535, 65535]]
    assert np.flatnonzero(lost).tolist() == [3, 4, 5]


@pytest.mark.parametrize("summarise", [layers.summarise, layers.summarise_steps])
def test_merged_statistics_agree_with_numpy(summarise):
    stored = np.random.default_rng(0).integers(9000, 20_000, (2, 1, 500)).astype(np.uint16)
    stored[..., ::7] = 65535
    summary = layers.merge_summaries(*(summarise(part, 65535) for part in stored))
    kelvin = stored[stored != 65535] * 0.01 + 150
    expected = [kelvin.size, kelvin.min(), kelvin.max(), kelvin.mean(), kelvin.std()]
    assert [*layers.statistics(summary[0], 0.01, 150).values()] == pytest.approx(expected)


def test_statistics_of_one_value_of_zeros_and_of_nothing():
    for summarise, dtype in ((layers.summarise, np.float32), (layers.summarise_steps, np.uint16)):
        one, zeros, nothing = summarise(np.array([[7, 65535], [0, 0], [65535] * 2], dtype), 65535)
        assert [*layers.statistics(one).values()] == [1, 7, 7, 7, 0]
        assert [*layers.statistics(zeros).values()] == [2, 0, 0, 0, 0]
        assert layers.statistics(nothing) == {"count": 0}


def test_codes_are_counted_as_numpy_counts_them():
    codes = np.array([0, 5, 5, 65535], np.uint16)
    np.testing.assert_array_equal(layers.count_codes(codes), np.bincount(codes))


def test_a_flag_is_set_where_the_masked_bits_have_a_value_or_do_not():
    stored, flags = np.arange(16, dtype=np.uint16).reshape(2, 8), np.full((2, 8), 64, np.uint16)
    decode_flags(stored, np.uint16([[4, 0b0011, 0b0010, 0], [32, 0b1100, 0, 1]]), flags)
    np.testing.assert_array_equal(flags, 64 + 4 * (stored % 4 == 2) + 32 * (stored > 3))
