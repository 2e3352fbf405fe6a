"""The report and the thumbnail of one result."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from PIL import Image

from thermotile import qa
from thermotile.report import figures
from thermotile.report.figures import Picture, Table
from thermotile.report.page import Part, Section, render
from thermotile.scene import Layer
from thermotile.sensors.bands import Band

Previews = dict[str, np.ndarray]
StepFigures = Callable[[dict[str, Any], Previews], list[Part]]

_LEADING = ("lst", "sst", "aerosol", "lst_sharpened", "emissivity")
_FLAG_COLOURS = {
    qa.NO_RESULT: ("magenta", (200, 0, 200)),
    qa.WATER: ("blue", (50, 110, 200)),
    qa.SNOW: ("cyan", (140, 230, 240)),
    qa.SHADOW: ("black", (30, 30, 30)),
    qa.CLOUD: ("white", (255, 255, 255)),
    qa.SATURATED: ("red", (220, 40, 40)),
}
_MOST_MAPS = 16


def colour_bands(bands: Sequence[Band]) -> list[int]:
    """The bands to show as red, green and blue: true colour, else infrared, else any."""
    roles = {band.role: i for i, band in reversed(list(enumerate(bands))) if band.usable}
    for choice in (("red", "green", "blue"), ("nir", "red", "green"), ("red", "nir", "red")):
        if all(role in roles for role in choice):
            return [roles[role] for role in choice]
    usable = [i for i, band in enumerate(bands) if band.usable and not band.is_thermal]
    usable = usable or list(range(len(bands)))
    if len(usable) == 3 and math.isnan(bands[usable[0]].wavelength):
        return usable
    return [usable[int(share * len(usable))] for share in (0.75, 0.5, 0.25)]


def thumbnail(bands: list[Band], layers: list[Layer], previews: Previews) -> bytes:
    """The main layer, or the image where there is no such layer."""
    main = next((layer for layer in _in_order(layers) if layer.name in _LEADING), None)
    if main is None and "image" in previews:
        picture = _colour_image(bands, previews)
    else:
        main = main or _in_order(layers)[0]
        values = _planes(previews[main.name])[0]
        picture = figures.coloured(values, main.colormap, figures.stretch(values))
    picture.thumbnail((400, 400), Image.Resampling.NEAREST)
    return figures.png(picture)


def scene_page(
    item: dict[str, Any],
    attrs: dict[str, Any],
    bands: list[Band],
    layers: list[tuple[Layer, list[str]]],
    previews: Previews,
    histograms: dict[str, dict[float, int]],
    step_figures: StepFigures,
) -> str:
    properties = item["properties"]
    labels = {layer.name: names for layer, names in layers}
    maps: list[Part] = []
    fractions: list[Part] = []
    for layer in _in_order([layer for layer, _ in layers]):
        if layer.name not in ("image", "qa"):
            target = fractions if layer.name in ("fractions", "residual") else maps
            target += _maps(layer, labels[layer.name], previews[layer.name])
    if "image" in previews:
        names = ", ".join(bands[i].name for i in colour_bands(bands))
        url = figures.data_url(figures.png(_colour_image(bands, previews)))
        maps.insert(min(2, len(maps)), Picture("Image", url, f"Bands {names}", is_map=True))
    maps.append(_flag_map(previews["qa"]))
    plots = [_histogram(name, counts) for name, counts in histograms.items() if counts]
    sections: list[Section] = [
        ("Maps", maps),
        ("Land cover", fractions),
        ("Assumptions and caveats", properties["thermotile:assumptions"] or ["None."]),
        ("Statistics", [*plots, *_statistics(item)]),
        *(_step_section(record, previews, step_figures) for record in attrs.get("steps", [])),
    ]
    height, width = properties["proj:shape"]
    metres = item["assets"]["qa"]["raster:bands"][0].get("spatial_resolution")
    facts = [
        properties.get("platform"),
        _period(properties),
        f"{width:,} x {height:,} pixels" + (f" of {metres:g} m" if metres else ""),
        properties["proj:code"],
        f"{properties['thermotile:valid_share']:.0%} valid",
    ]
    return render(item["id"], sections, " · ".join(filter(None, facts)))


def _period(properties: dict[str, Any]) -> str:
    if not properties["thermotile:time_known"]:
        return "time unknown"
    if "start_datetime" in properties:
        return f"{properties['start_datetime'][:10]} to {properties['end_datetime'][:10]}"
    return f"{properties['datetime'][:16].replace('T', ' ')} UTC"


def _in_order(layers: list[Layer]) -> list[Layer]:
    return sorted(layers, key=lambda x: _LEADING.index(x.name) if x.name in _LEADING else 99)


def _planes(values: np.ndarray) -> np.ndarray:
    return values.reshape(-1, *values.shape[-2:])


def _colour_image(bands: list[Band], previews: Previews) -> Image.Image:
    image = previews["image"]
    image = image if len(image) != len(bands) else image[colour_bands(bands)]
    clear = previews["qa"].astype(np.uint16) & (qa.CLOUD | qa.FILL) == 0
    return figures.composite(image, clear if clear.mean() > 0.02 else None)


def _maps(layer: Layer, labels: list[str], values: np.ndarray) -> list[Picture]:
    planes = _planes(values)
    if layer.name == "fractions":
        pairs = list(zip(labels, planes, strict=True))[:_MOST_MAPS]
        return [figures.map_picture(name, plane, layer.colormap, (0, 1)) for name, plane in pairs]
    title = layer.long_name + (f", {labels[0]}" if labels else "")
    if not np.isfinite(planes[0]).any():
        url = figures.data_url(figures.png(figures.coloured(planes[0], layer.colormap, (0, 1))))
        return [Picture(title, url, "No valid pixels", is_map=True)]
    return [figures.map_picture(title, planes[0], layer.colormap, units=layer.units)]


def _flag_map(preview: np.ndarray) -> Picture:
    flags = preview.astype(np.uint16)
    codes, key = np.zeros(flags.shape, np.uint8), ["green: clear"]
    palette = [150, 190, 140]
    for code, (bit, (name, colour)) in enumerate(_FLAG_COLOURS.items(), 1):
        palette += colour
        if (found := flags & (bit | qa.FILL) == bit).any():
            codes[found] = code
            key.append(f"{name}: {qa.MEANINGS[bit][0].replace('_', ' ')}")
    codes[flags & qa.FILL != 0] = len(palette) // 3
    image = Image.fromarray(codes)
    image.putpalette([*palette, 0, 0, 0])
    image.info["transparency"] = len(palette) // 3
    return Picture("Flags", figures.data_url(figures.png(image)), "; ".join(key), is_map=True)


def _histogram(name: str, counts: dict[float, int]) -> Picture:
    values, weights = np.array(sorted(counts.items())).T
    share = np.cumsum(weights) / weights.sum()
    low, high = values[np.searchsorted(share, [0.0005, 0.9995])]
    # Bins are whole numbers of stored steps wide, or some would hold one step more than others.
    width = max(1, round((high - low) / 0.6)) * 0.01
    heights, edges = np.histogram(
        values, np.arange(low - 0.005, high + width, width), weights=weights
    )
    axes = figures.new_axes(f"{name.upper()} (K)", "Pixels")
    axes.stairs(heights, edges, fill=True, color="#c8502d")
    return figures.plot_picture(f"Histogram of {name.upper()}", axes, "The middle 99.9% of pixels")


def _statistics(item: dict[str, Any]) -> list[Table]:
    columns = ("count", "minimum", "mean", "maximum", "stddev")
    rows = [
        [
            name if band["name"] == name else f"{name}: {band['name']}",
            "" if band["unit"] == "1" else band["unit"],
        ]
        + [band["statistics"].get(column) for column in columns]
        for name, asset in item["assets"].items()
        for band in asset["bands"][:_MOST_MAPS]
        if "statistics" in band
    ]
    header = ["Layer", "Unit", "Pixels", "Least", "Mean", "Greatest", "Std"]
    flagged = item["properties"]["thermotile:flagged_pixels"]
    flags = [[n, flagged[n], meaning] for n, meaning in qa.MEANINGS.values() if n in flagged]
    tables = [Table("Layers", header, rows), Table("Flags", ["Flag", "Pixels", "Meaning"], flags)]
    return [table for table in tables if table.rows]


def _step_section(record: dict[str, Any], previews: Previews, draw: StepFigures) -> Section:
    # The previews of a step that an earlier command ran are gone.
    parts = [] if record.get("earlier") else draw(record, previews)
    hidden = ("step", "details", "earlier")
    if rows := [[k.replace("_", " "), v] for k, v in record.items() if k not in hidden]:
        parts.append(Table("Used and fitted", [], rows))
    return f"Step: {record['step']}", parts
