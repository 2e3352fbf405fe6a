"""Georeference a scene without control points, from its orbit and scan or from its RPCs."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
from affine import Affine
from odc.geo.geobox import GeoBox

from thermotile.errors import InputError
from thermotile.kernels import warping
from thermotile.kernels.warping import Chain, Pair, PixelMap
from thermotile.methods.rectification.kernels import gcp_models, sensor_models
from thermotile.methods.rectification.kernels.sensor_models import Rpc, Systematic
from thermotile.methods.terrain import kernels as terrain
from thermotile.readers.ancillary.on_grid import raster_on_grid, raster_reader
from thermotile.readers.ancillary.raster_band import RasterBand
from thermotile.steps.output_grid import in_crs
from thermotile.steps.regrid import Locator
from thermotile.tiling import reduce_tiles
from thermotile_store import urls
from thermotile_store.grid import Window

DEGREES = "EPSG:4326"
Range = tuple[float, float]


def utm_at(longitude: float, latitude: float) -> str:
    """Choose the UTM zone of a point, or polar stereographic outside the zones."""
    if not -80 <= latitude <= 84:
        return "EPSG:3413" if latitude > 0 else "EPSG:3031"
    return f"EPSG:{(32601 if latitude >= 0 else 32701) + int((longitude + 180) % 360 // 6)}"


def _outline(model: PixelMap, shape: tuple[int, int], centre: Range, step: float) -> np.ndarray:
    pixels = np.column_stack(warping.outline(shape))
    places = gcp_models.invert(model, pixels, np.tile(centre, (len(pixels), 1)), step)
    if np.isnan(places).any():
        raise InputError("the model puts the image's edge off the Earth; check its parameters")
    return places.T


def systematic(
    shape: tuple[int, int],
    centre: Range,
    pixel_size: tuple[float, ...],
    crs: str,
    altitude: float | None,
    inclination: float | None,
    heading: float | None,
    ascending: bool,
    panoramic: bool,
) -> tuple[PixelMap, np.ndarray, dict[str, Any]]:
    """Build the systematic model of a scan.

    Returns the map from `crs` to pixels, the image's (2, n) outline in `crs`, and the values to
    record. `shape` is the image's height and width. The other parameters are the options of the
    same names in `RectifyOptions`.
    """
    across, along = pixel_size[0], pixel_size[-1]
    used: dict[str, Any] = {"centre": centre, "pixel_size": [across, along]}
    skew = 0.0
    if inclination is not None and altitude is not None:
        angle = sensor_models.track_angle(inclination, centre[1])
        if math.isnan(angle):
            raise InputError(f"an orbit inclined {inclination:g} never reaches {centre[1]:g} N")
        length = along * shape[0]
        seconds = sensor_models.scan_seconds(length, sensor_models.orbit_rate(altitude))
        turn, stretch = sensor_models.earth_turn(centre[1], seconds, angle)
        along += stretch / shape[0]
        # The ground moves east, so later lines lie further west. Flying north, that is to the left.
        skew = (turn if ascending else -turn) / (length + stretch)
        heading = -angle if ascending else 180 + angle
        used |= {"scan_seconds": round(seconds, 2), "earth_turn": round(turn, 1)}
        used["earth_turn_along_track"] = round(stretch, 1)
    assert heading is not None
    model = Systematic(shape, across, along, heading, skew, altitude if panoramic else None)
    local = f"+proj=aeqd +lon_0={centre[0]!r} +lat_0={centre[1]!r} +datum=WGS84"
    outline = in_crs(_outline(model, shape, (0.0, 0.0), across), local, crs)
    to_pixels = Chain((partial(warping.reproject, source=crs, target=local), model))
    return to_pixels, outline, used | {"heading": round(heading % 360, 3)}


def read_rpcs(stated: Mapping[str, Any]) -> Rpc:
    """Read the camera model in a scene's `rpcs` attribute."""
    axes = ("long", "lat", "height", "samp", "line")
    offsets, scales = (
        np.array([stated[f"{a}_{k}"] for a in axes], float) for k in ("off", "scale")
    )
    rows = [stated[f"{a}_{part}_coeff"] for a in axes[3:] for part in ("num", "den")]
    camera = Rpc(offsets, scales, np.array(rows, float))
    if not (np.isfinite([*offsets, *scales, *camera.coefficients.flat]).all() and scales.all()):
        raise InputError("the scene's RPCs have a scale of 0, or a value that is not a number")
    return camera


def camera_outline(camera: Rpc, shape: tuple[int, int], crs: str, height: float) -> np.ndarray:
    """Project the image's edge onto level ground at `height` metres, as (2, n) points in `crs`."""
    step = abs(camera.scales[1] / camera.scales[4])
    centre = camera.offsets[0], camera.offsets[1]
    return in_crs(_outline(partial(camera, height=height), shape, centre, step), DEGREES, crs)


def camera_map(camera: Rpc, grid: GeoBox, height: float) -> PixelMap:
    """Make the map from a grid's pixels to the image's, for level ground at `height` metres."""
    to_degrees = partial(warping.reproject, source=str(grid.crs), target=DEGREES)
    return Chain((grid.affine, to_degrees, partial(camera, height=height)))


def height_range(dem: RasterBand, grid: GeoBox, tile: int, metres: float) -> tuple[float, float]:
    """Find the lowest and highest ground in a grid, in metres. `metres` is the DEM's unit."""
    heights = raster_on_grid(dem, grid, tile, "bilinear")
    low, high = reduce_tiles(partial(_extremes, metres), _merge_ranges, heights)
    if not low <= high:
        raise InputError(
            f"{urls.redact(dem.url)} has no heights under the scene; check its unit and nodata"
        )
    return low, high


def _extremes(metres: float, heights: np.ndarray) -> Range:
    heights = terrain.in_metres(heights, metres)
    return float(np.fmin.reduce(heights, None)), float(np.fmax.reduce(heights, None))


def _merge_ranges(first: Range, second: Range) -> Range:
    return float(np.fmin(first[0], second[0])), float(np.fmax(first[1], second[1]))


@dataclass(frozen=True)
class TerrainLocator(Locator):
    """Finds source positions at the height of a DEM. They are NaN where the DEM has no value.

    They are interpolated between the positions at three heights. `to_source` is the map at the
    middle height, and `ends` at the other two. A line of sight is so nearly straight that a
    parabola through three of its points is enough.
    """

    ends: tuple[PixelMap, PixelMap]
    heights: Range
    read: Callable[[Window], np.ndarray]
    metres: float

    @classmethod
    def of(
        cls, camera: Rpc, dem: RasterBand, metres: float, geoid: float, heights: Range, grid: GeoBox
    ) -> Self:
        low, high = heights[0] - 1, heights[1] + 1
        maps = [camera_map(camera, grid, h + geoid) for h in (low, (low + high) / 2, high)]
        read = raster_reader(dem, grid, "bilinear")
        return cls(maps[1], (maps[0], maps[2]), (low, high), read, metres)

    def positions(self, target: Window) -> Pair:
        low, high = self.heights
        ground = terrain.in_metres(self.read(target), self.metres)
        t = (ground - (low + high) / 2) / ((high - low) / 2)
        levels = (
            warping.positions(m, target) for m in (self.ends[0], self.to_source, self.ends[1])
        )
        columns, rows = (
            b + t * ((c - a) / 2 + t * ((a + c) / 2 - b)) for a, b, c in zip(*levels, strict=True)
        )
        return columns, rows

    def window(self, margin: int, target: Window) -> Window | None:
        found = [w for m in self.ends if (w := warping.source_window(m, margin + 2, target))]
        if not found:
            return None
        rows, columns = (
            slice(min(part.start for part in parts), max(part.stop for part in parts))
            for parts in zip(*found, strict=True)
        )
        return rows, columns

    def then(self, affine: Affine) -> Self:
        low, high = (Chain((end, affine)) for end in self.ends)
        return replace(super().then(affine), ends=(low, high))
