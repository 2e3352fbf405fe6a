"""A swath's nearest pixel for each cell of a map.

Each pixel is laid on the cells that its footprint covers, which widens towards the swath's edge,
so there are no holes between pixels and nothing is painted into gaps between scan lines.

`x` and `y` are (line, pixel) places in cells of the map, from a corner of its lattice, with NaN
for none. `squeeze` is a cell's width over its height on the ground. `period` is the number of
cells round the Earth, or 0 for a projection. A pixel whose neighbours lie over `limit` cells away
is taken for an error of navigation.
"""

import math

import numpy as np

from thermotile.kernels.jit import kernel

REACH = 4
"""Pixels to each side that a footprint is measured over: stored places are coarsely rounded."""

_TO_NEIGHBOUR, _TO_EDGE = 1.25, 0.52
"""How far a pixel may reach, in spacings. Towards a neighbour, the nearer of the two wins."""


@kernel(inline="always")
def _wrapped(columns: float, period: float) -> float:
    return columns - period * np.rint(columns / period) if period else columns


@kernel()
def _spacing(
    x: np.ndarray, y: np.ndarray, i: int, j: int, di: int, dj: int, squeeze: float, period: float
) -> tuple[float, float, float, float]:
    """The step to the next pixel along an axis, and the reach backwards and forwards."""
    step_x = step_y = shortest = np.inf
    back = ahead = np.inf
    for side in (-1, 1):
        for k in range(REACH, 0, -1):
            r, c = i + side * k * di, j + side * k * dj
            if 0 <= r < x.shape[0] and 0 <= c < x.shape[1] and x[r, c] == x[r, c]:
                dx = _wrapped(x[r, c] - x[i, j], period) * squeeze / (side * k)
                dy = (y[r, c] - y[i, j]) / (side * k)
                # The shorter side is the one with no gap in it.
                if 0 < dx * dx + dy * dy < shortest:
                    step_x, step_y, shortest = dx, dy, dx * dx + dy * dy
                break
        r, c = i + side * di, j + side * dj
        if 0 <= r < x.shape[0] and 0 <= c < x.shape[1]:
            dx, dy = _wrapped(x[r, c] - x[i, j], period) * squeeze, y[r, c] - y[i, j]
            back, ahead = (dx * dx + dy * dy, ahead) if side < 0 else (back, dx * dx + dy * dy)
    back = _TO_NEIGHBOUR if back < 6.25 * shortest else _TO_EDGE
    ahead = _TO_NEIGHBOUR if ahead < 6.25 * shortest else _TO_EDGE
    return step_x, step_y, back, ahead


def reaches(
    x: np.ndarray, y: np.ndarray, squeeze: np.ndarray, period: float, limit: float
) -> np.ndarray:
    """How many rows from its place each pixel may be laid. The outermost pixels get NaN."""
    inner, longest = (slice(1, -1), slice(1, -1)), np.full(x.shape, np.nan)
    longest[inner] = 0.5
    for shift, axis in ((1, 0), (-1, 0), (1, 1), (-1, 1)):
        dx, dy = np.roll(x, shift, axis) - x, np.roll(y, shift, axis) - y
        step = np.hypot((dx - period * np.rint(dx / period) if period else dx) * squeeze, dy)
        longest[inner] = np.fmax(longest, np.where(step < limit, step, np.nan))[inner]
    return _TO_NEIGHBOUR * longest


@kernel()
def nearest_pixels(
    x: np.ndarray,
    y: np.ndarray,
    squeeze: np.ndarray,
    period: float,
    limit: float,
    top: int,
    left: int,
    out: np.ndarray,
) -> None:
    """Write to `out`, the cells from (`top`, `left`), each one's flat index in `x`, or -1."""
    height, width = out.shape
    out[:] = -1
    nearest = np.full(out.shape, np.inf)
    for i in range(x.shape[0]):
        for j in range(x.shape[1]):
            row, s = y[i, j] - top - 0.5, squeeze[i, j]
            column = _wrapped(x[i, j] - left - width / 2, period) + width / 2 - 0.5
            if not (-limit < row < height + limit and -limit < column * s < width * s + limit):
                continue
            ux, uy, u_back, u_ahead = _spacing(x, y, i, j, 0, 1, s, period)
            vx, vy, v_back, v_ahead = _spacing(x, y, i, j, 1, 0, s, period)
            if math.isinf(vx):  # a lone line, or a lone column
                vx, vy = -uy, ux
            elif math.isinf(ux):
                ux, uy = vy, -vx
            area = ux * vy - uy * vx
            if not (area != 0 and max(ux * ux + uy * uy, vx * vx + vy * vy) < limit * limit):
                continue
            # A cell's nearest pixel is no further than this.
            radius = 0.8 * math.sqrt(ux * ux + uy * uy + vx * vx + vy * vy)
            across = min(radius / s, period / 2) if period else radius
            turns = int(0 < period <= width + 2 * across)
            for turn in range(-turns, turns + 1):
                centre = column + turn * period
                for r in range(max(math.ceil(row - radius), 0), min(int(row + radius + 1), height)):
                    first = max(math.ceil(centre - across), 0)
                    for c in range(first, min(math.floor(centre + across) + 1, width)):
                        dx, dy = (c - centre) * s, r - row
                        # Rounded, so that a tie goes the same way in any tile.
                        distance = np.rint((dx * dx + dy * dy) * 1e6)
                        if distance < nearest[r, c]:
                            u, v = (dx * vy - dy * vx) / area, (ux * dy - uy * dx) / area
                            if -u_back <= u <= u_ahead and -v_back <= v <= v_ahead:
                                nearest[r, c], out[r, c] = distance, i * x.shape[1] + j
