"""What steps share: the bands they work on, spellings, and pictures of before and after."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from thermotile.errors import NotApplicableError
from thermotile.scene import Layer, Scene, bands_of, find_band, with_layer
from thermotile.tiling import Out, map_tiles


def require_image(scene: Scene, purpose: str) -> None:
    if "image" not in scene:
        raise NotApplicableError(f"{purpose} needs an image, and the scene holds only results")


def reflective_bands(scene: Scene, purpose: str) -> list[int]:
    """The usable bands that see sunlit ground."""
    require_image(scene, purpose)
    bands = enumerate(bands_of(scene))
    found = [i for i, b in bands if b.usable and not b.is_thermal and b.role != "cirrus"]
    if not found:
        raise NotApplicableError(f"{purpose} is for reflective bands, and the scene has none")
    return found


def shown_band(scene: Scene, among: Sequence[int], role: str = "red") -> int:
    """The band that the report shows: the one with this role, else the middle one."""
    index = find_band(scene, role)
    return index if index is not None and index in among else among[len(among) // 2]


def with_comparison(before: Scene, after: Scene, step: str, band: int) -> Scene:
    """Add the preview `<step>_change`: one band, before and after."""
    inputs = before["image"], after["image"]
    (pair,) = map_tiles(partial(_both, band), *inputs, out=[Out(np.float32, 2)])
    layer = Layer(f"{step}_change", "Before and after", dim="moment", use="preview")
    return with_layer(after, layer, pair, ["before", "after"])


def _both(band: int, before: np.ndarray, after: np.ndarray) -> np.ndarray:
    return np.stack([before[band], after[band]])


def listed(names: Sequence[str]) -> str:
    """The start of a sentence about some bands: `Band B1 is`, `Bands B1, B2 are`."""
    if len(names) == 1:
        return f"Band {names[0]} is"
    more = f" and {len(names) - 8} more" if len(names) > 8 else ""
    return f"Bands {', '.join(names[:8])}{more} are"
