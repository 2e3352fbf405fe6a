"""Run the mask tests for sensors with pixels of tens of metres, such as Landsat and ASTER.

1. A sample of the pixels gives the thresholds.
2. Each tile is tested. It returns its evidence, compressed, and sums of it on a coarse grid.
3. On that grid, clouds are confirmed and matched with their shadows.
4. Each tile's evidence becomes its mask, where the coarse grid allows.
"""

import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import dask.array as da
import numpy as np

from thermotile import qa
from thermotile.methods.masking.bands import Inputs, read_band
from thermotile.methods.masking.geometry import is_night, pixel_size, shadow_step
from thermotile.methods.masking.kernels.cells import SUMS, Cells, Sums
from thermotile.methods.masking.kernels.clear_ground import fit_thresholds
from thermotile.methods.masking.kernels.cloud_edges import UNDECIDED, near_cloud, to_flags
from thermotile.methods.masking.kernels.cloud_objects import find_zones
from thermotile.methods.masking.kernels.fine_resolution import (
    Bands,
    Thresholds,
    brightness,
    pixel_evidence,
)
from thermotile.methods.masking.packed import Origin, PackedTile, from_tiles
from thermotile.methods.masking.plan import Found, Request, Tests, bits_of
from thermotile.readers.assemble import image_band
from thermotile.scene import Scene, grid_of
from thermotile.steps.conversions import sun_zenith
from thermotile.steps.pixel_sample import scatter
from thermotile.steps.sun_geometry import centre_of
from thermotile.tiling import Out, map_tiles, reduce_tiles

_SAMPLE = 100_000
"""Pixels from which the thresholds are fitted."""
_MARGIN = 90.0
"""Metres by which cloud is widened, as in Fmask. A thermal pixel is about as wide."""
_WIDEST_MARGIN = 32
"""Pixels. This bounds the halo for images from aircraft."""
_USUAL_PIXEL = (30.0, 30.0)
"""Metres, for a scene that does not say."""
_OVERCAST = (
    "Most of the scene is cloud, so the tests had little clear ground to compare with. What "
    "they left unflagged may lie under thin cloud."
)
_RECORDED = ("land_low", "land_high", "water_high", "cold_land", "cold_water", "too_cold")


def fine_tests(scene: Scene, inputs: Inputs, request: Request) -> Tests:
    """Plan the tests that the scene's bands allow."""
    visible = bool(inputs.keys() & {"green", "red"})
    sun = shadow_step(scene) if "nir" in inputs else None
    finds = {"water"} if visible and "nir" in inputs else set()
    if finds and "swir1" in inputs:
        finds.add("snow")
    if "thermal" in inputs or ("snow" in finds and (request.insist or sun)):
        finds.add("cloud")
    if sun and "cloud" in request.kept | (finds & request.wanted):
        finds.add("shadow")
    finds &= request.wanted
    adds_cloud = "cloud" in finds or (request.extends and "thermal" in inputs)
    if not (finds or adds_cloud):
        return Tests(finds, None)
    corrected = any(x.band.quantity == "surface_reflectance" for x in inputs.values())
    limits = Thresholds(corrected, test_cloud="cloud" in finds, night=is_night(scene))
    passed = bits_of(finds & {"snow", "water"}) | (UNDECIDED if adds_cloud else 0)
    test = _TileTest(inputs, limits, request, passed)
    if adds_cloud or "shadow" in finds:
        run = partial(_find_all, scene, test, sun if "shadow" in finds else None)
    else:
        run = partial(_find_surface, scene, test)
    return Tests(finds, run, _caveat(inputs, visible, "shadow" in finds))


def _caveat(inputs: Inputs, visible: bool, shadow: bool) -> str:
    if not visible:
        return (
            "with temperature alone, low and thin cloud is missed, and high mountains may pass "
            "for cloud"
        )
    limits = [
        "thin cirrus is often missed" if "cirrus" not in inputs else "",
        "large white roofs may pass for cloud" if "thermal" not in inputs else "",
        "snow may pass for cloud" if "swir1" not in inputs else "",
        "" if shadow else "cloud shadow is not flagged",
    ]
    return "; ".join(filter(None, limits))


class _Summary(NamedTuple):
    """What is kept of a tile: its own `qa`, its evidence, and its sums on the coarse grid."""

    flags: PackedTile
    evidence: PackedTile
    sums: np.ndarray


@dataclass(frozen=True)
class _TileTest:
    """The functions that run on blocks of the image, of `qa` and of any sun zenith."""

    inputs: Inputs
    limits: Thresholds
    request: Request
    passed: int
    """The bits of evidence that are passed on, with the product's trusted flags."""

    def pixels(
        self, image: np.ndarray, flags: np.ndarray, *zenith: np.ndarray
    ) -> tuple[Bands, np.ndarray]:
        """Give the bands and flags as `pixel_evidence` takes them."""
        bands = Bands(*(read_band(self.inputs, role, image, *zenith) for role in Bands._fields))
        return bands, (flags & qa.SATURATED | self.request.trusted(flags)).ravel()

    def surface(self, *blocks: np.ndarray) -> np.ndarray:
        """Give the flags of a tile for which only snow and water are sought."""
        return self._evidence(*blocks)[2]

    def summary(self, cells: Cells, *blocks: np.ndarray, origin: Origin) -> dict[Origin, _Summary]:
        bands, bits, passed = self._evidence(*blocks)
        sums = cells.sums(origin, bits, brightness(bands.nir, bands.swir1))
        return {origin: _Summary(PackedTile.of(blocks[1]), PackedTile.of(passed), sums)}

    def shadow(self, roles: Sequence[str], below: np.ndarray, *blocks: np.ndarray) -> np.ndarray:
        """Mark the pixels that are darker than their threshold for shadow.

        The `blocks` are the bands of these roles, and any sun zenith.
        """
        bands = {"swir1": np.empty(0, np.float32)}
        for role, values in zip(roles, blocks, strict=False):
            bands[role] = self.inputs[role].convert(values, *blocks[len(roles) :])
        return brightness(**bands) < below

    def _evidence(self, *blocks: np.ndarray) -> tuple[Bands, np.ndarray, np.ndarray]:
        """Give a tile's bands, all its evidence, and as uint8 the part that is passed on."""
        (bands, flags), shape = self.pixels(*blocks), blocks[1].shape
        bits = pixel_evidence(bands, flags, self.limits, np.empty(0, np.float32))
        passed = (bits & self.passed | flags & ~np.uint16(qa.SATURATED)).astype(np.uint8)
        return bands, bits.reshape(shape), passed.reshape(shape)


def _arrays(scene: Scene) -> list[da.Array]:
    return [scene["image"].data, scene["qa"].data, *sun_zenith(scene)]


def _find_surface(scene: Scene, test: _TileTest) -> Found:
    return Found(map_tiles(test.surface, *_arrays(scene), out=[Out(np.uint8)])[0])


def _find_all(scene: Scene, test: _TileTest, sun: tuple[float, float] | None) -> Found:
    size = pixel_size(scene, fit=True) or _USUAL_PIXEL
    test = replace(test, limits=_fitted(scene, test, size))
    image, flags, *zenith = _arrays(scene)
    cells = Cells.over(grid_of(scene).shape.yx, size)
    summarise = partial(test.summary, cells)
    tiles = reduce_tiles(summarise, operator.or_, image, flags, *zenith, origin=True)
    sums = np.zeros((SUMS, *cells.shape), np.int32)
    for origin, (tile, _, part) in tiles.items():
        sums[:, *cells.under(origin, tile.shape)] += np.moveaxis(part, -1, 0)
    zones = find_zones(Sums(*sums), cells, sun, "thermal" in test.inputs)

    evidence, thresholds = {}, {}
    for origin, (_, tile, _) in tiles.items():
        window, expand = cells.under(origin, tile.shape), partial(cells.expand, origin, tile.shape)
        evidence[origin] = partial(_counted, tile, partial(expand, zones.nearness[window].copy()))
        thresholds[origin] = partial(expand, zones.shadow_below[window].copy())
    margin = min(round(_MARGIN / max(size)), _WIDEST_MARGIN)
    counted = from_tiles(evidence, image, np.uint8)
    (masks,) = map_tiles(partial(to_flags, margin), counted, out=[Out(np.uint8)], halo=margin + 1)
    shadow = None
    if not np.isnan(zones.shadow_below).all():
        below = from_tiles(thresholds, image, np.float32)
        roles = [role for role in ("nir", "swir1") if role in test.inputs]
        bands = (image_band(scene, test.inputs[role].index) for role in roles)
        (shadow,) = map_tiles(partial(test.shadow, roles), below, *bands, *zenith, out=[Out(bool)])
    totals = Sums(*sums.sum(axis=(1, 2)))
    overcast = test.limits.test_cloud and 3 * totals.cloudy > 2 * totals.measured
    kelvin = {name: round(getattr(test.limits, name), 1) for name in _RECORDED}
    return Found(
        masks,
        {"kelvin": kelvin} if "thermal" in test.inputs else {},
        shadow,
        (_OVERCAST,) * int(overcast),
        from_tiles({at: tile.flags.unpack for at, tile in tiles.items()}, image, np.uint16),
    )


def _fitted(scene: Scene, test: _TileTest, size: tuple[float, float]) -> Thresholds:
    sample = scatter(scene, _SAMPLE, sun_zenith(scene), ignore=qa.FILL)
    centre = centre_of(scene)
    return fit_thresholds(
        *test.pixels(sample.values, sample.flags, *sample.layers),
        np.column_stack([sample.rows, sample.columns]) * size,
        test.limits,
        centre[0] if centre else math.nan,
        scene.attrs.get("sun_elevation", math.nan),
    )


def _counted(tile: PackedTile, nearness: Callable[[], np.ndarray]) -> np.ndarray:
    return near_cloud(tile.unpack(), nearness())
