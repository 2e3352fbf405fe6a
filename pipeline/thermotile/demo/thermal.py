"""The synthetic city's true emissivity, and the atmosphere through which ASTER sees it.

The retrieval does not know these materials. It has only one emissivity for each cover.
"""

from functools import cache
from pathlib import Path

import numpy as np

from thermotile.methods.thermal import tables
from thermotile.methods.thermal.kernels.profiles import Profile, make_sounding
from thermotile.methods.thermal.passbands import passband_of
from thermotile.readers.weather.soundings import read_ascents
from thermotile.sensors.sensor_file import load_sensor

PROFILE = Path(__file__).with_name("profile.csv")
BANDS = ("B10", "B11", "B12", "B13", "B14")
MATERIALS = (
    # Band means of spectra in the ECOSTRESS library (Baldridge et al. 2009, Meerdink et al. 2019).
    {
        "grass": (0.989, 0.982, 0.969, 0.981, 0.986),
        "conifer": (0.992, 0.990, 0.990, 0.989, 0.990),
        "deciduous tree": (0.980, 0.977, 0.978, 0.974, 0.973),
    },
    {
        "concrete 0598": (0.863, 0.867, 0.853, 0.948, 0.958),
        "concrete 0397": (0.888, 0.884, 0.840, 0.923, 0.934),
        "galvanised steel": (0.953, 0.955, 0.952, 0.956, 0.957),
        "white roof coating": (0.965, 0.967, 0.962, 0.969, 0.973),
    },
    {
        "asphalt 0095": (0.938, 0.950, 0.944, 0.966, 0.966),
        "tar 0099": (0.959, 0.958, 0.956, 0.958, 0.960),
        "roofing shingle 0597": (0.970, 0.954, 0.920, 0.953, 0.960),
    },
    {
        "loamy sand 89P1772": (0.914, 0.916, 0.916, 0.958, 0.964),
        "pale loam 82P2695": (0.935, 0.948, 0.962, 0.973, 0.968),
        "clay 88P475": (0.929, 0.940, 0.934, 0.972, 0.976),
    },
    {"sea water": (0.983, 0.984, 0.985, 0.990, 0.990)},
)
"""The materials of each of the four covers, then of the sea."""


def mixed_emissivity(
    band: str, shares: np.ndarray, choice: np.ndarray, sky_view: np.ndarray
) -> np.ndarray:
    """Mix materials, and add the radiance that walls reflect into the street.

    Parameters
    ----------
    band
        One of BANDS.
    shares
        (5, y, x): the fractions of the covers and of the sea.
    choice
        (y, x) from 0 to 1, which picks each cover's material.
    sky_view
        (y, x): the share of the sky that the ground sees.
    """
    flat = np.zeros(choice.shape)
    for share, materials in zip(shares, MATERIALS, strict=True):
        values = np.array(list(materials.values()))[:, BANDS.index(band)]
        flat += share * values[(choice * len(values)).astype(int)]
    return np.asarray(flat / (1 - (1 - flat) * (1 - sky_view)))


def at_sensor(band: str, kelvin: np.ndarray, emissivity: np.ndarray) -> np.ndarray:
    """Compute the radiance that reaches ASTER from the ground, through PROFILE."""
    aster = load_sensor("aster")
    passband = passband_of(aster.band(band), aster)
    tau, up, down = passband.terms(_profile(), 1.0)
    return np.asarray(tau * (emissivity * (passband.black(kelvin) - down) + down) + up)


@cache
def _profile() -> Profile:
    (ascent,) = read_ascents(str(PROFILE))
    sounding = make_sounding(ascent.pressure, *np.array(ascent[-3:])[:, None])
    return tables.climatology().completed(*sounding.above(np.zeros(1)))
