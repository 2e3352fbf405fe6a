"""The reflectance spectra that stand in for a cover which a scene does not show."""

import tomllib
from functools import cache
from pathlib import Path

import numpy as np


@cache
def reference_spectra() -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Wavelengths in um, and each cover's surface reflectance at them."""
    text = Path(__file__).with_name("cover_reflectance.toml").read_text("utf-8")
    document = tomllib.loads(text)
    first, step = document.pop("first_wavelength"), document.pop("wavelength_step")
    spectra = {name: np.array(entry["reflectance"]) for name, entry in document.items()}
    return first + step * np.arange(len(spectra["soil"])), spectra
