"""Between stored numbers and physical values."""

import numpy as np

from thermotile.kernels.jit import kernel

MISSING = 1
CLIPPED = 2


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
    """Write `gain * stored + offset` to `out`, and MISSING or CLIPPED bits into `state`.

    All arrays are (y, x). Either fill value, NaN and infinity give NaN. A value at or above
    `saturation` is kept and marked. Pass NaN for a fill or saturation that does not exist.
    """
    for row in range(stored.shape[0]):
        for column in range(stored.shape[1]):
            value = np.float64(stored[row, column])
            missing = (value == fill) | (value == other_fill) | (not abs(value) < np.inf)
            out[row, column] = np.nan if missing else gain * value + offset
            state[row, column] |= MISSING if missing else CLIPPED * (value >= saturation)


@kernel()
def quantise(
    values: np.ndarray, step: float, offset: float, nodata: int, out: np.ndarray, lost: np.ndarray
) -> None:
    """Round (y, x) `values` to steps from 0 to `nodata - 1`, into `out`.

    NaN gives `nodata`. So does a value out of that range, which is also marked in `lost`.
    """
    per_unit = 1.0 / step
    for row in range(values.shape[0]):
        for column in range(values.shape[1]):
            steps = (values[row, column] - offset) * per_unit + 0.5
            fits = (steps >= 0.0) & (steps < nodata)
            out[row, column] = np.int32(steps if fits else nodata)
            lost[row, column] |= (steps == steps) & (not fits)
