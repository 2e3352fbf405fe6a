"""The result of one scene or composite, in a few sentences."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from thermotile import qa
from thermotile.report import words
from thermotile.report.layers import LEADING, ShownLayer, uncertainty_of
from thermotile.report.words import percent, quantity


def summary(
    item: Mapping[str, Any], layers: Sequence[ShownLayer], values: np.ndarray, flags: np.ndarray
) -> list[str]:
    """Say what an item shows.

    Parameters
    ----------
    item
        The STAC item, whose statistics are those of all pixels.
    layers
        Its layers, with the main one first.
    values, flags
        A sample of the main layer's shown values, and their `qa`.
    """
    properties = item["properties"]
    if not layers or layers[0].asset not in LEADING:
        steps = words.listed([step["step"] for step in properties["thermotile:steps"]])
        done = f"The scene was processed by: {steps}." if steps else "The scene was only stored."
        return [done, *_cover(layers), *_gaps(properties)]
    main, unit = layers[0], layers[0].convert.symbol
    if (mean := main.statistic("mean")) is None:
        return [f"No pixel has a value for {words.in_sentence(main.title)}.", *_gaps(properties)]
    sentences = [f"{main.title}: {quantity(mean, unit)} on average."]
    water, valid = flags & qa.WATER != 0, np.isfinite(values)
    if valid.sum() >= 20:
        low, high = (quantity(end, unit) for end in np.percentile(values[valid], [5, 95]))
        sentences.append(f"Nine pixels in ten lie between {low} and {high}.")
        if 0.02 < water[valid].mean() < 0.98:
            dry, wet = (quantity(values[valid & part].mean(), unit) for part in (~water, water))
            sentences.append(f"Land averages about {dry}, and water about {wet}.")
    if typical := typical_uncertainty(main, layers, properties):
        sentences.append(typical)
    return [*sentences, *_over_time(layers), *_cover(layers), *_gaps(properties)]


def typical_uncertainty(
    layer: ShownLayer, layers: Sequence[ShownLayer], properties: Mapping[str, Any]
) -> str:
    """State the mean uncertainty of a layer's pixels. Give nothing if the item has none."""
    error = uncertainty_of(layer, layers)
    if error is None or (mean := error.statistic("mean")) is None:
        return ""
    what = "uncertainty of one pixel" + " on one date" * ("thermotile:composite" in properties)
    if error.name.endswith("_error"):
        what = "standard error of one pixel's fit"
    return f"The {what} is typically ±{quantity(mean, error.convert.symbol)}."


def _over_time(layers: Sequence[ShownLayer]) -> list[str]:
    """State a fitted cycle's mean amplitude and trend. A plain composite's trend has no error."""
    by_name, sentences = {layer.name: layer for layer in layers}, []
    for name, text in (("amplitude", "annual amplitude"), ("trend", "trend")):
        layer = by_name.get(name) if f"{name}_error" in by_name else None
        if layer and (mean := layer.statistic("mean")) is not None:
            sentences.append(f"The {text} averages {quantity(mean, layer.convert.symbol)}.")
    return sentences


def _cover(layers: Sequence[ShownLayer]) -> list[str]:
    green = next((layer for layer in layers if layer.name == "fractions:vegetation"), None)
    share = green.statistic("mean") if green else None
    return [] if share is None else [f"Vegetation covers {percent(share)} of the clear land."]


def _gaps(properties: Mapping[str, Any]) -> list[str]:
    """Say how much of the scene has a value, and why the rest has none."""
    flagged, share = properties["thermotile:flagged_pixels"], properties["thermotile:valid_share"]
    height, width = properties["proj:shape"]
    if not (observed := height * width - flagged.get("fill", 0)):
        return ["Every pixel is fill."]
    if share > 0.99:
        return []
    causes = [
        f"{percent(flagged[name] / observed)} is flagged as {name.replace('_', ' ')}"
        for name in ("cloud", "cloud_shadow", "saturated", "no_result")
        if flagged.get(name, 0) >= 0.01 * observed
    ]
    seen = f"Of the observed area, {percent(share)} has a value"
    return ["; ".join(filter(None, [seen, words.listed(causes)])) + "."]
