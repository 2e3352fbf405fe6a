"""Find and mend dropped lines, shifted lines and spikes. A plane is (line, pixel) float32."""

from itertools import groupby

import numpy as np
from scipy import ndimage

from thermotile.kernels.jit import kernel

_FEWEST_CHANGES = 8
_LONGEST_SHIFTED = 16
"""Lines that may be displaced together: one sweep of TM's mirror."""
_LEAST_GAIN = 0.06
_COHERENT = 0.75
_ALONE = 6


def line_sums(plane: np.ndarray) -> np.ndarray:
    """(line, 4), less the last pixel: values, their sum, changes to the next, and their size."""
    known, steps = np.isfinite(plane[:, :-1]), np.nan_to_num(np.abs(np.diff(plane)))
    parts = known, np.where(known, plane[:, :-1], 0), steps > 0, steps
    return np.stack([part.sum(axis=1, dtype=np.float64) for part in parts], axis=1)


def dropped_runs(sums: np.ndarray, longest: int) -> list[tuple[int, int]]:
    """Starts and stops of runs of lines that are empty or constant between whole ones.

    A border has no line on one side. A scan-line gap is a wedge or runs aslant, so the lines
    beside an empty one are partly empty too.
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
        if changes[sides].min() < _FEWEST_CHANGES or not whole[sides].all():
            continue
        # Calm water can be constant too, but then it is at its neighbours' level.
        odd = (
            np.abs(means[lines] - means[sides].mean())
            > 2 * (sizes / np.maximum(count, 1))[sides].max()
        )
        if (odd | (count[lines] < 0.1 * count[sides].min())).all():
            runs.append((lines[0], sides[1]))
    return runs


@kernel(fastmath={"reassoc", "nsz"})
def shift_costs(plane: np.ndarray, spans: np.ndarray, reach: int, out: np.ndarray) -> None:
    """Add to `out` (line, 2 reach + 1, 2) the sum and count of |next line, moved, less line|.

    `plane` has one more line than `out`. `spans` (n, 2) are the columns to measure.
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
    """The pixels by which lines lie to the right, from the `shift_costs` of each and the one above.

    Slanting ground also matches best with a shift, but only a fault shifts back again.
    """
    total, count = np.moveaxis(sums, -1, 0)
    reach = total.shape[1] // 2
    enough = (count >= 16) & (count >= 0.5 * count[:, reach, None])
    with np.errstate(all="ignore"):
        costs = np.where(enough, total / count, np.inf)
        gains = np.nan_to_num(np.log(costs[:, reach, None] / costs), nan=0, posinf=0, neginf=-1)
        # The best of many shifts gains something by chance, the more so on a short line.
        chance = 1.0 + 0.6 * np.log2(np.abs(np.arange(-reach, reach + 1)) + 1)
        sure = gains > np.maximum(_LEAST_GAIN, chance / np.sqrt(count))
    sure &= gains >= gains.max(axis=1, keepdims=True) - 0.03
    found: dict[int, int] = {}
    best, line = gains.argmax(axis=1), 1
    while line < len(sums):
        offsets: list[int] = []
        offset = 0
        for row in range(line, min(line + _LONGEST_SHIFTED + 1, len(sums))):
            if offset and abs(offset) <= reach and sure[row, reach - offset]:
                healed = costs[line, reach + offsets[0]], costs[row, reach - offset]
                if _stands_out(costs, line, row, max(healed)):
                    found |= {line + i: pixels for i, pixels in enumerate(offsets) if pixels}
                    line = row
                break
            offset += int(best[row] - reach) if sure[row, best[row]] else 0
            if not offset:
                break
            offsets.append(offset)
        line += 1
    return found


def _stands_out(costs: np.ndarray, first: int, last: int, healed: float) -> bool:
    """Whether the two seams are rougher than the ground around them, and no longer once moved.

    Ground so coarse that its lines match no better in place than moved tells nothing.
    """
    reach = costs.shape[1] // 2
    near = costs[np.r_[max(first - 6, 1) : first, last + 1 : min(last + 7, len(costs))]]
    near = near[np.isfinite(near[:, reach])]
    if not len(near):
        return False
    usual, moved = np.median(near[:, reach]), np.median(near[np.isfinite(near)])
    rough = min(costs[first, reach], costs[last, reach]) > 1.15 * usual
    return bool(rough and usual < _COHERENT * moved and healed < _COHERENT * moved)


def bridge(plane: np.ndarray, start: int, stop: int, copy: bool, where: np.ndarray) -> np.ndarray:
    """Fill the lines `start` to `stop` in place, `where` the lines on both sides have values."""
    above, below = plane[start - 1], plane[stop]
    share = (np.arange(1, stop - start + 1, dtype=np.float32) / (stop - start + 1))[:, None]
    filled = above + (below - above) * (share > 0.5 if copy else share)
    where = where & np.isfinite(filled)
    plane[start:stop][where] = filled[where]
    return where


@kernel()
def mend_spikes(
    plane: np.ndarray, skip: np.ndarray, threshold: float, floor: float, out: np.ndarray
) -> np.ndarray:
    """Put the 3 x 3 median into `out` at each spike or lone hole, and say where (y, x).

    A spike lies further from that median than `threshold` times the neighbours' own spread plus
    `floor`. A real object is spread by the optics, so it raises that spread.
    """
    mended, ring = np.zeros(plane.shape, np.bool_), np.empty(8, np.float32)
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
            # Among other holes, it is the tip of a scan-line gap.
            around = plane[max(y - _ALONE, 0) : y + _ALONE + 1, max(x - _ALONE, 0) : x + _ALONE + 1]
            if np.isnan(value) and np.isnan(around).sum() > 1:
                continue
            ring.sort()
            median = ring[4] if value > ring[4] else ring[3]
            if not abs(value - median) <= threshold * (ring[6] - ring[1] + floor):
                out[y, x], mended[y, x] = median, True
    return mended
