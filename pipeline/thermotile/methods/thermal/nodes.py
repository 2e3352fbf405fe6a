"""The coarse nodes at which a scene's atmosphere is looked up, and quantities known at them."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import datetime
from functools import partial
from typing import Any

import dask.array as da
import numpy as np

from thermotile.kernels import warping
from thermotile.methods.thermal.kernels.interpolation import bilinear, filled
from thermotile.scene import Scene, bands_of, grid_of, tile_of
from thermotile.steps.output_grid import pixel_metres
from thermotile.tiling import Out, from_reader, reduce_tiles
from thermotile_store.grid import Window
from thermotile_store.times import parse_time

MOST_NODES = 2**14

_SPACING = 7500.0
"""Metres between nodes, about a quarter of ERA5's step."""
_FEWEST = 5
"""Nodes along a side."""
_FEWEST_ACROSS_A_SWATH = 33
_WIDEST_VIEW = 75.0
_LAYERS = ("latitude", "longitude", "view_zenith")


@dataclass(frozen=True, eq=False)
class Lattice:
    """The rows and columns of pixels on which nodes lie, rising."""

    rows: np.ndarray
    columns: np.ndarray

    def places(self, window: Window, block: int = 1) -> tuple[np.ndarray, np.ndarray]:
        """Give the fractional places, among the nodes, of a window's rows and columns.

        All pixels of a `block` x `block` square take the place of its middle.
        """
        rows, columns = (
            np.interp(pixels - pixels % block + (block - 1) / 2, nodes, np.arange(len(nodes)))
            for part, nodes in zip(window, (self.rows, self.columns), strict=True)
            for pixels in [np.arange(part.start, part.stop)]
        )
        return rows, columns

    def interpolate(self, values: np.ndarray, window: Window) -> np.ndarray:
        return bilinear(values, *self.places(window))

    def on_scene(self, scene: Scene, values: np.ndarray) -> da.Array:
        """Interpolate values at the nodes lazily to every pixel."""
        read = partial(self.interpolate, values.astype(np.float32))
        return from_reader(read, grid_of(scene).shape.yx, tile_of(scene), [Out()])[0]


@dataclass(frozen=True, eq=False)
class Nodes:
    """Where and when a scene was seen. Arrays are (node row, node column)."""

    lattice: Lattice
    latitude: np.ndarray
    """NaN if the scene has no place."""
    longitude: np.ndarray
    secant: np.ndarray
    """Of the view's zenith angle."""
    time: datetime | None
    """In UTC, with no zone."""

    @property
    def has_place(self) -> bool:
        return bool(np.isfinite(self.latitude).any())


def evenly(size: int, count: float) -> np.ndarray:
    """Pick about `count` of `size` indexes, with the first and the last."""
    return np.linspace(0, size - 1, min(size, max(2, math.ceil(count)))).round().astype(int)


def nodes_of(scene: Scene, read_pixels: bool) -> Nodes:
    """Lay nodes over a scene. A swath has its place only with `read_pixels`."""
    grid = grid_of(scene)
    metres = pixel_metres(grid)
    if math.isnan(metres):
        metres = next((band.resolution for band in bands_of(scene) if band.resolution > 0), 1000)
    counts = np.maximum(np.array(grid.shape.yx) * metres / _SPACING + 1, _FEWEST)
    counts /= max(math.sqrt(counts.prod() / MOST_NODES), 1)
    if "view_zenith" in scene:
        counts[1] = max(counts[1], _FEWEST_ACROSS_A_SWATH)
    lattice = Lattice(*map(evenly, grid.shape.yx, counts))
    columns, rows = np.meshgrid(lattice.columns + 0.5, lattice.rows + 0.5)
    found = {name: np.full(rows.shape, np.nan) for name in _LAYERS}
    if grid.crs is not None:
        x, y = warping.through(grid.affine, columns, rows)
        found["longitude"], found["latitude"] = warping.reproject(x, y, str(grid.crs), "EPSG:4326")
    names = [name for name in _LAYERS if name in scene and np.isnan(found[name]).all()]
    if names and read_pixels:
        found |= zip(names, _at_nodes(lattice, [scene[name] for name in names]), strict=True)
    zenith = np.nan_to_num(filled(found["view_zenith"]), nan=scene.attrs.get("view_zenith") or 0)
    secant = 1 / np.cos(np.radians(np.minimum(np.abs(zenith), _WIDEST_VIEW)))
    time = scene.attrs.get("datetime")
    moment = parse_time(time).replace(tzinfo=None) if time else None
    return Nodes(lattice, filled(found["latitude"]), filled(found["longitude"]), secant, moment)


def _at_nodes(lattice: Lattice, layers: list[Any]) -> np.ndarray:
    values = np.empty((len(layers), len(lattice.rows), len(lattice.columns)))
    pieces = reduce_tiles(partial(_pick, lattice), list.__add__, *layers, origin=True)
    for rows, columns, piece in pieces:
        values[:, rows[:, None], columns] = piece
    return values


def _pick(lattice: Lattice, *blocks: np.ndarray, origin: tuple[int, int]) -> list[Any]:
    down, across = lattice.rows - origin[0], lattice.columns - origin[1]
    rows, columns = (
        np.flatnonzero((own >= 0) & (own < size))
        for own, size in zip((down, across), blocks[0].shape, strict=True)
    )
    return [(rows, columns, np.array([x[down[rows][:, None], across[columns]] for x in blocks]))]


@dataclass(frozen=True, eq=False)
class Field:
    """Water vapour, air temperature or ground height over a scene, with where it came from."""

    nodes: np.ndarray
    """One number, or a value for each node, with NaN in gaps."""
    used: dict[str, Any]
    """For the step's record. It has the key `source`."""
    error: float = 0.0
    relative_error: float = 0.0
    """The standard error is `error` plus this share of the value."""
    notes: tuple[str, ...] = ()
    height: np.ndarray | float | None = None
    """The height at which the values hold. None means that of the ground, wherever it is."""
    pixels: da.Array | None = None
    """Finer values than the nodes can hold. The nodes then fill their gaps."""
    span: tuple[float, float, float] = field(default=(math.nan,) * 3)
    """The least, mean and greatest of `pixels`."""

    @property
    def typical(self) -> float:
        return float(np.nanmean(self.nodes)) if self.pixels is None else self.span[1]

    def error_at(self, values: Any) -> Any:
        return self.error + self.relative_error * values

    def at_nodes(self, nodes: Nodes) -> np.ndarray:
        """Give a value for every node. A gap takes the nearest."""
        return np.broadcast_to(filled(self.nodes), nodes.secant.shape)

    def on_scene(self, scene: Scene, nodes: Nodes) -> float | da.Array:
        """Give the value of every pixel, with NaN in gaps, or the one value that all have."""
        if self.pixels is not None:
            return self.pixels
        return nodes.lattice.on_scene(scene, self.nodes) if np.ptp(self.nodes) else self.typical

    def record(self, name: str, digits: int) -> dict[str, Any]:
        """Describe the field under keys that start with `name`."""
        error = {"error": round(self.error_at(self.typical), 3)} if self.error_at(1) else {}
        details = {f"{name}_{key}": value for key, value in (error | self.used).items()}
        return {name: round(self.typical, digits), **details}


def listed(files: Iterable[str]) -> str:
    """Name the first few files."""
    names = list(dict.fromkeys(files))
    return ", ".join(names[:4]) + f" and {len(names) - 4} more" * (len(names) > 4)
