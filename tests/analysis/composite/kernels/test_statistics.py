"""Statistics over time, against numpy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from thermotile.analysis.composite.kernels import statistics

pytestmark = pytest.mark.filterwarnings("ignore:All-NaN slice")

RANDOM = np.random.default_rng(0)
STACK = np.where(RANDOM.random((12, 140)) < 0.2, np.nan, RANDOM.normal(300, 5, (12, 140)))
STACK = STACK.astype(np.float32)


@given(
    arrays(
        np.float32,
        st.tuples(st.integers(1, 30), st.integers(1, 70)),
        elements=st.sampled_from([np.nan, 1, 2, 2.5, -7, 300]),
    ),
    st.floats(0, 1),
)
def test_percentiles_equal_numpys(stack, share):
    expected = np.nanquantile(stack.astype(float), share, axis=0)
    np.testing.assert_allclose(statistics.percentile(stack, share), expected, atol=1e-4)


def test_percentiles_without_each_pixels_smallest_values():
    skipped = np.arange(140) % 13
    kept = np.where(np.arange(12)[:, None] < skipped, np.nan, np.sort(STACK, axis=0))
    found = statistics.percentile_above(STACK, 0.3, skipped)
    np.testing.assert_allclose(found, np.nanquantile(kept, 0.3, axis=0), rtol=1e-6)


def test_running_sums_give_numpys_mean_and_slope():
    times, sums = np.linspace(-2, 5, 12), np.zeros((5, 140))
    total, count = np.zeros(140), np.zeros(140, np.int32)
    for time, values in zip(times, STACK, strict=True):
        statistics.add_to_sum(total, count, values)
        statistics.add_to_line(sums, time, values)
    np.testing.assert_allclose(total / count, np.nanmean(STACK, axis=0), rtol=1e-6)
    expected = [np.polyfit(times[v > 0], v[v > 0].astype(float), 1)[0] for v in STACK.T]
    np.testing.assert_allclose(statistics.slope(sums), expected, atol=1e-9)


def test_values_of_one_time_have_no_slope():
    sums = np.zeros((5, 1))
    for value in (290, 300, 320):
        statistics.add_to_line(sums, 0.7, np.float32([value]))
    assert np.isnan(statistics.slope(sums)).all()
