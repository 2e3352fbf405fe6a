"""Statistics by line, which tiles give in pieces. A line is a row, or a column once transposed."""

from typing import NamedTuple

import numpy as np

_RUN = 64

Pieces = dict[int, np.ndarray]
"""Arrays (line, ...), by the number of their first line. Tiles side by side share an entry."""


class Stretches(NamedTuple):
    columns: np.ndarray
    """Of the block: those to measure, each run with its margins."""
    counted: np.ndarray
    """For each of `columns`, whether it is measured or is only a margin."""


def stretches(left: int, width: int, halo: int, length: int, most: int) -> Stretches:
    """Runs along a line of `length` pixels, about `most` in all, whatever the tiling.

    The block starts at column `left`, and its `width` includes the `halo` on both sides.
    """
    place = np.arange(width)
    counted = (place + left) // _RUN % -(-length // most) == 0
    counted &= (place >= halo) & (place < width - halo)
    needed = np.convolve(counted, np.ones(2 * halo + 1))[halo : halo + width] > 0
    return Stretches(place[needed], counted[needed])


def merge_pieces(first: Pieces, second: Pieces) -> Pieces:
    shared = {line: first[line] + second[line] for line in first.keys() & second.keys()}
    return first | second | shared


def joined(pieces: Pieces) -> np.ndarray:
    return np.concatenate([pieces[line] for line in sorted(pieces)])
