"""Draw the control points, their residuals and a comparison of the models in the report."""

import math
from typing import Any

import numpy as np

from thermotile.report.figures import Picture, Table, literal, new_axes, plot_picture
from thermotile.report.page import Part

_MAX_LABELS = 40
_COLUMNS = ("id", "column", "row", "dx", "dy")


def figures(record: dict[str, Any], previews: dict[str, np.ndarray]) -> list[Part]:
    if "details" not in record:
        return []
    details = record["details"]
    models = [
        [
            name,
            _rounded(row.get("rms")),
            _rounded(row.get("left_out")),
            _model_status(record, name, row),
        ]
        for name, row in details["models"].items()
    ]
    points: list[list[Any]] = [
        [
            *map(p.get, _COLUMNS),
            _rounded(math.hypot(p["dx"], p["dy"])),
            p["metres"],
            _point_status(record, p),
        ]
        for p in details["points"]
    ]
    points = points if len(points) <= 100 else sorted(points, key=lambda row: -row[5])[:100]
    return [
        _point_map(record),
        Table(
            "Models",
            ["Model", "RMS (pixels)", "Leave-one-out (pixels)", ""],
            models,
            "Leave-one-out: the RMS error of each point under a fit to the others. No blunders.",
        ),
        Table(
            "Residuals",
            ["Point", "Column", "Row", "dx", "dy", "Pixels", "Metres", ""],
            points,
            "" if len(points) == len(details["points"]) else "The 100 largest.",
        ),
    ]


def _rounded(value: float | None) -> float | None:
    return None if value is None else round(value, 3)


def _model_status(record: dict[str, Any], name: str, row: dict[str, Any]) -> str:
    return "used" if name == record["model"] else row.get("refused", "")


def _point_status(record: dict[str, Any], point: dict[str, Any]) -> str:
    words = {
        "blunder": point["id"] in record["blunders"],
        "suspect": point["id"] in record["suspects"] and point["id"] not in record["blunders"],
        "not used": not point["used"],
    }
    return ", ".join(word for word, holds in words.items() if holds)


def _point_map(record: dict[str, Any]) -> Picture:
    (height, width), points = record["details"]["shape"], record["details"]["points"]
    x, y, dx, dy = np.array([[p[k] for k in ("column", "row", "dx", "dy")] for p in points]).T
    gain = float(f"{max(width, height) / 10 / max(np.hypot(dx, dy).max(), 0.1):.1g}")
    colours = ["#c8502d" if p["id"] in record["blunders"] else "#0b5cad" for p in points]
    axes = new_axes("Column", "Row", (5.6, 4.6))
    axes.fill([0, width, width, 0], [0, 0, height, height], color="#f3e3c3")
    axes.fill(*np.array(record["details"]["hull"]).T, color="#dcebd5")
    axes.scatter(x, y, 12, colours)
    for index, point in enumerate(points):
        ends = [[xy[index], xy[index] + gain * by[index]] for xy, by in ((x, dx), (y, dy))]
        axes.plot(*ends, color=colours[index], linewidth=1)
        if len(points) <= _MAX_LABELS:
            place = x[index], y[index]
            axes.annotate(literal(point["id"]), place, (3, 3), textcoords="offset points", size=8)
    axes.set_aspect("equal", "datalim")
    axes.invert_yaxis()
    caption = (
        f"Residuals are drawn {gain:g} times their size. The model extrapolates in the beige area."
    )
    return plot_picture("The points on the image", axes, caption)
