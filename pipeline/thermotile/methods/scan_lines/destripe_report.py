"""Draw the striping and entropy of each band, and the detectors' errors, in the report."""

from typing import Any

import numpy as np

from thermotile.report.before_after import before_and_after
from thermotile.report.figures import Table, new_axes, plot_picture
from thermotile.report.page import Part


def figures(record: dict[str, Any], previews: dict[str, np.ndarray]) -> list[Part]:
    if not (details := record.get("details")):
        return []
    axes = new_axes("Detector", "Mean error")
    axes.plot(details["errors"], ".-" if len(details["errors"]) < 70 else "-", color="#c8502d")
    columns = zip(details["bands"], details["striping"], details["entropy"], strict=True)
    header = ["Band", "Striping before", "After", "Entropy before", "After"]
    rows = [[name, *striping, *entropy] for name, striping, entropy in columns]
    caption = "Striping is an RMS in the band's unit; entropy is in bits."
    return [
        *before_and_after(previews, "destripe", f"Band {details['band']}"),
        plot_picture(f"Detectors of band {details['band']}", axes),
        Table("Bands", header, rows, caption),
    ]
