"""Which Landsat band a file's name or a band's description stands for.

A band's key is its name at USGS: B4, B6_VCID_1, SR_B4, TOA_B4, BT_B10, ST_B10, ST_TRAD, QA_PIXEL.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

from thermotile.errors import OPTION, InputError
from thermotile.files.archives import shown
from thermotile.readers.band_names import sensor_band
from thermotile.readers.landsat.mtl import Mtl
from thermotile.readers.options import ReadOptions
from thermotile.readers.stack_temperature import LST_LABEL
from thermotile.readers.stored_bands import StoredBand

PRODUCT_ID = re.compile(
    r"L[COTEM]0\d_L\d\w\w_\d{6}_\d{8}_\d{8}_\d\d_\w\w|L[COTEM]\d{14}[A-Z]{3}\d\d"
    r"|L[457][12]?\d{6}_\d{11}",
    re.I,
)
LEVEL2_LAYERS = ("ST_TRAD", "ST_URAD", "ST_DRAD", "ST_ATRAN", "ST_EMIS", "ST_QA")
QUALITY = ("QA_PIXEL", "QA_RADSAT", "BQA", "PIXEL_QA")
STACK = "stack"
"""The key of a file of several bands."""

_NUMBERED = r"B(?:AND[_ ]?|_)?\d\d?(?:_VCID_[12])?"
_KEY = rf"(?:(?:S[RT]|TOA|BT)_)?{_NUMBERED}|{'|'.join(LEVEL2_LAYERS + QUALITY)}"
_BAND_FILE = re.compile(rf"(?:(.*?)[_. -])??({_KEY})([_. (-].*)?\.tiff?(?:\.gz)?", re.I)
_RUN_TOGETHER = re.compile(rf"(.*?)({_KEY})(?!\d)(.*)\.tiff?", re.I)
_IN_LABEL = re.compile(rf"(?<![a-z\d])({_KEY})(?![a-z\d])", re.I)
_POSITION = re.compile(r"(?:[a-z].*[ _.]|band|layer|lyr|(?-i:b))?0*(\d+)", re.I)
_GIS_PREFIX = re.compile(r"(?<![a-z_])band \d+ ?:", re.I)


class BandName(NamedTuple):
    """The parts of a band file's name."""

    prefix: str
    key: str
    suffix: str


def split_name(name: str, run_together: bool = False) -> BandName | None:
    """Split a file's name at its band. With `run_together`, no separator need surround it."""
    match = (_RUN_TOGETHER if run_together else _BAND_FILE).fullmatch(name)
    if not match or (match[1] or "").upper().endswith("GM"):  # a gap mask
        return None
    return BandName(match[1] or "", _normal(match[2]), match[3] or "")


def band_key(name: str) -> str | None:
    """Give `SR_B4` for `..._SR_B4.TIF`, and None for a file that is not read."""
    parts = split_name(name)
    return parts.key if parts else None


def key_in_label(label: str) -> str | None:
    """Find the key in a band's description, such as `SR_B4` or `Layer (Band 1:LC08..._B4.TIF)`."""
    keys = _IN_LABEL.findall(_GIS_PREFIX.sub(" ", label))
    return _normal(keys[-1]) if keys else None


def are_positions(labels: Sequence[str]) -> bool:
    """Tell whether the labels only count the bands, as `Band 1`, `Band 2` and `b1`, `b2` do."""
    matches = [_POSITION.fullmatch(label.strip()) for label in labels]
    return all(m and int(m[1]) == n for n, m in enumerate(matches, 1))


def stack_keys(
    bands: Sequence[StoredBand], mtl: Mtl, options: ReadOptions
) -> dict[str, StoredBand]:
    """Key a stack's bands by the options, or else by their descriptions."""
    name, labels = shown(bands[0].url), options.bands or [band.description for band in bands]
    advice = f"name each band in order, as in {OPTION.bands} B2,B3,B4,B5, with - to leave one out"
    if len(labels) != len(bands):
        raise InputError(f"{name} has {len(bands)} bands, but {OPTION.bands} names {len(labels)}")
    if not options.bands and are_positions(labels):
        raise InputError(
            f"{name} calls its bands {', '.join(labels[:2])} and so on, which are positions in the "
            f"file and not Landsat's numbers; {advice}"
        )
    stored: dict[str, StoredBand] = {}
    for label, band in zip(labels, bands, strict=True):
        key = _key_of_label(label, mtl)
        if key in stored:
            raise InputError(f"{name} has two bands called {key}, and a scene has one; {advice}")
        if key:
            stored[key] = band
        elif label != "-" and (options.bands or not label):
            raise InputError(
                f"{name}: band {band.index} ({label or 'not described'}) is not a known band of "
                f"{mtl.sensor.name}; {advice}"
            )
    if lst := stored.pop("LST", None):
        stored.setdefault("ST_B10" if mtl.satellite >= 8 else "ST_B6", lst)
    if not stored:
        raise InputError(f"{name} has no band of {mtl.sensor.name}; {advice}")
    return stored


def _key_of_label(label: str, mtl: Mtl) -> str | None:
    key = key_in_label(label)
    if key and not re.fullmatch(r"B\d+", key):
        return key
    if LST_LABEL.fullmatch(label):
        return "LST"
    if not (known := sensor_band(mtl.sensor, key or label)):
        return None
    # Landsat 7's band 6 has two gains, and only 61, 62 or VCID says which.
    name = known.name if re.search(r"6[12]", key or label) else known.name.partition("_")[0]
    if key:
        return name
    if mtl.is_level2:
        return f"ST_{name}" if known.band().is_thermal else f"SR_{name}"
    if mtl.states_level:
        return name
    raise InputError(
        f"the name {label} does not say whether the band is of Level-1 or Level-2; give the bands "
        f"USGS's names, as in {OPTION.bands} SR_B4,SR_B5,ST_B10 or {OPTION.bands} B4,B5,B10"
    )


def _normal(key: str) -> str:
    return re.sub(r"B(?:AND)?[_ ]?0?(?=\d)", "B", key.upper())
