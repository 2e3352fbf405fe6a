"""Find the nearest swath pixel for each cell of a map.

Each pixel fills the cells that its footprint covers. The footprint widens towards the swath's edge,
so there are no holes between pixels, and gaps between scan lines stay empty.

`x` and `y` are (line, pixel) positions in cells from the map's origin, or NaN where unknown.
`aspect` is a cell's width divided by its height on the ground. `period` is the number of cells
around the Earth, or 0 for a projected map. A pixel whose neighbours are over `limit` cells away is
treated as a navigation error.
"""

import math

import numpy as np

from thermotile.kernels.jit import kernel

SPACING_WINDOW = 4
"""The spacing is measured over this many pixels to each side, because stored positions are rounded.
"""

_TO_NEIGHBOUR, _TO_EDGE = 1.25, 0.52
"""How far a footprint extends, in pixel spacings. Where two overlap, the nearer pixel is used."""


@kernel(inline="always")
def _wrapped(columns: float, period: float) -> float:
    return columns - period * np.rint(columns / period) if period else columns


@kernel()
def _spacing(
    x: np.ndarray, y: np.ndarray, i: int, j: int, di: int, dj: int, aspect: float, period: float
) -> tuple[float, float, float, float]:
    """Measure the x and y step to the next pixel on an axis, and the extent back and ahead."""
    step_x = step_y = shortest = np.inf
    back = ahead = np.inf
    for side in (-1, 1):
        for k in range(SPACING_WINDOW, 0, -1):
            r, c = i + side * k * di, j + side * k * dj
            if 0 <= r < x.shape[0] and 0 <= c < x.shape[1] and x[r, c] == x[r, c]:
                dx = _wrapped(x[r, c] - x[i, j], period) * aspect / (side * k)
                dy = (y[r, c] - y[i, j]) / (side * k)
                # Use the shorter side, because the longer one may include a gap.
                if 0 < dx * dx + dy * dy < shortest:
                    step_x, step_y, shortest = dx, dy, dx * dx + dy * dy
                break
        r, c = i + side * di, j + side * dj
        if 0 <= r < x.shape[0] and 0 <= c < x.shape[1]:
            dx, dy = _wrapped(x[r, c] - x[i, j], period) * aspect, y[r, c] - y[i, j]
            back, ahead = (dx * dx + dy * dy, ahead) if side < 0 else (back, dx * dx + dy * dy)
    back = _TO_NEIGHBOUR if back < 6.25 * shortest else _TO_EDGE
    ahead = _TO_NEIGHBOUR if ahead < 6.25 * shortest else _TO_EDGE
    return step_x, step_y, back, ahead


def footprint_radii(
    x: np.ndarray, y: np.ndarray, aspect: np.ndarray, period: float, limit: float
) -> np.ndarray:
    """Compute each footprint's greatest radius, in cell heights. Border pixels get NaN."""
    inner, longest = (slice(1, -1), slice(1, -1)), np.full(x.shape, np.nan)
    longest[inner] = 0.5
    for shift, axis in ((1, 0), (-1, 0), (1, 1), (-1, 1)):
        dx, dy = np.roll(x, shift, axis) - x, np.roll(y, shift, axis) - y
        step = np.hypot((dx - period * np.rint(dx / period) if period else dx) * aspect, dy)
        longest[inner] = np.fmax(longest, np.where(step < limit, step, np.nan))[inner]
    return _TO_NEIGHBOUR * longest


@kernel()
def nearest_pixels(
    x: np.ndarray,
    y: np.ndarray,
    aspect: np.ndarray,
    period: float,
    limit: float,
    top: int,
    left: int,
    out: np.ndarray,
) -> None:
    """Write the flat index of each cell's nearest pixel to `out`, or -1 if none covers it.

    `out` is a (row, column) window of the map that starts at the cell (`top`, `left`).
    """
    height, width = out.shape
    out[:] = -1
    nearest = np.full(out.shape, np.inf)
    for i in range(x.shape[0]):
        for j in range(x.shape[1]):
            row, s = y[i, j] - top - 0.5, aspect[i, j]
            column = _wrapped(x[i, j] - left - width / 2, period) + width / 2 - 0.5
            if not (-limit < row < height + limit and -limit < column * s < width * s + limit):
                continue
            ux, uy, u_back, u_ahead = _spacing(x, y, i, j, 0, 1, s, period)
            vx, vy, v_back, v_ahead = _spacing(x, y, i, j, 1, 0, s, period)
            if math.isinf(vx):  # a single line, or a single column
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
                        # Rounding makes equal distances compare the same way in every tile.
                        distance = np.rint((dx * dx + dy * dy) * 1e6)
                        if distance < nearest[r, c]:
                            u, v = (dx * vy - dy * vx) / area, (ux * dy - uy * dx) / area
                            if -u_back <= u <= u_ahead and -v_back <= v <= v_ahead:
                                nearest[r, c], out[r, c] = distance, i * x.shape[1] + j
