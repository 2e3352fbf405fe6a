"""Tell from a sample of a band's values which scale it is stored in.

A band that has been through Earth Engine or a GIS keeps its name, whether or not it was scaled on
the way. Counts and physical values lie far apart, so a few windows settle which it holds.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from odc.geo.geobox import GeoBox

from thermotile_store.grid import Window

Read = Callable[[Window], np.ndarray]
Limits = tuple[float, float]
KELVIN: Limits = (170.0, 380.0)
REFLECTANCE: Limits = (-0.05, 1.7)
"""Limits on the high value of a real scene."""

SMALL_PIXELS = 256 * 256
"""A band of at most this size is sampled whole."""

_USUAL_FILL = (0, -9999, -32768, 32767, 65535)
_PATCH, _PATCHES_ACROSS, _STRIP_PIXELS, _ENOUGH = 64, 4, 2**20, 256


class Scale(NamedTuple):
    """value = gain x stored + offset."""

    gain: float = 1.0
    offset: float = 0.0


class Sample(NamedTuple):
    """What a band's stored values are like, fill aside."""

    high: float
    """The 98th percentile, which cold cloud and dark water do not move. NaN if all is fill."""
    whole: bool
    """Every value is a whole number."""

    @property
    def is_empty(self) -> bool:
        return math.isnan(self.high)

    def fits(self, scale: Scale, limits: Limits) -> bool:
        """Tell whether `scale` puts the values within `limits`. An empty band fits any."""
        return self.is_empty or limits[0] <= scale.gain * self.high + scale.offset <= limits[1]


def sample_band(read: Read, grid: GeoBox, fill: Iterable[float] = ()) -> Sample:
    """Read patches spread over a band; if they hold too little, read on until there is enough."""
    parts = [_valid(read(window), fill) for window in _patches(*grid.shape)]
    for window in _strips(*grid.shape):
        if sum(map(len, parts)) >= _ENOUGH:
            break
        parts.append(_valid(read(window), fill))
    values = np.concatenate(parts)
    if not values.size:
        return Sample(math.nan, True)
    return Sample(float(np.percentile(values, 98, method="lower")), not (values % 1).any())


def has_data(read: Read, grid: GeoBox, fill: Iterable[float] = ()) -> bool:
    """Tell whether a band has a pixel that is not fill. The first small read usually settles it."""
    windows = [middle_patch(grid), *_patches(*grid.shape), *_strips(*grid.shape)]
    return any(_valid(read(window), fill).size for window in windows)


def middle_patch(grid: GeoBox) -> Window:
    """Give a small window in the middle of the grid."""
    top, left = (max(0, (size - _PATCH) // 2) for size in grid.shape)
    return slice(top, min(top + _PATCH, grid.height)), slice(left, min(left + _PATCH, grid.width))


def first_fit(samples: Sequence[Sample], scales: Iterable[Scale], limits: Limits) -> Scale | None:
    """Find the first of `scales` that puts every sample within `limits`."""
    return next((s for s in scales if all(sample.fits(s, limits) for sample in samples)), None)


def _valid(values: np.ndarray, fill: Iterable[float]) -> np.ndarray:
    with np.errstate(over="ignore"):
        ignored = np.array([*_USUAL_FILL, *fill]).astype(np.result_type(values, np.float32))
    return np.asarray(values[(np.abs(values) < 1e30) & ~np.isin(values, ignored)])


def _patches(height: int, width: int) -> list[Window]:
    if height * width <= SMALL_PIXELS:
        return []

    def along(size: int) -> list[slice]:
        middles = ((n + 0.5) * size / _PATCHES_ACROSS for n in range(_PATCHES_ACROSS))
        return [slice(int(middle), min(int(middle) + _PATCH, size)) for middle in middles]

    return [(rows, columns) for rows in along(height) for columns in along(width)]


def _strips(height: int, width: int) -> Iterator[Window]:
    rows = max(1, _STRIP_PIXELS // width)
    for top in range(0, height, rows):
        yield slice(top, min(top + rows, height)), slice(0, width)
