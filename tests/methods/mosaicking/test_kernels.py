import numpy as np
from scipy.spatial import KDTree

from thermotile.methods.mosaicking.kernels import add_to_mean, edge_distance


def test_edge_distances_are_those_that_a_kd_tree_finds():
    good = np.random.default_rng(0).random((12, 15)) > 0.02
    distances = KDTree(np.argwhere(~good)).query(np.moveaxis(np.indices(good.shape), 0, -1))[0]
    np.testing.assert_allclose(edge_distance(good, 4), distances.clip(1, 4), rtol=1e-6)
    assert (edge_distance(good | True, 4) == 4).all()
    assert (edge_distance(good & False, 4) == 1).all()


def test_the_running_mean_is_numpys_weighted_mean_since_the_last_restart():
    random = np.random.default_rng(0)
    images = random.uniform(1, 9, (4, 2, 5, 6)).astype(np.float32)
    images[random.random(images.shape) < 0.3] = np.nan
    weights = random.integers(0, 4, (4, 5, 6)).astype(np.float32)
    restarts = np.zeros(weights.shape, bool)
    restarts[2, :2] = True
    mean, total = np.full_like(images[0], np.nan), np.zeros_like(images[0])
    for image, weight, restart in zip(images, weights, restarts, strict=True):
        add_to_mean(mean, total, image, weight, restart)
    weights[:2, :2] = 0
    weights = np.broadcast_to(weights[:, None], images.shape)
    expected = np.ma.average(np.ma.masked_invalid(images), 0, weights).filled(np.nan)
    np.testing.assert_allclose(mean, expected, rtol=1e-6)
