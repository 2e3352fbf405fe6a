"""Named polygons, and the rural ground that they are compared with."""

import os
from collections import Counter
from dataclasses import dataclass

import numpy as np
import shapely
from odc.geo.geobox import GeoBox

from thermotile.errors import OPTION, InputError, UsageError
from thermotile.kernels import warping
from thermotile.readers.ancillary.on_grid import Polygons, read_polygons
from thermotile_store import urls

MAX_ZONES = 100_000
_NAME_FIELDS = ("name", "zone", "district", "label", "title", "id")
_DEGREES = "EPSG:4326"


@dataclass(frozen=True)
class Zones:
    names: list[str]
    shapes: np.ndarray
    crs: str

    def in_crs(self, crs: str) -> "Zones":
        """Straight edges curve in another CRS, so long ones are cut up first."""
        if crs == self.crs:
            return self
        pieces = np.maximum(shapely.length(self.shapes) / 200, 1e-9)

        def moved(points: np.ndarray) -> np.ndarray:
            return np.column_stack(warping.reproject(points[:, 0], points[:, 1], self.crs, crs))

        return Zones(
            self.names, shapely.transform(shapely.segmentize(self.shapes, pieces), moved), crs
        )

    def on(self, grid: GeoBox) -> dict[int, shapely.Geometry]:
        """Those that touch a grid, whole, in its columns and rows."""
        near = Polygons(self.shapes, {}, self.crs).in_pixels(grid)
        touching = np.flatnonzero(
            shapely.intersects(near, shapely.box(0, 0, grid.width, grid.height))
        )
        placed = Zones([], self.shapes[touching], self.crs).in_crs(str(grid.crs)).shapes
        middle = warping.through(grid.affine, grid.width / 2, grid.height / 2)[0]

        def pixels(points: np.ndarray) -> np.ndarray:
            x, y = points.T
            x = warping.near_longitude(x, float(middle)) if grid.crs and grid.crs.geographic else x
            return np.column_stack(warping.through(~grid.affine, x, y))

        whole = shapely.transform(placed, pixels)
        # A zone that reaches beyond the projection is known only near the grid.
        sound = np.isfinite(shapely.area(whole)) & shapely.is_valid(whole)
        return dict(zip(touching.tolist(), np.where(sound, whole, near[touching]), strict=True))


def read_zones(url: str, field: str | None, layer: str | None) -> Zones:
    found = read_polygons(url, layer)
    if len(found.geometries) > MAX_ZONES:
        raise InputError(f"{urls.redact(url)} is over the limit of {MAX_ZONES:,} zones")
    fields = {name.casefold(): values for name, values in found.attributes.items()}
    if field and field.casefold() not in fields:
        known = ", ".join(found.attributes) or "none"
        raise UsageError(f"{urls.redact(url)} has no field {field!r}; its fields are {known}")
    texts = [name for name, values in fields.items() if any(isinstance(v, str) for v in values)]
    choices = [field.casefold()] if field else [*_NAME_FIELDS[:-1], *texts, _NAME_FIELDS[-1]]
    values = next(
        (fields[name] for name in choices if name in fields), [None] * len(found.geometries)
    )
    names, seen = [], Counter[str]()
    for number, value in enumerate(values, 1):
        name = f"zone {number}" if value in (None, "") else str(value)
        seen[name] += 1
        names.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    return Zones(names, found.geometries, found.crs)


def rural_zone(zones: Zones, rural: str) -> shapely.Geometry:
    """The zone of this name, or else all the polygons of this file, in the zones' CRS."""
    for names, wanted in (
        (zones.names, rural),
        ([n.casefold() for n in zones.names], rural.casefold()),
    ):
        if wanted in names:
            return zones.shapes[names.index(wanted)]
    if not (os.path.splitext(rural)[1] and urls.exists(urls.normalise(rural))):
        raise UsageError(
            f"{OPTION.rural} {rural!r} is neither a file nor a zone; the zones are "
            f"{', '.join(zones.names[:12])}{', ...' * (len(zones.names) > 12)}"
        )
    found = read_polygons(rural)
    return shapely.union_all(Zones([], found.geometries, found.crs).in_crs(zones.crs).shapes)


def ring_around(zones: Zones, inner: float, outer: float) -> shapely.Geometry:
    """The ground from `inner` to `outer` metres beyond all the zones, in their CRS."""
    whole = Zones([], np.array([shapely.union_all(zones.shapes)]), zones.crs)
    middle = whole.in_crs(_DEGREES).shapes[0].representative_point()
    local = f"+proj=aeqd +lon_0={middle.x!r} +lat_0={middle.y!r} +datum=WGS84"
    city = shapely.make_valid(whole.in_crs(local).shapes[0])
    ring = city.buffer(outer, quad_segs=32) - city.buffer(inner, quad_segs=32)
    return Zones([], np.array([ring]), local).in_crs(zones.crs).shapes[0]
