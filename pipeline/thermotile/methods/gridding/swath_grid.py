"""The map on which a swath is laid."""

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

_METRES_A_DEGREE = 111_195.0
_WIDEST_PIXEL = 10
"""At a swath's edge, a pixel is up to this many times its size at nadir."""


@dataclass(frozen=True)
class SwathMap:
    """An endless lattice of square cells, counted from the origin of the CRS."""

    crs: str
    size: float
    meridian: float | None
    """The middle longitude of a map in degrees."""
    limit: float
    """The most cells from a pixel to its neighbour."""

    @property
    def period(self) -> float:
        return 0.0 if self.meridian is None else 360 / self.size

    def cells(self, latitude: np.ndarray, longitude: np.ndarray) -> tuple[np.ndarray, ...]:
        """The `x`, `y` and `squeeze` of `kernels.gridding`."""
        places = longitude.astype(np.float64), latitude.astype(np.float64)
        x, y = warping.reproject(places[0], places[1], "EPSG:4326", self.crs)
        x = np.where(np.isnan(y), np.nan, x)
        if self.meridian is None:
            return x / self.size, -y / self.size, np.ones(x.shape)
        squeeze = np.maximum(np.cos(np.radians(y)), 1e-3)
        return warping.near_longitude(x, self.meridian) / self.size, -y / self.size, squeeze

    def window(self, extents: np.ndarray) -> Window:
        """The cells within (n, 4) tops, bottoms, lefts and rights."""
        if np.isnan(extents).all():
            raise InputError(
                f"no pixel of the swath has a place on this map; choose another {OPTION.crs}"
            )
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


def sample_places(scene: Scene) -> np.ndarray:
    """(2, n) latitudes and longitudes from all over the swath."""
    if "swath_places" in scene.attrs:
        return np.array(scene.attrs["swath_places"])
    rows, columns = (slice(None, None, max(1, size // 32)) for size in grid_of(scene).shape)
    places = np.array([collect(scene[n][rows, columns]).ravel() for n in ("latitude", "longitude")])
    if not (known := np.isfinite(places).all(axis=0)).any():
        raise InputError("no pixel has a latitude and longitude, so the swath has no place")
    return np.asarray(places[:, known], float)


def choose_map(scene: Scene, crs: str | None, resolution: float | None) -> SwathMap:
    latitude, longitude = sample_places(scene)
    if crs is None:
        polar = np.abs(latitude).min() > 50 and np.abs(latitude).max() > 80
        crs = "EPSG:4326" if not polar else "EPSG:3413" if latitude[0] > 0 else "EPSG:3031"
    system, meridian = pyproj.CRS(crs), None
    nadir = _nadir_metres(scene) / system.axis_info[0].unit_conversion_factor
    if system.is_geographic:
        nadir, meridian = _nadir_metres(scene) / _METRES_A_DEGREE, _meridian(longitude)
        if resolution and resolution > 10:
            raise InputError(
                f"{OPTION.resolution} {resolution:g} is in degrees here; give a {OPTION.crs} in m"
            )
    # A round number of cells to a degree closes the map round the Earth.
    usual = 1 / float(f"{1 / nadir:.1g}") if system.is_geographic else float(f"{nadir:.2g}")
    size = resolution or usual
    return SwathMap(crs, size, meridian, max(_WIDEST_PIXEL * nadir / size, 1.0))


def _meridian(longitude: np.ndarray) -> float:
    """The middle longitude, of a map that starts east of -180; 0 for the whole Earth."""
    ordered = np.sort(longitude % 360)
    gaps = np.diff(ordered, append=ordered[0] + 360)
    if gaps.max() < 90:
        return 0.0
    west = (ordered[(gaps.argmax() + 1) % len(ordered)] + 180) % 360 - 180
    return float(round(west + (360 - gaps.max()) / 2))


def _nadir_metres(scene: Scene) -> float:
    if known := [band.resolution for band in bands_of(scene) if band.resolution > 0]:
        return max(known)
    middle = grid_of(scene).width // 2
    column = (collect(scene[name][:256, middle]) for name in ("latitude", "longitude"))
    vectors = geolocation.unit_vectors(*column)
    steps = geolocation.distance(vectors[:, 1:], vectors[:, :-1])
    if not (steps > 0).any():
        raise InputError(f"the size of the swath's pixels is not known; give {OPTION.sensor}")
    return float(steps[steps > 0].mean())
