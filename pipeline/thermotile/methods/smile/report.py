"""Draw the smile index, the shifts and the first MNF component in the report."""

from typing import Any

import numpy as np

from thermotile.report.before_after import before_and_after
from thermotile.report.figures import new_axes, plot_picture
from thermotile.report.page import Part


def figures(record: dict[str, Any], previews: dict[str, np.ndarray]) -> list[Part]:
    details = {name: np.array(row, float) for name, row in record.get("details", {}).items()}
    parts: list[Part] = []
    if "profile" in details:
        axes = new_axes("Column", "Index at the oxygen band")
        axes.plot(details["profile"], color="#8a949e", label="Before")
        axes.plot(details["trend"], "k--", linewidth=1, label=f"Trend, R² {record['r2']:.3f}")
        if "profile_after" in details:
            axes.plot(details["profile_after"], color="#c8502d", label="After")
        if "column" in record:
            axes.axvline(record["column"], color="#0b5cad", label=f"Column {record['column']}")
        caption = "The index also follows land cover, so a flat profile proves nothing."
        parts.append(plot_picture("Column profile", axes, caption))
    if "shifts" in details:
        axes = new_axes("Column", "True minus nominal wavelength (nm)")
        if "measured" in details:
            axes.plot(details["measured"], ".", markersize=3, color="#8a949e", label="Measured")
        label = "Table" if record.get("wavelengths") == "table" else "Smoothed"
        axes.plot(details["shifts"], color="#c8502d", label=label)
        parts.append(plot_picture("Shifts at 762 nm", axes))
    return parts + before_and_after(previews, "desmile", "MNF 1")
