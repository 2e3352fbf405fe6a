"""What the viewer's page asks for, as JSON: the contents, a legend, a pixel and its series."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import numpy as np
import shapely

from thermotile import qa
from thermotile.analysis.caveats import mixed_sources
from thermotile.analysis.maps.dates import Date, ShownScene, all_layers, layer_named
from thermotile.analysis.viewer.rasters import Rasters, pixel_at
from thermotile.analysis.zonal.read_zones import Zones
from thermotile.report import words
from thermotile.report.colour_scales import ColourScale
from thermotile.report.ground import DEGREES
from thermotile.report.layers import uncertainty_of
from thermotile_store import urls
from thermotile_store.boxes import Box

Json = dict[str, Any]

_READERS = 8


class Viewed:
    """A catalog as the viewer shows it.

    Parameters
    ----------
    root
        The catalog's folder.
    dates
        Its dates. The page names one by its place in this list.
    layer
        The layer to show first.
    zones
        Districts to outline.
    box
        The area to show first. By default it is that of the first date shown.
    """

    def __init__(
        self,
        root: str,
        dates: Sequence[Date],
        layer: str | None,
        zones: Zones | None,
        box: Box | None,
    ) -> None:
        self.rasters, self.dates, self.layers = Rasters(root), dates, all_layers(dates)
        self._first_layer = layer_named(layer, list(self.layers))
        self._zones, self._box = zones, box
        self._scales: dict[tuple[int, str], tuple[ColourScale, str]] = {}

    def contents(self) -> Json:
        """List the layers, the dates and the districts, and say what to show first."""
        layers = [
            {
                "name": name,
                "title": layer.title,
                "unit": layer.unit,
                "dates": [index for index, date in enumerate(self.dates) if date.having(name)],
            }
            for name, layer in self.layers.items()
        ]
        valid = [date.valid_pixels(self._first_layer) for date in self.dates]
        first = max(reversed(range(len(valid))), key=valid.__getitem__)
        return {
            "title": urls.basename(self.rasters.root),
            "layers": layers,
            "dates": [_describe(date) for date in self.dates],
            "first": {"layer": self._first_layer, "date": first, "box": self._box},
            "zones": _features(self._zones) if self._zones else [],
        }

    def scale(self, date: int, layer: str) -> ColourScale:
        """Choose the colours of a layer on one date."""
        return self._scale_and_note(date, layer)[0]

    def _scale_and_note(self, date: int, layer: str) -> tuple[ColourScale, str]:
        if (date, layer) not in self._scales:
            samples = [self.rasters.overview(s, layer) for s in self.dates[date].having(layer)]
            values, flags = map(np.concatenate, zip(*samples, strict=True))
            scale = self.layers[layer].scale(values, flags)
            self._scales[date, layer] = scale, scale.water_note(values, flags)
        return self._scales[date, layer]

    def legend(self, date: int, layer: str, limits: tuple[float, float] | None) -> Json:
        """Describe a layer on one date: its colours, within `limits` if given, and its caveats."""
        (scale, water), shown = self._scale_and_note(date, layer), self.dates[date]
        if limits:
            scale, water = replace(scale, low=limits[0], high=limits[1]), ""
        nature = [words.NOT_AIR] * (self.layers[layer].asset in words.TEMPERATURES)
        return {
            "low": scale.low,
            "high": scale.high,
            "colours": scale.hex_colours(),
            "ticks": [(scale.position(value), label) for value, label in scale.ticks(6)],
            "empty": not shown.valid_pixels(layer),
            "caveats": list(filter(None, [*nature, *shown.caveats, water])),
            "source": words.source_text(shown.platforms, credit=True),
        }

    def pixel(self, date: int, layer: str, lon: float, lat: float) -> Json:
        """Give the value at a place, its uncertainty and its flags."""
        if not (found := self._reading(self.dates[date], layer, lon, lat)):
            return {"value": None, "uncertainty": None, "flags": ["Outside the scene"]}
        scene, pixel, reading = found
        bits = int(self.rasters.stored(scene, "qa", 1, pixel))
        flags = [meaning for bit, (_, meaning) in qa.MEANINGS.items() if bits & bit]
        error = uncertainty_of(scene.layers[layer], scene.layers.values())
        place = {"item": scene.result.id, "row": pixel[0], "column": pixel[1]}
        return {**reading, **place, "flags": flags, "uncertainty_title": error and error.title}

    def series(self, date: int, layer: str, lon: float, lat: float) -> Json:
        """Give the values at a place on all dates. Scenes and composites are not mixed."""
        is_composite = self.dates[date].is_composite
        numbers = [n for n, each in enumerate(self.dates) if each.is_composite == is_composite]
        with ThreadPoolExecutor(_READERS) as pool:
            read = list(pool.map(lambda n: self._reading(self.dates[n], layer, lon, lat), numbers))
        covering = [
            {"date": n, **found[2]} for n, found in zip(numbers, read, strict=True) if found
        ]
        points = [point for point in covering if point["value"] is not None]
        caveats = mixed_sources(self.dates[point["date"]].overpass for point in points)
        return {"points": points, "covering": len(covering), "caveats": caveats}

    def _reading(
        self, date: Date, layer: str, lon: float, lat: float
    ) -> tuple[ShownScene, tuple[int, int], Json] | None:
        """Read the first scene that has a value at a place, or else the last that covers it."""
        found = None
        for scene in date.having(layer):
            if (pixel := pixel_at(scene, lon, lat)) is None:
                continue
            value, uncertainty = self.rasters.value(scene, layer, pixel), None
            error = uncertainty_of(scene.layers[layer], scene.layers.values())
            if error and value is not None:
                uncertainty = self.rasters.value(scene, error.name, pixel)
            found = scene, pixel, {"value": value, "uncertainty": uncertainty}
            if value is not None:
                break
        return found


def _describe(date: Date) -> Json:
    first = date.scenes[0].result
    name = first.id if date.is_composite or not first.time else words.source_text(date.platforms)
    return {
        "label": " · ".join(filter(None, [date.period, name])),
        "time": date.overpass.timestamp,
        "night": first.time_of_day == "night",
        "boxes": [scene.box for scene in date.scenes],
    }


def _features(zones: Zones) -> list[Json]:
    """Write districts as GeoJSON, to about a metre."""
    shapes = shapely.simplify(zones.in_crs(DEGREES).shapes, 1e-5)
    return [
        {"type": "Feature", "properties": {"name": name}, "geometry": shape.__geo_interface__}
        for name, shape in zip(zones.names, shapes, strict=True)
        if np.isfinite(shape.bounds).all()
    ]
