"""What the tests can find in a scene, as known before any pixel is read."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import dask.array as da
import numpy as np

from thermotile import qa

BITS = {"cloud": qa.CLOUD, "shadow": qa.SHADOW, "snow": qa.SNOW, "water": qa.WATER}
"""The flag of each kind of mask."""


def bits_of(kinds: set[str]) -> int:
    """Join the flags of these kinds of mask."""
    return sum(BITS[kind] for kind in kinds)


@dataclass(frozen=True)
class Request:
    """The kinds of mask that the product supplies, and those that the tests are to find."""

    kept: set[str]
    wanted: set[str]
    extends: bool
    """Add possible cloud, and pixels that are far too cold, to the product's cloud."""
    insist: bool
    """Test for cloud even with bands that cannot tell it from a white roof."""

    def trusted(self, flags: np.ndarray) -> np.ndarray:
        """Keep FILL and the product's own masks, of a block of `qa`. The result is uint8."""
        masks = flags.astype(np.uint8) & (qa.FILL | bits_of(self.kept))
        return masks | (flags & qa.POSSIBLE_CLOUD != 0) * np.uint8(qa.CLOUD * self.extends)


@dataclass(frozen=True)
class Found:
    """The result of the tests."""

    masks: da.Array
    """(y, x) uint8: FILL, and the kept and found masks. Snow and water may lie under cloud."""
    used: dict[str, Any] = field(default_factory=dict)
    shadow: da.Array | None = None
    """(y, x) bool: more shadow. Unlike `masks`, it needs the image again."""
    caveats: tuple[str, ...] = ()
    flags: da.Array | None = None
    """The scene's own `qa`, kept so that it needs the image no more."""


@dataclass(frozen=True)
class Tests:
    """The tests that suit a scene."""

    finds: set[str]
    """Those of the wanted kinds that they can find."""
    run: Callable[[], Found] | None
    """Reads the pixels that it needs. None if there is nothing to test."""
    cloud_caveat: str = ""
