"""Unmix one tile: fit its clear land, remove shade if asked, and flag what has no result."""

from dataclasses import dataclass

import numpy as np

from thermotile import qa
from thermotile.methods.unmixing.kernels.mesma import mesma
from thermotile.methods.unmixing.kernels.shade import ShadeModel, remove_shade
from thermotile.methods.unmixing.kernels.solve import residual_rmse, solve

NOT_UNMIXED = qa.UNUSABLE | qa.WATER | qa.SNOW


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
) -> tuple[np.ndarray, ...]:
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
    """
    wanted, variants = flags & NOT_UNMIXED == 0, None
    if isinstance(solver, str):
        fractions = solve(image, spectra, solver, bands, wanted)
        residual = residual_rmse(image, spectra, fractions, bands)
    else:
        limits = solver.classes, solver.size, solver.gain
        fractions, variants, residual = mesma(image, spectra, *limits, bands, wanted, bool(shade))
    failed = wanted & np.isnan(residual)
    flags = flags | failed * np.uint16(qa.NO_RESULT)
    if shade is None:
        return flags, fractions, residual, *([] if variants is None else [variants])
    fractions, shaded = remove_shade(fractions, shade)
    flags |= (np.isnan(fractions[0]) & ~np.isnan(residual)) * np.uint16(qa.TOO_DARK)
    if variants is None:
        return flags, fractions, residual, shaded
    # Removing shade may empty a class, or add low albedo, which then has its first spectrum.
    return flags, fractions, residual, shaded, np.maximum(variants[:-1], 1) * (fractions > 0)
