"""The vectors of kernels, against numpy."""

import math

import numba
import numpy as np
import pytest

from thermotile.kernels import vectors as v
from thermotile.kernels.vectors import RUN


@numba.njit(error_model="numpy")
def operations(values, out):
    a, b = v.load(values, (0, 0), 8), v.load(values, (1, 0), 8)
    c = v.full(2.0, 8)
    c += a
    c -= 3 * b
    results = (
        c, a * b - 1, 1 / a + b / 4, abs(a), math.sqrt(abs(b)), min(a, b), max(a, b),
        v.where((a > 0) & (b < 1), a, 5), v.where(a <= b, 1.0, 0.0), v.where(a >= b, 7, b),
    )  # fmt: skip
    for row, result in enumerate(results):
        v.store(out, (row, 0), result)
    best = v.largest(v.tagged(b, 40))
    masks = v.any_of(b > 2.5), v.any_of(b > 3), v.bits_of(b > 0)
    return v.total(b), v.largest(b), best, v.tag_of(best), *masks


@numba.njit
def doubled(values, out):
    for i in range(0, values.shape[1], RUN):
        v.store_clipped(out, (1, i), 2 * v.load_clipped(values, (0, i), RUN))


def test_operations_are_numpys():
    a = np.array([1, -2, 0.5, np.nan, 3, -1, 0.25, 4])
    b = np.array([0.5, -2, 1, 2, -7, 3, 0, 1.5])
    out = np.empty((10, 8))
    reduced = operations(np.array([a, b]), out)
    expected = [
        2 + a - 3 * b, a * b - 1, 1 / a + b / 4, abs(a), abs(b) ** 0.5, np.fmin(a, b),
        np.fmax(a, b), np.where((a > 0) & (b < 1), a, 5), a <= b, np.where(a >= b, 7, b),
    ]  # fmt: skip
    np.testing.assert_allclose(out, expected, rtol=1e-15)
    assert reduced == (-1, 3, pytest.approx(3, rel=1e-10), 45, True, False, 0b10101101)


@pytest.mark.parametrize("count", [1, 63, 64, 65, 200])
def test_clipped_vectors_stop_at_the_end_of_a_row(count):
    values, out = np.arange(1, count + 1, dtype=np.float32)[None], np.zeros((3, count), np.float32)
    doubled(values, out)
    np.testing.assert_array_equal(out, values * [[0], [2], [0]])


def test_padding_adds_zeros_and_starts_on_a_cache_line():
    result = v.padded(np.ones((2, 9)))
    assert result.ctypes.data % 64 == 0
    assert result.tolist() == [[1] * 9 + [0] * 7] * 2
    assert v.padded(np.ones(32), np.uint16, multiple=16).shape == (32,)
