"""Trend line smile correction, on a published trend line and planted components."""

import numpy as np
import pytest
from scipy import stats

from thermotile.kernels.mnf import Mnf
from thermotile.methods.smile.kernels import tlsc

X = np.arange(390)
LINE = 0.0022 * X**2 - 0.2628 * X + 371.26
"""Of a CASI-550 flight line, whose minimum smile column is 60."""


def test_the_index_is_the_rise_after_the_oxygen_band_over_its_width():
    centres, widths = np.array([779.1, 763.7, np.nan, 756, 771.4]), np.array([1, 7.6, 1, 1, 1])
    means = np.array([[1.0], [100], [2], [3], [138]])
    assert tlsc.index_profile(means, centres, widths) == pytest.approx(5)


def test_the_published_trend_line_and_its_minimum_smile_column():
    profile = np.where((X > 4) & (X < 380), LINE + 3 * (-1) ** X, np.nan)
    profile[60] = LINE[60]
    trend = tlsc.fit_trend(profile)
    np.testing.assert_allclose(trend.line, LINE[X.clip(5, 379)], atol=0.1)
    assert trend.r2 == pytest.approx(stats.pearsonr(profile[5:380], trend.line[5:380])[0] ** 2)
    assert trend.minimum_smile_column() == 60
    assert trend.column_nearest(profile[300]) == 300


@pytest.mark.parametrize(("column", "chosen"), [(79, 79), (80, 55), (41, 41), (40, 55)])
def test_the_minimum_smile_column_lies_within_a_twentieth_of_the_swath(column, chosen):
    errors = np.ones(390)
    errors[[55, column]] = 0.5, 0
    trend = tlsc.Trend(LINE + errors, np.array([0.0022, -0.2628, 371.26]))
    assert trend.minimum_smile_column() == chosen


def test_updates_remove_a_trend_that_was_planted_in_two_components():
    loadings = np.array([[2.0, 1, 0], [1, -1, 3], [0, 1, 1]])
    mnf = Mnf(np.zeros(3), np.linalg.inv(loadings), loadings, np.ones(3))
    means = loadings @ [7 - 3 * LINE, 1 + LINE / 2, 0 * LINE]
    first, second = (tlsc.fit_update(tlsc.fit_trend(LINE), 60, means, mnf, k) for k in (0, 1))
    both = first + second
    assert both.components == (0, 1)
    np.testing.assert_allclose([both.first_scales, both.scales], [[-3, 0.5]] * 2)
    block, kept = np.stack([means, means], axis=1), np.array([X < 0, X >= 0])
    found = tlsc.subtract_block(block, kept, both.update)
    np.testing.assert_allclose(found[:, 0], np.tile(means[:, [60]], 390))
    np.testing.assert_array_equal(found[:, 1], means)


@pytest.mark.parametrize(("vertex", "column"), [(-5, 0), (15, 9)])
def test_a_vertex_beyond_the_swath_gives_the_column_at_that_edge(vertex, column):
    assert tlsc.fit_trend((X[:10] - vertex) ** 2.0).minimum_smile_column() == column
