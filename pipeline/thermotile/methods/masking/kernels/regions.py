"""Label, widen and average the regions of a (y, x) grid.

`scipy.ndimage` can do the same, but it is slower here, and takes 0.1 s to import.
"""

import numpy as np

from thermotile.kernels.jit import kernel


@kernel()
def label(mask: np.ndarray, diagonal: bool) -> tuple[np.ndarray, int]:
    """Number the connected regions of a mask from 1, in reading order. Also give their count.

    Pixels are connected by their sides, and if `diagonal`, by their corners too.
    """
    height, width = mask.shape
    labels, parents = np.zeros((height, width), np.int32), np.zeros(mask.size + 1, np.int32)
    runs = 0
    for i in range(height):
        for j in range(width):
            if not mask[i, j]:
                continue
            if j == 0 or not mask[i, j - 1]:
                runs += 1
                parents[runs], joined = runs, 0
            labels[i, j] = runs
            for k in range(max(j - diagonal, 0), min(j + diagonal + 1, width) if i else 0):
                if labels[i - 1, k] > joined:
                    joined = labels[i - 1, k]
                    first, second = _root(parents, runs), _root(parents, joined)
                    parents[max(first, second)] = min(first, second)
    count = 0
    for run in range(1, runs + 1):  # each run's parent is earlier, so it has its number by now
        count += parents[run] == run
        parents[run] = count if parents[run] == run else parents[parents[run]]
    for i in range(height):
        for j in range(width):
            labels[i, j] = parents[labels[i, j]]
    return labels, count


@kernel(inline="always")
def _root(parents: np.ndarray, run: int) -> int:
    while parents[run] != run:
        parents[run] = parents[parents[run]]
        run = parents[run]
    return run


def widen(mask: np.ndarray, pixels: int, axes: tuple[int, ...] = (0, 1)) -> np.ndarray:
    """Set each pixel that is within this many rows and columns of a set one, along these axes."""
    result, done = mask.copy(), 0
    while done < pixels:
        shift = min(done + 1, pixels - done)
        for view in (result.swapaxes(0, axis) for axis in axes):
            before = view.copy("K")
            view[shift:] |= before[:-shift]
            view[:-shift] |= before[shift:]
        done += shift
    return result


def box_mean(values: np.ndarray, width: int) -> np.ndarray:
    """Average a square of odd `width` around each pixel, as float32. Outside, the values are 0."""
    for _ in range(2):
        values = _column_means(np.ascontiguousarray(values, np.float32), width).T
    return values


@kernel()
def _column_means(values: np.ndarray, width: int) -> np.ndarray:
    height, reach = len(values), width // 2
    means, total = np.empty(values.shape, np.float32), np.zeros(values.shape[1])
    for i in range(-reach, height):
        if i + reach < height:
            entering = values[i + reach]
            for j in range(total.size):
                total[j] += entering[j]
        if i >= 0:
            row = means[i]
            for j in range(total.size):
                row[j] = total[j] / width
        if i - reach >= 0:
            leaving = values[i - reach]
            for j in range(total.size):
                total[j] -= leaving[j]
    return means
