"""The page of `validate`: measures, difference maps, scatter plots and box plots."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from thermotile.report import figures
from thermotile.report.figures import Picture, Table
from thermotile.report.page import Part, render

_MOST_POINTS = 400


def validation_page(
    reference: str,
    rows: list[dict[str, Any]],
    samples: Mapping[str, np.ndarray],
    differences: Mapping[str, np.ndarray | None],
) -> str:
    """`rows` are ranked. `samples` are (2, pair) estimates and references, by label."""
    names = [key for key in rows[0] if key not in ("rank", "estimate", "region")]
    columns = {f"#{row['rank']}": row for row in rows}
    columns |= {f"#{row['rank']} region": row["region"] for row in rows if "region" in row}
    table = [[name.replace("_", " "), *(c.get(name) for c in columns.values())] for name in names]
    errors = {label: np.subtract(*pairs) for label, pairs in samples.items() if pairs.size}
    limit = max(float(np.percentile(np.abs(values), 98)) for values in errors.values()) or 1.0
    measures: list[Part] = [
        Table("Estimates, by RMSE", [], [[f"#{row['rank']}", row["estimate"]] for row in rows]),
        Table("Estimate less reference", ["", *columns], table, "Valid pairs only"),
        _boxes(errors),
    ]
    sections = {"Measures": measures}
    for row in rows:
        label = f"#{row['rank']}"
        parts: list[Part] = [_scatter(samples[label], row)]
        if (difference := differences[label]) is not None:
            title = "Estimate less reference"
            parts.insert(0, figures.map_picture(title, difference, "RdBu_r", (-limit, limit)))
        sections[f"{label}: {row['estimate']}"] = parts
    return render("Validation", list(sections.items()), f"Against {reference}")


def _boxes(errors: Mapping[str, np.ndarray]) -> Picture:
    axes = figures.new_axes("", "Estimate less reference")
    axes.axhline(0, color="#999999", linewidth=0.8)
    axes.boxplot(list(errors.values()), whis=(5, 95), showfliers=False)
    axes.set_xticks(range(1, len(errors) + 1), list(errors))
    return figures.plot_picture("Errors", axes, "Whiskers reach the 5th and 95th percentiles.")


def _scatter(pairs: np.ndarray, row: Mapping[str, Any]) -> Picture:
    axes = figures.new_axes("Reference", "Estimate", (4.6, 4.2))
    ends = np.array(figures.stretch(pairs, 0.1 * (pairs.shape[1] > _MOST_POINTS)))
    if pairs.shape[1] > _MOST_POINTS:
        axes.hist2d(pairs[1], pairs[0], 100, range=[ends, ends], norm="log", cmap="viridis")
    else:
        axes.plot(pairs[1], pairs[0], ".")
    axes.plot(ends, ends, color="#666666", linewidth=0.8, label="1:1")
    if row["slope"] is not None:
        line = row["slope"] * ends + row["intercept"]
        axes.plot(ends, line, color="#c8502d", linewidth=1, label="Least squares")
    return figures.plot_picture("Pairs", axes)
