"""Bands that a user names in an option."""

from collections.abc import Sequence

from thermotile.errors import InputError
from thermotile.sensors.bands import Band


def band_index(bands: Sequence[Band], text: str | int, option: str) -> int:
    """The band with this name or role, or else this number, counted from 1."""
    word = str(text).strip().casefold()
    for keys in ([band.name.casefold() for band in bands], [band.role for band in bands]):
        if word and word in keys:
            return keys.index(word)
    if word.isdecimal() and 1 <= int(word) <= len(bands):
        return int(word) - 1
    names = ", ".join(band.name for band in bands[:16]) + (", ..." if len(bands) > 16 else "")
    raise InputError(f"{option}: there is no band {text!r}; the bands are {names}")
