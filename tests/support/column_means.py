"""Synthetic column means of a pushbroom, under the daylight that thermotile ships.

The model is then exact, so a fit should recover what was planted. `smile.py` simulates whole cubes
under another spectrum.
"""

import numpy as np

from thermotile.methods.smile.kernels.radiance_model import Spectra
from thermotile.sensors.solar_spectrum import reference_daylight

DAYLIGHT = reference_daylight()
ACROSS = np.linspace(-1, 1, 48)
SMILE = 1.5 * ((ACROSS - 0.2) ** 2 - np.mean((ACROSS - 0.2) ** 2))
"""Shifts in nm, with a mean of 0."""


def observed(centres, width, shifts, light, ground=lambda nm: 1):
    """The (band, column) means of `light` (sample,) on `ground`, in shifted Gaussian bands."""
    near = (DAYLIGHT[0] > centres.min() - 30) & (DAYLIGHT[0] < centres.max() + 30)
    nm = DAYLIGHT[0, near]
    sigma = width / np.sqrt(np.log(256))
    responses = np.exp(-0.5 * ((nm - (centres[:, None] + shifts)[..., None]) / sigma) ** 2)
    return (responses * light[near] * ground(nm)).sum(axis=-1) / responses.sum(axis=-1)


def spectra_of(centres, width, means):
    """The statistics of 100 lines whose land cover changes only their brightness."""
    level = np.nanmean(means, axis=1)
    counts = np.full(means.shape[1], 100)
    return Spectra(
        centres, np.full(centres.size, width), means, counts, np.outer(level, level) / 100
    )
