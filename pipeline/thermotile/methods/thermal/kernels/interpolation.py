"""Interpolate values from coarse nodes to pixels."""

from typing import Any

import numpy as np
from scipy import ndimage

from thermotile.kernels.jit import kernel


def filled(values: np.ndarray) -> np.ndarray:
    """Replace each NaN by the nearest value."""
    if not (gaps := np.isnan(values)).any() or gaps.all():
        return values
    return values[nearest_known(gaps)]


def nearest_known(gaps: np.ndarray) -> Any:
    """Index each element of an array by itself, or in a gap by the nearest that is in none."""
    return tuple(ndimage.distance_transform_edt(gaps, return_distances=False, return_indices=True))


def bilinear(nodes: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Interpolate (y, x) `nodes` to these fractional rows and columns, as float32.

    Edge values hold beyond the nodes. NaN spreads to every pixel that it has a share in.
    """
    result = nodes.astype(np.float32)
    for axis, places in ((1, columns), (0, rows)):
        places = np.clip(places, 0, nodes.shape[axis] - 1)
        share = np.expand_dims((places % 1).astype(np.float32), 1 - axis)
        below, above = (result.take(f(places).astype(np.intp), axis) for f in (np.floor, np.ceil))
        above -= below
        above *= share
        result = np.add(below, above, out=below)
    return result


def multilinear(
    table: np.ndarray, rows: np.ndarray, columns: np.ndarray, positions: np.ndarray
) -> np.ndarray:
    """Interpolate a table in place and along further axes, as float32 (quantity, y, x).

    Parameters
    ----------
    table
        (node row, node column, *further axes, quantity). A further axis has two values or more.
    rows, columns
        (y,) and (x,): the pixels' fractional places among the nodes, rising.
    positions
        (further axis, y, x): each pixel's fractional place on those axes, with no NaN.
    """
    first, stop = int(columns[0]), int(np.ceil(columns[-1])) + 1
    part = np.ascontiguousarray(table[:, first:stop], np.float32)
    sizes = np.array(table.shape[2:-1], np.intp)
    result = np.empty((table.shape[-1], len(rows), len(columns)), np.float32)
    flat = part.reshape(*part.shape[:2], -1, part.shape[-1])
    _multilinear(flat, sizes, rows, columns - first, np.asarray(positions, np.float32), result)
    return result


@kernel()
def _multilinear(
    table: Any, sizes: Any, rows: Any, columns: Any, positions: Any, result: Any
) -> None:
    width, one = len(columns), np.float32(1)
    left = columns.astype(np.intp)
    across = (columns - left).astype(np.float32)
    cells, weights = np.empty(width, np.intp), np.empty(width, np.float32)
    for y in range(len(rows)):
        top = int(rows[y])
        down = np.float32(rows[y] - top)
        line = table[top] * (one - down) + table[min(top + 1, len(table) - 1)] * down
        result[:, y] = 0
        for corner in range(1 << len(sizes)):
            cells[:], weights[:] = 0, 1
            for axis in range(len(sizes)):
                side, last = corner >> axis & 1, sizes[axis] - 1
                for x in range(width):
                    position = min(max(positions[axis, y, x], np.float32(0)), np.float32(last))
                    below = min(int(position), last - 1)
                    share = position - np.float32(below)
                    cells[x] = cells[x] * sizes[axis] + below + side
                    weights[x] *= share if side else one - share
            # Neighbours mostly share their nodes and their cell, and such a run vectorises.
            start = 0
            while start < width:
                node, cell, stop = left[start], cells[start], start + 1
                while stop < width and left[stop] == node and cells[stop] == cell:
                    stop += 1
                for quantity in range(line.shape[2]):
                    value = line[node, cell, quantity]
                    slope = line[min(node + 1, len(line) - 1), cell, quantity] - value
                    for i in range(np.uintp(start), np.uintp(stop)):
                        result[quantity, y, i] += weights[i] * (value + slope * across[i])
                start = stop
