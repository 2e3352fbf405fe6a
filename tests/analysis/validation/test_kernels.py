"""The measures of agreement, against numpy and scipy."""

from functools import reduce

import numpy as np
import pytest
from scipy import stats

from thermotile.analysis.validation.kernels import Agreement

RANDOM = np.random.default_rng(0)
REFERENCE = np.sort(RANDOM.normal(300, 6, 90))
ESTIMATE = 0.8 * REFERENCE + RANDOM.normal(62, 2, 90)


def plain_measures(estimate, reference):
    errors, line = estimate - reference, stats.linregress(reference, estimate)
    return {
        "count": len(errors),
        "bias": errors.mean(),
        "std": errors.std(),
        "mse": np.mean(errors**2),
        "rmse": np.sqrt(np.mean(errors**2)),
        "mae": np.abs(errors).mean(),
        "median_absolute_error": np.median(np.abs(errors)),
        **dict(zip(("q1", "median", "q3"), np.quantile(errors, [0.25, 0.5, 0.75]), strict=True)),
        "slope": line.slope,
        "intercept": line.intercept,
        "correlation": line.rvalue,
    }


def test_merged_parts_give_the_measures_of_all_valid_pairs():
    pairs = np.c_[[np.nan, 1], [1, np.inf], [ESTIMATE, REFERENCE]]
    parts = [Agreement.of(*part, 2.0) for part in np.split(pairs, [1, 2, 20, 70], axis=1)]
    whole = reduce(Agreement.merged, parts)
    assert whole.measures() == pytest.approx(plain_measures(ESTIMATE, REFERENCE))
    assert whole.within == (np.abs(ESTIMATE - REFERENCE) <= 2).sum()
    assert parts[0].measures() == {"count": 0}


def test_converted_sums_give_the_measures_in_fahrenheit():
    found = Agreement.of(ESTIMATE, REFERENCE).converted(1.8, -459.67)
    fahrenheit = (np.array([ESTIMATE, REFERENCE]) - 273.15) * 9 / 5 + 32
    assert found.measures() == pytest.approx(plain_measures(*fahrenheit))
    np.testing.assert_allclose(found.sample, fahrenheit)


def test_a_constant_reference_has_no_line_and_quartiles_come_from_the_sample():
    found = Agreement.of(np.arange(5.0), np.ones(5), sampled=np.arange(5) > 1).measures()
    assert np.isnan([found["slope"], found["correlation"]]).all()
    assert (found["bias"], found["median"]) == (1, 2)


def test_emissivities_and_a_single_pair_are_measured_too():
    pairs = np.array([ESTIMATE, REFERENCE]) / 310
    first = Agreement.of(*pairs[:, :0]).merged(Agreement.of(*pairs[:, :1]))
    assert first.merged(Agreement.of(*pairs[:, 1:])).measures() == pytest.approx(
        plain_measures(*pairs)
    )
