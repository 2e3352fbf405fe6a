"""Solve pixels by walking a table of states, which is the same for all of them.

A state is a candidate set of active constraints. Its fractions and optimality conditions are affine
in the pixel, and the table says where to go when one of the conditions fails. A pixel's walk ends
where all hold, which proves the optimum. The walk depends on that pixel alone.

A block of pixels advances one step per round, so that no branch depends on the data and the
processor overlaps the pixels' work.
"""

from typing import NamedTuple

import numpy as np

from thermotile.kernels.jit import kernel
from thermotile.methods.unmixing.kernels.table_solver_llvm import LANE_BITS, worst_violation

MAX_LANES = 16
BLOCK = 128
LOST = 0
"""The state of a pixel that the table cannot solve. It has no conditions, so walks end there."""

_MAX_ROUNDS = 48
_TOLERANCE = int(np.float32(1e-12).view(np.int32))
_ZERO = 1e-11


class Table(NamedTuple):
    """Lanes are conditions, padded to a multiple of four. The first lanes hold the fractions."""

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


def padded(values: np.ndarray, dtype: type) -> np.ndarray:
    """Pad the last axis to a multiple of four, in memory that starts on a cache line."""
    shape = (*values.shape[:-1], -(-values.shape[-1] // 4) * 4)
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    memory = np.zeros(size + 64, np.uint8)
    start = -memory.ctypes.data % 64
    result: np.ndarray = memory[start : start + size].view(dtype).reshape(shape)
    result[..., : values.shape[-1]] = values
    return result


@kernel()
def walk(
    table: Table, pixels: np.ndarray, bands: np.ndarray, pending: np.ndarray, out: np.ndarray
) -> int:
    """Write (endmember, pixel) fractions for `bands` of (band, pixel) `pixels` to `out`.

    Pixels that are not `pending`, or not finite, get NaN. Afterwards only those that the table
    could not solve are still pending; their number is returned.
    """
    count, lanes = table.probes.shape[1] - 1, table.weights.shape[1]
    inputs, check = np.zeros((count, BLOCK)), np.zeros(BLOCK)
    rows = np.zeros((BLOCK, max(lanes, (table.first_input + count + 3) // 4 * 4)))
    values = np.zeros((BLOCK, lanes))
    states, queue = np.zeros(BLOCK, np.uint32), np.zeros(BLOCK, np.uint32)
    work = np.zeros((count + 1, BLOCK), np.float32)
    lost = 0
    for first in range(0, pixels.shape[1], BLOCK):
        wanted = pending[first : first + BLOCK]
        waiting = 0
        for i in range(len(wanted)):
            waiting += wanted[i]
        if waiting:
            _load(table, pixels, bands, first, inputs, check)
            _sign_bits(table.probes, inputs, work, states)
            waiting = _enqueue(table, inputs, check, wanted, rows, states, queue)
            _rounds(table, rows, values, states, queue, waiting)
        lost += _store(values, states, wanted, out, first, check)
    return lost


@kernel(fastmath={"contract"})
def _load(
    table: Table,
    pixels: np.ndarray,
    bands: np.ndarray,
    first: int,
    inputs: np.ndarray,
    check: np.ndarray,
) -> None:
    projection, scale = table.projection, table.scale
    if len(projection):
        inputs[:] = 0.0
    for b in range(len(bands)):
        source, centre = pixels[bands[b], first : first + BLOCK], table.centre[b]
        if not len(projection):
            for i in range(len(source)):
                inputs[b, i] = (source[i] - centre) * scale
            continue
        for i in range(len(source)):
            check[i] = source[i] - centre
        for j in range(len(projection)):
            factor = projection[j, b]
            for i in range(BLOCK):
                inputs[j, i] += factor * check[i]
    check[:] = 0.0
    for j in range(len(inputs)):
        for i in range(BLOCK):
            check[i] += inputs[j, i]


@kernel(fastmath={"contract"})
def _sign_bits(probes: np.ndarray, inputs: np.ndarray, work: np.ndarray, keys: np.ndarray) -> None:
    count = len(inputs)
    total = work[count]
    for j in range(count):
        for i in range(BLOCK):
            work[j, i] = inputs[j, i]
    keys[:] = 0
    for bit in range(len(probes)):
        total[:] = probes[bit, 0]
        for j in range(count):
            factor = probes[bit, j + 1]
            for i in range(BLOCK):
                total[i] += factor * work[j, i]
        flag = np.uint32(1 << bit)
        for i in range(BLOCK):
            keys[i] |= flag if total[i] > 0 else np.uint32(0)


@kernel()
def _enqueue(
    table: Table,
    inputs: np.ndarray,
    check: np.ndarray,
    wanted: np.ndarray,
    rows: np.ndarray,
    states: np.ndarray,
    queue: np.ndarray,
) -> int:
    for j in range(len(inputs)):
        place = np.uint64(table.first_input + j)
        for i in range(BLOCK):
            rows[i, place] = inputs[j, i]
    for i in range(len(wanted)):
        wanted[i] &= abs(check[i]) < np.inf
    waiting, start = 0, table.start
    for i in range(len(wanted)):
        states[i] = start[states[i]]
        queue[np.uint64(waiting)] = i
        waiting += wanted[i]
    return waiting


@kernel()
def _rounds(
    table: Table,
    rows: np.ndarray,
    values: np.ndarray,
    states: np.ndarray,
    queue: np.ndarray,
    waiting: int,
) -> None:
    tableau, active, weights = table.tableau, table.active, table.weights
    bases, following, lanes = table.basis, table.following, weights.shape[1]
    for _ in range(_MAX_ROUNDS):
        kept = 0
        for position in range(waiting):
            i = queue[position]
            state = states[i]
            basis = bases[state]
            if lanes == 4:
                worst = worst_violation(4, tableau, active, weights, rows, values, basis, state, i)
            elif lanes == 8:
                worst = worst_violation(8, tableau, active, weights, rows, values, basis, state, i)
            elif lanes == 12:
                worst = worst_violation(12, tableau, active, weights, rows, values, basis, state, i)
            else:
                worst = worst_violation(16, tableau, active, weights, rows, values, basis, state, i)
            moves = worst > _TOLERANCE
            # Arithmetic, because a branch here would be mispredicted for every other pixel.
            states[i] = state ^ ((state ^ following[state, worst & LANE_BITS]) & -np.int64(moves))
            queue[np.uint64(kept)] = i
            kept += moves
        waiting = kept
        if not waiting:
            return
    for position in range(waiting):
        states[queue[position]] = LOST


@kernel()
def _store(
    values: np.ndarray,
    states: np.ndarray,
    wanted: np.ndarray,
    out: np.ndarray,
    first: int,
    column: np.ndarray,
) -> int:
    for j in range(len(out)):
        target = out[j, first : first + BLOCK]
        for i in range(BLOCK):
            column[i] = values[i, j]
        for i in range(len(target)):
            fraction = min(column[i], 1.0) if column[i] > _ZERO else 0.0
            target[i] = fraction if wanted[i] else np.nan
    lost = 0
    for i in range(len(wanted)):
        wanted[i] &= states[i] == LOST
        lost += wanted[i]
    return lost
