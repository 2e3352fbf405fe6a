"""The report and the thumbnail of one result."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from PIL import Image

from thermotile import qa
from thermotile.report import charts, figures, words
from thermotile.report.charts import Chart
from thermotile.report.colour_scales import colour_scale
from thermotile.report.figures import Map, Table
from thermotile.report.ground import item_grid, measure
from thermotile.report.layers import LEADING, ShownLayer, asset_title, in_order, shown_layers
from thermotile.report.page import Page, Part, Section
from thermotile.report.scene_summary import summary
from thermotile.scene import Layer
from thermotile.sensors.bands import Band

Previews = dict[str, np.ndarray]
StepFigures = Callable[[dict[str, Any], Previews], list[Part]]

_CLEAR = "#96be8c"
_FLAG_COLOURS = {
    qa.NO_RESULT: "#c800c8",
    qa.WATER: "#326ec8",
    qa.SNOW: "#8ce6f0",
    qa.SHADOW: "#1e1e1e",
    qa.CLOUD: "#ffffff",
    qa.SATURATED: "#dc2828",
}
_LAND_COVER = ("fractions", "shade", "residual")
_MOST_BANDS = 16
_SMALL_MAP_PIXELS = 250
"""The least width of a small map. The page shows it at 288."""


def colour_bands(bands: Sequence[Band]) -> list[int]:
    """Choose the bands to show as red, green and blue: true colour, else infrared, else any."""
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
    """Draw the main layer as a small PNG, or the image where there is no such layer."""
    main = in_order(layer.name for layer in layers)[0]
    if main not in LEADING and "image" in previews:
        picture = _colour_image(bands, previews)
    else:
        values = _plane(previews[main], 1)
        picture = figures.coloured(values, colour_scale(main, values, "", _flags(previews)))
    picture.thumbnail((400, 400), Image.Resampling.NEAREST)
    return figures.png(picture)


def scene_page(
    item: dict[str, Any],
    attrs: dict[str, Any],
    bands: list[Band],
    stored: list[tuple[Layer, list[str]]],
    previews: Previews,
    histograms: dict[str, dict[float, int]],
    step_figures: StepFigures,
    units: str = "kelvin",
) -> str:
    """Write the report of a scene or a composite, as HTML.

    Parameters
    ----------
    item
        Its STAC item, with the rasters as its only assets.
    attrs, bands
        The scene's attributes, and the bands of its image.
    stored
        The layers that are assets, each with the labels of its bands.
    previews
        Each layer's decimated values.
    histograms
        For temperatures, the number of pixels that have each stored value.
    step_figures
        Draws a step's section from its record.
    units
        celsius, kelvin or fahrenheit.
    """
    properties, flags = item["properties"], _flags(previews)
    layers = shown_layers(item, units)
    undrawn = {"image", *(layer.name for layer, _ in stored if layer.categorical)}
    if not properties["thermotile:flagged_pixels"].get("cloud"):
        layers = [layer for layer in layers if layer.asset != "cloud_distance"]
    drawn = [
        layer
        for layer in layers
        if layer.asset not in undrawn and layer.number <= (_MOST_BANDS if _is_cover(layer) else 1)
    ]
    has_main = bool(layers) and layers[0].asset in LEADING
    # Only the first map is large on the page. Pictures are most of a report's time and size.
    step = max(1, flags.shape[1] // _SMALL_MAP_PIXELS)
    small = {name: values[..., ::step, ::step] for name, values in previews.items()}
    maps = [_layer_map(x, small) for x in drawn[has_main:] if not _is_cover(x)]
    cover = [_layer_map(x, small) for x in drawn if _is_cover(x)]
    if "image" in previews:
        names = ", ".join(bands[i].name for i in colour_bands(bands))
        image = _colour_image(bands, small if has_main else previews)
        maps.insert(0, Map("Image", image, f"Bands {names}"))
    maps = [_layer_map(drawn[0], previews), *maps] if has_main else maps
    first, *maps = [*maps, _flag_map(_flags(small) if maps else flags)]
    plots = [_histogram(x, histograms[x.name]) for x in layers if histograms.get(x.name)]
    sections: list[Section] = [
        ("Maps", maps),
        ("Land cover", cover),
        ("Statistics", [*plots, *_statistics(item, layers)]),
        *(_step_section(record, previews, step_figures) for record in attrs.get("steps", [])),
    ]
    return Page(
        item["id"],
        _facts(item),
        summary(item, layers, _shown(drawn[0], previews) if has_main else flags, flags),
        replace(first, ground=measure(item_grid(properties))),
        properties["thermotile:assumptions"],
        _files(item),
        sections,
    ).render()


def _facts(item: dict[str, Any]) -> str:
    properties = item["properties"]
    height, width = properties["proj:shape"]
    metres = item["assets"]["qa"]["raster:bands"][0].get("spatial_resolution")
    facts = [
        words.source_text(words.platforms_of(properties)),
        words.period_text(properties),
        f"{width:,} x {height:,} pixels" + (f" of {metres:.4g} m" if metres else ""),
        properties["proj:code"],
    ]
    return " · ".join(filter(None, facts))


def _files(item: dict[str, Any]) -> list[tuple[str, str]]:
    """List the rasters, each with the unit that it is stored in, and then the catalog's files."""
    files = []
    for name in in_order(item["assets"]):
        asset = item["assets"][name]
        units = {band["unit"] for band in asset["bands"]}
        unit = units.pop() if len(units) == 1 else ""
        files.append((f"{name}.tif", words.with_unit(asset_title(asset), unit)))
    return [
        *files,
        (f"../../../items/{item['id']}.json", "STAC item"),
        ("../../../index.html", "The whole catalog"),
    ]


def _shown(layer: ShownLayer, previews: Previews) -> np.ndarray:
    values: np.ndarray = layer.convert(_plane(previews[layer.asset], layer.number))
    return values


def _layer_map(layer: ShownLayer, previews: Previews) -> Map:
    return layer.map(_shown(layer, previews), _flags(previews))


def _is_cover(layer: ShownLayer) -> bool:
    return layer.asset in _LAND_COVER


def _flags(previews: Previews) -> np.ndarray:
    return previews["qa"].astype(np.uint16)


def _plane(preview: np.ndarray, number: int) -> np.ndarray:
    plane: np.ndarray = preview.reshape(-1, *preview.shape[-2:])[number - 1]
    return plane


def _colour_image(bands: list[Band], previews: Previews) -> Image.Image:
    image = previews["image"]
    image = image if len(image) != len(bands) else image[colour_bands(bands)]
    clear = _flags(previews) & (qa.CLOUD | qa.FILL) == 0
    return figures.colour_composite(image, clear if clear.mean() > 0.02 else None)


def _flag_map(flags: np.ndarray) -> Map:
    codes, key = np.zeros(flags.shape, np.uint8), [(_CLEAR, "clear")]
    for bit, colour in _FLAG_COLOURS.items():
        if (found := flags & (bit | qa.FILL) == bit).any():
            codes[found] = len(key)
            key.append((colour, qa.MEANINGS[bit][0].replace("_", " ")))
    codes[flags & qa.FILL != 0] = len(key)
    palette = b"".join(bytes.fromhex(colour[1:]) for colour, _ in key)
    return Map("Flags", figures.palette_image(codes, palette), key=key)


def _histogram(layer: ShownLayer, counts: dict[float, int]) -> Chart:
    values, weights = np.array(sorted(counts.items())).T
    low, high = values[np.searchsorted(np.cumsum(weights) / weights.sum(), [0.0005, 0.9995])]
    # Bins are whole numbers of stored steps wide, or some would hold one step more than others.
    step = layer.band["raster:scale"]
    steps = round((high - low) / step) + 1
    width = max(1, round(steps / 60))
    edges = low + (np.arange(math.ceil(steps / width) + 1) * width - 0.5) * step
    shares = np.histogram(values, edges, weights=weights)[0] * (100 / weights.sum())
    title = words.with_unit(f"Histogram of {layer.name.upper()}", layer.unit)
    caption = "The share of pixels in each bin. The lowest and highest 0.05% are left out."
    return charts.histogram(title, layer.convert(edges).tolist(), shares.tolist(), caption)


def _statistics(item: dict[str, Any], layers: list[ShownLayer]) -> list[Table]:
    rows = [
        [
            layer.name.replace(":", ": "),
            words.unit_text(layer.convert.symbol),
            layer.band["statistics"]["count"],
            *(_rounded(layer.statistic(name)) for name in ("minimum", "mean", "maximum", "stddev")),
        ]
        for layer in layers
        if "statistics" in layer.band and layer.number <= _MOST_BANDS
    ]
    header = ["Layer", "Unit", "Pixels", "Minimum", "Mean", "Maximum", "Standard deviation"]
    flagged = item["properties"]["thermotile:flagged_pixels"]
    flags = [[name, flagged[name], text] for name, text in qa.MEANINGS.values() if name in flagged]
    tables = [Table("Layers", header, rows), Table("Flags", ["Flag", "Pixels", "Meaning"], flags)]
    return [table for table in tables if table.rows]


def _rounded(value: float | None) -> float | None:
    return None if value is None else round(value, 2) if abs(value) > 2 else float(f"{value:.4g}")


def _step_section(record: dict[str, Any], previews: Previews, draw: StepFigures) -> Section:
    # The previews of a step that an earlier command ran are gone.
    parts = [] if record.get("earlier") else draw(record, previews)
    hidden = ("step", "details", "earlier")
    if rows := [[k.replace("_", " "), v] for k, v in record.items() if k not in hidden]:
        parts.append(Table("Used and fitted", [], rows))
    return f"Step: {record['step']}", parts
