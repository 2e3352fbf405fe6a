"""Convert between stored numbers and physical values."""

import numpy as np

from thermotile import qa
from thermotile.kernels.jit import kernel

MISSING = qa.FILL
CLIPPED = qa.SATURATED


@kernel()
def rescale(
    stored: np.ndarray,
    gain: float,
    offset: float,
    fill: float,
    other_fill: float,
    saturation: float,
    out: np.ndarray,
    state: np.ndarray,
) -> None:
    """Convert stored numbers to physical values. All arrays are (y, x).

    Parameters
    ----------
    stored
        The numbers as the file holds them.
    gain, offset
        The physical value is `gain * stored + offset`.
    fill, other_fill
        Stored numbers that mean no data, or NaN for none. NaN and infinity also mean no data.
    saturation
        The lowest stored number that is saturated, or NaN for none. Saturated values are kept.
    out
        Receives the values, with NaN for no data.
    state
        Gets the bit MISSING where there is no data, and CLIPPED where a value is saturated.
    """
    for row in range(stored.shape[0]):
        for column in range(stored.shape[1]):
            value = np.float64(stored[row, column])
            missing = (value == fill) | (value == other_fill) | (not abs(value) < np.inf)
            out[row, column] = np.nan if missing else gain * value + offset
            state[row, column] |= MISSING if missing else CLIPPED * (value >= saturation)


@kernel()
def decode_flags(stored: np.ndarray, rules: np.ndarray, flags: np.ndarray) -> None:
    """Set the flags that a quality band's bits stand for.

    Parameters
    ----------
    stored
        (y, x) uint16, the quality band.
    rules
        (rule, 4) uint16: flag, mask, value and negation. The flag is set where `stored & mask`
        equals the value, or with a negation of 1, where it does not.
    flags
        (y, x) uint16, to which the flags are added.
    """
    for row in range(stored.shape[0]):
        bits, out = stored[row], flags[row]
        for k in range(len(rules)):
            flag, mask, value, negated = rules[k, 0], rules[k, 1], rules[k, 2], rules[k, 3] > 0
            for column in range(bits.size):
                out[column] |= flag if (bits[column] & mask == value) != negated else np.uint16(0)


@kernel()
def quantise(
    values: np.ndarray, step: float, offset: float, nodata: int, out: np.ndarray, lost: np.ndarray
) -> None:
    """Round physical values to stored integers. All arrays are (y, x).

    Parameters
    ----------
    values
        The physical values.
    step, offset
        The stored integer is `(value - offset) / step`, rounded. It runs from 0 to `nodata - 1`.
    nodata
        The integer that is stored for NaN, and for a value outside that range.
    out
        Receives the integers.
    lost
        Is set to True where a value is outside the range.
    """
    per_unit = 1.0 / step
    for row in range(values.shape[0]):
        for column in range(values.shape[1]):
            steps = (values[row, column] - offset) * per_unit + 0.5
            fits = (steps >= 0.0) & (steps < nodata)
            out[row, column] = np.int32(steps if fits else nodata)
            lost[row, column] |= (steps == steps) & (not fits)
