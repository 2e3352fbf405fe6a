"""Named polygons, and the rural reference that they are compared with."""

import os
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
from odc.geo.geobox import GeoBox

from thermotile.errors import OPTION, InputError, UsageError
from thermotile.kernels import warping
from thermotile.readers.ancillary.on_grid import Polygons, only_areas, read_polygons
from thermotile_store import urls

MAX_ZONES = 100_000
_NAME_FIELDS = ("name", "zone", "district", "label", "title")
_NAME_LIKE = re.compile(r"name|naam|navn|nom|nazwa|nimi", re.I)
_ID_LIKE = re.compile(r"id$|code|^(nr|no|num)", re.I)
_DEGREES = "EPSG:4326"


@dataclass(frozen=True)
class Zones:
    names: list[str]
    shapes: np.ndarray
    crs: str
    notes: tuple[str, ...] = ()
    """Caveats from reading the file."""

    def in_crs(self, crs: str) -> "Zones":
        """Reproject the zones. Straight edges curve in another CRS, so long ones are cut up."""
        if crs == self.crs:
            return self
        pieces = np.maximum(shapely.length(self.shapes) / 200, 1e-9)

        def moved(points: np.ndarray) -> np.ndarray:
            return np.column_stack(warping.reproject(points[:, 0], points[:, 1], self.crs, crs))

        return Zones(
            self.names, shapely.transform(shapely.segmentize(self.shapes, pieces), moved), crs
        )

    def within(self, outline: Polygons) -> "Zones":
        """Cut the zones to an outline. Those that lie wholly outside it are dropped."""
        kept = shapely.intersection(self.shapes, _joined(outline, self.crs))
        inside = np.flatnonzero(shapely.area(kept) > 0)
        if not inside.size:
            raise InputError(f"no zone lies in {OPTION.aoi}")
        names = [self.names[index] for index in inside]
        return Zones(names, only_areas(kept[inside]), self.crs, self.notes)

    def on(self, grid: GeoBox) -> dict[int, shapely.Geometry]:
        """Give the zones that touch a grid, by index: whole, in its columns and rows."""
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
        is_whole = np.isfinite(shapely.area(whole)) & shapely.is_valid(whole)
        return dict(zip(touching.tolist(), np.where(is_whole, whole, near[touching]), strict=True))


def read_zones(url: str, field: str | None, layer: str | None) -> Zones:
    """Read named polygons. Those of one name are joined into one zone.

    Parameters
    ----------
    url
        A vector file.
    field
        The field of names. By default it is one that tells the polygons apart.
    layer
        The layer to read, in a file that has several.
    """
    found, notes = read_polygons(url, layer, OPTION.zones_layer), []
    if len(found.geometries) > MAX_ZONES:
        raise InputError(
            f"{urls.redact(url)} is over the limit of {MAX_ZONES:,} zones; split it into parts"
        )
    fields = {name.casefold(): name for name in found.attributes}
    if field and field.casefold() not in fields:
        known = ", ".join(found.attributes) or "none"
        raise UsageError(f"{urls.redact(url)} has no field {field!r}; its fields are {known}")
    chosen = fields[field.casefold()] if field else _name_field(found.attributes)
    members: dict[str, list[shapely.Geometry]] = {}
    for index, shape in enumerate(found.geometries):
        name = _name(found.attributes[chosen][index]) if chosen else ""
        members.setdefault(name or f"zone {index + 1}", []).append(shape)
    if joined := [name for name, shapes in members.items() if len(shapes) > 1]:
        notes.append(
            f"Polygons with the same {chosen} are joined into one zone: {_some(joined)}. "
            f"{OPTION.name_field} chooses another field."
        )
    shapes = [
        parts[0] if len(parts) == 1 else shapely.union_all(parts) for parts in members.values()
    ]
    return Zones(list(members), np.array(shapes, object), found.crs, tuple(notes))


def _name(value: Any) -> str:
    whole = isinstance(value, float) and value.is_integer()
    return "" if value is None else " ".join(str(int(value) if whole else value).split())


def _name_field(attributes: dict[str, list[Any]]) -> str | None:
    """Choose the field that tells the polygons apart. A name is better than a code."""
    distinct = {field: len(set(map(_name, values)) - {""}) for field, values in attributes.items()}
    size = len(next(iter(attributes.values()), []))
    by_key = {field.casefold(): field for field in attributes if distinct[field]}
    usual = [by_key[key] for key in _NAME_FIELDS if key in by_key]
    for field in usual:
        if distinct[field] > (1 if field.casefold() == "name" else size / 2):
            return field
    texts = [f for f in by_key.values() if any(isinstance(value, str) for value in attributes[f])]
    if telling := [field for field in texts if distinct[field] > 1 or size == 1]:
        return max(telling, key=lambda field: (distinct[field], bool(_NAME_LIKE.search(field))))
    numbers = [f for f in by_key.values() if _ID_LIKE.search(f) and distinct[f] == size]
    return next(iter(usual + numbers), None)


def _some(names: list[str]) -> str:
    return ", ".join(names[:12]) + ", ..." * (len(names) > 12)


def rural_zone(zones: Zones, rural: str) -> tuple[shapely.Geometry, str]:
    """Find the zone of this name, or else join the polygons of this file.

    Returns the shape in the zones' CRS, and its name.
    """
    named = [i for i, name in enumerate(zones.names) if name == _name(rural)]
    named = named or [
        i for i, n in enumerate(zones.names) if n.casefold() == _name(rural).casefold()
    ]
    if named:
        return shapely.union_all(zones.shapes[named]), zones.names[named[0]]
    if not (os.path.splitext(rural)[1] and urls.exists(urls.normalise(rural))):
        raise UsageError(
            f"{OPTION.rural} {rural!r} is neither a file nor a zone; the zones are "
            f"{_some(zones.names)}"
        )
    return _joined(read_polygons(rural), zones.crs), f"the polygons of {urls.basename(rural)}"


def _joined(polygons: Polygons, crs: str) -> shapely.Geometry:
    shapes = Zones([], polygons.geometries, polygons.crs).in_crs(crs).shapes
    return shapely.union_all(shapely.make_valid(shapes))


def ring_around(zones: Zones, inner: float, outer: float) -> shapely.Geometry:
    """Outline the ground from `inner` to `outer` metres beyond all the zones, in their CRS."""
    whole = Zones([], np.array([shapely.union_all(zones.shapes)]), zones.crs)
    middle = whole.in_crs(_DEGREES).shapes[0].representative_point()
    local = f"+proj=aeqd +lon_0={middle.x!r} +lat_0={middle.y!r} +datum=WGS84"
    city = shapely.make_valid(whole.in_crs(local).shapes[0])
    ring = city.buffer(outer, quad_segs=32) - city.buffer(inner, quad_segs=32)
    return Zones([], np.array([ring]), local).in_crs(zones.crs).shapes[0]
