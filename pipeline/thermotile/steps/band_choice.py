"""Choose the bands that a step works on, and name them in messages."""

from collections.abc import Sequence

from thermotile.errors import InputError, NotApplicableError
from thermotile.scene import Scene, bands_of
from thermotile.sensors.bands import Band


def require_image(scene: Scene, purpose: str) -> None:
    """Raise NotApplicableError if the scene has no image. `purpose` starts the message."""
    if "image" not in scene:
        raise NotApplicableError(f"{purpose} needs an image, and the scene holds only results")


def reflective_bands(scene: Scene, purpose: str) -> list[int]:
    """List the indexes of the usable reflective bands. The cirrus band is left out.

    Raises NotApplicableError if there are none. `purpose` starts the message.
    """
    require_image(scene, purpose)
    bands = enumerate(bands_of(scene))
    found = [i for i, b in bands if b.usable and not b.is_thermal and b.role != "cirrus"]
    if not found:
        raise NotApplicableError(f"{purpose} is for reflective bands, and the scene has none")
    return found


def band_index(bands: Sequence[Band], text: str | int, option: str) -> int:
    """Find the index of the band that a user named.

    Parameters
    ----------
    bands
        The scene's bands.
    text
        A band's name, its role, or its number counted from 1. They are tried in that order.
    option
        The option that gave `text`, for the error message.
    """
    word = str(text).strip().casefold()
    for keys in ([band.name.casefold() for band in bands], [band.role for band in bands]):
        if word and word in keys:
            return keys.index(word)
    if word.isdecimal() and 1 <= int(word) <= len(bands):
        return int(word) - 1
    names = ", ".join(band.name for band in bands[:16]) + (", ..." if len(bands) > 16 else "")
    raise InputError(f"{option}: there is no band {text!r}; the bands are {names}")


def bands_are(names: Sequence[str]) -> str:
    """Start a sentence about some bands: `Band B1 is`, or `Bands B1, B2 are`."""
    if len(names) == 1:
        return f"Band {names[0]} is"
    more = f" and {len(names) - 8} more" if len(names) > 8 else ""
    return f"Bands {', '.join(names[:8])}{more} are"
