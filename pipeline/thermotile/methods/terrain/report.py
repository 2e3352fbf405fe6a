"""One band before and after, and how it depends on illumination."""

from typing import Any

import numpy as np

from thermotile.report.before_after import before_and_after
from thermotile.report.figures import new_axes, plot_picture
from thermotile.report.page import Part


def figures(record: dict[str, Any], previews: dict[str, np.ndarray]) -> list[Part]:
    band, (cosine, before, after) = (record["details"][key] for key in ("shown", "curves"))
    axes = new_axes("Cosine of the sun's angle to the ground", f"Mean of band {band}")
    axes.plot(cosine, before, ".-", color="#8a949e", label="Before")
    axes.plot(cosine, after, ".-", color="#c8502d", label="After")
    maps = before_and_after(previews, "terrain", f"Band {band}")
    return [*maps, plot_picture("Brightness by illumination", axes)]
