"""Interpolate values from coarse nodes to pixels."""

from typing import Any

import numpy as np

from thermotile.kernels.jit import kernel


def filled(values: np.ndarray) -> np.ndarray:
    """Replace each NaN by the nearest value."""
    if not (gaps := np.isnan(values)).any() or gaps.all():
        return values
    return values[nearest_known(gaps)]


def nearest_known(gaps: np.ndarray) -> Any:
    """Index each element of an array by itself, or in a gap by the nearest that is in none."""
    from scipy import ndimage  # slow to import, and most scenes have no gaps

    return tuple(ndimage.distance_transform_edt(gaps, return_distances=False, return_indices=True))


def bilinear(nodes: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Interpolate (..., y, x) `nodes` to these fractional rows and columns, as float32.

    Edge values hold beyond the nodes. NaN spreads to every pixel that it has a share in.
    """
    rows, columns = np.clip(rows, 0, nodes.shape[-2] - 1), np.clip(columns, 0, nodes.shape[-1] - 1)
    first = int(rows.min())
    near = nodes[..., first : int(np.ceil(rows.max())) + 1, :].astype(np.float32)
    left, right = (near.take(f(columns).astype(np.intp), -1) for f in (np.floor, np.ceil))
    lines = left + (right - left) * (columns % 1).astype(np.float32)
    result = np.empty((*nodes.shape[:-2], len(rows), len(columns)), np.float32)
    planes = result.reshape(-1, *result.shape[-2:])
    _between_lines(lines.reshape(-1, *lines.shape[-2:]), rows.astype(float) - first, planes)
    return result


@kernel()
def _between_lines(lines: Any, rows: Any, result: Any) -> None:
    for plane in range(len(lines)):
        for y in range(len(rows)):
            top, share = int(rows[y]), np.float32(rows[y] % 1)
            above, below = lines[plane, top], lines[plane, top + (rows[y] > top)]
            out = result[plane, y]
            for x in range(out.size):
                out[x] = above[x] + (below[x] - above[x]) * share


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
    if not len(positions):
        return bilinear(np.moveaxis(table, -1, 0), rows, columns)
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
