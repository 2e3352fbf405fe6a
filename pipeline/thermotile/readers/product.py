"""What a reader returns: a description of a product's rasters, made without reading a pixel."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from odc.geo.geobox import GeoBox

from thermotile.scene import Layer
from thermotile.sensors.bands import Band
from thermotile_store import urls
from thermotile_store.grid import Window

MAX_PIXELS = 4_000_000_000
MAX_BANDS = 2_000
FAILED = "failed"
"""The format of a scene that discovery could not read."""


@dataclass(frozen=True)
class Source:
    """One scene that discovery found. Cheap to make, and to send to a worker."""

    format: str
    """The module of `thermotile.readers` whose `read(source, options)` gives the Product."""
    url: str
    """The file, folder or item that stands for the scene, in messages and lineage."""
    name: str
    """What to call the scene before it has been opened."""
    stamp: str
    """Changes when any of the scene's files does. See `thermotile_store.urls.stamp`."""
    details: dict[str, Any] = field(default_factory=dict)
    """Whatever else the format's reader needs."""


def failed_source(url: str, error: str) -> Source:
    """Make a scene that cannot be read. Opening it raises `error`."""
    return Source(FAILED, url, urls.basename(url) or url, "", {"error": error})


class FlagRule(NamedTuple):
    """Set `flag` where `stored & mask == value`; with no `value`, where any of `mask` is set."""

    flag: int
    mask: int
    value: int | None = None


@dataclass(frozen=True)
class Channel:
    """One stored band of a raster. Its physical value is `gain * stored + offset`."""

    band: Band
    """For a raster of a layer, only the name counts: it is the label."""
    gain: float = 1.0
    offset: float = 0.0
    fill: tuple[float, ...] = ()
    """Stored values that mean no data. NaN and infinity always do."""
    saturation: float = math.nan
    """The lowest stored value that is saturated."""


@dataclass(frozen=True)
class Raster:
    """Bands that are stored together, on their own grid and in their own type."""

    name: str
    """Unique in the product, and fit for a file name."""
    grid: GeoBox
    """In the product's CRS. A coarser or shifted grid is put on the product's by nearest pixel."""
    dtype: str
    read: Callable[[Window], np.ndarray]
    """Gives (channel, y, x) in native byte order, on any worker; it is pickled."""
    channels: tuple[Channel, ...] = ()
    target: str | Layer = "image"
    """`image` (joined in the rasters' order), `pan`, `qa` or a layer. An integer layer that is
    categorical keeps its stored values; any other becomes float32."""
    flags: tuple[FlagRule, ...] | None = None
    """How a `qa` raster, which has no channels, is decoded. None: it holds our own bits."""
    extra: bool = False
    """Unused by the main job (pan, cirrus, reference layers): not ingested for it, and its gaps
    and saturation set no flag."""
    flagged: bool = False
    """The product's `qa` already has this raster's fill and saturation."""
    ingested: bool = False
    """Already in Zarr tiles."""

    @property
    def partial_spectra(self) -> bool:
        """A pixel is fill only when all channels are, so that a cube's dead band voids nothing."""
        return self.target == "image" and self.count > 16 and not (self.flagged or self.extra)

    @property
    def count(self) -> int:
        return len(self.channels) or 1


@dataclass(frozen=True)
class Product:
    """A scene's plan: its grid, rasters and attributes (docs/architecture.md lists them)."""

    id: str
    grid: GeoBox
    rasters: tuple[Raster, ...]
    attrs: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class JoinedBands:
    """Reads rasters of one type and shape as the bands of one."""

    reads: Sequence[Callable[[Window], np.ndarray]]

    def __call__(self, window: Window) -> np.ndarray:
        return np.concatenate([read(window) for read in self.reads])


@dataclass(frozen=True)
class SelectedBands:
    """Reads some of a raster's bands, counted from 0."""

    read: Callable[[Window], np.ndarray]
    indexes: Sequence[int]

    def __call__(self, window: Window) -> np.ndarray:
        return self.read(window)[list(self.indexes)]
