"""The report's section on unmixing: the endmembers' spectra, and where each came from."""

from typing import Any

import numpy as np

from thermotile.report import charts
from thermotile.report.charts import Chart, Mark
from thermotile.report.figures import Table
from thermotile.report.page import Part

_COLOURS = {
    "vegetation": "#2e8b3d", "high_albedo": "#3a7fc2", "low_albedo": "#333333", "soil": "#b5742b",
}  # fmt: skip
_OTHER_COLOURS = ("#1f77b4", "#d62728", "#9467bd", "#ff7f0e", "#17becf", "#e377c2", "#bcbd22")
_MAX_LEGEND_ENTRIES = 10


def figures(record: dict[str, Any], previews: dict[str, np.ndarray]) -> list[Part]:
    """Draw the spectra and list the classes, from the step's record."""
    classes = record["endmembers"]
    rows = [[c["name"], c["origin"], len(c.get("variants", [c])), c["emissivity"]] for c in classes]
    caption = "Where emissivity is empty, the cover's built-in value is used: see that step."
    parts: list[Part] = [
        _spectra(record),
        Table("Endmembers", ["Class", "Origin", "Spectra", "Emissivity"], rows, caption),
    ]
    if record.get("shade") == "normalise":
        parts.append("Shade was taken out of the fractions. Tiled roofs count as soil.")
    elif any(entry["name"] == "low_albedo" for entry in classes):
        parts.append(
            "Low albedo includes shade and wet ground. It is no measure of sealed surface."
        )
    return parts


def _spectra(record: dict[str, Any]) -> Part:
    at = np.array(record["details"]["wavelengths"], float)
    known = not np.isnan(at).any()
    at = at if known else np.arange(1.0, len(at) + 1)
    order = np.argsort(at)
    quantity = record["quantity"].replace("toa_", "TOA ").replace("_", " ").replace("dn", "value")
    spectra = [
        (name, np.array(values, float)[order]) for name, values in record["details"]["spectra"]
    ]
    margin = max(np.ptp(at) / 30, 0.01)
    x = charts.Axis(at.min() - margin, at.max() + margin, charts.LEFT, charts.RIGHT)
    y = charts.value_axis(np.concatenate([values for _, values in spectra]).tolist(), 1e-3)
    marks, key = [], []
    for number, entry in enumerate(record["endmembers"]):
        name, dashed = entry["name"], entry["origin"] == "reference"
        colour = _COLOURS.get(name, _OTHER_COLOURS[number % len(_OTHER_COLOURS)])
        key.append((colour, name[:30]))
        for values in (values for owner, values in spectra if owner == name):
            points = list(zip(map(x, at[order]), map(y, values), strict=True))
            style: dict[str, Any] = {"colour": colour, "title": name}
            marks.append(Mark(path=charts.path_through(points), opacity=0, dashed=dashed, **style))
            marks += [Mark(point, **style) for point in points] if len(at) <= 20 else []
    caption = f"{quantity[0].upper()}{quantity[1:]} by {'wavelength in µm' if known else 'band'}."
    caption += " Dashed: a reference spectrum." * any(mark.dashed for mark in marks)
    key = key[:_MAX_LEGEND_ENTRIES]
    return Chart("Endmember spectra", x.ticks(), y.ticks(), marks, caption, key)
