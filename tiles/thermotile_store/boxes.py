"""Boxes in degrees, as STAC has them: west beyond east crosses the antimeridian."""

import math
from collections.abc import Sequence
from typing import Any

Box = tuple[float, float, float, float]


def parse_box(box: str | Sequence[float]) -> Box:
    """`W,S,E,N` as text or numbers. ValueError says what is wrong."""
    parts = box.strip("[]() ").replace(",", " ").split() if isinstance(box, str) else box
    try:
        west, south, east, north = map(float, parts)
    except (ValueError, TypeError):
        raise ValueError(f"the box {box!r} is not four numbers; write W,S,E,N") from None
    in_range = max(abs(west), abs(east)) <= 180 and max(abs(south), abs(north)) <= 90
    if not in_range or math.isnan(west + south + east + north):
        raise ValueError(f"the box {box!r} is not in degrees; write W,S,E,N, longitude first")
    if south > north:
        raise ValueError(f"the box {box!r} has its south above its north; write W,S,E,N")
    return west, south, east, north


def split_box(box: Box) -> list[Box]:
    """One box, or one each side of the antimeridian."""
    west, south, east, north = box
    return [box] if west <= east else [(west, south, 180, north), (-180, south, east, north)]


def box_shape(box: Box) -> Any:
    """The box as a shapely geometry, which for a box of no area is a point or a line."""
    import shapely

    corners = ([(w, s), (e, s), (e, n), (w, n)] for w, s, e, n in split_box(box))
    return shapely.union_all([shapely.MultiPoint(points).convex_hull for points in corners])
