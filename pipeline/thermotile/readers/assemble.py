"""A product as a lazy scene: calibrated, flagged, and on one grid."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import dask.array as da
import numpy as np
from odc.geo.geobox import GeoBox

from thermotile import qa
from thermotile.errors import OPTION, InputError
from thermotile.kernels.scaling import CLIPPED, MISSING, decode_flags, rescale
from thermotile.readers.layers import REFERENCE_LST
from thermotile.readers.product import MAX_BANDS, MAX_PIXELS, Product, Raster, SelectedBands
from thermotile.scene import (
    Layer,
    Scene,
    new_scene,
    plain,
    tile_of,
    with_image,
    with_layer,
    with_pan,
)
from thermotile.tiling import Out, from_reader, reader_of
from thermotile_store.grid import Window, window_shape

_TILE_VALUES = 24 * 2**20
"""Values in one tile of the image, at most, when the tile size is left to us: 96 MB."""


def default_tile(product: Product) -> int:
    """Choose the tile size: 1,024 pixels, or less for a cube of many bands."""
    bands = max(1, sum(raster.count for raster in product.rasters if raster.target == "image"))
    return min(1024, max(64, 2 ** int(math.log2(_TILE_VALUES / bands) / 2)))


def assemble(product: Product, tile: int | None = None) -> Scene:
    _check_limits(product)
    tile = tile or default_tile(product)
    grid, shape = product.grid, product.grid.shape.yx
    core = tuple(raster for raster in product.rasters if raster.target in ("image", "qa"))
    bands = [channel.band for raster in core for channel in raster.channels]
    outputs = [Out(np.float32, len(bands)), Out(np.uint16)]
    temperature = next((r for r in product.rasters if r.target == REFERENCE_LST), None)
    has_own_bands = any(raster.channels and not raster.extra for raster in core)
    read_image = ReadImage(grid, core, None if has_own_bands else temperature)
    image, flags = from_reader(read_image, shape, tile, outputs)
    scene = new_scene(grid, flags, {**plain(product.attrs), "id": product.id, "tile": tile})
    if bands:
        scene = with_image(scene, image, bands).assign_attrs(_thermal_grid_attrs(core, grid))
    for raster in product.rasters:
        if raster.target == "pan":
            read = ReadLayer(raster.grid, raster, stacked=False)
            (pan,) = from_reader(read, raster.grid.shape.yx, tile, [Out()])
            scene = with_pan(scene, pan, raster.channels[0].band, raster.grid)
        elif isinstance(layer := raster.target, Layer):
            read = ReadLayer(grid, raster, stacked=layer.dim is not None)
            dtype = raster.dtype if _keeps_codes(raster) else np.float32
            (data,) = from_reader(
                read, shape, tile, [Out(dtype, raster.count if layer.dim else None)]
            )
            scene = with_layer(scene, layer, data, [c.band.name for c in raster.channels])
    return scene


def _thermal_grid_attrs(rasters: tuple[Raster, ...], grid: GeoBox) -> dict[str, Any]:
    """Describe the thermal band's own grid, as scene attributes."""
    for raster in rasters:
        for channel in raster.channels:
            if channel.band.role == "thermal" and channel.band.resolution > 0:
                found = {"thermal_resolution": channel.band.resolution}
                moved = raster.grid.affine != grid.affine
                return (
                    {**found, "thermal_transform": list(raster.grid.affine[:6])} if moved else found
                )
    return {}


def _check_limits(product: Product) -> None:
    for grid in (product.grid, *(raster.grid for raster in product.rasters)):
        if grid.height * grid.width > MAX_PIXELS:
            raise InputError(
                f"a raster of {grid.height:,} x {grid.width:,} pixels is over the limit of "
                f"{MAX_PIXELS:,}; process it in parts with {OPTION.bbox}"
            )
    if (bands := sum(raster.count for raster in product.rasters)) > MAX_BANDS:
        raise InputError(f"{bands:,} bands are over the limit of {MAX_BANDS:,}")


@dataclass(frozen=True)
class ReadImage:
    """The calibrated bands and the flags of a window."""

    grid: GeoBox
    rasters: tuple[Raster, ...]
    temperature: Raster | None = None
    """The finished temperature of a product with no other band. Its gaps are cloud or fill."""

    def __call__(
        self, window: Window, places: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Read a window; or only the pixels with these flat indexes in it, as one row."""
        shape = window_shape(window) if places is None else (1, len(places))
        image = np.empty((sum(len(r.channels) for r in self.rasters), *shape), np.float32)
        flags = np.zeros(shape, np.uint16)
        state = np.zeros(shape, np.uint8)
        first = 0
        for raster in self.rasters:
            stored, outside = _on_grid(raster, self.grid, window)
            stored, outside = _at(stored, places), None if outside is None else _at(outside, places)
            if raster.target == "qa":
                _add_flags(stored[0], raster, flags)
            else:
                _calibrate(raster, stored, outside, image[first : first + raster.count], state)
                first += raster.count
            if outside is not None and not raster.extra:
                flags[outside] |= qa.FILL
        flags |= state
        if self.temperature:
            kelvin = _at(ReadLayer(self.grid, self.temperature, stacked=False)(window), places)
            flags[np.isnan(kelvin) & (flags & qa.CLOUD == 0)] |= qa.FILL
        return image, flags

    def band(self, index: int) -> "ReadLayer":
        """Make a reader of one band of the image."""
        raster, at = [(r, at) for r in self.rasters for at in range(len(r.channels))][index]
        read = SelectedBands(raster.read, [at]) if raster.count > 1 else raster.read
        alone = replace(raster, read=read, channels=raster.channels[at : at + 1])
        return ReadLayer(self.grid, alone, stacked=False)


def image_reader(scene: Scene) -> ReadImage | None:
    """Find the reader of the scene's image, unless a step has changed that image."""
    read = reader_of(scene["image"].data) if isinstance(scene["image"].data, da.Array) else None
    return read if isinstance(read, ReadImage) else None


def image_band(scene: Scene, index: int) -> da.Array:
    """Take one band of the image; if possible, without reading the others."""
    image = scene["image"].data
    if read := image_reader(scene):
        return from_reader(read.band(index), image.shape[1:], tile_of(scene), [Out()])[0]
    return image[index]


def _at(values: np.ndarray, places: np.ndarray | None) -> np.ndarray:
    if places is None:
        return values
    return values.reshape(*values.shape[:-2], 1, -1).take(places, axis=-1)


@dataclass(frozen=True)
class ReadLayer:
    grid: GeoBox
    raster: Raster
    stacked: bool

    def __call__(self, window: Window) -> np.ndarray:
        values, outside = _on_grid(self.raster, self.grid, window)
        if not _keeps_codes(self.raster):
            stored, values = values, np.empty(values.shape, np.float32)
            _calibrate(self.raster, stored, outside, values, np.zeros(values.shape[1:], np.uint8))
        return values if self.stacked else values[0]


def _keeps_codes(raster: Raster) -> bool:
    categorical = isinstance(raster.target, Layer) and raster.target.categorical
    return categorical and np.dtype(raster.dtype).kind in "iu"


def _calibrate(
    raster: Raster,
    stored: np.ndarray,
    outside: np.ndarray | None,
    out: np.ndarray,
    state: np.ndarray,
) -> None:
    own = np.zeros_like(state) if raster.partial_spectra else state
    ignored = np.empty_like(state)
    for channel, source, target in zip(raster.channels, stored, out, strict=True):
        fills = _as_stored(channel.fill, stored.dtype)
        if len(fills) > 2:  # the kernel takes two
            source = np.where(np.isin(source, fills[2:]), fills[0], source)
        fill, other_fill = [*fills, math.nan, math.nan][:2]
        marks = own if channel.band.usable and not (raster.extra or raster.flagged) else ignored
        numbers = (channel.gain, channel.offset, fill, other_fill, channel.saturation)
        rescale(np.ascontiguousarray(source), *map(float, numbers), target, marks)
    if raster.partial_spectra:
        own &= np.uint8(CLIPPED)
        own[np.isnan(np.fmax.reduce(out, axis=0))] = MISSING
        state |= own
    if outside is not None:
        out[:, outside] = np.nan


@lru_cache(maxsize=256)
def _as_stored(fill: tuple[float, ...], dtype: np.dtype) -> np.ndarray:
    """Cast fill values to the stored type: -3.4e38 in a header is not the float32 in the file."""
    if dtype.kind != "f":
        limits = np.iinfo(dtype)
        fill = tuple(v for v in fill if limits.min <= v <= limits.max and v % 1 == 0)
    with np.errstate(over="ignore"):
        return np.unique(np.array(fill).astype(dtype))


def quality_bits(stored: np.ndarray, name: str) -> np.ndarray:
    """Cast the quality band `name` to uint16. In floating point, NaN and huge values give 0."""
    if stored.dtype.kind == "f":
        stored = np.where(np.abs(stored) < 2**16, stored, 0)
        if (stored % 1).any():
            raise InputError(
                f"the quality band {name} holds fractions, so its bits were averaged and mean "
                "nothing; resample it by nearest neighbour, or leave it out"
            )
        stored = stored.astype(np.int32)
    return stored.astype(np.uint16, copy=False)


def _add_flags(stored: np.ndarray, raster: Raster, flags: np.ndarray) -> None:
    bits = quality_bits(stored, raster.name)
    if raster.flags is None:
        flags |= bits
        return
    rules = [(flag, mask, value or 0, value is None) for flag, mask, value in raster.flags]
    decode_flags(np.ascontiguousarray(bits), np.array(rules, np.uint16).reshape(-1, 4), flags)


def _on_grid(raster: Raster, grid: GeoBox, window: Window) -> tuple[np.ndarray, np.ndarray | None]:
    """Read the raster's nearest pixels for a window of `grid`, and mark those that lie outside."""
    if raster.grid.affine == grid.affine and raster.grid.shape == grid.shape:
        return raster.read(window), None
    to_raster = ~raster.grid.affine @ grid.affine
    y, x = (np.arange(part.start, part.stop) + 0.5 for part in window)
    y, x = y[:, None], x[None, :]
    parallel = abs(to_raster.b) * grid.height + abs(to_raster.d) * grid.width < 1e-7
    # A centre that lies on a coarse pixel's edge goes to the same side whatever the rounding.
    rows = to_raster.e * y + to_raster.f + 1e-6 + (0 if parallel else to_raster.d * x)
    columns = to_raster.a * x + to_raster.c + 1e-6 + (0 if parallel else to_raster.b * y)
    height, width = raster.grid.shape
    outside = (rows < 0) | (rows >= height) | (columns < 0) | (columns >= width)
    rows = np.clip(rows, 0, height - 1).astype(np.intp)
    columns = np.clip(columns, 0, width - 1).astype(np.intp)
    top, left = int(rows.min()), int(columns.min())
    stored = raster.read((slice(top, int(rows.max()) + 1), slice(left, int(columns.max()) + 1)))
    if parallel:
        stored = stored.take(columns[0] - left, axis=2).take(rows[:, 0] - top, axis=1)
    else:
        stored = stored[:, rows - top, columns - left]
    return stored, outside if outside.any() else None


def without_extras(product: Product, keep: set[str]) -> Product:
    """Drop the extra rasters, except those whose target's name is in `keep`.

    `cirrus` keeps the cirrus band. `cirrus_without_qa` keeps it if the product has no cloud mask.
    """
    if "cirrus_without_qa" in keep and "cloud" not in product.attrs.get("masks", ()):
        keep = keep | {"cirrus"}

    def is_kept(raster: Raster) -> bool:
        if "cirrus" in keep and any(channel.band.role == "cirrus" for channel in raster.channels):
            return True
        return not raster.extra or getattr(raster.target, "name", raster.target) in keep

    return replace(product, rasters=tuple(filter(is_kept, product.rasters)))
