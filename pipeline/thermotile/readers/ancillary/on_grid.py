"""Rasters and polygons that a user supplies, put lazily on a scene's grid."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
import pyproj
import shapely
from affine import Affine
from odc.geo.geobox import GeoBox
from rasterio.features import rasterize

from thermotile.errors import InputError
from thermotile.files.text import decode
from thermotile.kernels import warping
from thermotile.kernels.resampling import Resampling, reach, resample
from thermotile.kernels.warping import GridMap
from thermotile.readers.rasters import open_raster, ranges_of, raster_grid
from thermotile.tiling import Out, from_reader
from thermotile_store import urls
from thermotile_store.grid import Window, clip_window, window_shape

_MOST_PIXELS = 2**24
"""In one read. A tile that needs more of a fine raster is made in parts."""


def raster_on_grid(
    url: str, grid: GeoBox, tile: int, resampling: Resampling, band: int = 1
) -> da.Array:
    """One band of a raster on `grid`: float32, scale and offset applied, NaN where it has none.

    `bilinear` and `cubic` average a raster whose pixels are half the grid's size or less.
    """
    read = raster_reader(url, grid, resampling, band)
    return from_reader(read, grid.shape.yx, tile, [Out()])[0]


def raster_reader(
    url: str, grid: GeoBox, resampling: Resampling, band: int = 1
) -> Callable[[Window], np.ndarray]:
    """The function that gives any window of `raster_on_grid`."""
    url = urls.normalise(url)
    with open_raster(url) as dataset:
        own, count = raster_grid(dataset), dataset.count
    if not 1 <= band <= count:
        raise InputError(f"{url} has {count} bands, so there is no band {band}")
    _check_place(url, own, grid)
    to_source = GridMap.between(grid, own)
    footprint = warping.footprint(to_source, grid.shape.yx)
    if resampling != "nearest" and min(footprint) > 1.99:
        resampling = "average"
    return _WarpedBand(url, band, own.shape.yx, to_source, resampling, footprint)


def _check_place(url: str, own: GeoBox, grid: GeoBox) -> None:
    if own.crs is None and own.shape == grid.shape and own.affine.almost_equals(grid.affine):
        return
    if grid.crs is None:
        raise InputError(
            f"the scene has no CRS, so {url} cannot be placed on it; rectify the scene first, or "
            f"give a raster of its {grid.height} x {grid.width} pixels with no georeferencing"
        )
    if own.crs is None:
        raise InputError(f"{url} has no CRS, so it cannot be placed on the scene; give it one")
    if not warping.overlaps(grid, own):
        raise InputError(
            f"{url} does not overlap the scene: it covers {describe_extent(own)}, and the scene "
            f"{describe_extent(grid)}"
        )


def describe_extent(grid: GeoBox) -> str:
    """A grid's box in degrees, for messages."""
    corners = warping.through(grid.affine, *warping.outline(grid.shape.yx, 4))
    x, y = warping.reproject(*corners, str(grid.crs), "EPSG:4326")
    if np.isnan(x).all():
        return "no place on Earth"
    west, south, east, north = np.nanmin(x), np.nanmin(y), np.nanmax(x), np.nanmax(y)
    return f"{west:.3f} to {east:.3f} E, {south:.3f} to {north:.3f} N"


@dataclass(frozen=True)
class _WarpedBand:
    url: str
    band: int
    shape: tuple[int, int]
    to_source: GridMap
    resampling: Resampling
    footprint: tuple[float, float]

    def __call__(self, window: Window) -> np.ndarray:
        with open_raster(self.url) as dataset:
            return self._sample(dataset, *warping.positions(self.to_source, window))

    def _sample(self, dataset: Any, columns: np.ndarray, rows: np.ndarray) -> np.ndarray:
        margin = reach(self.resampling, self.footprint)
        source = window_around(columns, rows, margin, self.shape)
        if source is None:
            return np.full(columns.shape, np.nan, np.float32)
        if math.prod(window_shape(source)) > _MOST_PIXELS and columns.size > 1:
            axis = int(np.argmax(columns.shape))
            halves = zip(*(np.array_split(part, 2, axis) for part in (columns, rows)), strict=True)
            parts = [self._sample(dataset, x.copy(), y.copy()) for x, y in halves]
            return np.concatenate(parts, axis)
        stored = dataset.read(self.band, window=ranges_of(source), masked=True)
        scale, offset = dataset.scales[self.band - 1], dataset.offsets[self.band - 1]
        with np.errstate(over="ignore"):
            values = (stored.data * scale + offset).astype(np.float32)
        values[np.ma.getmaskarray(stored) | np.isinf(values)] = np.nan
        origin = source[0].start, source[1].start
        return resample(values, columns, rows, self.resampling, origin, self.footprint)


def window_around(
    columns: np.ndarray, rows: np.ndarray, margin: int, shape: tuple[int, int]
) -> Window | None:
    """The pixels of a grid that lie within `margin` of any of the positions on it."""
    on = (columns > -1) & (columns < shape[1] + 1) & (rows > -1) & (rows < shape[0] + 1)
    if not on.any():
        return None
    down, across = (
        slice(int(part.min()) - margin - 1, int(part.max()) + margin + 1)
        for part in (rows[on], columns[on])
    )
    return clip_window((down, across), shape)


@dataclass(frozen=True)
class Polygons:
    """The features of a vector file, in its order."""

    geometries: np.ndarray
    """Valid two-dimensional shapely (multi)polygons; empty for a feature that has no area."""
    attributes: dict[str, list[Any]]
    """For each field, a plain Python value a feature; None where it is null."""
    crs: str

    def in_pixels(self, grid: GeoBox) -> np.ndarray:
        """Each feature in the columns and rows of `grid`, cut off some way beyond its edge."""
        x, y = warping.through(grid.affine, *warping.outline(grid.shape.yx))
        x, y = warping.reproject(x, y, str(grid.crs), self.crs)
        if np.isnan(x).all():
            return np.full(len(self.geometries), shapely.Polygon())
        turns = [0]
        if pyproj.CRS(self.crs).is_geographic:
            x, turns = warping.near_longitude(x, x[np.isfinite(x)][0]), [-360, 0, 360]
        west, south, east, north = np.nanmin(x), np.nanmin(y), np.nanmax(x), np.nanmax(y)
        pad = max(east - west, north - south) / 16
        boxes = [
            shapely.box(west - pad + t, south - pad, east + pad + t, north + pad) for t in turns
        ]
        near = _areas(shapely.intersection(self.geometries, shapely.union_all(boxes)))
        middle = warping.through(grid.affine, grid.width / 2, grid.height / 2)[0]
        meridian = float(middle) if grid.crs and grid.crs.geographic else None
        to_pixels = GridMap(Affine.identity(), self.crs, grid.affine, str(grid.crs), meridian)
        if grid.crs != self.crs:
            near = shapely.segmentize(near, pad / 16)  # straight edges curve in another CRS
        return shapely.transform(near, lambda points: np.column_stack(to_pixels(*points.T)))


def read_polygons(url: str, layer: str | None = None) -> Polygons:
    """The polygons of a GeoJSON, GeoPackage or shapefile (zipped, if it is not on disk)."""
    url = urls.normalise(url)
    meta, shapes, fields = _read_features(url, layer)
    geometries = shapely.from_wkb(shapes, on_invalid="ignore")
    geometries[shapely.is_missing(geometries)] = shapely.Polygon()
    geometries = _areas(shapely.make_valid(geometries))
    if shapely.is_empty(geometries).all():
        raise InputError(f"{url} holds no polygons; buffer points or lines into areas first")
    if not meta["crs"]:
        raise InputError(f"{url} has no CRS; save it with one")
    west, south, east, north = shapely.total_bounds(geometries)
    beyond = max(-west, east) > 360.001 or max(-south, north) > 90.001
    if beyond and pyproj.CRS(meta["crs"]).is_geographic:
        raise InputError(
            f"{url} reaches from ({west:g}, {south:g}) to ({east:g}, {north:g}), which are not "
            "longitudes and latitudes; save it with its true CRS"
        )
    columns = zip(meta["fields"], meta["dtypes"], fields, strict=True)
    attributes = {str(name): _plain(values, dtype) for name, dtype, values in columns}
    return Polygons(geometries, attributes, meta["crs"])


def _read_features(url: str, layer: str | None) -> tuple[dict[str, Any], Any, Any]:
    import pyogrio

    if not urls.exists(url):
        raise InputError(f"{url} does not exist")
    source: str | bytes = url
    if urls.basename(url).lower().endswith("json"):
        source = decode(urls.read_bytes(url), url).strip().encode()
    elif not urls.is_local(url):
        source = urls.read_bytes(url)
    try:
        with warnings.catch_warnings(action="ignore"):
            listed = enumerate(pyogrio.list_layers(source))
            layers = {name: i for i, (name, kind) in listed if _may_hold_areas(kind)}
            if (layer is None and len(layers) > 1) or layer not in (None, *layers):
                raise InputError(
                    f"{url} has the polygon layers {', '.join(layers)}; give just one of them"
                )
            chosen = layers[layer] if layer else next(iter(layers.values()), 0)
            meta, _, shapes, fields = pyogrio.raw.read(
                source, layer=chosen, force_2d=True, datetime_as_string=True
            )
    except (RuntimeError, UnicodeError, IndexError) as error:
        raise InputError(f"{url} is not a GeoJSON, GeoPackage or shapefile that reads") from error
    return meta, np.array([], object) if shapes is None else shapes, fields


def _may_hold_areas(kind: str | None) -> bool:
    return kind is not None and "Point" not in kind and "Line" not in kind


def _plain(values: np.ndarray, dtype: str) -> list[Any]:
    # pyogrio turns integers into floats where a column has nulls.
    cast = int if dtype.startswith("int") else bool if dtype == "bool" else lambda value: value
    items = [item.tolist() if isinstance(item, np.ndarray) else item for item in values.tolist()]
    return [None if item is None or item != item else cast(item) for item in items]


def _areas(geometries: np.ndarray) -> np.ndarray:
    """The geometries less their points and lines."""
    kinds = shapely.GeometryType.POLYGON, shapely.GeometryType.MULTIPOLYGON
    for index in np.flatnonzero(~np.isin(shapely.get_type_id(geometries), kinds)):
        parts = shapely.get_parts(shapely.get_parts(geometries[index]))
        areas = parts[shapely.get_type_id(parts) == kinds[0]]
        geometries[index] = shapely.union_all(areas) if areas.size else shapely.Polygon()
    return geometries


def polygons_on_grid(url: str, grid: GeoBox, tile: int) -> da.Array:
    """True where a pixel's centre is in any of a file's polygons, which may all lie elsewhere."""
    if grid.crs is None:
        raise InputError(f"the scene has no CRS, so {url} cannot be placed on it; rectify it first")
    shapes = read_polygons(url).in_pixels(grid)
    read = Inside(shapes[~shapely.is_empty(shapes)])
    return from_reader(read, grid.shape.yx, tile, [Out(bool)])[0]


@dataclass(frozen=True, eq=False)
class Inside:
    """Reads windows of whether each pixel's centre is in any of the shapes, given in pixels."""

    shapes: np.ndarray

    def __call__(self, window: Window) -> np.ndarray:
        rows, columns = window
        west, north, east, south = shapely.bounds(self.shapes).T
        near = (west < columns.stop) & (east > columns.start)
        near &= (north < rows.stop) & (south > rows.start)
        if not near.any():
            return np.zeros(window_shape(window), bool)
        corner = Affine.translation(columns.start, rows.start)
        with warnings.catch_warnings(action="ignore"):
            burnt = rasterize(self.shapes[near], window_shape(window), transform=corner)
        return burnt > 0
