"""The area that a command is limited to: a box, or the polygons of a file."""

import hashlib
from dataclasses import dataclass
from functools import cached_property, lru_cache

import dask.array as da
import numpy as np
import pyproj
import shapely
from odc.geo.geobox import GeoBox
from shapely import affinity

from thermotile.errors import OPTION, InputError, UsageError
from thermotile.options.groups import AreaOptions
from thermotile.readers.ancillary.on_grid import Inside, Polygons, read_polygons
from thermotile.readers.crop import OutsideBoxError, box_window, covering_window
from thermotile.tiling import Out, from_reader
from thermotile_store import urls
from thermotile_store.boxes import Box, box_shape
from thermotile_store.grid import Window


@dataclass(frozen=True, eq=False)
class Area:
    """A box in degrees, and the polygons inside it if only they are wanted."""

    box: Box
    polygons: Polygons | None = None

    @property
    def is_outline(self) -> bool:
        return self.polygons is not None

    @property
    def key(self) -> str | Box:
        """A value that is equal for equal areas."""
        if self.polygons is None:
            return self.box
        shapes = b"".join(shapely.to_wkb(self.polygons.geometries))
        return hashlib.sha256(self.polygons.crs.encode() + shapes).hexdigest()

    @cached_property
    def shape(self) -> shapely.Geometry:
        """The area in longitude and latitude, cut at the antimeridian."""
        return box_shape(self.box) if self.polygons is None else _in_degrees(self.polygons)

    def in_pixels(self, grid: GeoBox) -> np.ndarray:
        """Give the polygons that lie near the grid, in its pixel positions."""
        assert self.polygons is not None
        if grid.crs is None:
            raise InputError(f"{OPTION.aoi} needs a place on Earth, and the scene has no CRS")
        shapes = self.polygons.in_pixels(grid)
        return shapes[~shapely.is_empty(shapes)]

    def window(self, grid: GeoBox) -> Window:
        """Find the smallest window that holds the area's part of the grid."""
        if self.polygons is None:
            return box_window(grid, self.box)
        parts = shapely.intersection(self.in_pixels(grid), shapely.box(0, 0, *grid.shape.xy))
        corners = shapely.get_coordinates(parts[shapely.area(parts) > 0])
        window = covering_window(grid, *(grid.affine @ tuple(corners.T))) if corners.size else None
        if window is None:
            raise OutsideBoxError(f"the scene lies outside {OPTION.aoi}")
        return window

    def inside(self, grid: GeoBox, tile: int) -> da.Array:
        """Tell lazily, as (y, x), whether each pixel's centre is in the polygons."""
        return from_reader(Inside(self.in_pixels(grid)), grid.shape.yx, tile, [Out(bool)])[0]


def area_of(options: AreaOptions) -> Area | None:
    """Read the area that the options ask for, if any. Raises UsageError for a bad file."""
    if options.aoi is None:
        return None if options.bbox is None else Area(options.bbox)
    url = urls.normalise(options.aoi)
    try:
        return _read_area(url, urls.stamp_of(url) if urls.exists(url) else "")
    except InputError as error:
        raise UsageError(f"{OPTION.aoi}: {error}") from None


@lru_cache(maxsize=4)
def _read_area(url: str, stamp: str) -> Area:
    read = read_polygons(url)
    polygons = Polygons(read.geometries[~shapely.is_empty(read.geometries)], {}, read.crs)
    return Area(_bounds(_in_degrees(polygons)), polygons)


def _in_degrees(polygons: Polygons) -> shapely.Geometry:
    to_degrees = pyproj.Transformer.from_crs(polygons.crs, "EPSG:4326", always_xy=True)

    def project(points: np.ndarray) -> np.ndarray:
        lon, lat = to_degrees.transform(*points.T)
        if not np.isfinite(lon + lat).all():
            raise UsageError(f"{OPTION.aoi} does not lie on the Earth; check the file's CRS")
        return np.column_stack([np.unwrap(lon, period=360), lat])

    parts = shapely.get_parts(polygons.geometries)
    dense = shapely.segmentize(parts, shapely.length(parts) / 200)
    try:
        whole = shapely.union_all(
            [shapely.make_valid(shapely.transform(p, project)) for p in dense]
        )
    except shapely.errors.GEOSException:  # a ring ends a whole turn away from its start
        raise UsageError(
            f"{OPTION.aoi} has a polygon that goes round a pole; check the file's CRS, or give "
            f"{OPTION.bbox} instead"
        ) from None
    turns = [affinity.translate(whole, turn) for turn in (-360, 0, 360)]
    return shapely.union_all(shapely.intersection(turns, shapely.box(-180, -90, 180, 90)))


def _bounds(shape: shapely.Geometry) -> Box:
    """Find the narrowest box around a shape. It may cross the antimeridian."""
    west, south, east, north = shape.bounds
    spans = shapely.bounds(shapely.get_parts(shape))[:, ::2]
    spans = spans[np.argsort(spans[:, 0])]
    reached = np.maximum.accumulate(spans[:, 1])
    gaps = spans[1:, 0] - reached[:-1]
    if gaps.size and gaps.max() > 360 - (east - west):
        west, east = spans[gaps.argmax() + 1, 0], reached[gaps.argmax()]
    return float(west), south, float(east), north
