"""The ground that a map shows: a north-up grid with one pixel for each of the picture's."""

import math

import numpy as np
import shapely
import shapely.ops
from affine import Affine
from odc.geo.geobox import GeoBox

from thermotile.analysis.zonal.read_zones import Zones
from thermotile.kernels import warping
from thermotile.report.colour_scales import round_ticks
from thermotile.report.ground import DEGREES, measure

_MOST_TURN, _MOST_SKEW, _MOST_STRETCH = 5.0, 1.0, 0.01
"""Degrees, degrees and a share. A CRS that distorts more at the map's centre is replaced."""
_FLATTEST, _TALLEST = 0.3, 1.15
"""Limits of the map's height, as a share of its width."""


def frame_around(area: Zones, width: int, margin: float = 0.0) -> GeoBox:
    """Make a north-up grid that holds some shapes.

    It keeps their CRS where that shows true shapes with north up, as UTM does. In place of
    longitude and latitude or a sinusoidal grid, it takes an equal-area projection centred on them.

    Parameters
    ----------
    area
        The shapes.
    width
        The grid's width, in pixels.
    margin
        Room to leave on each side, as a share of the shapes' extent.
    """
    grid = _around(area, width, margin)
    if (ground := measure(grid)) is None:
        return grid
    stretch = ground.width / ground.height * grid.height / grid.width
    is_true = abs(ground.north) < _MOST_TURN and ground.skew < _MOST_SKEW
    if is_true and abs(stretch - 1) < _MOST_STRETCH:
        return grid
    lon, lat = ground.centre
    local = f"+proj=laea +lon_0={lon:.4f} +lat_0={lat:.4f} +datum=WGS84"
    return _around(area.in_crs(local), width, margin)


def frame_zones(zones: Zones, width: int, margin: float = 0.04) -> GeoBox:
    """Do as `frame_around`, for zones that may lie on both sides of 180 degrees."""
    degrees = Zones([], shapely.envelope(zones.shapes), zones.crs).in_crs(DEGREES).shapes
    lon = shapely.get_coordinates(degrees)[:, 0]
    if np.ptp(lon) > 180 > np.ptp(lon % 360):
        west, east = (lon % 360).min(), (lon % 360).max()
        zones = zones.in_crs(f"+proj=eqc +lon_0={(west + east) / 2:.4f} +datum=WGS84")
    return frame_around(zones, width, margin)


def _around(area: Zones, width: int, margin: float) -> GeoBox:
    points = shapely.get_coordinates(area.shapes)
    points = points[np.isfinite(points).all(axis=1)]
    (west, south), (east, north) = points.min(axis=0), points.max(axis=0)
    pad = 2 * margin * max(east - west, north - south)
    across, down = east - west + pad, north - south + pad
    size = max(across, down / _TALLEST) / width
    height = math.ceil(max(down / size, _FLATTEST * width) - 1e-6)
    corner = (west + east - size * width) / 2, (south + north + size * height) / 2
    return GeoBox(
        (height, width), Affine.translation(*corner) @ Affine.scale(size, -size), area.crs
    )


def label_point(shape: shapely.Geometry) -> shapely.Point:
    """Find a point well inside the largest part of a shape."""
    largest = max(shapely.get_parts(shape), key=lambda part: part.area)
    centre = largest.centroid
    if largest.contains(centre.buffer(math.sqrt(largest.area) / 5)):
        return centre
    return shapely.ops.polylabel(largest, math.sqrt(largest.area) / 20)


def edge_ticks(grid: GeoBox, edge: str, room: float) -> list[tuple[float, str]]:
    """Find round longitudes along the `bottom` edge, or latitudes along the `left` one.

    Each has its share of the way from the left or the top, and its label. There are about `room`
    at most, and none if the edge turns back or leaves the Earth.
    """
    shares, is_bottom = np.linspace(0, 1, 65), edge == "bottom"
    columns, rows = (shares, np.ones(65)) if is_bottom else (np.zeros(65), shares)
    points = warping.through(grid.affine, columns * grid.width, rows * grid.height)
    lon, lat = warping.reproject(*points, str(grid.crs), DEGREES)
    rising = np.unwrap(lon, period=360) if is_bottom else -lat
    if not (np.diff(rising) > 0).all():
        return []
    values = round_ticks(rising[0], rising[-1], max(3, round(room)))
    decimals = max(
        (len(f"{value:.7f}".rstrip("0").partition(".")[2]) for value in values), default=0
    )
    ticks = []
    for value in values:
        degrees = (value + 180) % 360 - 180 if is_bottom else -value
        side = ("EW" if is_bottom else "NS")[degrees < 0] * (abs(degrees) % 180 > 1e-9)
        if 0.04 < (share := float(np.interp(value, rising, shares))) < 0.96:
            ticks.append((share, f"{abs(degrees):.{decimals}f}°{side}"))
    return ticks
