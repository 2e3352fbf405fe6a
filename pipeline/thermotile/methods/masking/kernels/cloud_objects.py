"""Confirm clouds as objects, on the coarse grid.

A roof, a beach or a dry lake can pass the tests of single pixels. But it is small or warm, and it
casts no shadow. The evidence of single pixels counts only near a cloud that is confirmed.
"""

import math
from typing import NamedTuple

import numpy as np

from thermotile.methods.masking.kernels.cells import Cells, Sums
from thermotile.methods.masking.kernels.distance import cloud_distance
from thermotile.methods.masking.kernels.regions import label, widen
from thermotile.methods.masking.kernels.shadows import Shadows

NEAR, CLOSE, BESIDE = 1, 2, 3
"""How near a cell is to cloud. LIKELY counts if NEAR, COLD if CLOSE, COLD_AND_CLEAR if BESIDE."""
_REACH = {NEAR: (5_000.0, 5), CLOSE: (2_500.0, 2), BESIDE: (600.0, 1)}
"""In metres, and the least number of cells."""
_LARGE = 0.5e6
"""Square metres of thick cloud that need no shadow to be confirmed."""
_SMALL = 0.04e6
"""Square metres below which nothing is confirmed."""


class Zones(NamedTuple):
    """What each cell allows, as (y, x) arrays."""

    nearness: np.ndarray
    """0, NEAR, CLOSE or BESIDE, as uint8."""
    shadow_below: np.ndarray
    """The brightness below which a pixel is shadow; NaN where no shadow falls."""


def find_zones(
    sums: Sums, cells: Cells, shadow_step: tuple[float, float] | None, has_thermal: bool
) -> Zones:
    """Decide where the evidence of single pixels counts.

    Parameters
    ----------
    sums, cells : the coarse grid.
    shadow_step : the rows and columns of pixels from a cloud to its shadow, for each metre of its
        height. None if shadows are not sought.
    has_thermal : whether the tests had a temperature. Without one, more proof is needed.
    """
    cloudy = 4 * sums.cloudy > sums.measured
    labels, count = label(cloudy, True)
    places = np.flatnonzero(cloudy)
    owners = labels.take(places).astype(np.intp)
    pixel_area = math.prod(cells.size) / cells.edge**2

    def area_of(pixels: np.ndarray) -> np.ndarray:
        return np.bincount(owners, pixels.take(places), count + 1) * pixel_area

    area, thick = area_of(sums.cloudy), area_of(sums.thick)
    least = min(_LARGE, sums.measured.sum() * pixel_area / 4)
    large = thick > (least if has_thermal else _LARGE)
    # Over water, a small cloud shows no shadow, but it can be no roof.
    beside_land, beside_water = (
        area_of(_with_sides(2 * pixels > sums.measured))
        for pixels in (sums.land, sums.measured - sums.cloudy - sums.land)
    )
    offshore = 2 * beside_land < beside_water
    distinct = area_of(sums.colder_than_ground) >= _SMALL if has_thermal else thick >= 5 * _SMALL
    confirmed = large | (offshore & distinct)
    shadows = None
    if shadow_step and count and sums.land.any():
        shadows = Shadows(sums, cells, labels, area >= _LARGE, np.divide(shadow_step, cells.edge))
        confirmed &= offshore | ~shadows.absent | (area_of(sums.unlike_ground) > 0.1 * thick)
        confirmed |= shadows.proven & (area >= _SMALL) & (thick > 0.1 * area)
    confirmed |= (area_of(sums.given) > 0) | (area_of(sums.too_cold) >= min(_SMALL, least))
    confirmed[0] = False

    nearness = np.zeros(cells.shape, np.uint8)
    shadow_below = np.full(cells.shape, np.nan, np.float32)
    if confirmed.any():
        reach = {level: max(cells.count(metres), n) + 0.5 for level, (metres, n) in _REACH.items()}
        near = _cells_to(confirmed.take(labels)) <= reach[NEAR]
        nearness[near] = NEAR
        distance = _cells_to(near & (cloudy | (sums.given > 0)))
        for level in (CLOSE, BESIDE):
            nearness[distance <= reach[level]] = level
        shadow_below = shadows.thresholds(near) if shadows else shadow_below
    return Zones(nearness, shadow_below)


def _with_sides(mask: np.ndarray) -> np.ndarray:
    """Add the cells that share a side with a set one."""
    return widen(mask, 1, axes=(0,)) | widen(mask, 1, axes=(1,))


def _cells_to(mask: np.ndarray) -> np.ndarray:
    """Compute the distance to the nearest set cell, in cells."""
    return cloud_distance(mask, np.empty((0, 2), np.int32), (1.0, 1.0))
