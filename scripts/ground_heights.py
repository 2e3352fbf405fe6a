"""Regenerate the shipped map of ground heights from the one in the package pvlib.

    python -m scripts.ground_heights

pvlib (BSD 3-Clause) made its map from Mapzen's terrain tiles. Those hold public data of USGS (SRTM,
GMTED2010, 3DEP), NOAA (ETOPO1), Copernicus (EU-DEM), ArcticDEM and national mapping agencies.
"""

from pathlib import Path

import h5py
import numpy as np
import pvlib

from thermotile.readers.weather.altitude import LOWEST, MAP, STEP

CREDIT = (
    "Means of pvlib's Altitude.h5 (BSD 3-Clause), from Mapzen's terrain tiles: USGS, NOAA, "
    "Copernicus EU-DEM, ArcticDEM, Geoscience Australia, and the mapping agencies of Austria, "
    "Canada, Mexico, New Zealand, Norway and the United Kingdom."
)


def main() -> None:
    with h5py.File(Path(pvlib.__file__).with_name("data") / "Altitude.h5") as file:
        codes = np.asarray(file["Altitude"])
    metres = np.where(codes == 255, 0, codes * np.float32(28) - 450)
    means = metres.reshape(len(metres) // 2, 2, -1, 2).mean(axis=(1, 3))
    np.savez_compressed(MAP, steps=np.rint((means - LOWEST) / STEP).astype(np.uint8), source=CREDIT)


if __name__ == "__main__":
    main()
