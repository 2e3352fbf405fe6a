"""Find tie points between a scene and a reference image, from coarse to full resolution."""

import math
import operator
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from affine import Affine

from thermotile import qa
from thermotile.errors import OPTION, InputError
from thermotile.kernels import warping
from thermotile.kernels.warping import Chain, GridMap, Pair, PixelMap
from thermotile.methods.rectification.kernels import matching
from thermotile.methods.rectification.kernels.matching import SEARCH, Chips, Ties
from thermotile.readers.ancillary.on_grid import describe_extent, window_around
from thermotile.scene import Scene, bands_of, grid_of, tile_of
from thermotile.sensors.bands import Band
from thermotile.steps.band_choice import band_index
from thermotile.tiling import Out, collect, map_windows, reduce_tiles
from thermotile_store.grid import Window

_OVERVIEW_SIDE = 640
"""An overview has at most as many pixels as a square with this side."""
_MAX_OFFSET = 0.3
"""The largest error in a scene's own georeferencing, as a fraction of its longer side."""
_ROLES = ("nir", "red", "swir1", "green", "pan")


@dataclass(frozen=True)
class _Image:
    """One band of a scene, without its cloud and shadow."""

    scene: Scene
    index: int

    @property
    def shape(self) -> tuple[int, int]:
        return grid_of(self.scene).shape.yx

    @property
    def band(self) -> Band:
        return bands_of(self.scene)[self.index]

    def overview(self, to_pixels: PixelMap, shape: tuple[int, int]) -> np.ndarray:
        """Sample the band on a small grid of `shape`, which `to_pixels` maps to the band."""
        footprint = matching.scale_of(to_pixels, shape)
        tile = max(16, int(tile_of(self.scene) / max(footprint, 1)))
        return collect(self._sampled(partial(warping.positions, to_pixels), footprint, shape, tile))

    def chips(self, chips: Chips, to_pixels: PixelMap, footprint: float) -> da.Array:
        """Sample the chips lazily, as a column of tiles. Each is a chip with its search margin."""
        side = chips.size + 2 * SEARCH
        shape = side * len(chips.centres), side
        return self._sampled(partial(_chip_positions, chips, to_pixels), footprint, shape, side)

    def _sampled(self, positions: Any, footprint: float, shape: Any, tile: int) -> da.Array:
        def window(target: Window) -> Window | None:
            columns, rows = positions(target)
            return window_around(columns, rows, math.ceil(footprint / 2) + 2, self.shape)

        kernel = partial(_sample, self.index, positions, footprint)
        inputs = self.scene["image"], self.scene["qa"]
        tiles = {"shape": shape, "tile": tile, "source_window": window, "out": [Out()]}
        return map_windows(kernel, *inputs, **tiles)[0]


def _chip_positions(chips: Chips, to_pixels: PixelMap, target: Window) -> Pair:
    return to_pixels(*chips.samples(target[0].start // (chips.size + 2 * SEARCH), SEARCH))


def _sample(
    index: int,
    positions: Any,
    footprint: float,
    image: np.ndarray,
    flags: np.ndarray,
    source: Window | None,
    target: Window,
) -> np.ndarray:
    band = np.where(flags & (qa.CLOUD | qa.SHADOW), np.float32(np.nan), image[index])
    origin = (source[0].start, source[1].start) if source else (0, 0)
    return matching.sample(band, positions(target), footprint, origin)


def _match(ours: np.ndarray, theirs: np.ndarray, origin: tuple[int, int]) -> dict[int, np.ndarray]:
    return {origin[0]: matching.match(ours[SEARCH:-SEARCH, SEARCH:-SEARCH], theirs)}


class Matcher:
    """Finds tie points. Making one checks the metadata, and only `ties` reads pixels."""

    def __init__(
        self, scene: Scene, reference: Scene, band: str | None, reference_band: str | None
    ):
        for image, which in ((scene, "the scene"), (reference, f"{OPTION.reference}")):
            if "image" not in image or min(grid_of(image).shape) < matching.MIN_SIDE:
                raise InputError(
                    f"{which} has no image of {matching.MIN_SIDE} pixels a side or more, in which "
                    f"to find tie points; give control points with {OPTION.gcps}"
                )
        indexes = _choose_bands(bands_of(scene), bands_of(reference), band, reference_band)
        self.ours, self.theirs = _Image(scene, indexes[0]), _Image(reference, indexes[1])
        own, other = grid_of(scene), grid_of(reference)
        self.is_georeferenced = own.crs is not None and other.crs is not None
        self.guess: PixelMap = GridMap.between(own, other) if self.is_georeferenced else Chain(())
        self.box = (
            self._search_box() if self.is_georeferenced else [0, 0, other.width, other.height]
        )

    def _search_box(self) -> list[float]:
        """Find the box of the reference to search, in the scene's pixel coordinates."""
        own, other = grid_of(self.ours.scene), grid_of(self.theirs.scene)
        pad = math.ceil(_MAX_OFFSET * max(own.shape))
        wide = own.pad(pad)
        box = matching.overlap_box(wide.shape, GridMap.between(wide, other), other.shape)
        if box is None or not warping.overlaps(wide, other):
            raise InputError(
                f"{OPTION.reference} does not overlap the scene: it covers "
                f"{describe_extent(other)}, and the scene {describe_extent(own)}"
            )
        return [round(edge) - pad for edge in box]

    def ties(self, most: int) -> Ties:
        """Find up to `most` tie points from the scene's pixels to the reference's."""
        left, top, right, bottom = self.box
        shapes = self.ours.shape, (bottom - top, right - left)
        finest = max(1, 1 / matching.scale_of(self.guess, self.ours.shape))
        step = max(finest, math.sqrt(max(map(math.prod, shapes))) / _OVERVIEW_SIDE)
        small: Any = [tuple(max(1, int(size / step)) for size in shape) for shape in shapes]
        to_theirs = Chain((Affine(step, 0, left, 0, step, top), self.guess))
        found = None
        if min(*small[0], *small[1]) >= matching.MIN_SIDE / 2:
            ours = self.ours.overview(Chain((Affine.scale(step),)), small[0])
            found = matching.align(
                ours, self.theirs.overview(to_theirs, small[1]), self.is_georeferenced
            )
        if found is None:
            raise self._no_match()
        predict: PixelMap = Chain((Affine.scale(1 / step), found, to_theirs))
        finest = max(1, round(1 / matching.scale_of(predict, self.ours.shape), 1))
        while True:
            step = step / 8 if step / 8 > 2 * finest else finest
            ties = self._match_chips(predict, step, most if step == finest else 64)
            if step == finest:
                return ties
            predict = ties.model

    def _match_chips(self, predict: PixelMap, step: float, most: int) -> Ties:
        if (box := matching.overlap_box(self.ours.shape, predict, self.theirs.shape)) is None:
            raise self._no_match()
        chips = Chips.over(box, step, most)
        ours = self.ours.chips(chips, Chain(()), step)
        theirs = self.theirs.chips(
            chips, predict, step * matching.scale_of(predict, self.ours.shape)
        )
        found = reduce_tiles(_match, operator.or_, ours, theirs, origin=True)
        ties = matching.consistent_ties(
            chips, np.array([found[row] for row in sorted(found)]), predict
        )
        if ties is None:
            raise self._no_match()
        return ties

    def _no_match(self) -> InputError:
        return InputError(
            f"too few tie points agree between band {self.ours.band.name} of the scene and band "
            f"{self.theirs.band.name} of {OPTION.reference}; check that they show the same clear "
            f"ground, choose others with {OPTION.match_band} and {OPTION.reference_band}, or give "
            f"points with {OPTION.gcps}"
        )


def _choose_bands(
    ours: list[Band], theirs: list[Band], band: str | None, reference_band: str | None
) -> tuple[int, int]:
    """Choose the two bands to match: the named ones, or else similar ones with good contrast."""
    first = None if band is None else band_index(ours, band, f"{OPTION.match_band}")
    second = (
        None
        if reference_band is None
        else band_index(theirs, reference_band, f"{OPTION.reference_band}")
    )
    if first is not None:
        return first, _most_similar(ours, first, theirs) if second is None else second
    if second is None:
        shared = [role for role in _ROLES if any(b.role == role for b in ours)]
        second = _most_similar(ours, _preferred(ours), theirs)
        second = _preferred(theirs, shared or _ROLES, second)
    return _most_similar(theirs, second, ours), second


def _usable(bands: list[Band]) -> list[int]:
    usable_bands = [i for i, band in enumerate(bands) if band.usable and band.role != "cirrus"]
    return [i for i in usable_bands if not bands[i].is_thermal] or usable_bands or [0]


def _preferred(bands: list[Band], roles: Any = _ROLES, otherwise: int | None = None) -> int:
    usable = _usable(bands)
    by_role = (i for role in roles for i in usable if bands[i].role == role)
    return next(by_role, usable[len(usable) // 2] if otherwise is None else otherwise)


def _most_similar(bands: list[Band], index: int, others: list[Band]) -> int:
    """Find the band in `others` that is most like `bands[index]`, by role or wavelength."""
    band = bands[index]
    if same := [i for i, other in enumerate(others) if band.role and other.role == band.role]:
        return same[0]
    gaps = np.array([abs(b.wavelength - band.wavelength) if b.usable else np.nan for b in others])
    if np.isfinite(gaps).any():
        return int(np.nanargmin(gaps))
    return index if len(others) == len(bands) else _preferred(others)
