"""The sun's angle to the ground at each pixel of a scene, from a DEM in any CRS."""

from dataclasses import dataclass
from functools import partial
from typing import Self

import dask.array as da
import numpy as np
import pyproj
from odc.geo.geobox import GeoBox

from thermotile.errors import OPTION, InputError, NotApplicableError
from thermotile.files.archives import shown
from thermotile.kernels import warping
from thermotile.methods.terrain import kernels as terrain
from thermotile.options.values import HeightUnit
from thermotile.readers.ancillary.contents import HEIGHTS
from thermotile.readers.ancillary.on_grid import raster_on_grid
from thermotile.readers.ancillary.raster_band import RasterBand, band_unit, find_band
from thermotile.scene import Scene, grid_of, tile_of
from thermotile.steps.conversions import LOWEST_SUN
from thermotile.tiling import Out, map_tiles
from thermotile_store import urls

METRES = {"m": 1.0, "ft": 0.3048}
_NODES = 65


def sun_angles(scene: Scene) -> tuple[float, float]:
    """Give the sun's zenith and azimuth, or raise an error that names what is missing."""
    if lacking := [name for name in ("elevation", "azimuth") if f"sun_{name}" not in scene.attrs]:
        raise NotApplicableError(
            f"terrain correction needs the sun's {' and '.join(lacking)}; give "
            + " and ".join(OPTION[f"sun_{name}"] for name in lacking)
        )
    if (elevation := scene.attrs["sun_elevation"]) < LOWEST_SUN:
        raise NotApplicableError(
            f"terrain correction needs daylight, and the sun's elevation is {elevation:.1f} degrees"
        )
    return 90.0 - elevation, scene.attrs["sun_azimuth"]


def find_heights(dem: str) -> RasterBand:
    """Find the band of heights in a DEM's file, or raise an InputError that says what it holds."""
    if not urls.exists(dem):
        raise InputError(f"the DEM {urls.redact(dem)} does not exist")
    return find_band(dem, HEIGHTS)


def height_unit(dem: str | RasterBand) -> HeightUnit | None:
    """Read the unit that a DEM states, for its band or as its vertical CRS.

    None leaves metres to be assumed. That is not safe on a map in feet, where this raises.
    """
    band = find_heights(dem) if isinstance(dem, str) else dem
    with band.open() as dataset:
        axes = pyproj.CRS(dataset.crs.to_wkt()).axis_info if dataset.crs else []
        vertical = axes[2].unit_name if len(axes) > 2 else ""
        stated = (band_unit(dataset, band.number) or vertical).lower()
    if any(word in stated for word in ("ft", "foot", "feet")):
        return "ft"
    if stated == "m" or stated.startswith("met"):
        return "m"
    if axes and "foot" in axes[0].unit_name.lower():
        raise InputError(
            f"the map of {shown(band.url)} is in feet, and the file does not state the unit of "
            f"its heights; give {OPTION.dem_unit} ft or {OPTION.dem_unit} m"
        )
    return None


def illumination(scene: Scene, dem: RasterBand, unit: HeightUnit) -> da.Array:
    """Compute the (y, x) cosine of the angle of incidence; NaN where the DEM has no height."""
    grid = grid_of(scene)
    if grid.crs is None:
        raise NotApplicableError(
            "terrain correction needs a scene on a map, and this one has no CRS; give "
            f"{OPTION.source_crs}, or rectify or grid it first"
        )
    heights = raster_on_grid(dem, grid, tile_of(scene), "cubic")
    kernel = partial(_incidence_cosine, _Compass.of(grid), METRES[unit], sun_angles(scene))
    return map_tiles(kernel, heights, out=[Out()], halo=1, origin=True)[0]


@dataclass(frozen=True, eq=False)
class _Compass:
    """The columns and rows in one metre to true east and north, in any projection or rotation."""

    shape: tuple[int, int]
    nodes: np.ndarray
    """Has the shape (east or north, column or row, node, node)."""

    @classmethod
    def of(cls, grid: GeoBox) -> Self:
        columns, rows = np.meshgrid(*(np.linspace(0.5, n - 0.5, _NODES) for n in grid.shape[::-1]))

        def place(right: float, down: float) -> tuple[np.ndarray, np.ndarray]:
            points = warping.through(grid.affine, columns + right, rows + down)
            return warping.reproject(*points, str(grid.crs), "EPSG:4326")

        here, steps = place(0, 0), []
        for there in (place(0.25, 0), place(0, 0.25)):
            bearing, _, metres = pyproj.Geod(ellps="WGS84").inv(*here, *there)
            bearing = np.radians(bearing)
            steps.append(4 * metres * np.array([np.sin(bearing), np.cos(bearing)]))
        (a, b), (c, d) = steps
        inverse = np.array([[d, -b], [-c, a]]) / (a * d - b * c)
        return cls((grid.height, grid.width), inverse.astype(np.float32))

    def at(self, origin: tuple[int, int], shape: tuple[int, ...]) -> np.ndarray:
        values = self.nodes
        for axis, first, count, size in zip((2, 3), origin, shape, self.shape, strict=True):
            place = (first + np.arange(count)) * (_NODES - 1) / max(size - 1, 1)
            below = np.clip(place.astype(int), 0, _NODES - 2)
            share = (place - below).astype(np.float32).reshape(-1, *[1] * (3 - axis))
            values = values.take(below, axis) * (1 - share) + values.take(below + 1, axis) * share
        return values


def _incidence_cosine(
    compass: _Compass,
    metres: float,
    sun: tuple[float, float],
    heights: np.ndarray,
    origin: tuple[int, int],
) -> np.ndarray:
    heights = terrain.in_metres(heights, metres)
    east, north = (compass.at(origin, heights.shape) * terrain.gradients(heights)).sum(axis=1)
    return terrain.illumination(east, north, *sun)
