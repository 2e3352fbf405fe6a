"""Convert measures of humidity to the mole fraction of water in moist air."""

import numpy as np

_MASS_RATIO = 18.015 / 28.964
"""Of a molecule of water to one of dry air."""
_TRIPLE_POINT, _ALL_ICE = 273.16, 250.16


def from_specific_humidity(kg_per_kg: np.ndarray) -> np.ndarray:
    return kg_per_kg / (_MASS_RATIO + (1 - _MASS_RATIO) * kg_per_kg)


def from_mixing_ratio(kg_per_kg: np.ndarray) -> np.ndarray:
    return kg_per_kg / (_MASS_RATIO + kg_per_kg)


def at_saturation(kelvin: np.ndarray, hpa: np.ndarray, with_ice: bool = False) -> np.ndarray:
    """Compute the mole fraction in saturated air, by Tetens's formula.

    Sondes state humidity over liquid water. ERA5 states it `with_ice`: over ice below -23 C, and
    over a mixture from there to 0 C.
    """
    pressure = 6.1121 * np.exp(17.502 * (kelvin - _TRIPLE_POINT) / (kelvin - 32.19))
    if with_ice:
        ice = 6.1121 * np.exp(22.587 * (kelvin - _TRIPLE_POINT) / (kelvin + 0.7))
        liquid = np.clip((kelvin - _ALL_ICE) / (_TRIPLE_POINT - _ALL_ICE), 0, 1) ** 2
        pressure = liquid * pressure + (1 - liquid) * ice
    return np.asarray(pressure / hpa)
