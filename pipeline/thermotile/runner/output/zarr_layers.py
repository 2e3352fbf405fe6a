"""Write a scene's variables as Zarr shards and cells of COGs, and tally them, in one pass."""

import math
import os
import uuid
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from dask.delayed import Delayed

from thermotile import qa
from thermotile.kernels.layer_statistics import (
    count_codes,
    merge_summaries,
    summarise,
    summarise_steps,
)
from thermotile.kernels.scaling import quantise
from thermotile.report.figures import PREVIEW
from thermotile.report.scene_page import colour_bands
from thermotile.scene import Layer, Scene, bands_of, labels_of, layers_of, tile_of
from thermotile.tiling import reduction
from thermotile_store import footprint, urls
from thermotile_store.grid import Window
from thermotile_store.rasters.cog_cells import Cell, Level
from thermotile_store.rasters.zarr_tiles import Checksums, TiledArray

NODATA = 65535
IMAGE = Layer("image", "Image", dim="band")
PAN = Layer("pan", "Panchromatic band", use="support")


@dataclass(frozen=True)
class Stored:
    """A variable, and the array that it is stored in; None if it is only drawn."""

    layer: Layer
    labels: list[str]
    array: TiledArray | None
    drawn: list[int] | None = None
    """The bands that are previewed, if not all."""
    cells: tuple[Level, str] | None = None
    """If each tile is also compressed for the COG: its encoding, and a local folder for it."""

    @property
    def is_asset(self) -> bool:
        return self.array is not None and self.layer.use == "asset"

    @property
    def scaling(self) -> tuple[float, float]:
        return (self.layer.step, self.layer.offset) if self.layer.step else (1.0, 0.0)

    @property
    def nodata(self) -> float | None:
        """None for flags, codes and counts, in which every value means something."""
        assert self.array is not None
        has_nodata = self.layer.step or np.dtype(self.array.dtype).kind == "f"
        return self.array.fill if has_nodata else None


@dataclass
class Tally:
    """What the tiles held."""

    checksums: Checksums = field(default_factory=dict)
    summaries: dict[str, np.ndarray] = field(default_factory=dict)
    codes: dict[str, dict[int, int]] = field(default_factory=dict)
    """How often each stored value occurs, for `qa` and temperatures."""
    corners: np.ndarray = field(default_factory=lambda: np.empty((0, 2)))
    previews: list[tuple[str, int, int, np.ndarray]] = field(default_factory=list)
    cells: dict[tuple[str, int, int], Cell] = field(default_factory=dict)
    """For the COGs, by layer and by the tile's row and column."""


def plan_layers(scene: Scene, store: str, with_image: bool) -> list[Stored]:
    """What is to be written or drawn, with `qa` last."""
    planned = []
    if bands := bands_of(scene):
        array = _array(scene, IMAGE, store) if with_image else None
        drawn = colour_bands(bands) if len(bands) > (16 if with_image else 3) else None
        planned.append(Stored(IMAGE, [band.name for band in bands], array, drawn))
    for layer in sorted(layers_of(scene).values(), key=lambda layer: layer.name == "qa"):
        if layer.use == "preview":
            planned.append(Stored(layer, labels_of(scene, layer), None))
        elif layer.use == "asset" or (layer.use == "support" and with_image):
            planned.append(Stored(layer, labels_of(scene, layer), _array(scene, layer, store)))
    return planned


def plan_pan(scene: Scene, store: str, with_image: bool) -> list[Stored]:
    return [Stored(PAN, [], _array(scene, PAN, store))] if with_image and "pan" in scene else []


def _array(scene: Scene, layer: Layer, store: str) -> TiledArray:
    variable = scene[layer.name]
    dtype = "uint16" if layer.step else "uint8" if variable.dtype == bool else variable.dtype.name
    fill = NODATA if layer.step else math.nan if variable.dtype.kind == "f" else 0
    return TiledArray(urls.join(store, layer.name), variable.shape, dtype, tile_of(scene), fill)


def write_layers(scene: Scene, layers: list[Stored]) -> Delayed:
    """The lazy Tally of writing layers on one grid: one task a tile writes all their shards."""
    tile = tile_of(scene)
    arrays = [scene[stored.layer.name].data for stored in layers]
    arrays[0] = arrays[0].rechunk((*arrays[0].shape[:-2], tile, tile))
    stride = preview_stride(arrays[0].shape[-2:])
    return reduction(partial(_write_tile, layers, stride), _merge, *arrays, origin=True)


def preview_stride(shape: tuple[int, int]) -> int:
    """A long flight line is decimated less than its length asks, to keep some width."""
    return max(
        math.ceil(math.sqrt(math.prod(shape)) / PREVIEW), math.ceil(max(shape) / PREVIEW / 3)
    )


def _write_tile(
    layers: list[Stored], stride: int, *blocks: np.ndarray, origin: tuple[int, int]
) -> Tally:
    (top, left), (height, width) = origin, blocks[0].shape[-2:]
    window = (slice(top, top + height), slice(left, left + width))
    tally, lost = Tally(), np.zeros((height, width), np.bool_)
    for stored, block in zip(layers, blocks, strict=True):
        name = stored.layer.name
        if name == "qa":
            block = block | lost * np.uint16(qa.NO_RESULT) if lost.any() else block
            tally.corners = footprint.outline(block & qa.FILL == 0, origin)
        if stored.layer.use != "support":
            sample = block[..., -top % stride :: stride, -left % stride :: stride]
            sample = sample if stored.drawn is None else sample[stored.drawn]
            place = math.ceil(top / stride), math.ceil(left / stride)
            tally.previews.append((name, *place, sample.astype(np.float32)))
        if stored.array is not None:
            values = _encode(stored, block, lost)
            tally.checksums |= stored.array.write(window, values)
            if stored.is_asset:
                _count(stored, values, tally)
            if stored.cells:
                place = top // stored.array.tile, left // stored.array.tile
                tally.cells[name, *place] = _write_cell(*stored.cells, window, values)
    return tally


def _write_cell(level: Level, folder: str, window: Window, values: np.ndarray) -> Cell:
    os.makedirs(folder, exist_ok=True)
    # A task that is run twice must not write to a file that is in use.
    with open(os.path.join(folder, uuid.uuid4().hex), "wb") as file:
        return level.encode(window, values, file)


def _encode(stored: Stored, block: np.ndarray, lost: np.ndarray) -> np.ndarray:
    assert stored.array is not None
    if not stored.layer.step:
        return np.ascontiguousarray(block, stored.array.dtype)
    values = np.empty(block.shape, np.uint16)
    planes = np.ascontiguousarray(block).reshape(-1, *lost.shape)
    for plane, out in zip(planes, values.reshape(planes.shape), strict=True):
        quantise(plane, *map(float, stored.scaling), NODATA, out, lost)
    return values


def _count(stored: Stored, values: np.ndarray, tally: Tally) -> None:
    layer, flat = stored.layer, values.reshape(-1, math.prod(values.shape[-2:]))
    if layer.name == "qa" or (layer.name in ("lst", "sst") and layer.step):
        counts = count_codes(flat[0])
        seen = np.flatnonzero(counts)
        tally.codes[layer.name] = dict(zip(seen.tolist(), counts[seen].tolist(), strict=True))
    if layer.step:
        tally.summaries[layer.name] = summarise_steps(flat, NODATA)
    elif not layer.categorical:
        tally.summaries[layer.name] = summarise(flat, math.nan)


def _merge(first: Tally, second: Tally) -> Tally:
    codes: dict[str, dict[int, int]] = {}
    for name, counts in first.codes.items():
        codes[name] = counts | {k: n + counts.get(k, 0) for k, n in second.codes[name].items()}
    return Tally(
        first.checksums | second.checksums,
        {name: merge_summaries(s, second.summaries[name]) for name, s in first.summaries.items()},
        codes,
        footprint.hull(np.concatenate([first.corners, second.corners])),
        first.previews + second.previews,
        first.cells | second.cells,
    )


def previews_of(tally: Tally, shape: tuple[int, int]) -> dict[str, Any]:
    """Each variable's decimated picture, put together from the tiles'."""
    stride = preview_stride(shape)
    small = [math.ceil(size / stride) for size in shape]
    previews: dict[str, Any] = {}
    for name, top, left, piece in tally.previews:
        if name not in previews:
            previews[name] = np.full((*piece.shape[:-2], *small), np.nan, np.float32)
        previews[name][..., top : top + piece.shape[-2], left : left + piece.shape[-1]] = piece
    return previews
