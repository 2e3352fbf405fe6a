"""Rasters and polygons that a user supplies, put lazily on a scene's grid."""

import math
import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import dask.array as da
import numpy as np
import pyproj
import shapely
from affine import Affine
from odc.geo.geobox import GeoBox
from rasterio.features import rasterize

from thermotile.errors import InputError
from thermotile.files.archives import local_copy, shown, split_query
from thermotile.files.text import read_text
from thermotile.kernels import warping
from thermotile.kernels.resampling import Resampling, reach, resample
from thermotile.kernels.warping import GridMap
from thermotile.readers.ancillary.raster_band import RasterBand, archive_members, as_band
from thermotile.tiling import Out, from_reader
from thermotile_store import urls
from thermotile_store.grid import Window, clip_window, window_shape

VECTOR_ENDINGS = (".geojson", ".gpkg", ".shp", ".kml", ".fgb")
MAX_CORNERS, MAX_FEATURE_CORNERS, MAX_JSON_BYTES = 5_000_000, 1_000_000, 256 * 2**20

_FIRST_FEATURES = 1_000
_SIMPLIFY = "keep only the polygons that are needed, or simplify them, as with `ogr2ogr -simplify`"

_MOST_PIXELS = 2**24
"""The limit of one read. A tile that needs more of a fine raster is made in parts."""


def raster_on_grid(
    source: str | RasterBand, grid: GeoBox, tile: int, resampling: Resampling
) -> da.Array:
    """Put a band on `grid`, as float32 physical values with NaN where it has none.

    Parameters
    ----------
    source
        A band that `find_band` gave, or the URL of a file that has only one.
    grid, tile
        The target grid, and the edge of its tiles in pixels.
    resampling
        `bilinear` and `cubic` average a raster whose pixels are half the grid's size or less.
    """
    return from_reader(raster_reader(source, grid, resampling), grid.shape.yx, tile, [Out()])[0]


def raster_reader(
    source: str | RasterBand, grid: GeoBox, resampling: Resampling
) -> Callable[[Window], np.ndarray]:
    """Make the function that reads any window of `raster_on_grid`."""
    band = as_band(source)
    with band.open() as dataset:
        own = band.grid(dataset)
    _check_place(shown(band.url), own, grid)
    to_source = GridMap.between(grid, own)
    footprint = warping.footprint(to_source, grid.shape.yx)
    if resampling != "nearest" and min(footprint) > 1.99:
        resampling = "average"
    return _WarpedBand(band, own.shape.yx, to_source, resampling, footprint)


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
    """Describe a grid's box in degrees, for messages."""
    corners = warping.through(grid.affine, *warping.outline(grid.shape.yx, 4))
    x, y = warping.reproject(*corners, str(grid.crs), "EPSG:4326")
    if np.isnan(x).all():
        return "no place on Earth"
    west, south, east, north = np.nanmin(x), np.nanmin(y), np.nanmax(x), np.nanmax(y)
    return f"{west:.3f} to {east:.3f} E, {south:.3f} to {north:.3f} N"


@dataclass(frozen=True)
class _WarpedBand:
    band: RasterBand
    shape: tuple[int, int]
    to_source: GridMap
    resampling: Resampling
    footprint: tuple[float, float]

    def __call__(self, window: Window) -> np.ndarray:
        with self.band.open() as dataset:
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
        values = self.band.read(dataset, source)
        origin = source[0].start, source[1].start
        return resample(values, columns, rows, self.resampling, origin, self.footprint)


def window_around(
    columns: np.ndarray, rows: np.ndarray, margin: int, shape: tuple[int, int]
) -> Window | None:
    """Find the window of a grid that holds the positions on it, with `margin` pixels more."""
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
    """Each field's values, one for each feature, in plain Python types. A null is None."""
    crs: str

    def in_pixels(self, grid: GeoBox) -> np.ndarray:
        """Give each feature in the columns and rows of `grid`, clipped a little beyond it."""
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
        near = only_areas(shapely.intersection(self.geometries, shapely.union_all(boxes)))
        middle = warping.through(grid.affine, grid.width / 2, grid.height / 2)[0]
        meridian = float(middle) if grid.crs and grid.crs.geographic else None
        to_pixels = GridMap(Affine.identity(), self.crs, grid.affine, str(grid.crs), meridian)
        if grid.crs != self.crs:
            near = shapely.segmentize(near, pad / 16)  # straight edges curve in another CRS
        return shapely.transform(near, lambda points: np.column_stack(to_pixels(*points.T)))


def read_polygons(url: str, layer: str | None = None, layer_option: str | None = None) -> Polygons:
    """Read the polygons of a vector file.

    Parameters
    ----------
    url
        GeoJSON, a GeoPackage or a shapefile, or a zip with one. A remote shapefile must be zipped.
    layer
        The layer to read, in a file that has several.
    layer_option
        The option that chooses a layer, for the error, if the command has one.
    """
    meta, shapes, fields = _read_features(urls.normalise(url), layer, layer_option)
    url = shown(urls.normalise(url))
    geometries = shapely.from_wkb(shapes, on_invalid="ignore")
    geometries[shapely.is_missing(geometries)] = shapely.Polygon()
    if not (np.abs(shapely.get_coordinates(geometries)) < 1e10).all():
        raise InputError(f"{url} has a corner that is no place on Earth; correct it, or remove it")
    geometries = only_areas(shapely.make_valid(geometries))
    if shapely.is_empty(geometries).all():
        raise InputError(f"{url} holds no polygons; buffer points or lines into areas first")
    if not _is_on_earth(meta["crs"]):
        raise InputError(f"{url} has no CRS that places it on Earth; save it with one")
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


def _is_on_earth(crs: str | None) -> bool:
    """Tell whether a CRS can be converted to degrees. That of a drawing from CAD cannot."""
    try:
        return bool(pyproj.Transformer.from_crs(crs, "EPSG:4326"))
    except pyproj.exceptions.ProjError:
        return False


def _read_features(
    url: str, layer: str | None, layer_option: str | None
) -> tuple[dict[str, Any], Any, Any]:
    import pyogrio

    if not urls.exists(url):
        raise InputError(f"{shown(url)} does not exist")
    try:
        with warnings.catch_warnings(action="ignore"):
            sources = _vector_sources(url)
            layers = {
                name: (source, index)
                for source in sources
                for index, (name, kind) in enumerate(pyogrio.list_layers(source))
                if _may_hold_areas(kind)
            }
            if (layer is None and len(layers) > 1) or layer not in (None, *layers):
                remedy = f"choose one with {layer_option}" if layer_option else "save one alone"
                raise InputError(
                    f"{shown(url)} has the polygon layers {', '.join(layers)}; {remedy}"
                )
            source, index = layers[layer] if layer else next(iter(layers.values()), (sources[0], 0))
            return _read_layer(source, index, shown(url))
    except InputError:
        raise
    except (RuntimeError, ValueError, IndexError, UnboundLocalError) as error:
        # pyogrio raises the last for a .prj file that is not in UTF-8.
        raise InputError(
            f"{shown(url)} cannot be read as GeoJSON, a GeoPackage or a shapefile; a shapefile "
            "needs its .shx, .dbf and .prj files beside it"
        ) from error


def _read_layer(source: str | bytes, index: int, name: str) -> tuple[dict[str, Any], Any, Any]:
    """Read a layer in parts, so that too large a one is refused before it fills the memory."""
    import pyogrio

    shapes, fields, corners = list[bytes | None](), [], 0
    first = MAX_CORNERS if isinstance(source, bytes) else _FIRST_FEATURES
    while True:
        meta, _, part, values = pyogrio.raw.read(
            source,
            layer=index,
            skip_features=len(shapes),
            max_features=(count := first + 2 * len(shapes)),
            force_2d=True,
            datetime_as_string=True,
        )
        sizes = [len(shape or b"") // 16 for shape in (() if part is None else part)]
        _check_corners(name, corners := corners + sum(sizes), max(sizes, default=0))
        shapes += [*part] if sizes else []
        fields.append(values)
        if len(sizes) < count:
            return (
                meta,
                np.array(shapes, object),
                list(map(np.concatenate, zip(*fields, strict=True))),
            )


def _check_corners(name: str, total: int = 0, most: int = 0) -> None:
    for count, limit, where in (
        (most, MAX_FEATURE_CORNERS, "one feature"),
        (total, MAX_CORNERS, "all"),
    ):
        if count > limit:
            raise InputError(
                f"{name} is over the limit of {limit:,} corners in {where}; {_SIMPLIFY}"
            )


def _vector_sources(url: str) -> list[str | bytes]:
    """List what pyogrio is to open: the file, or each vector file in any folder of a zip."""
    name = urls.basename(url).lower()
    if name.endswith("json"):
        text = read_text(url, MAX_JSON_BYTES).strip()
        # GDAL needs about 1 kB for each corner of a feature, so they are counted first.
        starts = [0, *(found.start() for found in re.finditer('"coordinates"', text)), len(text)]
        corners = [text.count("[", *span) for span in pairwise(starts)]
        _check_corners(shown(url), sum(corners), max(corners))
        return [text.encode()]
    if name.endswith(".zip") and (members := vector_members(url)):
        # The braces tell GDAL where the zip's own path ends.
        return [f"/vsizip/{{{local_copy(url)}}}{member.rpartition('!')[2]}" for member in members]
    return [url if urls.is_local(url) else urls.read_bytes(url)]


def vector_members(url: str) -> list[str]:
    """List the URLs of the vector files in a zip."""
    members = [split_query(member)[0] for member in archive_members(url) or []]
    return [member for member in members if member.lower().endswith(VECTOR_ENDINGS)]


def _may_hold_areas(kind: str | None) -> bool:
    return kind is not None and "Point" not in kind and "Line" not in kind


def _plain(values: np.ndarray, dtype: str) -> list[Any]:
    # pyogrio turns integers into floats where a column has nulls.
    cast = int if dtype.startswith("int") else bool if dtype == "bool" else lambda value: value
    items = [item.tolist() if isinstance(item, np.ndarray) else item for item in values.tolist()]
    return [None if item is None or item != item else cast(item) for item in items]


def only_areas(geometries: np.ndarray) -> np.ndarray:
    """Remove the points and lines from the geometries."""
    kinds = shapely.GeometryType.POLYGON, shapely.GeometryType.MULTIPOLYGON
    for index in np.flatnonzero(~np.isin(shapely.get_type_id(geometries), kinds)):
        parts = shapely.get_parts(shapely.get_parts(geometries[index]))
        areas = parts[shapely.get_type_id(parts) == kinds[0]]
        geometries[index] = shapely.union_all(areas) if areas.size else shapely.Polygon()
    return geometries


def polygons_on_grid(url: str, grid: GeoBox, tile: int) -> da.Array:
    """Mark the pixels whose centres are in any of a file's polygons. There may be none."""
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
