"""The size of a scene's pixels on the ground, and the direction in which shadows fall."""

import math

import numpy as np
import pyproj

from thermotile.kernels import warping
from thermotile.scene import Scene, bands_of, grid_of
from thermotile.steps.output_grid import is_swath, pixel_metres
from thermotile.steps.sun_geometry import centre_of, with_sun_position
from thermotile.tiling import compute

LOWEST_SUN = 5.0
"""Degrees of elevation, below which the tests treat a scene as a night scene."""

_EARTH = pyproj.Geod(ellps="WGS84")


def pixel_size(scene: Scene, fit: bool) -> tuple[float, float] | None:
    """Find the metres from row to row and from column to column, at the scene's centre.

    Gives None if the scene has no CRS, no latitudes and no stated resolution. Without `fit`, a
    swath's latitudes are not read.
    """
    grid = grid_of(scene)
    if grid.crs is not None:
        columns, rows = np.array([0, 0, 1]) + grid.width / 2, np.array([0, 1, 0]) + grid.height / 2
        places = warping.through(grid.affine, columns, rows)
        lon, lat = warping.reproject(*places, str(grid.crs), "EPSG:4326")
        down, across = _EARTH.inv(lon[[0, 0]], lat[[0, 0]], lon[1:], lat[1:])[2].tolist()
        # A map that is true to scale within 1%, such as UTM, keeps its own metres.
        nominal = pixel_metres(grid)
        if not down * across > 0 or np.allclose([down, across], nominal, rtol=0.01):
            down = across = nominal
    elif is_swath(scene):
        down, across = _swath_pixel_size(scene) if fit else (1000.0, 1000.0)
    else:
        down = across = min((b.resolution for b in bands_of(scene) if b.resolution > 0), default=0)
    return (down, across) if down * across > 0 else None


def _swath_pixel_size(scene: Scene) -> tuple[float, float]:
    """Take the median spacing of the pixels in a few scan lines. If it is unknown, take 1 km."""
    top = max(grid_of(scene).height // 2 - 16, 0)
    lon, lat = compute(*(scene[name].data[top : top + 32] for name in ("longitude", "latitude")))
    sizes = []
    for x, y in ((lon, lat), (lon.T, lat.T)):
        steps = _EARTH.inv(x[1:], y[1:], x[:-1], y[:-1])[2]
        sizes.append(float(np.median(steps[steps > 0])) if (steps > 0).any() else math.nan)
    known = [size for size in sizes if size > 0] or [1000.0]
    down, across = (size if size > 0 else known[0] for size in sizes)
    return down, across


def is_night(scene: Scene) -> bool:
    """Tell whether the sun is known to be too low for reflectance."""
    return bool(with_sun_position(scene).attrs.get("sun_elevation", 90) < LOWEST_SUN)


def shadow_step(scene: Scene) -> tuple[float, float] | None:
    """Find the rows and columns from a cloud to its shadow, for each metre of its height.

    Gives None at night, and if the scene has no CRS or the sun's position is not known.
    """
    sun, centre, grid = with_sun_position(scene).attrs, centre_of(scene), grid_of(scene)
    if centre is None or "sun_azimuth" not in sun or sun.get("sun_elevation", 0) < LOWEST_SUN:
        return None
    end = _EARTH.fwd(centre[1], centre[0], sun["sun_azimuth"] + 180, 100.0)
    lon, lat = np.array([centre[1], end[0]]), np.array([centre[0], end[1]])
    lon[1] = warping.near_longitude(lon[1:], lon[0])[0]
    columns, rows = warping.through(
        ~grid.affine, *warping.reproject(lon, lat, "EPSG:4326", str(grid.crs))
    )
    scale = 1 / (100.0 * math.tan(math.radians(min(sun["sun_elevation"], 89.0))))
    return float(rows[1] - rows[0]) * scale, float(columns[1] - columns[0]) * scale
