"""What a section of the report is made of.

A step draws its section in `figures(record, previews)`. `record` is what the step gave to
`scene.record`. `previews` holds the assets and preview layers, decimated to about PREVIEW pixels a
side, as (y, x) or (band, y, x) floats; its `image` may have only the three bands that are shown.
Pixel positions in a record are those of the full grid.
"""

import base64
import io
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from PIL import Image

if TYPE_CHECKING:  # matplotlib takes a second to import, and only one task of a scene needs it
    from matplotlib.axes import Axes

PREVIEW = 640


@dataclass(frozen=True)
class Picture:
    title: str
    data_url: str
    caption: str = ""
    scale: tuple[str, str, str] | None = None
    """A map's legend: its lowest value, its colours for CSS, and its highest value."""
    is_map: bool = False


@dataclass(frozen=True)
class Table:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[Any]]
    caption: str = ""


def stretch(values: np.ndarray, percent: float = 2.0) -> tuple[float, float]:
    """Limits that leave `percent` of the valid values beyond each end."""
    valid = values[np.isfinite(values)]
    if not valid.size:
        return 0.0, 1.0
    low, high = np.percentile(valid[:: max(1, valid.size // 50_000)], [percent, 100 - percent])
    return float(low), float(high if high > low else low + max(abs(low) * 1e-3, 1e-3))


def coloured(values: np.ndarray, colormap: str, limits: tuple[float, float]) -> Image.Image:
    """(y, x) values as a palette image, with NaN transparent."""
    scaled = np.clip((values - limits[0]) * (254 / (limits[1] - limits[0])), 0, 254)
    image = Image.fromarray(np.where(np.isfinite(values), scaled + 0.5, 255).astype(np.uint8))
    colours = _ramp(colormap, 255)
    image.putpalette(colours.tobytes() + b"\0\0\0")
    image.info["transparency"] = 255
    return image


def composite(bands: np.ndarray, clear: np.ndarray | None = None) -> Image.Image:
    """(3, y, x) values as red, green and blue, each stretched over the `clear` pixels."""
    planes = []
    for band in bands:
        low, high = stretch(band if clear is None else band[clear])
        planes.append(np.nan_to_num(np.clip((band - low) / (high - low), 0, 1)) ** 0.8 * 255)
    planes.append(np.isfinite(bands).all(axis=0) * 255)
    return Image.fromarray(np.dstack(planes).astype(np.uint8))


def png(image: Image.Image) -> bytes:
    buffer = io.BytesIO()
    image.save(buffer, "png", compress_level=3)
    return buffer.getvalue()


def data_url(content: bytes) -> str:
    return f"data:image/png;base64,{base64.b64encode(content).decode()}"


def map_picture(
    title: str,
    values: np.ndarray,
    colormap: str = "viridis",
    limits: tuple[float, float] | None = None,
    units: str = "",
    caption: str = "",
) -> Picture:
    """A (y, x) map with a legend. Give maps that are to be compared the same `limits`."""
    limits = limits or stretch(values)
    colours = ", ".join(f"#{r:02x}{g:02x}{b:02x}" for r, g, b in _ramp(colormap, 9))
    unit = "" if units in ("", "1") else f" {units}"
    scale = (f"{limits[0]:.4g}", colours, f"{limits[1]:.4g}{unit}")
    return Picture(title, data_url(png(coloured(values, colormap, limits))), caption, scale, True)


def _ramp(colormap: str, count: int) -> np.ndarray:
    import matplotlib

    return np.asarray(matplotlib.colormaps[colormap](np.linspace(0, 1, count), bytes=True))[:, :3]


def new_axes(x_label: str, y_label: str, size: tuple[float, float] = (5.6, 3.4)) -> "Axes":
    """Axes for `plot_picture`. They belong to no pyplot state, so any thread may draw."""
    from matplotlib.figure import Figure

    axes = Figure(figsize=size).add_axes((0.17, 0.15, 0.8, 0.81))
    axes.set(xlabel=literal(x_label), ylabel=literal(y_label))
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def literal(text: str) -> str:
    """Users' text, safe from matplotlib's formulas and its rule that `_` hides a label."""
    escaped = text.replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def plot_picture(title: str, axes: "Axes", caption: str = "") -> Picture:
    """The finished plot, with a legend if any line has a label."""
    if axes.get_legend() is None and axes.get_legend_handles_labels()[1]:
        axes.legend(frameon=False, fontsize="small")
    buffer = io.BytesIO()
    figure = axes.get_figure(root=True)
    assert figure is not None
    figure.savefig(buffer, format="png", dpi=110, pil_kwargs={"compress_level": 3})
    return Picture(title, data_url(buffer.getvalue()), caption)
