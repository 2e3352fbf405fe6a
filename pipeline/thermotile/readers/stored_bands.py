"""What a raster file says of each of its bands, for readers to build products from."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from odc.geo.geobox import GeoBox
from rasterio.io import DatasetReader

from thermotile.errors import InputError
from thermotile.files.archives import shown
from thermotile.readers.options import ReadOptions
from thermotile.readers.product import MAX_BANDS, Channel, Raster
from thermotile.readers.rasters import (
    RasterWindows,
    check_complete,
    open_raster,
    ranges_of,
    raster_grid,
)
from thermotile.readers.scales import SMALL_PIXELS, Sample, Scale, sample_band
from thermotile.readers.stac_options import Signer
from thermotile.readers.units import temperature_scale
from thermotile_store import urls
from thermotile_store.grid import Window, window_shape


@dataclass(frozen=True)
class StoredBand:
    url: str
    index: int
    grid: GeoBox
    dtype: str
    read: Callable[[Window], np.ndarray]
    """Gives a window as (1, y, x)."""
    nodata: float | None = None
    description: str = ""
    tags: dict[str, str] = field(default_factory=dict)
    """The file's and the band's, with keys in capitals."""
    scaling: tuple[float, float] = (1.0, 0.0)
    """The scale and offset that the file states."""
    unit: str = ""
    sign: Signer | None = None
    is_alone: bool = True
    """The file has no other band."""
    read_sample: Callable[[Window], np.ndarray] | None = None
    """Used in place of `read` for samples."""

    @property
    def label(self) -> str:
        """The band's name in messages."""
        name = urls.basename(shown(self.url))
        return name if self.is_alone else f"band {self.description or self.index} of {name}"

    def fill(self, *usual: float) -> tuple[float, ...]:
        """List the product's fill values, and the file's if a crop or conversion gave it one."""
        stated = self.nodata
        return usual if stated is None or math.isnan(stated) else (*usual, stated)

    def sample(self, *fill: float) -> Sample:
        """Read a sample of the values that are neither `fill` nor the file's nodata."""
        return sample_band(self.read_sample or self.read, self.grid, self.fill(*fill))

    def checked_scaling(self) -> tuple[float, float]:
        scale, offset = self.scaling
        if not (math.isfinite(scale) and math.isfinite(offset) and scale):
            raise InputError(
                f"{shown(self.url)}: band {self.index} has scale {scale} and offset {offset}; "
                "correct them"
            )
        return scale, offset

    def stated_scales(self, options: ReadOptions) -> list[Scale]:
        """List the scales that are stated: the user's one for all bands, then the file's."""
        gains, offsets = options.scale or (1.0,), options.offset or (0.0,)
        is_given = (options.scale or options.offset) and len(gains) == len(offsets) == 1
        gain, offset = self.checked_scaling()
        if to_kelvin := temperature_scale(self.unit or self.tags.get("UNITS", "")):
            gain, offset = gain * to_kelvin.gain, offset * to_kelvin.gain + to_kelvin.offset
        own = [Scale(gain, offset)] if (gain, offset) != (1, 0) else []
        return [Scale(gains[0], offsets[0]), *own] if is_given else own

    def raster(self, name: str, channel: Channel | None = None, **fields: Any) -> Raster:
        """Make a raster of this band alone. `fields` go to `Raster`."""
        channels = (channel,) if channel else ()
        return Raster(name, self.grid, self.dtype, self.read, channels, **fields)


def stored_bands(url: str, sign: Signer | None = None, sidecars: bool = False) -> list[StoredBand]:
    """Describe a file's bands, and refuse a truncated file. `sign` signs its URL for each read.

    The files beside a remote one cost requests. They are read if `sidecars` asks for that, or if
    the file itself has no CRS.
    """
    with open_raster(sign(url) if sign else url, sidecars=sidecars) as dataset:
        if sidecars or dataset.crs or urls.is_local(url):
            return bands_in(dataset, url, sign)
    return stored_bands(url, sign, sidecars=True)


def bands_in(dataset: DatasetReader, url: str, sign: Signer | None = None) -> list[StoredBand]:
    check_band_count(dataset.count, url)
    check_type(dataset.dtypes[0], url)
    check_complete(dataset, sign(url) if sign else url)
    grid, shared = raster_grid(dataset, sign(url) if sign else url), dataset.tags()
    scalings = list(zip(dataset.scales, dataset.offsets, strict=True))
    dtypes, descriptions, units = dataset.dtypes, dataset.descriptions, dataset.units
    patches = _SharedPatches(RasterWindows(url, dataset.indexes, sign))
    return [
        StoredBand(
            url,
            at + 1,
            grid,
            dtypes[at],
            RasterWindows(url, (at + 1,), sign),
            nodata,
            descriptions[at] or "",
            upper_keys(shared | dataset.tags(at + 1)),
            scalings[at],
            units[at] or "",
            sign,
            is_alone=dataset.count == 1,
            read_sample=partial(patches.read, at),
        )
        for at, nodata in enumerate(dataset.nodatavals)
    ]


class _SharedPatches:
    """Reads each small window once for all bands: a file stored by pixel decodes them together."""

    def __init__(self, windows: RasterWindows) -> None:
        self._windows = windows
        self._known: dict[Any, np.ndarray] = {}

    def read(self, at: int, window: Window) -> np.ndarray:
        if math.prod(window_shape(window)) > SMALL_PIXELS:
            return replace(self._windows, indexes=(at + 1,))(window)
        if (key := ranges_of(window)) not in self._known:
            self._known[key] = self._windows(window)
        return self._known[key][at : at + 1]


def check_type(dtype: str, url: str) -> None:
    if not dtype.startswith(("int", "uint", "float")):
        raise InputError(f"{shown(url)} holds values of type {dtype}, not real numbers")


def check_band_count(count: int, url: str) -> None:
    if not count:
        raise InputError(f"{shown(url)} has no bands")
    if count > MAX_BANDS:
        raise InputError(f"{shown(url)} has {count:,} bands, over the limit of {MAX_BANDS:,}")


def upper_keys(tags: dict[Any, Any]) -> dict[str, Any]:
    return {str(key).upper(): value for key, value in tags.items()}


def finest_grid(rasters: Sequence[Raster], origin: str) -> GeoBox:
    """Choose the finest image band's grid, and refuse rasters that do not overlap it."""
    image = [r for r in rasters if r.target == "image" and not r.extra] or list(rasters)
    main = min(image, key=lambda raster: round(abs(raster.grid.affine.determinant) ** 0.5, 9))
    for raster in rasters:
        if raster.grid.crs != main.grid.crs:
            fault = "are not in one CRS"
        elif not _overlap(raster.grid, main.grid):
            fault = "do not overlap"
        else:
            continue
        raise InputError(
            f"{origin}: the files of {raster.name} and {main.name} {fault}; "
            "crop or warp all of a scene's files alike"
        )
    return main.grid


def _overlap(one: GeoBox, other: GeoBox) -> bool:
    corners = np.array([[0, one.width, 0, one.width], [0, 0, one.height, one.height]])
    x, y = (~other.affine @ one.affine) @ corners
    return bool(x.max() > 0 and y.max() > 0 and x.min() < other.width and y.min() < other.height)
