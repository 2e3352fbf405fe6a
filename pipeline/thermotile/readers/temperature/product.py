"""A temperature product from its layers: the temperature, its error, its flags and its time."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyproj

from thermotile import qa
from thermotile.kernels.radiometry import sun_position
from thermotile.readers.area import area_of
from thermotile.readers.assemble import quality_bits
from thermotile.readers.finished_temperature import temperature_raster
from thermotile.readers.layers import REFERENCE_LST_UNCERTAINTY
from thermotile.readers.options import ReadOptions
from thermotile.readers.product import Channel, Product, Raster
from thermotile.readers.product_table import LayerEntry, ProductEntry
from thermotile.readers.scales import Sample, Scale
from thermotile.readers.stored_bands import StoredBand, finest_grid
from thermotile.readers.times import time_on, utc_hours
from thermotile.readers.user_metadata import add_time_and_sun, ignored_options
from thermotile.sensors.bands import Band
from thermotile_store.grid import Window

Layers = Mapping[str, StoredBand]

_OPTIONS = ("quantity", "scale", "offset", "nodata", "sun_elevation", "sun_azimuth")
_MASKS = {"cloud": qa.CLOUD, "water": qa.WATER}
_MOST_SAMPLES = 200
"""Along each side of a layer of view times."""


def layered_product(
    name: str, entry: ProductEntry, stored: Layers, time: str, options: ReadOptions
) -> Product:
    """Make the product `name` of its layers. `time` is the date or time in the files' names."""
    notes = ignored_options(options, *_OPTIONS)
    rasters = [temperature_raster(stored["lst"], entry.layers["lst"], options, notes, True)]
    rasters += _uncertainty(entry, stored, notes)
    flagged = {key: entry.layers[key].rules for key in stored if entry.layers[key].flags}
    rasters += [stored[key].raster(key, target="qa", flags=rules) for key, rules in flagged.items()]
    bits = {rule.flag for rules in flagged.values() for rule in rules}
    bits |= {qa.CLOUD} if entry.cloud_removed else set()
    if qa.CLOUD not in bits:
        notes.append(
            "The product's cloud mask is not beside its temperature, so cloud may pass for cool "
            f"ground; get its {entry.layers['cloud'].names[0]} file into the same folder."
        )
    if entry.days > 1:
        notes.append(f"The temperature is a mean of {entry.days} days; its date is the first's.")
    if "quality" not in stored:
        notes.append(f"The product's {entry.layers['quality'].names[0]} layer is missing.")
    attrs: dict[str, Any] = {
        "platform": entry.platform,
        "instrument": entry.instrument,
        "level": entry.level,
        "lst_product": entry.title,
        "thermal_resolution": entry.resolution,
        "masks": [kind for kind, bit in _MASKS.items() if bit in bits],
        "warped": True,
        "datetime": time,
    }
    grid = finest_grid(rasters, name)
    if entry.local_time is not None and grid.crs is not None:
        attrs |= _overpass(entry, stored, time[:10], options, notes)
    add_time_and_sun(attrs, grid, options.model_copy(update={"acquired": None}), notes)
    return Product(name, grid, tuple(rasters), {**attrs, "assumptions": notes})


def _uncertainty(entry: ProductEntry, stored: Layers, notes: list[str]) -> list[Raster]:
    """Make the raster of the producer's error: its own layer, or else the quality's classes."""
    layer = REFERENCE_LST_UNCERTAINTY
    if band := stored.get("uncertainty"):
        stated = entry.layers["uncertainty"]
        is_kelvin = band.dtype.startswith("float") and _is_in_kelvin(band.sample(255))
        scale = Scale() if is_kelvin else stated.counts
        channel = Channel(Band(layer.name), *scale, band.fill(*stated.fill, -9999))
        return [band.raster(layer.name, channel, target=layer)]
    if not (band := stored.get("quality")):
        return []
    quality = entry.layers["quality"]
    notes.append(
        "The uncertainty is the upper limit of the producer's class of error; the worst class has "
        f"no limit, and is given {max(quality.errors):g} K."
    )
    read, channels = _ErrorOfClass(band.read, quality), (Channel(Band(layer.name)),)
    return [Raster(layer.name, band.grid, "float32", read, channels, target=layer)]


def _is_in_kelvin(errors: Sample) -> bool:
    """Tell whether errors are in kelvin. Counts are whole, and 5 counts would be only 0.2 K."""
    return not errors.whole or errors.high <= 5


@dataclass(frozen=True)
class _ErrorOfClass:
    read: Callable[[Window], np.ndarray]
    quality: LayerEntry

    def __call__(self, window: Window) -> np.ndarray:
        classes = quality_bits(self.read(window), "quality") >> self.quality.error_bit & 0b11
        return np.array(self.quality.errors, np.float32)[classes]


def _overpass(
    entry: ProductEntry, stored: Layers, day: str, options: ReadOptions, notes: list[str]
) -> dict[str, Any]:
    """Find the time and the sun of a daily tile, whose pixels come from several orbits."""
    band = stored.get("local_time") or stored["lst"]
    grid, (height, width) = band.grid, band.grid.shape
    assert grid.crs is not None
    area = area_of(options)
    window = area.window(grid) if area else (slice(0, height), slice(0, width))
    steps = [max(1, (part.stop - part.start) // _MOST_SAMPLES) for part in window]
    rows, columns = np.mgrid[window][:, :: steps[0], :: steps[1]] + 0.5
    to_degrees = pyproj.Transformer.from_crs(grid.crs.wkt, "EPSG:4326", always_xy=True)
    longitude, latitude = to_degrees.transform(*grid.affine @ (columns, rows))
    local = np.full(rows.shape, np.nan)
    if "local_time" in stored:
        # The times are in counts or in hours, whichever puts them nearer to the usual time.
        late = band.sample(255).high * np.array(gains := [entry.layers["local_time"].scale, 1])
        gain = gains[np.argmin(np.abs(late - entry.local_time))]
        local = band.read(window)[0, :: steps[0], :: steps[1]] * gain
    on_earth = np.isfinite(longitude)
    seen = on_earth & (local > 0) & (local <= 24)
    if not on_earth.any():
        return {}
    if not seen.any():
        local[:], seen = entry.local_time, on_earth
    hours = utc_hours(local[seen], longitude[seen])
    middle = np.argsort(hours)[len(hours) // 2]
    first, time, last = (time_on(day, h) for h in (hours.min(), hours[middle], hours.max()))
    notes.append(
        "With no view times, the scene's time is the satellite's usual one, right within an hour."
        if seen is on_earth
        else f"The pixels were seen from {first[11:16]} to {last[11:16]} UTC; the scene's time is "
        "their median."
    )
    zenith, azimuth = sun_position(time, latitude[seen][middle], longitude[seen][middle])
    return {"datetime": time, "sun_elevation": 90 - float(zenith), "sun_azimuth": float(azimuth)}
