"""Draw the outline of each scene of a mosaic in the report."""

from typing import Any

import numpy as np

from thermotile.report.figures import literal, new_axes, plot_picture
from thermotile.report.page import Part


def figures(record: dict[str, Any], previews: dict[str, np.ndarray]) -> list[Part]:
    axes = new_axes("Column", "Row", (5.6, 4.6))
    outlines = record["details"]["outlines"]
    for name, outline in zip(record["scenes"], outlines, strict=False):
        label = literal(str(name)) if len(outlines) <= 8 else None
        axes.fill(*np.array(outline, float), alpha=0.35, label=label)
    axes.set_aspect("equal", "datalim")
    axes.invert_yaxis()
    return [plot_picture("The scenes", axes)]
