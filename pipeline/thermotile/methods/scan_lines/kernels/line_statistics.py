"""Collect statistics for each line from tiles. A line is a row, or a transposed column."""

from typing import NamedTuple

import numpy as np

_RUN = 64

Pieces = dict[int, np.ndarray]
"""Arrays (line, ...), keyed by their first line. Tiles in the same row of tiles share a key."""


class Runs(NamedTuple):
    """The columns of a block that are sampled."""

    columns: np.ndarray
    """The indexes of the columns in the block: each run, with its margins."""
    counted: np.ndarray
    """For each of `columns`, True if it is measured and False if it is only a margin."""


def sample_runs(left: int, width: int, halo: int, length: int, most: int) -> Runs:
    """Choose evenly spaced runs of pixels along the lines. The choice does not depend on tiling.

    Parameters
    ----------
    left, width
        The block's first column in the scene, and its width. Both include the halo.
    halo
        The margin on each side of the block, and of each run.
    length
        The number of pixels in a whole line.
    most
        About how many pixels of a whole line to measure, at most.
    """
    place = np.arange(width)
    counted = (place + left) // _RUN % -(-length // most) == 0
    counted &= (place >= halo) & (place < width - halo)
    needed = np.convolve(counted, np.ones(2 * halo + 1))[halo : halo + width] > 0
    return Runs(place[needed], counted[needed])


def merge_pieces(first: Pieces, second: Pieces) -> Pieces:
    """Merge two sets of pieces. Sums for the same lines are added."""
    shared = {line: first[line] + second[line] for line in first.keys() & second.keys()}
    return first | second | shared


def join_pieces(pieces: Pieces) -> np.ndarray:
    """Join the pieces into one (line, ...) array."""
    return np.concatenate([pieces[line] for line in sorted(pieces)])
