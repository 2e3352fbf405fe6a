"""The purest spectra among some pixels: MNF, the pixel purity index, and k-means."""

import warnings

import numpy as np
from scipy.cluster.vq import kmeans2

from thermotile.kernels.mnf import fit_mnf
from thermotile.kernels.moments import Moments, Scatter

_FEWEST_PIXELS = 30
_COMPONENTS = 4
_SKEWERS = 256
_GROUPS = 24
_CLUSTERS = 16
_FEWEST_MEMBERS = 3


def pixel_purity(points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """How often each of the (pixel, axis) points is extreme in a random direction (Boardman 1995).

    Extremes are taken within groups of the points, so that a few outliers win few of the votes.
    """
    skewers = rng.normal(size=(_SKEWERS, points.shape[1])).astype(np.float32)
    groups = int(np.clip(len(points) // 100, _FEWEST_MEMBERS, _GROUPS))
    votes = np.zeros(len(points), np.int64)
    for group in np.array_split(rng.permutation(len(points)), groups):
        along = skewers @ points[group].T.astype(np.float32)
        np.add.at(votes, group[np.r_[along.argmin(axis=1), along.argmax(axis=1)]], 1)
    return votes


def pure_clusters(pixels: np.ndarray, differences: np.ndarray, seed: int = 0) -> list[np.ndarray]:
    """Each cluster's purest rows, among finite (pixel, band) spectra (Mitraka et al. 2012).

    `differences` (pair, band), of neighbouring pixels, give the noise. There are more clusters than
    covers, as a cover has variants and a scene has other things. The list is empty if the pixels
    are too few or all alike.
    """
    if min(len(pixels), len(differences)) < _FEWEST_PIXELS or not np.ptp(pixels, axis=0).any():
        return []
    rng = np.random.default_rng(seed)
    present, unused = np.full(pixels.shape[1], len(pixels)), np.zeros(0)
    mnf = fit_mnf(Moments(present, _scatter(pixels), _scatter(differences), 0, unused, unused))
    points = mnf.forward(pixels.T, _COMPONENTS).T
    votes = pixel_purity(points, rng)
    pure = np.flatnonzero(votes)
    places = points[pure].astype(np.float64)
    count = min(_CLUSTERS, len(np.unique(places, axis=0)), max(len(pure) // 4, 1))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "One of the clusters is empty")
        labels = kmeans2(places, count, 20, minit="++", seed=rng)[1]
    clusters = []
    for members in (pure[labels == label] for label in range(count)):
        if len(members) >= _FEWEST_MEMBERS:
            ranked = members[np.argsort(-votes[members], kind="stable")]
            clusters.append(ranked[: max(_FEWEST_MEMBERS, len(members) // 3)])
    return clusters


def _scatter(rows: np.ndarray) -> Scatter:
    mean = rows.mean(axis=0, dtype=np.float64)
    centred = rows - mean
    return Scatter(len(rows), mean, centred.T @ centred)
