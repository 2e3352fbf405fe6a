"""Unmix pixels: by a table where the problem is small, and by a general solver otherwise."""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from thermotile.kernels.jit import kernel
from thermotile.kernels.vectors import RUN, any_of, full, load_clipped, store_clipped
from thermotile.methods.unmixing.kernels.fcls import fcls_problem, solve_fcls
from thermotile.methods.unmixing.kernels.lad import solve_lad
from thermotile.methods.unmixing.kernels.lad_problem import lad_problem
from thermotile.methods.unmixing.kernels.pivot_tables import fcls_table, lad_table
from thermotile.methods.unmixing.kernels.table_solver import Table, walk

MAX_ENDMEMBERS = 256

_CACHED_VALUES = 1 << 16
"""About as many as fit the processor's cache."""


def solve(
    image: np.ndarray,
    endmembers: np.ndarray,
    solver: str = "lad",
    bands: np.ndarray | None = None,
    wanted: np.ndarray | None = None,
) -> np.ndarray:
    """Compute each pixel's fractions, which are not negative and sum to one.

    Parameters
    ----------
    image
        (band, ...).
    endmembers
        Finite (endmember, band) spectra.
    solver
        `lad` minimises the sum of absolute residuals (Mitraka et al. 2012), and `fcls` that of
        squared ones (Heinz & Chang 2001).
    bands
        The indexes of the image's bands that the spectra describe. By default, all.
    wanted
        Marks the pixels to solve. The others, and any that is not finite, get NaN.

    Returns
    -------
    np.ndarray
        (endmember, ...), as float32 if that can hold the image. Sums are made in float64.
    """
    pixels = as_pixels(image)
    bands = np.arange(len(pixels)) if bands is None else np.array(bands, np.int64)
    members = np.ascontiguousarray(endmembers, np.float64)
    pending = np.ones(pixels.shape[1], bool) if wanted is None else wanted.astype(bool).ravel()
    out = np.empty((len(members), pixels.shape[1]), pixels.dtype)
    if len(members) == 1:
        out[0] = np.where(pending & np.isfinite(pixels[bands]).all(axis=0), 1, np.nan)
    else:
        table, problem = _prepare(members.tobytes(), len(members), solver)
        if table is None:
            out.fill(np.nan)
        if table is None or walk(table, pixels, bands, pending, out):
            if solver == "lad":
                start = solve(pixels, members, "fcls", bands, pending)
                solve_lad(problem, pixels, bands, start, out)
            else:
                solve_fcls(problem, pixels, bands, pending, out)
    return out.reshape(len(members), *image.shape[1:])


def as_pixels(image: np.ndarray) -> np.ndarray:
    """Reshape to (band, pixel). This copies unless the image is C-ordered float32 or float64."""
    dtype = np.float32 if np.can_cast(image.dtype, np.float32) else np.float64
    if image.ndim > 1 and image.strides[0] < image.strides[1]:
        # With the bands interleaved, numpy's own copy would go through the whole cube for each.
        source, image = image, np.empty_like(image, dtype, order="C")
        step = _CACHED_VALUES // max(source[:, :1].size, 1) + 1
        for first in range(0, image.shape[1], step):
            image[:, first : first + step] = source[:, first : first + step]
    pixels = np.require(image, dtype, ["C", "A"]).reshape(len(image), image[0].size)
    # numba compiles a kernel again for read-only input, so all input is made so.
    pixels.flags.writeable = False
    return pixels


@lru_cache(maxsize=16)
def _prepare(spectra: bytes, count: int, solver: str) -> tuple[Table | None, Any]:
    """Give the table, if there is one, and the problem for the general solver."""
    members = np.frombuffer(spectra).reshape(count, -1)
    centre = members.mean(axis=0)
    spread = float(abs(members - centre).max())
    scale = 1 / spread if spread > 1e-13 * abs(centre).max() else 1.0
    members = (members - centre) * scale
    if solver == "lad":
        return lad_table(members, centre, scale), lad_problem(members, centre, scale)
    return fcls_table(members, centre, scale), fcls_problem(members, centre, scale)


def residual_rmse(
    image: np.ndarray, endmembers: np.ndarray, fractions: np.ndarray, bands: np.ndarray
) -> np.ndarray:
    """Compute the RMS over `bands` of the image minus its model; NaN where fractions are NaN."""
    pixels = as_pixels(image)
    out = np.empty(pixels.shape[1], pixels.dtype)
    members = np.array(endmembers, pixels.dtype, order="C")
    _rmse(pixels, np.array(bands, np.int64), members, as_pixels(fractions), out)
    return out.reshape(image.shape[1:])


@kernel(_nrt=False)
def _rmse(
    pixels: np.ndarray,
    bands: np.ndarray,
    members: np.ndarray,
    fractions: np.ndarray,
    out: np.ndarray,
) -> None:
    for i in range(0, len(out), RUN):
        result = load_clipped(fractions, (0, i), RUN)
        if any_of(result >= 0):
            squares = full(out.dtype.type(0), RUN)
            for b in range(len(bands)):
                error = load_clipped(pixels, (bands[b], i), RUN)
                for j in range(len(members)):
                    error -= members[j, b] * load_clipped(fractions, (j, i), RUN)
                squares += error * error
            result = math.sqrt(squares / len(bands))
        store_clipped(out, (i,), result)
