"""Reference reflectance spectra, for covers that a scene does not show pure."""

import tomllib
from functools import cache
from pathlib import Path

import numpy as np


@cache
def reference_spectra(shade: str = "keep") -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Read the wavelengths in um, and each cover's surface reflectance at them.

    Low albedo includes shade if `shade` is `keep`, and is sunlit asphalt if it is `normalise`.
    """
    text = Path(__file__).with_name("cover_reflectance.toml").read_text("utf-8")
    document = tomllib.loads(text)
    first, step = document.pop("first_wavelength"), document.pop("wavelength_step")
    spectra = {name: np.array(entry["reflectance"]) for name, entry in document.items()}
    asphalt = spectra.pop("asphalt")
    if shade == "normalise":
        spectra["low_albedo"] = asphalt
    return first + step * np.arange(len(spectra["soil"])), spectra
