"""Add the preview layer from which the report draws a correction's before and after."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from thermotile.scene import Layer, Scene, find_band, with_layer
from thermotile.tiling import Out, map_tiles

View = Callable[[np.ndarray], np.ndarray]
"""Turns a (band, y, x) block into the (y, x) values to draw."""


def preview_band(scene: Scene, among: Sequence[int], role: str = "red") -> int:
    """Choose the band to draw: the one with this role if it is in `among`, else the middle one."""
    index = find_band(scene, role)
    return index if index is not None and index in among else among[len(among) // 2]


def with_before_after(before: Scene, after: Scene, step: str, view: int | View) -> Scene:
    """Return `after` with the preview layer `<step>_change`.

    Parameters
    ----------
    before, after
        The scene before and after the correction, on the same grid.
    step
        The name of the step.
    view
        The index of the band to draw, or a function that computes what to draw.
    """
    inputs = before["image"], after["image"]
    (pair,) = map_tiles(partial(_stack_views, view), *inputs, out=[Out(np.float32, 2)])
    layer = Layer(f"{step}_change", "Before and after", dim="moment", use="preview")
    return with_layer(after, layer, pair, ["before", "after"])


def _stack_views(view: int | View, *images: np.ndarray) -> np.ndarray:
    return np.stack([view(image) if callable(view) else image[view] for image in images])
