"""Unmix one tile: fit its clear land, remove shade if asked, and flag what has no result."""

from collections.abc import Container
from dataclasses import dataclass

import numpy as np

from thermotile import qa
from thermotile.methods.unmixing.kernels.mesma import mesma
from thermotile.methods.unmixing.kernels.shade import ShadeModel, remove_shade
from thermotile.methods.unmixing.kernels.solve import residual_rmse, solve

NOT_UNMIXED = qa.UNUSABLE | qa.WATER | qa.SNOW

_RESIDUAL = 2
"""Its position among the results."""


@dataclass(frozen=True, eq=False)
class MesmaLimits:
    """The arguments of the same names in `mesma`."""

    classes: np.ndarray
    size: int
    gain: float


def unmix_tile(
    spectra: np.ndarray,
    solver: str | MesmaLimits,
    shade: ShadeModel | None,
    bands: np.ndarray,
    image: np.ndarray,
    flags: np.ndarray,
    wanted: Container[int] = (_RESIDUAL,),
) -> tuple[np.ndarray | None, ...]:
    """Compute the flags, fractions and residual; then shade and MESMA's variants, if they apply.

    Parameters
    ----------
    spectra
        (spectrum, band). If shade is removed, its spectrum is the last.
    solver
        `lad`, `fcls`, or the limits for MESMA.
    shade
        None keeps shade in the fractions.
    bands
        The indexes in `image` of the bands of `spectra`.
    image, flags
        The tile.
    wanted
        The positions of the results that are used. Only the residual can be left out.
    """
    land, variants, residual = flags & NOT_UNMIXED == 0, None, None
    if isinstance(solver, str):
        fractions = solve(image, spectra, solver, bands, land)
        if _RESIDUAL in wanted:
            residual = residual_rmse(image, spectra, fractions, bands)
    else:
        limits = solver.classes, solver.size, solver.gain
        fractions, variants, residual = mesma(image, spectra, *limits, bands, land, bool(shade))
    layers, fitted = [], fractions[0]
    if shade is not None:
        fractions, fitted = remove_shade(fractions, shade)
        layers.append(fitted)
    if variants is not None:
        # Removing shade may empty a class, or add low albedo, which then has its first spectrum.
        layers.append(np.maximum(variants[:-1], 1) * (fractions > 0) if shade else variants)
    flags, lacking = flags.copy(), np.flatnonzero(land & np.isnan(fractions[0]))
    reasons = np.where(np.isnan(fitted.take(lacking)), qa.NO_RESULT, qa.TOO_DARK)
    flags.reshape(-1)[lacking] |= reasons.astype(np.uint16)
    return flags, fractions, residual, *layers
