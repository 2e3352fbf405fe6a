"""Find and repair dropped lines, shifted lines and spikes. A plane is (line, pixel) float32."""

from itertools import groupby

import numpy as np
from scipy import ndimage

from thermotile.kernels.jit import kernel

_MIN_CHANGES = 8
_LONGEST_SHIFTED = 16
"""The most lines that can be shifted together: one sweep of TM's mirror."""
_MIN_GAIN = 0.06
_COHERENT = 0.75
"""Lines are aligned if they cost less than this fraction of the median cost of all shifts."""
_ISOLATION_RADIUS = 6


def line_sums(plane: np.ndarray) -> np.ndarray:
    """Sum each line's values and changes. The last pixel only serves as a neighbour.

    The result is (line, 4): the count of values, their sum, the count of changes from one pixel to
    the next, and the sum of their sizes. NaN is left out.
    """
    known, steps = np.isfinite(plane[:, :-1]), np.nan_to_num(np.abs(np.diff(plane)))
    parts = known, np.where(known, plane[:, :-1], 0), steps > 0, steps
    return np.stack([part.sum(axis=1, dtype=np.float64) for part in parts], axis=1)


def dropped_runs(sums: np.ndarray, longest: int) -> list[tuple[int, int]]:
    """Find runs of empty or constant lines between complete lines, as starts and stops.

    `sums` comes from `line_sums`, and a run has at most `longest` lines. A border is not reported,
    because it has no line on one side. Nor is a Landsat 7 scan-line gap: it is a wedge or is
    slanted, so the lines beside it are partly empty too.
    """
    count, total, changes, sizes = sums.T
    blank = changes <= 0.02 * ndimage.maximum_filter1d(changes, 2 * longest + 1)
    whole = count >= 0.8 * ndimage.maximum_filter1d(np.where(blank, 0, count), 9)
    means, runs = total / np.maximum(count, 1), []
    for is_blank, members in groupby(range(len(sums)), blank.__getitem__):
        lines = list(members)
        sides = [lines[0] - 1, lines[-1] + 1]
        if not is_blank or len(lines) > longest or sides[0] < 0 or sides[1] >= len(sums):
            continue
        if changes[sides].min() < _MIN_CHANGES or not whole[sides].all():
            continue
        # Calm water can be constant too, but it has the same level as its neighbours.
        wrong_level = (
            np.abs(means[lines] - means[sides].mean())
            > 2 * (sizes / np.maximum(count, 1))[sides].max()
        )
        if (wrong_level | (count[lines] < 0.1 * count[sides].min())).all():
            runs.append((lines[0], sides[1]))
    return runs


@kernel(fastmath={"reassoc", "nsz"})
def shift_costs(plane: np.ndarray, spans: np.ndarray, reach: int, out: np.ndarray) -> None:
    """Measure how well each line matches the next one at each shift. NaN is left out.

    Parameters
    ----------
    plane
        The lines. It has one more than `out`.
    spans
        (n, 2) starts and stops of the columns to measure.
    reach
        The largest shift to try, in pixels.
    out
        (line, 2 x reach + 1, 2). The sum and the count of absolute differences are added to it.
    """
    for line in range(len(out)):
        for start, stop in spans:
            above = plane[line, start:stop]
            for move in range(2 * reach + 1):
                below = plane[line + 1, start + move - reach : stop + move - reach]
                total = count = np.float32(0)
                for i in range(above.size):
                    gap = abs(below[i] - above[i])
                    known = gap < np.inf
                    total += gap if known else np.float32(0)
                    count += np.float32(1) if known else np.float32(0)
                out[line, move, 0] += total
                out[line, move, 1] += count


def shifted_lines(sums: np.ndarray) -> dict[int, int]:
    """Find shifted lines. Returns each one's shift to the right, in pixels, by line number.

    `sums` holds the `shift_costs` between each line and the one above. Slanted features on the
    ground also match best with a shift, but only a fault is followed by the opposite shift.
    """
    total, count = np.moveaxis(sums, -1, 0)
    reach = total.shape[1] // 2
    enough = (count >= 16) & (count >= 0.5 * count[:, reach, None])
    with np.errstate(all="ignore"):
        costs = np.where(enough, total / count, np.inf)
        gains = np.nan_to_num(np.log(costs[:, reach, None] / costs), nan=0, posinf=0, neginf=-1)
        # The best of many shifts shows some gain by chance, especially on a short line.
        chance = 1.0 + 0.6 * np.log2(np.abs(np.arange(-reach, reach + 1)) + 1)
        significant = gains > np.maximum(_MIN_GAIN, chance / np.sqrt(count))
    significant &= gains >= gains.max(axis=1, keepdims=True) - 0.03
    found: dict[int, int] = {}
    best, line = gains.argmax(axis=1), 1
    while line < len(sums):
        offsets: list[int] = []
        offset = 0
        for row in range(line, min(line + _LONGEST_SHIFTED + 1, len(sums))):
            if offset and abs(offset) <= reach and significant[row, reach - offset]:
                cost_after = costs[line, reach + offsets[0]], costs[row, reach - offset]
                if _is_real_shift(costs, line, row, max(cost_after)):
                    found |= {line + i: pixels for i, pixels in enumerate(offsets) if pixels}
                    line = row
                break
            offset += int(best[row] - reach) if significant[row, best[row]] else 0
            if not offset:
                break
            offsets.append(offset)
        line += 1
    return found


def _is_real_shift(costs: np.ndarray, first: int, last: int, cost_after: float) -> bool:
    """Test that the two seams are rougher than the lines nearby, and smooth after the repair.

    The test fails on very coarse images, where lines match no better in place than shifted.
    """
    reach = costs.shape[1] // 2
    near = costs[np.r_[max(first - 6, 1) : first, last + 1 : min(last + 7, len(costs))]]
    near = near[np.isfinite(near[:, reach])]
    if not len(near):
        return False
    usual, moved = np.median(near[:, reach]), np.median(near[np.isfinite(near)])
    rough = min(costs[first, reach], costs[last, reach]) > 1.15 * usual
    return bool(rough and usual < _COHERENT * moved and cost_after < _COHERENT * moved)


def fill_lines(
    plane: np.ndarray, start: int, stop: int, copy: bool, where: np.ndarray
) -> np.ndarray:
    """Fill the lines from `start` to `stop` in place. Return the mask of the filled pixels.

    The lines above and below are interpolated, or with `copy`, the nearer one is copied. A pixel is
    filled only if `where` is True and both of those lines have a value.
    """
    above, below = plane[start - 1], plane[stop]
    share = (np.arange(1, stop - start + 1, dtype=np.float32) / (stop - start + 1))[:, None]
    filled = above + (below - above) * (share > 0.5 if copy else share)
    where = where & np.isfinite(filled)
    plane[start:stop][where] = filled[where]
    return where


@kernel()
def repair_spikes(
    plane: np.ndarray, skip: np.ndarray, threshold: float, floor: float, out: np.ndarray
) -> np.ndarray:
    """Replace each spike and each isolated NaN by the 3 x 3 median. Return a (y, x) mask of them.

    A spike differs from that median by more than `threshold` x (the spread of its neighbours +
    `floor`). The optics blur a real object, so it raises that spread and is kept.

    Parameters
    ----------
    plane
        (y, x) values.
    skip
        (y, x) booleans: the pixels to leave unchanged.
    threshold
        A ratio. A lower one finds weaker spikes.
    floor
        The band's typical change between pixels, in its own unit.
    out
        A copy of `plane`, which receives the repairs.
    """
    repaired, ring = np.zeros(plane.shape, np.bool_), np.empty(8, np.float32)
    for y in range(1, plane.shape[0] - 1):
        for x in range(1, plane.shape[1] - 1):
            value = plane[y, x]
            near = min(abs(value - plane[y, x - 1]), abs(value - plane[y - 1, x]))
            if near < threshold * floor / 2 or skip[y, x] or np.isnan(plane[y, x - 1]):
                continue
            for k in range(8):
                ring[k] = plane[y - 1 + (k + k // 4) // 3, x - 1 + (k + k // 4) % 3]
            if np.isnan(ring.sum()):
                continue
            # A NaN with others nearby is the tip of a scan-line gap.
            around = plane[
                max(y - _ISOLATION_RADIUS, 0) : y + _ISOLATION_RADIUS + 1,
                max(x - _ISOLATION_RADIUS, 0) : x + _ISOLATION_RADIUS + 1,
            ]
            if np.isnan(value) and np.isnan(around).sum() > 1:
                continue
            ring.sort()
            median = ring[4] if value > ring[4] else ring[3]
            if not abs(value - median) <= threshold * (ring[6] - ring[1] + floor):
                out[y, x], repaired[y, x] = median, True
    return repaired
