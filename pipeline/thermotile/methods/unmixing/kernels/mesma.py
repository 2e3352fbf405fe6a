"""Multiple endmember spectral mixture analysis (Roberts et al. 1998).

A model is one spectrum from each of a few classes. A constrained fit that sets a fraction to zero
is a smaller model's, so fitting every model with only the sum fixed, and skipping those with a
negative fraction, finds the exact constrained optimum.
"""

from functools import lru_cache
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from thermotile.kernels.jit import kernel
from thermotile.methods.unmixing.kernels.solve import as_pixels

LARGEST_MODEL = 4

_BLOCK = 128


class Mixture(NamedTuple):
    fractions: np.ndarray
    """(class, ...)."""
    variants: np.ndarray
    """(class, ...), uint16: 1 + the place of the chosen spectrum in its class; 0 for none."""
    rmse: np.ndarray


def model_count(classes: np.ndarray, size: int) -> int:
    """Count the models that have up to `size` classes, given each spectrum's class."""
    counts = [1] + [0] * size
    for variants in np.bincount(classes).tolist():
        counts = [1] + [counts[i + 1] + variants * counts[i] for i in range(size)]
    return sum(counts[1:])


def mesma(
    image: np.ndarray,
    spectra: np.ndarray,
    classes: np.ndarray,
    size: int = 3,
    gain: float = 0.007,
    bands: np.ndarray | None = None,
    wanted: np.ndarray | None = None,
    shade: bool = False,
) -> Mixture:
    """Find the best model of each pixel.

    Parameters
    ----------
    image, bands, wanted
        As in `solve`.
    spectra
        Finite (spectrum, band) values.
    classes
        Each spectrum's class, numbered from 0.
    size
        The largest number of classes in a model.
    gain
        A model replaces one with fewer classes only if its RMSE is lower by more than this.
    shade
        `spectra` has one more row than `classes`, for shade. Any model of up to three classes may
        add it at no cost, and it is the last class of the result.
    """
    pixels = as_pixels(image)
    bands = np.arange(len(pixels)) if bands is None else np.array(bands, np.int64)
    spectra, classes = np.array(spectra, np.float64, order="C"), np.array(classes, np.int64)
    size = min(size, int(classes.max()) + 1)
    classes = np.append(classes, classes.max() + 1) if shade else classes
    centre = spectra.mean(axis=0)
    spectra -= centre
    places = np.array([np.sum(classes[:i] == c) + 1 for i, c in enumerate(classes)], np.uint16)
    shape = (int(classes.max()) + 1, pixels.shape[1])
    fractions, variants = np.full(shape, np.nan, pixels.dtype), np.zeros(shape, np.uint16)
    rmse = np.full(shape[1], np.inf)
    queue = np.arange(shape[1]) if wanted is None else np.flatnonzero(wanted)
    for count in range(1, size + 1):
        models = _models(spectra.tobytes(), classes.tobytes(), count, shade)
        library = spectra, centre, classes, places
        _improve(library, models, pixels, bands, queue, gain, fractions, variants, rmse)
        queue = queue[(rmse[queue] > gain) & (rmse[queue] < np.inf)]
    rmse = np.where(rmse < np.inf, rmse, np.nan).astype(pixels.dtype)
    return Mixture(
        *(x.reshape(*x.shape[:-1], *image.shape[1:]) for x in (fractions, variants, rmse))
    )


@lru_cache(maxsize=LARGEST_MODEL)
def _models(spectra: bytes, classes: bytes, count: int, shade: bool) -> tuple[np.ndarray, ...]:
    """List the models of `count` classes, as `_fits` does, and each spectrum's squared length."""
    owners = np.frombuffer(classes, np.int64)
    points = np.frombuffer(spectra).reshape(len(owners), -1)
    groups = [np.flatnonzero(owners == owner).tolist() for owner in range(owners.max() + 1 - shade)]
    members = np.array([m for chosen in combinations(groups, count) for m in product(*chosen)])
    gram = points @ points.T
    fits = [_fits(members, gram)]
    if shade and count < LARGEST_MODEL:
        fits.append(_fits(np.insert(members, count, len(points) - 1, axis=1), gram))
    return *map(np.concatenate, zip(*fits, strict=True)), gram.diagonal().copy()


def _fits(members: np.ndarray, gram: np.ndarray) -> tuple[np.ndarray, ...]:
    """Give the members, offsets and inverse normal matrix of each model that is not degenerate.

    They turn a pixel's dot products with the spectra into its least-squares fit. The first member
    is the origin, and edges run from it to the others. A small model is padded with edges of no
    length.
    """
    first, others = members[:, :1], members[:, 1:]
    offsets = gram[first, others] - gram[first, first]
    normal = gram[others[:, :, None], others[:, None]] - gram[first, others][:, None]
    normal -= offsets[:, :, None]
    regular = (np.linalg.eigvalsh(normal) > 1e-10 * gram.max()).all(axis=1)
    spare = (0, LARGEST_MODEL - members.shape[1])
    return (
        np.hstack([members, first.repeat(spare[1], axis=1)])[regular],
        np.pad(offsets[regular], [(0, 0), spare]),
        np.pad(np.linalg.inv(normal[regular]), [(0, 0), spare, spare]),
    )


@kernel()
def _improve(
    library: tuple[np.ndarray, ...],
    models: tuple[np.ndarray, ...],
    pixels: np.ndarray,
    bands: np.ndarray,
    queue: np.ndarray,
    gain: float,
    fractions: np.ndarray,
    variants: np.ndarray,
    rmse: np.ndarray,
) -> None:
    """Give each queued pixel the best of these models, if that lowers its `rmse` by over `gain`."""
    spectra, centre, classes, places = library
    members, offsets, inverses, _ = models
    products, squares, line = np.empty((len(spectra), _BLOCK)), np.empty(_BLOCK), np.zeros(_BLOCK)
    least, best, shares = np.empty(_BLOCK), np.empty(_BLOCK, np.int64), np.empty(LARGEST_MODEL)
    for start in range(0, len(queue), _BLOCK):
        block = queue[start : start + _BLOCK]
        products[:], squares[:] = 0.0, 0.0
        for b in range(len(bands)):
            for i in range(len(block)):
                line[i] = pixels[bands[b], block[i]] - centre[b]
                squares[i] += line[i] * line[i]
            for s in range(len(spectra)):
                value = spectra[s, b]
                for i in range(_BLOCK):
                    products[s, i] += value * line[i]
        _search(models, products, least, best)
        for i in range(len(block)):
            pixel, model = block[i], best[i]
            error = np.sqrt(abs(squares[i] + least[i]) / len(bands))
            if not error < rmse[pixel] - gain:
                continue
            rmse[pixel], shares[0] = error, 1.0
            for j in range(1, LARGEST_MODEL):
                shares[j] = 0.0
                for k in range(1, LARGEST_MODEL):
                    along = products[members[model, k], i] - products[members[model, 0], i]
                    shares[j] += inverses[model, j - 1, k - 1] * (along - offsets[model, k - 1])
                shares[0] -= shares[j]
            fractions[:, pixel], variants[:, pixel] = 0.0, 0
            for j in range(LARGEST_MODEL):
                if shares[j] > 0:
                    member = members[model, j]
                    fractions[classes[member], pixel] = shares[j]
                    variants[classes[member], pixel] = places[member]


@kernel(fastmath={"contract"})
def _search(
    models: tuple[np.ndarray, ...], products: np.ndarray, least: np.ndarray, best: np.ndarray
) -> None:
    """Find each pixel's best model, and its squared residual minus the pixel's squared length."""
    members, offsets, inverses, lengths = models
    least[:] = np.inf
    for model in range(len(members)):
        m, o, w = members[model], offsets[model], inverses[model]
        p0, p1, p2, p3 = products[m[0]], products[m[1]], products[m[2]], products[m[3]]
        o1, o2, o3, length = o[0], o[1], o[2], lengths[m[0]]
        w11, w12, w13, w22, w23, w33 = w[0, 0], w[0, 1], w[0, 2], w[1, 1], w[1, 2], w[2, 2]
        for i in range(_BLOCK):
            b1, b2, b3 = p1[i] - p0[i] - o1, p2[i] - p0[i] - o2, p3[i] - p0[i] - o3
            f1 = w11 * b1 + w12 * b2 + w13 * b3
            f2 = w12 * b1 + w22 * b2 + w23 * b3
            f3 = w13 * b1 + w23 * b2 + w33 * b3
            error = length - 2 * p0[i] - f1 * b1 - f2 * b2 - f3 * b3
            better = (error < least[i]) & (f1 >= 0) & (f2 >= 0) & (f3 >= 0) & (f1 + f2 + f3 <= 1)
            least[i] = error if better else least[i]
            best[i] = model if better else best[i]
