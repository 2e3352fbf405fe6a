"""Where on Earth a grid's pixels lie, as GeoJSON."""

import json
from typing import Any

import numpy as np
import pyproj
import shapely
from odc.geo.geobox import GeoBox
from shapely import affinity


def outline(has_data: np.ndarray, origin: tuple[int, int] = (0, 0)) -> np.ndarray:
    """(n, 2) columns and rows of the corners of the convex hull of a tile's True pixels."""
    rows = np.flatnonzero(has_data.any(axis=1))
    first = has_data.argmax(axis=1)[rows]
    last = has_data.shape[1] - has_data[:, ::-1].argmax(axis=1)[rows]
    corners = [np.c_[x + origin[1], y + origin[0]] for x in (first, last) for y in (rows, rows + 1)]
    return hull(np.concatenate(corners))


def hull(points: np.ndarray) -> np.ndarray:
    if len(points) < 3:
        return points
    return np.asarray(shapely.get_coordinates(shapely.LineString(points).convex_hull))


def footprint(grid: GeoBox, corners: np.ndarray) -> tuple[dict[str, Any], list[float]] | None:
    """The geometry and box of an `outline`, split at the antimeridian as RFC 7946 asks.

    With no corners it is that of the whole grid; with no CRS there is none.
    """
    if grid.crs is None:
        return None
    area = (
        shapely.Polygon(corners) if len(corners) > 3 else shapely.box(0, 0, grid.width, grid.height)
    )
    area = area.simplify(max(grid.shape) / 2000).segmentize(max(grid.shape) / 8)
    to_degrees = pyproj.Transformer.from_crs(grid.crs.wkt, "EPSG:4326", always_xy=True)
    lon, lat = to_degrees.transform(*(grid.affine @ tuple(shapely.get_coordinates(area).T)))
    on_earth = np.isfinite(lon) & np.isfinite(lat)
    if on_earth.sum() < 4:
        return None
    lon, lat = np.unwrap(lon[on_earth], period=360), np.clip(lat[on_earth], -90, 90)
    ring = list(zip(lon, lat, strict=True))
    if abs(lon[-1] - lon[0]) > 180:  # the outline goes round a pole
        pole = np.copysign(90, lat.mean())
        ring += [(lon[-1], pole), (lon[0], pole)]
    unwrapped = shapely.Polygon(ring).buffer(0)
    world = shapely.box(-180, -90, 180, 90)
    pieces = [world & affinity.translate(unwrapped, turn) for turn in (-720, -360, 0, 360, 720)]
    shape = shapely.set_precision(shapely.union_all([p for p in pieces if p.area]), 1e-7)
    if shape.is_empty:
        return None
    parts = [shapely.geometry.polygon.orient(part) for part in shapely.get_parts(shape)]
    west, south, east, north = shape.bounds
    left, _, right, _ = unwrapped.bounds
    if east - west > right - left + 1e-3:
        west, east = (left + 180) % 360 - 180, (right + 180) % 360 - 180
    geometry = parts[0] if len(parts) == 1 else shapely.MultiPolygon(parts)
    return json.loads(shapely.to_geojson(geometry)), [west, south, east, north]
