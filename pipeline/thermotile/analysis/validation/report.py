"""The page of `validate`: the errors in words, difference maps, scatter plots and box plots."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import shapely
from PIL import Image, ImageDraw

from thermotile.analysis.maps.frame import frame_zones
from thermotile.analysis.validation.pairing import Comparison
from thermotile.analysis.zonal.read_zones import Zones
from thermotile.kernels import warping
from thermotile.report import charts, figures, words
from thermotile.report.colour_scales import NO_VALUE, colour_scale, stretch
from thermotile.report.figures import Map, Picture, Table
from thermotile.report.ground import DEGREES, measure
from thermotile.report.page import Page, Section
from thermotile.report.words import quantity
from thermotile_store import urls

Row = Mapping[str, Any]

_MOST_POINTS = 400
_DIFFERENCE = "Estimate minus reference"
_NOT_MEASURES = ("rank", "estimate", "region", "unit")
_MEASURE_NAMES = {
    "count": "pairs",
    "std": "standard deviation",
    "mse": "mean squared error",
    "rmse": "RMSE",
    "mae": "mean absolute error",
    "q1": "lower quartile",
    "q3": "upper quartile",
}


def validation_report(
    url: str,
    reference: str,
    rows: Sequence[Row],
    found: Mapping[str, Comparison],
    caveats: Sequence[str],
) -> str:
    """Write the page of a validation, as HTML. It leads with the best estimate.

    Parameters
    ----------
    url
        Where the page will be, for its links.
    reference
        The path or URL of the reference.
    rows
        Each estimate's measures, by rank.
    found
        Each estimate's comparison, by the name that its row gives it.
    caveats
        Sentences to show beside the result.
    """
    unit, errors, drawn = rows[0].get("unit", ""), {}, {}
    for row in rows:
        label, comparison = f"#{row['rank']}", found[row["estimate"]]
        errors[label] = np.subtract(*comparison.whole.sample)
        if comparison.region and comparison.region.sample.size:
            errors[f"{label} region"] = np.subtract(*comparison.region.sample)
        parts = [_difference_map(comparison, unit), _scatter(comparison.whole.sample, row, unit)]
        drawn[f"{label}: {row['estimate']}"] = [part for part in parts if part]
    first = next(iter(drawn.values())).pop(0)
    measures: Section = "Measures", [*_tables(rows, unit), _boxes(errors, unit)]
    inputs = {reference: "The reference"} | {r["estimate"]: f"Estimate #{r['rank']}" for r in rows}
    files = [(link, what) for path, what in inputs.items() if (link := _link(url, path))]
    result, sections = _summary(rows, unit), [measures, *drawn.items()]
    return Page(
        "Validation", f"Against {reference}", result, first, caveats, files, sections
    ).render()


def _link(page: str, path: str) -> str | None:
    """Give the path from a page to an input, or to a catalog's index, if both are on this disk."""
    index = urls.join(path := urls.normalise(path), "index.html")
    path = index if os.path.isfile(index) else path
    if not (urls.is_local(page) and os.path.isfile(path)):
        return None
    return os.path.relpath(path, urls.parent(page)).replace(os.sep, "/")


def _difference_map(comparison: Comparison, unit: str) -> Map | None:
    """Map the differences by pixel, or the mean difference at each of several stations."""
    if (values := comparison.difference) is not None:
        scale = colour_scale("difference", values, unit)
        key = [(NO_VALUE, "No pair")] * bool(np.isnan(values).any())
        return Map(_DIFFERENCE, figures.coloured(values, scale), "", scale, key)
    if comparison.points is None:
        return None
    points = comparison.points[:, np.isfinite(comparison.points).all(axis=0)]
    places, station = np.unique(points[:2].T, axis=0, return_inverse=True)
    if len(places) < 3:
        return None
    means = np.bincount(station, points[2]) / np.bincount(station)
    stations = Zones([], shapely.buffer(shapely.points(places), 1e-6), DEGREES)
    grid, scale = frame_zones(stations, 900, 0.17), colour_scale("difference", means, unit, None, 0)
    lon, lat = places.T
    columns, rows = ~grid.affine @ warping.reproject(lon, lat, DEGREES, str(grid.crs))
    image, colours = Image.new("RGBA", (grid.width, grid.height)), scale.hex_colours(256)
    radius = np.clip(150 / np.sqrt(len(places)), 4, 20)
    for x, y, share in zip(columns, rows, scale.position(means), strict=True):
        disc = x - radius, y - radius, x + radius, y + radius
        ImageDraw.Draw(image).ellipse(disc, colours[round(255 * share)], "#4a545e", 2)
    caption = f"The mean at each of {len(places):,} places."
    return Map(_DIFFERENCE, image, caption, scale, (), measure(grid))


def _summary(rows: Sequence[Row], unit: str) -> list[str]:
    best = rows[0]

    def error(value: float) -> str:
        return quantity(value, unit, decimals=2)

    subject = "The estimate" if len(rows) == 1 else f"The best of {len(rows)} estimates"
    side = "above" if best["bias"] > 0 else "below"
    sentences = [
        f"{subject} differs from the reference by {error(best['rmse'])} (RMSE), over "
        f"{words.counted(best['count'], 'pair')}.",
        f"On average, {urls.basename(best['estimate'])} is {error(abs(best['bias']))} {side} it.",
    ]
    if (within := best.get("within_uncertainty")) is not None:
        sentences.append(f"{within:.0%} of the differences lie within the stated uncertainty.")
    if len(rows) > 1:
        sentences.append(f"The next best has an RMSE of {error(rows[1]['rmse'])}.")
    return sentences


def _tables(rows: Sequence[Row], unit: str) -> list[Table]:
    columns = {f"#{row['rank']}": row for row in rows}
    columns |= {f"#{row['rank']} region": row["region"] for row in rows if "region" in row}
    measures = [
        [
            _MEASURE_NAMES.get(key, key.replace("_", " ")),
            *(_short(c.get(key)) for c in columns.values()),
        ]
        for key in dict.fromkeys(key for row in rows for key in row)
        if key not in _NOT_MEASURES
    ]
    return [
        Table("Estimates, by RMSE", [], [[f"#{row['rank']}", row["estimate"]] for row in rows]),
        Table(words.with_unit(_DIFFERENCE, unit), ["", *columns], measures, "Valid pairs only"),
    ]


def _short(value: Any) -> Any:
    return float(f"{value:.4g}") if isinstance(value, float) else value


def _boxes(errors: Mapping[str, np.ndarray], unit: str) -> Picture:
    axes = figures.new_axes("", words.with_unit(_DIFFERENCE, unit))
    axes.axhline(0, color="#999999", linewidth=0.8)
    axes.boxplot(list(errors.values()), whis=(5, 95), showfliers=False)
    axes.set_xticks(range(1, len(errors) + 1), list(errors))
    return figures.plot_picture("Errors", axes, "Whiskers reach the 5th and 95th percentiles.")


def _scatter(pairs: np.ndarray, row: Row, unit: str) -> Picture:
    x_label, y_label = (words.with_unit(name, unit) for name in ("Reference", "Estimate"))
    axes = figures.new_axes(x_label, y_label, (5.2, 4.4))
    ends = np.array(stretch(pairs, 0.1 * (pairs.shape[1] > _MOST_POINTS)))
    if pairs.shape[1] > _MOST_POINTS:
        axes.hist2d(pairs[1], pairs[0], 100, range=[ends, ends], norm="log", cmap="viridis")
    else:
        axes.plot(pairs[1], pairs[0], "o", markersize=4, color=charts.COOL)
    axes.plot(ends, ends, color="#666666", linewidth=0.8, label="1:1")
    if row["slope"] is not None:
        line = row["slope"] * ends + row["intercept"]
        axes.plot(ends, line, color=charts.WARM, linewidth=1, label="Least squares")
    return figures.plot_picture("Pairs", axes)
