"""One layer of one date, read onto any grid, with the words that go with it."""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import shapely
from odc.geo.geobox import GeoBox

from thermotile import qa
from thermotile.analysis.maps.dates import Date, all_layers, find_dates, layer_named
from thermotile.analysis.maps.frame import frame_around, frame_zones
from thermotile.analysis.maps.options import MapOptions
from thermotile.analysis.observations import Observer
from thermotile.analysis.options import Selection
from thermotile.analysis.overpasses import Overpass, Result, Variable, with_limits
from thermotile.analysis.zonal.read_zones import Zones
from thermotile.errors import OPTION, InputError
from thermotile.kernels import warping
from thermotile.readers.ancillary.on_grid import Inside, Polygons
from thermotile.readers.area import Area, area_of
from thermotile.report import words
from thermotile.report.ground import DEGREES
from thermotile.report.layers import ShownLayer
from thermotile.report.scene_summary import typical_uncertainty
from thermotile.steps.output_grid import common_grid, pixel_metres
from thermotile_store import urls
from thermotile_store.grid import Window, windows

_READ = 2048
"""The edge of one read, in the scenes' pixels."""
_MOST_COMPARED = 12
_METHOD_NAMES = {"product": "the producer's own", "rte": "radiative transfer", "tes": "TES"}
_IN_CATALOG = re.compile(
    r"/(index\.html|items/(?P<item>[^/]+)\.json"
    r"|data/(?P<owner>[^/]+)/[0-9a-f]{8}-[0-9a-f]{8}(/report\.html|/(?P<layer>\w+)\.tif)?)$"
)


class _OneBand(Variable):
    """Reads only the band that `labels` names, however many the file has."""

    def bands_in(self, result: Result) -> list[int] | None:
        asset = result.assets.get(self.name)
        has_it = asset and asset.unit == self.unit and self.labels[0] in asset.labels
        return [asset.labels.index(self.labels[0]) + 1] if asset and has_it else None


@dataclass(frozen=True)
class Raster:
    """The pixels that a map shows."""

    date: Date
    layer: ShownLayer
    area: Area | None
    selection: Selection

    def own_grid(self) -> GeoBox:
        """Give the scene's grid, or one that holds all the scenes of the overpass."""
        grids = [scene.result.grid for scene in self.date.scenes]
        return grids[0] if len(set(grids)) == 1 else common_grid(grids)

    def frame(self, width: int, zones: Zones | None) -> GeoBox:
        """Frame the part of the scenes that lies in the area, or else under the zones, or all."""
        grid = self.own_grid()
        whole = shapely.box(0, 0, grid.width, grid.height)
        if self.area:
            shapes = Polygons(np.array([self.area.shape]), {}, DEGREES).in_pixels(grid)
        elif zones:
            shapes = np.array(list(zones.on(grid).values()), object)
        else:
            footprints = np.array([scene.footprint for scene in self.date.scenes])
            shapes = Polygons(footprints, {}, DEGREES).in_pixels(grid)
        shapes = shapely.intersection(shapely.make_valid(shapes), whole)
        if not shapely.area(shapes).any():
            what = "the area" if self.area else f"the districts of {OPTION.zones}"
            raise InputError(
                f"{self.date.scenes[0].result.id} lies outside {what}; check the file's CRS, and "
                "that longitude comes first"
            )
        hull = shapely.convex_hull(shapely.geometrycollections(shapes))
        placed = shapely.transform(hull, lambda p: np.column_stack(grid.affine @ tuple(p.T)))
        is_box = self.area and not self.area.is_outline
        margin = 0.0 if is_box or hull.area > 0.9 * whole.area else 0.03
        return frame_around(Zones([], np.array([placed]), str(grid.crs)), width, margin)

    def blocks(self, grid: GeoBox) -> Iterator[tuple[Window, np.ndarray, np.ndarray]]:
        """Yield each window of a grid, with its shown values and its flags.

        Pixels outside an outline are fill.
        """
        band, excluded = self.layer.band, self.selection.excluded
        variable = _OneBand(self.layer.asset, "", band["unit"], None, (band["name"],))
        results, _ = with_limits([scene.result for scene in self.date.scenes], self.selection)
        inside = self.area and self.area.is_outline and Inside(self.area.in_pixels(grid))
        shrink = max(
            warping.footprint(warping.GridMap.between(grid, results[0].grid), grid.shape.yx)
        )
        edge = int(np.clip(np.nan_to_num(_READ / shrink), 64, _READ // 2))
        for _, window in windows(grid.shape.yx, edge):
            seen = Observer(grid, window, excluded).observe(Overpass(tuple(results)))
            read, flags = seen.values(variable), seen.flags()
            values = np.full(seen.shape, np.nan) if read is None else read[0].astype(float)
            if inside:
                outside = ~inside(window)
                values[outside], flags[outside] = np.nan, qa.FILL
            yield window, self.layer.convert(values).astype(np.float32), flags

    def read(self, grid: GeoBox) -> tuple[np.ndarray, np.ndarray]:
        """Read the shown values and the flags on a whole grid."""
        values, flags = np.empty(grid.shape.yx, np.float32), np.empty(grid.shape.yx, np.uint16)
        for window, *parts in self.blocks(grid):
            values[window], flags[window] = parts
        return values, flags

    def nothing_to_show(self) -> InputError:
        """Make the error for a map that would be empty."""
        scene = self.date.scenes[0]
        cloud = scene.properties.get("eo:cloud_cover") or 0
        why = f" ({words.percent(cloud / 100)} of it is cloud)" * (cloud >= 1)
        return InputError(
            f"{scene.result.id} has no valid pixel of {self.layer.name} on the map{why}; choose "
            f"another date with {OPTION.datetime}, or another area"
        )

    def notes(self, on_colours: str = "") -> list[str]:
        """List what a reader must know: what the values are, and then the scenes' caveats."""
        scene, asked = self.date.having(self.layer.name)[0], self.selection
        error = typical_uncertainty(self.layer, list(scene.layers.values()), scene.properties)
        nature = words.NOT_AIR * (self.layer.asset in words.TEMPERATURES), error, on_colours
        left_out = [
            asked.min_cloud_distance and f"within {asked.min_cloud_distance:g} m of cloud",
            asked.max_uncertainty and f"more uncertain than {asked.max_uncertainty:g} K",
            *(f"flagged as {name.replace('_', ' ')}" for name in asked.exclude if name != "water"),
        ]
        limits = " or ".join(text for text in left_out if text)
        own = " ".join(filter(None, nature)), limits and f"Pixels {limits} are left out."
        return [*filter(None, own), *self.date.caveats]

    def source(self) -> list[str]:
        """State whose data these are, the method, and how much detail they hold."""
        scene = self.date.having(self.layer.name)[0]
        properties, is_thermal = scene.properties, self.layer.asset.startswith(("lst", "sst"))
        method = properties.get("thermotile:lst_method", "") if is_thermal else ""
        method = _METHOD_NAMES.get(method, method)
        size = pixel_metres(scene.result.grid)
        detail = f"Pixels of {size:,.0f} m" if size >= 1 else ""
        coarse = properties.get("thermotile:thermal_resolution") or 0
        if detail and is_thermal and coarse > 1.2 * size:
            detail += f", from a thermal band of {coarse:,.0f} m"
        data = words.source_text(self.date.platforms, credit=True)
        parts = data and f"Data: {data}", method and f"LST method: {method}", detail
        return [f"{part}." for part in parts if part]


def choose_raster(
    url: str, zones: Zones | None, asked: MapOptions, selection: Selection
) -> tuple[Raster, list[str]]:
    """Choose the layer and the date to show, and say how the date was chosen.

    Parameters
    ----------
    url
        A catalog, or a file in one. An item's file chooses that item, and a raster its layer.
    zones
        The districts. Where there is no area, the date that shows most of them is chosen.
    asked, selection
        What to show.
    """
    url, item, layer, area = urls.normalise(url), None, None, area_of(asked)
    if inside := _IN_CATALOG.search(url.replace(os.sep, "/")):
        url, item, layer = url[: inside.start()], inside["item"] or inside["owner"], inside["layer"]
    dates, notes = find_dates(url, area, selection, asked.units, asked.item or item)
    name = layer_named(asked.layer or layer, list(all_layers(dates)))
    dates = [date for date in dates if date.having(name)]
    rasters = [Raster(d, d.having(name)[0].layers[name], area, selection) for d in reversed(dates)]
    if len(rasters) == 1:
        return rasters[0], notes
    chosen = _clearest(rasters, Zones([], np.array([area.shape]), DEGREES) if area else zones)
    notes.append(
        f"{len(dates):,} dates have {name}. The map shows the clearest: {chosen.date.period} "
        f"({chosen.date.scenes[0].result.id}). {OPTION.datetime} or {OPTION.item} chooses another, "
        "and `thermotile composite` joins them."
    )
    return chosen, notes


def _clearest(rasters: list[Raster], place: Zones | None) -> Raster:
    """Choose by the items' own counts. For a place, read the likeliest ones and count there."""
    rasters = sorted(
        rasters, key=lambda each: _rank(each, each.date.valid_pixels(each.layer.name)), reverse=True
    )
    if place is None:
        return rasters[0]
    parts, grid = shapely.STRtree(place.in_crs(DEGREES).shapes), frame_zones(place, 256)
    covering = [
        raster
        for raster in rasters
        if parts.query([scene.footprint for scene in raster.date.scenes], "intersects").size
    ]
    return max(
        covering[:_MOST_COMPARED],
        key=lambda each: _rank(each, np.isfinite(each.read(grid)[0]).sum()),
        default=rasters[0],
    )


def _rank(raster: Raster, valid: float) -> tuple[bool, bool, bool, float]:
    """Prefer a date with values, then a composite, then daytime, and then more values."""
    is_night = raster.date.scenes[0].result.time_of_day == "night"
    return valid > 0, raster.date.is_composite, not is_night, valid
