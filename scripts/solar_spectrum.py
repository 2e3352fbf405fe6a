"""Write the shipped solar spectrum: ASTM G173-03, which NREL publishes, in steps of 1 nm."""

from pathlib import Path

import numpy as np
from pvlib.spectrum import get_reference_spectra

from thermotile.sensors import solar_spectrum

if __name__ == "__main__":
    nm = np.arange(300.0, 2701.0)
    table = get_reference_spectra(nm)
    sun, direct = (table[name].to_numpy() for name in ("extraterrestrial", "direct"))
    target = Path(solar_spectrum.__file__).with_suffix(".npz")
    np.savez_compressed(target, nm=nm, sun=sun, direct=direct)
