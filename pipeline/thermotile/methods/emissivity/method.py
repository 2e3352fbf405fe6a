"""What the methods of emissivity have in common."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from thermotile.methods.emissivity.kernels.mixing import Result
from thermotile.methods.thermal.bands import cover_values
from thermotile.scene import Scene
from thermotile.sensors.bands import Band
from thermotile.sensors.cover_emissivity import find_cover

Kernel = Callable[..., tuple[np.ndarray, ...]]

GIVEN_ERROR = 0.01
"""The standard error of an emissivity that a user gives without one."""


class Method(NamedTuple):
    """A method of emissivity, prepared for one scene."""

    name: str
    scene: Scene
    """The scene, with the method's caveats added."""
    kernel: Kernel
    """Takes blocks of `inputs`. Gives new arrays of emissivity and, without `error`, its error."""
    inputs: Sequence[Any]
    used: dict[str, Any]
    """What goes into the step's record."""
    land_only: bool = True
    """Water and snow take their built-in values."""
    falls_back: bool = False
    """Land for which the method has no value takes a typical one, and is flagged."""
    error: tuple[Callable[..., np.ndarray], Sequence[Any]] | None = None
    """A kernel and inputs for the error alone. They are then computed only if the error is used."""


def uniform(values: np.ndarray, error: float, like: np.ndarray) -> Result:
    """Fill a block of the shape of `like` with one value for each band, and one error."""
    emissivity = np.empty((len(values), *like.shape), np.float32)
    emissivity[:] = values[:, None, None]
    return emissivity, np.full(like.shape, error, np.float32)


def in_all_bands(name: str, main: float, bands: Sequence[Band]) -> np.ndarray:
    """Extend the main band's emissivity to all bands, by the spectrum of the cover `name`."""
    cover = find_cover(name)
    if cover is None or len(bands) == 1:
        return np.full(len(bands), main)
    shape = cover_values(cover, bands)
    return np.asarray(np.clip(main + shape - shape[0], 0.01, 1).round(6))


def grey_caveat(what: str, bands: Sequence[Band]) -> str:
    """Say that `what` is given the first band's emissivity in the other bands too."""
    others = ", ".join(band.name for band in bands[1:])
    return f"The emissivity of {what} in {others} is taken to be that in {bands[0].name}."
