"""Write radiances as an ASTER L1T granule: HDF4 data sets of counts, and ODL metadata."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from pyhdf.SD import SD, SDC

from thermotile.readers.aster.granule import PIXEL_METRES, band_number, telescope_of
from thermotile.sensors.sensor_file import load_sensor

NAME = "synthetic-city"
GAINS = {"B01": "NOR", "B02": "NOR", "B3N": "NOR", "B04": "LO1"}
GAINS |= dict.fromkeys(("B05", "B06", "B07", "B08", "B09"), "LO2")
NORTH, EAST = 3_914_460, 321_300
"""The first pixel's centre, in UTM zone 35."""


def counts_of(name: str, radiance: np.ndarray) -> tuple[np.ndarray, float]:
    """Convert radiance to the band's counts. Also return the radiance of one count."""
    gains = load_sensor("aster").bands[name].gains
    gain = gains[GAINS[name]] if name in GAINS else next(iter(gains.values()))
    most, dtype = (255, np.uint8) if name in GAINS else (4095, np.uint16)
    return np.clip(np.rint(radiance / gain) + 1, 1, most).astype(dtype), gain


def write_granule(path: Path, radiances: Mapping[str, np.ndarray]) -> None:
    file = SD(str(path), SDC.WRITE | SDC.CREATE | SDC.TRUNC)
    coefficients = {"VNIR": "", "SWIR": "", "TIR": ""}
    for name, radiance in radiances.items():
        (counts, gain), telescope = counts_of(name, radiance), telescope_of(name)
        kind = SDC.UINT8 if counts.dtype == np.uint8 else SDC.UINT16
        dataset = file.create(f"ImageData{band_number(name)}", kind, counts.shape)
        for axis, label in enumerate(("ImageLine", "ImagePixel")):
            dataset.dim(axis).setname(f"{label}:{telescope}_Swath")
        dataset[:] = counts
        dataset.endaccess()
        coefficients[telescope] += _object(f"INCL{band_number(name)}", gain)
        down, across = ((size - 1) * PIXEL_METRES[telescope] for size in counts.shape)
    gains = "".join(_object("GAIN", f'("{n[1:]}", "{gain}")') for n, gain in GAINS.items())
    groups = {
        "coremetadata.0": _object("SHORTNAME", '"AST_L1T"')
        + _object("CALENDARDATE", '"20060710"')
        + _object("TIMEOFDAY", '"091730000000Z"'),
        "productmetadata.0": _object("SOLARDIRECTION", (126.4, 70.1)) + gains,
        "productmetadata.1": _object("UPPERLEFTM", (NORTH, EAST))
        + _object("LOWERRIGHTM", (NORTH - down, EAST + across))
        + _object("UTMZONENUMBER", 35),
        **{f"productmetadata.{name[0].lower()}": text for name, text in coefficients.items()},
    }
    for key, text in groups.items():
        file.attr(key).set(SDC.CHAR8, f"GROUP = METADATA\n{text}END_GROUP = METADATA\nEND\n")
    file.end()


def _object(name: str, value: object) -> str:
    return f"  OBJECT = {name}\n    VALUE = {value}\n  END_OBJECT = {name}\n"
