"""The error of nearby cloud, against the table of Laraby and Schott 2018."""

import numpy as np

from thermotile.methods.masking.kernels.distance import with_cloud_error

# What error propagation left unexplained, in K: by transmittance, then by distance to cloud.
UNEXPLAINED = [
    [2.3749, 1.9912, 1.7925, 1.9416, 1.3861],
    [2.6962, 1.6789, 1.0067, 1.3558, 0.8269],
    [2.5620, 1.4471, 0.9143, 0.7604, 0.7404],
    [2.1131, 1.2739, 0.6366, 0.6682, 0.3125],
]


def test_the_added_variance_is_the_tables_less_that_far_from_cloud():
    near, close, middle, far, clear = np.square(UNEXPLAINED).mean(axis=0)
    variances = np.array([near, close, *[(middle + far) / 2] * 2, clear]) - clear
    metres = np.r_[0, 500, 1750, 3000, 5000, 7500, 25e3, 50e3, 82_500, 1e5][None]
    expected = np.sqrt(0.3**2 + np.interp(metres, [500, 3e3, 7500, 25e3, 82_500], variances))
    np.testing.assert_allclose(with_cloud_error(0.3 + 0 * metres, metres), expected, rtol=1e-5)
