"""Match clouds with their shadows, on the coarse grid.

As in Fmask, each cloud is moved away from the sun until it covers the most dark ground. The ground
is taken to be flat, and the view to be from straight above.
"""

import math

import numpy as np

from thermotile.kernels.jit import kernel
from thermotile.methods.masking.kernels.cells import LIGHT_STEP, Cells, Sums
from thermotile.methods.masking.kernels.regions import box_mean, label, widen

_LOWEST, _HIGHEST, _HIGHEST_SMALL = 200.0, 12_000.0, 4_000.0
"""Metres above the ground at which a cloud is sought, and the most for a small one."""
_HIGHEST_WARM = 2_000.0
"""The most for one that is nearly as warm as the ground."""
_LONGEST_SHADOW = 30_000.0
_PIECE = 3_000.0
"""Metres. A wider cloud is matched in pieces, since its height varies."""
_BACKGROUND = 10_000.0
"""Metres: the width of the window in which the brightness of sunlit land is averaged."""
_SPREAD = 600.0
"""Metres by which a shadow is followed beyond its cloud's outline, over dark ground."""
_DEEP, _DARK, _DIM = 0.55, 0.7, 0.8
"""Shares of sunlit land's brightness: in deep shadow, in shadow, and at a shadow's edge."""
_LEAST_VOTE = 0.3
"""The mean vote that a match needs. A patchwork of woods and fields stays below it."""


class Shadows:
    """The best match of each cloud with dark ground.

    Parameters
    ----------
    sums, cells : the coarse grid.
    labels : (y, x) the number of the cloud in each cell, or 0.
    large : by label, whether the cloud is large.
    step : the rows and columns of cells from a cloud to its shadow, for each metre of height.

    Attributes
    ----------
    proven : by label, whether the cloud has a clear shadow.
    absent : by label, whether the ground where its shadow could fall is in view, and has none.
    """

    def __init__(
        self, sums: Sums, cells: Cells, labels: np.ndarray, large: np.ndarray, step: np.ndarray
    ) -> None:
        self._cells, self._measured = cells, sums.measured > 0
        # The land in a cell with much water is shore, which is dark without any shadow.
        land = (4 * sums.land > sums.measured) & (4 * sums.land > 3 * (sums.measured - sums.cloudy))
        light = (sums.light * LIGHT_STEP / np.maximum(sums.land, 1)).astype(np.float32)
        self._sunlit = _sunlit_brightness(light, land, cells.count(_BACKGROUND) | 1)
        self._ratio = np.where(land, light / self._sunlit, np.nan)
        # Each cell votes: for a shadow if it is dark, against if it is lit, and 0 if it is hidden.
        votes = np.interp(self._ratio, [_DEEP, _DIM, 1.0], [1.0, 0.0, -0.5]).astype(np.float32)

        rise = 1 / np.abs(step).max()
        highest = min(_HIGHEST, _LONGEST_SHADOW / math.hypot(*(step * cells.size)))
        heights = np.arange(max(_LOWEST // rise, 1), max(highest // rise, 1) + 1) * rise
        offsets = np.rint(heights[:, None] * step).astype(np.int64)

        places, owners, sizes = _pieces(labels, large, cells.count(_PIECE))
        small, low = (max((heights <= top).sum(), 1) for top in (_HIGHEST_SMALL, _HIGHEST_WARM))
        tries = np.where(large[owners], len(heights), small)
        best, score, seen = _match(np.nan_to_num(votes), places, sizes, offsets, tries, low)
        shadows = places + offsets[best].repeat(sizes, 0)
        cast = (score > 0).repeat(sizes) & ((shadows >= 0) & (shadows < cells.shape)).all(axis=1)
        self._from, self._to = places[cast], shadows[cast]

        def by_label(values: np.ndarray) -> np.ndarray:
            return np.bincount(owners, values, len(large))

        # A wood or a shaded slope is dark too, but it is seldom of the cloud's own size.
        patches = label(self._ratio < _DARK, False)[0]
        hit, caster = patches[*self._to.T], labels[*self._from.T]
        fits = (hit > 0) & (np.bincount(patches.ravel())[hit] <= 4 * by_label(sizes)[caster])
        self.proven = np.bincount(caster, fits, len(large)) > np.maximum(0.4 * by_label(sizes), 1)
        # In coarse cells, a low cloud hides its own shadow.
        in_view = (seen > 0.45 * sizes) & (max(cells.size) < 400)
        self.absent = by_label(in_view & (score == 0)) > 4 * by_label(in_view & (score > 0))

    def thresholds(self, allowed: np.ndarray) -> np.ndarray:
        """Give the brightness below which a pixel is shadow in each cell; NaN where none falls.

        Only the clouds in the `allowed` cells cast a shadow.
        """
        chosen = allowed[*self._from.T]
        offsets = (self._to - self._from)[chosen]
        zone = np.zeros(allowed.shape, bool)
        zone[*self._to[chosen].T] = True
        if len(offsets):
            # Clouds beyond the scene's edge cast shadows too, from about the same height.
            down, right = np.median(offsets, axis=0).round().astype(int).tolist()
            seen = np.zeros_like(zone)
            seen[_part(down), _part(right)] = self._measured[_part(-down), _part(-right)]
            zone |= ~seen & (self._ratio < _DEEP) & allowed
        dark = self._ratio < _DARK
        for _ in range(self._cells.count(_SPREAD)):
            zone |= widen(zone, 1) & dark
        if self._cells.edge > 1:  # the cells that a shadow's edge only cuts
            zone = widen(zone, 1)
        return np.where(zone, _DIM * self._sunlit, np.nan).astype(np.float32)


def _part(shift: int) -> slice:
    """Give the part of an axis that a copy of it covers, after moving by `shift`."""
    return slice(shift, None) if shift >= 0 else slice(shift)


def _sunlit_brightness(light: np.ndarray, land: np.ndarray, window: int) -> np.ndarray:
    """Average the brightness of the land around each cell, leaving out what is dark there."""
    overall, used = np.float32(max(np.median(light[land]) if land.any() else 0, 0.01)), land
    for _ in range(2):
        weight, total = box_mean(used, window), box_mean(light * used, window)
        # Where little land is in view, most of it may be in shadow, so the whole scene counts too.
        mean: np.ndarray = (total + 0.05 * overall) / (weight + 0.05)
        used = land & (light > _DARK * mean)
    return mean


def _pieces(labels: np.ndarray, large: np.ndarray, width: int) -> tuple[np.ndarray, ...]:
    """Cut the large clouds into squares of `width` cells.

    Gives the (n, 2) cells of all clouds, piece after piece, and each piece's label and size.
    """
    rows, columns = np.nonzero(labels)
    owners = labels[rows, columns].astype(np.int64)
    keys = (
        owners * labels.size + (rows // width * labels.shape[1] + columns // width) * large[owners]
    )
    order = np.argsort(keys, kind="stable")
    starts = np.flatnonzero(np.diff(keys[order], prepend=-1))
    places = np.column_stack([rows[order], columns[order]])
    return places, owners[order[starts]], np.diff(starts, append=keys.size)


@kernel()
def _match(
    votes: np.ndarray,
    places: np.ndarray,
    sizes: np.ndarray,
    offsets: np.ndarray,
    tries: np.ndarray,
    low: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Find the offset, among its first `tries`, at which each piece collects the most votes.

    Gives the index of that offset, the votes there, and the mean number of cells that voted at
    the first `low` offsets.
    """
    best, score, seen = np.zeros(sizes.size, np.int64), np.zeros(sizes.size), np.zeros(sizes.size)
    start = 0
    for piece in range(sizes.size):
        for k in range(tries[piece]):
            total, voters = 0.0, 0
            for cell in range(start, start + sizes[piece]):
                i, j = places[cell, 0] + offsets[k, 0], places[cell, 1] + offsets[k, 1]
                if 0 <= i < votes.shape[0] and 0 <= j < votes.shape[1]:
                    total += votes[i, j]
                    voters += votes[i, j] != 0
            seen[piece] += voters / low if k < low else 0.0
            # A greater height must match clearly better, since it may meet another cloud's shadow.
            if total > max(1.15 * score[piece], _LEAST_VOTE * voters):
                best[piece], score[piece] = k, total
        start += sizes[piece]
    return best, score, seen
