"""The sun's spectrum and a clear sky's transmittance: ASTM G173-03, as pvlib ships it."""

from functools import cache

import numpy as np


@cache
def reference_daylight() -> np.ndarray:
    """(3, sample): nm in even steps, the sun's irradiance, and transmittance at air mass 1.5."""
    from pvlib.spectrum import get_reference_spectra  # slow to import

    nm = np.arange(300.0, 2701.0)
    table = get_reference_spectra(nm)
    sun, direct = (table[name].to_numpy() for name in ("extraterrestrial", "direct"))
    return np.array([nm, sun, direct / sun])
