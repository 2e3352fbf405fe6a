"""From evidence to flags, against scipy's filters and the table in docs/masks.md."""

import numpy as np
import pytest
from scipy import ndimage

from thermotile.methods.masking.kernels.cloud_edges import near_cloud, to_flags
from thermotile.methods.masking.kernels.cloud_objects import BESIDE, CLOSE, NEAR
from thermotile.methods.masking.kernels.fine_resolution import (
    COLD,
    COLD_AND_CLEAR,
    COLD_AND_DARK,
    LIKELY,
)
from thermotile.qa import CLOUD, FILL, SHADOW, WATER


@pytest.mark.parametrize(
    ("evidence", "expected"),
    [
        (LIKELY, [0, CLOUD, CLOUD, CLOUD]),
        (COLD, [0, 0, CLOUD, CLOUD]),
        (COLD_AND_DARK, [0, 0, SHADOW, SHADOW]),
        (COLD_AND_DARK | LIKELY, [0, CLOUD, CLOUD, CLOUD]),
        (COLD_AND_CLEAR, [0, 0, 0, CLOUD]),
        (CLOUD | COLD_AND_DARK, [CLOUD] * 4),
        (FILL | LIKELY, [FILL] * 4),
    ],
)
def test_evidence_counts_only_near_enough_to_cloud(evidence, expected):
    kept = near_cloud(
        np.full((1, 4), evidence | WATER, np.uint8), np.uint8([[0, NEAR, CLOSE, BESIDE]])
    )
    assert (to_flags(0, kept) ^ WATER).tolist() == [expected]


@pytest.mark.parametrize("margin", [1, 2, 3, 9])
def test_specks_are_dropped_and_the_rest_is_widened(margin):
    likely = np.random.default_rng(0).random((90, 100)) < (0.12 if margin > 3 else 0.3)
    kept = likely & (ndimage.convolve(likely * 1, np.ones((3, 3)), mode="constant") >= 5)
    expected = ndimage.maximum_filter(kept, 2 * margin + 1)
    np.testing.assert_array_equal(to_flags(margin, np.uint8(likely * LIKELY)), expected * CLOUD)
