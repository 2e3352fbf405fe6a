"""The report's section on unmixing: the endmembers' spectra, and where each came from."""

from typing import Any

import matplotlib
import numpy as np

from thermotile.report.figures import Table, literal, new_axes, plot_picture
from thermotile.report.page import Part

_COLOURS = {
    "vegetation": "#2e8b3d", "high_albedo": "#3a7fc2", "low_albedo": "#333333", "soil": "#b5742b",
}  # fmt: skip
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
    axes = new_axes("Wavelength (µm)" if known else "Band", quantity[0].upper() + quantity[1:])
    for number, entry in enumerate(record["endmembers"]):
        name = entry["name"]
        style: dict[str, Any] = {
            "color": _COLOURS.get(name, matplotlib.colormaps["tab10"](number % 10)),
            "linestyle": "--" if entry["origin"] == "reference" else "-",
            "marker": "." if len(at) <= 20 else "",
            "label": literal(name[:30]) if number < _MAX_LEGEND_ENTRIES else None,
        }
        for owner, spectrum in record["details"]["spectra"]:
            if owner == name:
                axes.plot(at[order], np.array(spectrum)[order], **style)
                style["label"] = None
    dashed = any(entry["origin"] == "reference" for entry in record["endmembers"])
    return plot_picture("Endmember spectra", axes, "Dashed: a reference spectrum." * dashed)
