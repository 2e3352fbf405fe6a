"""The page of `validate`: the errors in words, difference maps, scatter plots and box plots."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from thermotile.report import charts, figures, words
from thermotile.report.colour_scales import DIVERGING, round_outward, stretch
from thermotile.report.figures import Map, Picture, Table
from thermotile.report.page import Page, Section
from thermotile.report.words import quantity
from thermotile_store import urls

Row = Mapping[str, Any]

_MOST_POINTS = 400
_DIFFERENCE = "Estimate minus reference"
_NOT_MEASURES = ("rank", "estimate", "region", "unit")
_MEASURE_NAMES = {"count": "pairs", "rmse": "RMSE", "mae": "mean absolute error"}


def validation_page(
    reference: str,
    rows: Sequence[Row],
    samples: Mapping[str, np.ndarray],
    differences: Mapping[str, np.ndarray | None],
    unit: str = "",
    caveats: Sequence[str] = (),
    files: Sequence[tuple[str, str]] = (),
) -> str:
    """Write the page of a validation, as HTML. It leads with the best estimate.

    Parameters
    ----------
    reference
        The name of the reference.
    rows
        Each estimate's measures, by rank.
    samples
        (2, pair) estimates and references, by a label such as `#1` or `#1 region`.
    differences
        By label, a (y, x) map of estimate minus reference. There is none against points.
    unit
        The symbol of the values' unit.
    caveats
        Sentences to show beside the result.
    files
        Paths from the page's folder, each with what the file holds.
    """
    errors = {label: np.subtract(*pairs) for label, pairs in samples.items() if pairs.size}
    most = max(float(np.percentile(np.abs(values), 98)) for values in errors.values()) or 1.0
    limits = round_outward(-most, most)
    drawn: dict[str, list[Map | Picture]] = {}
    for row in rows:
        label = f"#{row['rank']}"
        drawn[f"{label}: {row['estimate']}"] = parts = [_scatter(samples[label], row, unit)]
        if (difference := differences[label]) is not None:
            parts.insert(0, figures.map_picture(_DIFFERENCE, difference, DIVERGING, limits, unit))
    first = next(iter(drawn.values())).pop(0)
    measures: Section = "Measures", [*_tables(rows, unit), _boxes(errors, unit)]
    result, sections = _summary(rows, unit), [measures, *drawn.items()]
    return Page(
        "Validation", f"Against {reference}", result, first, caveats, files, sections
    ).render()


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
        [_MEASURE_NAMES.get(key, key.replace("_", " ")), *(c.get(key) for c in columns.values())]
        for key in dict.fromkeys(key for row in rows for key in row)
        if key not in _NOT_MEASURES
    ]
    return [
        Table("Estimates, by RMSE", [], [[f"#{row['rank']}", row["estimate"]] for row in rows]),
        Table(words.with_unit(_DIFFERENCE, unit), ["", *columns], measures, "Valid pairs only"),
    ]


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
