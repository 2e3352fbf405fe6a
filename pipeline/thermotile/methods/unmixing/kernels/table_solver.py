"""Solve pixels by walking a table of states, which is the same for all of them.

A state is a candidate set of active constraints. Its fractions and optimality conditions are affine
in the pixel, and the table says where to go when one of the conditions fails. A pixel's walk ends
where all hold, which proves the optimum. The walk depends on that pixel alone.

A block of pixels advances one step per round, so that no branch depends on the data and the
processor overlaps the pixels' work. A very small table is not walked: all its states are tried.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy import uint64 as u64

from thermotile.kernels.jit import kernel
from thermotile.kernels.vectors import (
    LANES,
    SHORT_RUN,
    full,
    largest,
    load,
    padded,
    store,
    tag_of,
    tagged,
    where,
)

LOST = 0
"""The state of a pixel that the table cannot solve. It has no conditions, so walks end there."""
MAX_LANES = 2 * LANES
FEW = 4
"""With at most this many endmembers, least squares is quicker by trying every state."""

_BLOCK = 256
_RUN = 32
"""Pixels whose sums stay in registers together."""
_BANDS = 8
"""Bands that are projected together."""
_MAX_ROUNDS = 48
_TOLERANCE = 1e-12
_ZERO = 1e-11


class Table(NamedTuple):
    """Lanes hold a state's conditions, of which some are its fractions. They are `padded`."""

    centre: np.ndarray
    """(band,): subtracted from a pixel first."""
    projection: np.ndarray
    """(input, band): makes the inputs. If it has no rows, they are the bands times `scale`."""
    scale: float
    first_input: int
    """Where the inputs start in a pixel's row. Those within the lanes are subtracted from them."""
    probes: np.ndarray
    """(bit, 1 + input): affine functions, whose signs index `start`."""
    start: np.ndarray
    basis: np.ndarray
    """(state,): the state's row of `tableau` and `active`."""
    tableau: np.ndarray
    """(basis, 1 + term, lane): a constant, and a column for each term."""
    active: np.ndarray
    """(basis, term): the place in the pixel's row that multiplies each column."""
    weights: np.ndarray
    """(state, lane): a condition fails where its value times this is positive."""
    following: np.ndarray
    """(state, lane): where to go if that condition fails most."""
    places: np.ndarray
    """(state, endmember): the lane of each fraction. For zero, it is the first one not in use."""
    try_all: bool = False
    """Needs `FEW` - 1 inputs as the terms, and the fractions in the first `FEW` lanes."""


class _Block(NamedTuple):
    """The memory for one block of pixels."""

    bands: np.ndarray
    """`_BANDS` of the bands, centred and scaled."""
    inputs: np.ndarray
    """(input, pixel)."""
    keys: np.ndarray
    """(pixel,): the index into `start`, or -1 if not finite. With `try_all`, the least failure."""
    rows: np.ndarray
    """(pixel, place)."""
    values: np.ndarray
    """(pixel, lane). Lanes that are not in use stay zero."""
    failures: np.ndarray
    """`LANES` values for each pixel in the queue, `tagged`. The largest is its worst failure."""
    fractions: np.ndarray
    """(endmember, pixel)."""
    states: np.ndarray
    chosen: np.ndarray
    """The pixels to solve."""
    queue: np.ndarray
    """Those of them that still walk."""


def walk(
    table: Table, pixels: np.ndarray, bands: np.ndarray, pending: np.ndarray, out: np.ndarray
) -> int:
    """Write (endmember, pixel) fractions for `bands` of (band, pixel) `pixels` to `out`.

    Pixels that are not `pending`, or not finite, get NaN. Afterwards only those that the table
    could not solve are still pending; their number is returned.
    """
    count, lanes = table.probes.shape[1] - 1, table.weights.shape[1]
    block = _Block(
        padded(np.zeros((_BANDS, _BLOCK))),
        padded(np.zeros((count, _BLOCK))),
        padded(np.zeros(_BLOCK)),
        padded(np.zeros((_BLOCK, max(lanes, table.first_input + count)))),
        padded(np.zeros((_BLOCK, max(lanes, int(table.places.max()) + 1)))),
        padded(np.zeros(_BLOCK * LANES)),
        padded(np.zeros((max(len(out), FEW), _BLOCK))),
        *np.zeros((3, _BLOCK), np.uint32),
    )
    return int(_walk(table, block, pixels, bands, pending, out))


@kernel(_nrt=False)
def _walk(
    table: Table,
    block: _Block,
    pixels: np.ndarray,
    bands: np.ndarray,
    pending: np.ndarray,
    out: np.ndarray,
) -> int:
    lost = 0
    for first in range(0, len(pending), _BLOCK):
        wanted = pending[first : first + _BLOCK]
        waiting = 0
        for i in range(len(wanted)):
            waiting += wanted[i]
        if waiting:
            _load(table, block, pixels, bands, first)
        if waiting and table.try_all:
            _try_all(table, block, wanted)
        elif waiting:
            _sign_bits(table, block)
            count = _enqueue(table, block, wanted)
            _rounds(table, block, count)
            _pick_fractions(table, block, count)
        lost += _store(block, wanted, out, first)
    return lost


@kernel(_nrt=False)
def _load(table: Table, block: _Block, pixels: np.ndarray, bands: np.ndarray, first: int) -> None:
    if not len(table.projection):
        _centre(table, pixels, bands, 0, first, block.inputs)
        return
    for band in range(0, len(bands), _BANDS):
        count = _centre(table, pixels, bands, band, first, block.bands)
        for j in range(len(block.inputs)):
            for i in range(0, _BLOCK, _RUN):
                value = load(block.inputs, (j, i), _RUN) if band else full(0.0, _RUN)
                for b in range(count):
                    value += table.projection[j, u64(band + b)] * load(block.bands, (b, i), _RUN)
                store(block.inputs, (j, i), value)


@kernel(_nrt=False, forceinline=True)
def _centre(
    table: Table, pixels: np.ndarray, bands: np.ndarray, band: int, first: int, out: np.ndarray
) -> int:
    """Centre and scale as many bands as `out` holds, from `band` on. Returns their number."""
    count = min(len(out), len(bands) - band)
    for b in range(count):
        source, centre = pixels[bands[band + b], first : first + _BLOCK], table.centre[band + b]
        for i in range(len(source)):
            out[b, i] = (source[i] - centre) * table.scale
    return count


@kernel(_nrt=False)
def _try_all(table: Table, block: _Block, wanted: np.ndarray) -> None:
    """Evaluate every state for many pixels at once, and keep each pixel's that fails least."""
    for i in range(0, _BLOCK, SHORT_RUN):
        inputs = (
            load(block.inputs, (0, i), SHORT_RUN),
            load(block.inputs, (1, i), SHORT_RUN),
            load(block.inputs, (2, i), SHORT_RUN),
        )
        least = full(np.inf, SHORT_RUN)
        kept = (least, least, least, least)
        for state in range(len(table.weights)):
            w, columns = table.weights[state], table.tableau[state]
            if w[0] == 0:
                continue
            a, b = _lane(columns, 0, inputs), _lane(columns, 1, inputs)
            c, d = _lane(columns, 2, inputs), _lane(columns, 3, inputs)
            worst = max(max(a * w[0], b * w[1]), max(c * w[2], d * w[3]))
            better, least = worst < least, min(worst, least)
            kept = (
                where(better, a, kept[0]), where(better, b, kept[1]),
                where(better, c, kept[2]), where(better, d, kept[3]),
            )  # fmt: skip
        for j in range(FEW):
            store(block.fractions, (j, i), kept[j])
        store(block.keys, (i,), least)
    for i in range(len(wanted)):
        wanted[i] &= abs(block.inputs[0, i]) < np.inf
        # Of the state, it only matters now whether it is lost.
        block.states[i] = LOST + (block.keys[i] <= _TOLERANCE)


@kernel(_nrt=False, forceinline=True)
def _lane(columns: np.ndarray, lane: int, inputs: Any) -> Any:
    x, y, z = inputs
    return columns[0, lane] + columns[1, lane] * x + columns[2, lane] * y + columns[3, lane] * z


@kernel(_nrt=False)
def _sign_bits(table: Table, block: _Block) -> None:
    probes = table.probes
    for i in range(0, _BLOCK, _RUN):
        keys = value = full(0.0, _RUN)
        for bit in range(len(probes)):
            value = full(probes[bit, 0], _RUN)
            for j in range(len(block.inputs)):
                value += probes[bit, j + 1] * load(block.inputs, (j, i), _RUN)
            keys = where(value > 0, keys + (1 << bit), keys)
        store(block.keys, (i,), where(abs(value) < np.inf, keys, -1.0))


@kernel(_nrt=False)
def _enqueue(table: Table, block: _Block, wanted: np.ndarray) -> int:
    """List the pixels to solve, and give each its row and its first state."""
    for i in range(len(wanted)):
        wanted[i] &= block.keys[i] >= 0
    count = 0
    for i in range(len(wanted)):
        block.chosen[u64(count)] = i
        count += wanted[i]
    for position in range(count):
        i = block.queue[position] = block.chosen[position]
        block.states[i] = table.start[np.uint32(block.keys[i])]
    for j in range(len(block.inputs)):
        place = u64(table.first_input + j)
        for i in block.chosen[:count]:
            block.rows[i, place] = block.inputs[j, i]
    return count


@kernel(_nrt=False)
def _rounds(table: Table, block: _Block, waiting: int) -> None:
    states, queue = block.states, block.queue
    for _ in range(_MAX_ROUNDS):
        if table.tableau.shape[2] == LANES:
            _evaluate(table, block, waiting, LANES)
        else:
            _evaluate(table, block, waiting, MAX_LANES)
        kept = 0
        for position in range(waiting):
            i = queue[position]
            state, worst = states[i], largest(load(block.failures, (position * LANES,), LANES))
            moves = worst > _TOLERANCE
            # Arithmetic, because a branch here would be mispredicted for every other pixel.
            change = state ^ table.following[state, u64(tag_of(worst))]
            states[i] = state ^ (change & -np.int64(moves))
            queue[u64(kept)] = i
            kept += moves
        waiting = kept
        if not waiting:
            return
    for position in range(waiting):
        states[queue[position]] = LOST


@kernel(_nrt=False, inline="always")
def _evaluate(table: Table, block: _Block, waiting: int, lanes: int) -> None:
    """Compute the waiting pixels' conditions, and by how much each fails. `lanes` is a constant."""
    tableau, active, rows = table.tableau, table.active, block.rows
    for position in range(waiting):
        i = block.queue[position]
        state = block.states[i]
        basis = table.basis[state]
        values = load(tableau, (basis, 0, 0), lanes) - load(rows, (i, 0), lanes)
        for term in range(active.shape[1]):
            values += load(tableau, (basis, term + 1, 0), lanes) * rows[i, active[basis, term]]
        store(block.values, (i, 0), values)
        failures = full(-np.inf, LANES)
        for lane in range(0, lanes, LANES):
            weights = load(table.weights, (state, lane), LANES)
            failures = max(failures, tagged(load(block.values, (i, lane), LANES) * weights, lane))
        store(block.failures, (position * LANES,), failures)


@kernel(_nrt=False)
def _pick_fractions(table: Table, block: _Block, count: int) -> None:
    for j in range(table.places.shape[1]):
        for i in block.chosen[:count]:
            block.fractions[j, i] = block.values[i, table.places[block.states[i], j]]


@kernel(_nrt=False)
def _store(block: _Block, wanted: np.ndarray, out: np.ndarray, first: int) -> int:
    for j in range(len(out)):
        target = out[j, first : first + _BLOCK]
        for i in range(len(target)):
            fraction = block.fractions[j, i]
            fraction = min(fraction, 1.0) if fraction > _ZERO else 0.0
            target[i] = fraction if wanted[i] else np.nan
    lost = 0
    for i in range(len(wanted)):
        wanted[i] &= block.states[i] == LOST
        lost += wanted[i]
    return lost
