"""Draw one band before and after the correction, and the fitted haze, in the report."""

from typing import Any

import numpy as np

from thermotile.report.before_after import before_and_after
from thermotile.report.figures import literal, new_axes, plot_picture
from thermotile.report.page import Part


def figures(record: dict[str, Any], previews: dict[str, np.ndarray]) -> list[Part]:
    details = record["details"]
    parts = before_and_after(previews, "atmosphere", f"Band {details['shown']}")
    at = np.array(details["wavelengths"], float)
    known = not np.isnan(at).any()
    if "path" in record and len(record["path"]) == len(at):
        axes = new_axes("Wavelength (µm)" if known else "Band", "Path signal")
        x = at if known else np.arange(1, len(at) + 1)
        axes.plot(np.sort(x), np.array(record["path"])[np.argsort(x)], ".-", color="#0b5cad")
        parts.append(plot_picture("Path signal by band", axes))
    if "seen" in details:
        axes = new_axes("In the image", "Field reflectance")
        lines = zip(record["bands"], details["seen"], record["gain"], record["offset"], strict=True)
        for index, (name, observed, gain, offset) in list(enumerate(lines))[:: len(at) // 9 + 1]:
            x = np.array(observed, float)
            (points,) = axes.plot(
                x, np.array(details["true"][index], float), "o", label=literal(name)
            )
            axes.plot(x, gain * x + offset, color=points.get_color(), linewidth=0.8)
        parts.append(plot_picture("The empirical lines", axes))
    return parts
