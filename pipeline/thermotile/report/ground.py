"""Where an item lies: its grid, that grid's size and direction on the ground, and its sun."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyproj
from affine import Affine
from odc.geo.geobox import GeoBox

from thermotile.kernels import warping
from thermotile.kernels.radiometry import sun_position
from thermotile.report.colour_scales import round_step
from thermotile_store.times import parse_time

DEGREES = "EPSG:4326"
_DEGREE = 111e3
"""Metres in a degree of latitude."""
_WIDEST = 8e6
"""Metres. No one scale holds across a wider map."""


@dataclass(frozen=True)
class Ground:
    """What a grid covers, measured on the ellipsoid at its centre."""

    centre: tuple[float, float]
    """Longitude and latitude."""
    width: float
    height: float
    """Metres along a row and along a column."""
    north: float
    """The direction of north, in degrees clockwise from up."""
    skew: float
    """How far rows and columns are from a right angle, in degrees."""

    @property
    def has_north(self) -> bool:
        """Whether one arrow can show north. It cannot on a map that reaches near to a pole."""
        return (90 - abs(self.centre[1])) * _DEGREE > max(self.width, self.height)

    def scale_bar(self) -> tuple[float, str]:
        """Give a round length of at most a third of the width: its share of that, and its label."""
        metres = round_step(self.width / 7.5)
        return metres / self.width, f"{metres / 1000:,g} km" if metres >= 1000 else f"{metres:g} m"


def measure(grid: GeoBox | None) -> Ground | None:
    """Measure a grid. Give None if it has no place on Earth, or spans much of it."""
    if grid is None or grid.crs is None:
        return None
    columns, rows = grid.width / 2 + np.array([0, 1, 0]), grid.height / 2 - np.array([0, 0, 1])
    lon, lat = warping.reproject(
        *warping.through(grid.affine, columns, rows), str(grid.crs), DEGREES
    )
    (right, up), _, (across, along) = pyproj.Geod(ellps="WGS84").inv(
        lon[[0, 0]], lat[[0, 0]], lon[1:], lat[1:]
    )
    width, height = float(across * grid.width), float(along * grid.height)
    if not (0 < width < _WIDEST and 0 < height < 2 * _WIDEST):
        return None
    right, up = math.radians(right), math.radians(up)
    # North is `a` steps to the right and `b` steps up, where their eastward parts cancel.
    turn = math.copysign(1, math.sin(right - up))
    north = math.degrees(math.atan2(-turn * math.sin(up), turn * math.sin(right)))
    skew = abs(math.degrees(math.asin(math.cos(right - up))))
    return Ground((float(lon[0]), float(lat[0])), width, height, north, skew)


def item_grid(properties: dict[str, Any]) -> GeoBox | None:
    """Give the grid that an item's properties state, if it has a CRS."""
    crs = properties.get("proj:code") or properties.get("proj:wkt2")
    if not crs:
        return None
    return GeoBox(tuple(properties["proj:shape"]), Affine(*properties["proj:transform"][:6]), crs)


def is_daytime(item: dict[str, Any]) -> bool | None:
    """Tell whether the sun was up when an item was observed. Give None if that is not known."""
    properties = item["properties"]
    stated: bool | None = properties.get("thermotile:daytime")
    if stated is not None or properties.get("thermotile:composite") or not item.get("bbox"):
        return stated
    text = properties["datetime"] or properties["start_datetime"]
    time = parse_time(text)
    # Midnight sharp is a date that came without a time, or the stand-in for no date.
    if not (time.hour or time.minute or time.second):
        return None
    west, south, _, north = item["bbox"]
    return bool(sun_position(text, (south + north) / 2, west)[0] < 90)
