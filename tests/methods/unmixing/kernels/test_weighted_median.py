"""The weighted median of crossings, against a sort."""

import numpy as np
import pytest

from thermotile.methods.unmixing.kernels.weighted_median import NEVER, weighted_median


@pytest.mark.parametrize("spread", [0.3, 3])
@pytest.mark.parametrize("limit", [0.01, 0.7, 1e9])
def test_finds_the_crossing_that_a_sort_finds(spread, limit):
    random = np.random.default_rng(0)
    for needed in np.geomspace(0.01, 200, 100):
        distances, rates = random.lognormal(0, spread, 208), random.normal(size=208)
        distances[random.uniform(size=208) < 0.3] = -NEVER
        crossings = ((-distances).view(np.int64) & ~0xFFFF | np.arange(208)).view(float)
        order = distances.argsort()
        enough = (abs(rates)[order].cumsum() >= needed) & (distances[order] < limit)
        found = weighted_median(crossings, rates, crossings.max(), abs(rates).mean(), needed, limit)
        assert found == (order[enough.argmax()] if enough.any() else -1)
