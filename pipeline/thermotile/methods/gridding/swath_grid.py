"""Choose the CRS, cell size and extent of the map for a swath."""

import math
from dataclasses import dataclass

import numpy as np
import pyproj
from affine import Affine
from odc.geo.geobox import GeoBox

from thermotile.errors import OPTION, InputError
from thermotile.kernels import geolocation, warping
from thermotile.scene import Scene, bands_of, grid_of
from thermotile.tiling import collect
from thermotile_store.grid import Window

_METRES_PER_DEGREE = 111_195.0
_WIDEST_PIXEL = 10
"""At a swath's edge, a pixel is up to this many times its size at nadir."""


@dataclass(frozen=True)
class SwathMap:
    """An unbounded lattice of square cells, counted from the origin of the CRS."""

    crs: str
    size: float
    meridian: float | None
    """The central longitude of a geographic map. None for a projected one."""
    limit: float
    """The greatest distance from a pixel to its neighbour, in cells."""

    @property
    def period(self) -> float:
        return 0.0 if self.meridian is None else 360 / self.size

    def cells(self, latitude: np.ndarray, longitude: np.ndarray) -> tuple[np.ndarray, ...]:
        """Convert positions to the `x`, `y` and `aspect` that the gridding kernels take."""
        places = longitude.astype(np.float64), latitude.astype(np.float64)
        x, y = warping.reproject(places[0], places[1], "EPSG:4326", self.crs)
        x = np.where(np.isnan(y), np.nan, x)
        if self.meridian is None:
            return x / self.size, -y / self.size, np.ones(x.shape)
        aspect = np.maximum(np.cos(np.radians(y)), 1e-3)
        return warping.near_longitude(x, self.meridian) / self.size, -y / self.size, aspect

    def window(self, extents: np.ndarray) -> Window:
        """Find the window of cells that holds all (n, 4) tops, bottoms, lefts and rights."""
        if np.isnan(extents).all():
            raise InputError(f"no pixel of the swath lies on this map; choose another {OPTION.crs}")
        (top, left), (bottom, right) = np.nanmin(extents[:, ::2], 0), np.nanmax(extents[:, 1::2], 0)
        if self.meridian is not None:
            top, bottom = max(top, -90 / self.size), min(bottom, 90 / self.size)
            left = max(left, (self.meridian - 180) / self.size)
            right = min(right, (self.meridian + 180) / self.size)
        rows, columns = (
            slice(math.floor(low + 1e-6), math.ceil(high - 1e-6))
            for low, high in ((top, bottom), (left, right))
        )
        return rows, columns

    def grid(self, window: Window) -> GeoBox:
        rows, columns = window
        corner = Affine.translation(columns.start, rows.start)
        shape = rows.stop - rows.start, columns.stop - columns.start
        return GeoBox(shape, Affine.scale(self.size, -self.size) @ corner, self.crs)


def sample_positions(scene: Scene) -> np.ndarray:
    """Sample (2, n) latitudes and longitudes from all over the swath."""
    if "swath_places" in scene.attrs:
        return np.array(scene.attrs["swath_places"])
    rows, columns = (slice(None, None, max(1, size // 32)) for size in grid_of(scene).shape)
    places = np.array([collect(scene[n][rows, columns]).ravel() for n in ("latitude", "longitude")])
    if not (known := np.isfinite(places).all(axis=0)).any():
        raise InputError("no pixel has a latitude and longitude, so the swath cannot be mapped")
    return np.asarray(places[:, known], float)


def choose_map(scene: Scene, crs: str | None, resolution: float | None) -> SwathMap:
    """Choose the map for a swath.

    By default it is geographic, or polar stereographic near a pole, and its cells are about as
    large as a pixel at nadir.
    """
    latitude, longitude = sample_positions(scene)
    if crs is None:
        polar = np.abs(latitude).min() > 50 and np.abs(latitude).max() > 80
        crs = "EPSG:4326" if not polar else "EPSG:3413" if latitude[0] > 0 else "EPSG:3031"
    system, meridian = pyproj.CRS(crs), None
    nadir = _nadir_metres(scene) / system.axis_info[0].unit_conversion_factor
    if system.is_geographic:
        nadir, meridian = _nadir_metres(scene) / _METRES_PER_DEGREE, _central_longitude(longitude)
        if resolution and resolution > 10:
            raise InputError(
                f"{OPTION.resolution} {resolution:g} is in degrees here; give a {OPTION.crs} in m"
            )
    # A whole number of cells per degree lets the map close around the Earth.
    default = 1 / float(f"{1 / nadir:.1g}") if system.is_geographic else float(f"{nadir:.2g}")
    size = resolution or default
    return SwathMap(crs, size, meridian, max(_WIDEST_PIXEL * nadir / size, 1.0))


def _central_longitude(longitude: np.ndarray) -> float:
    """Find the central longitude of a map that starts east of -180. It is 0 for a global map."""
    ordered = np.sort(longitude % 360)
    gaps = np.diff(ordered, append=ordered[0] + 360)
    if gaps.max() < 90:
        return 0.0
    west = (ordered[(gaps.argmax() + 1) % len(ordered)] + 180) % 360 - 180
    return float(round(west + (360 - gaps.max()) / 2))


def _nadir_metres(scene: Scene) -> float:
    """Find the pixel size at nadir, from the bands or else from the spacing of the lines."""
    if known := [band.resolution for band in bands_of(scene) if band.resolution > 0]:
        return max(known)
    middle = grid_of(scene).width // 2
    column = (collect(scene[name][:256, middle]) for name in ("latitude", "longitude"))
    vectors = geolocation.unit_vectors(*column)
    steps = geolocation.distance(vectors[:, 1:], vectors[:, :-1])
    if not (steps > 0).any():
        raise InputError(f"the size of the swath's pixels is not known; give {OPTION.sensor}")
    return float(steps[steps > 0].mean())
