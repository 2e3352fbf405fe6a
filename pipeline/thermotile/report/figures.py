"""The pictures and tables that a page is made of.

A step draws its section of the report in `figures(record, previews)`. `record` is what the step
gave to `scene.record`. `previews` holds the assets and preview layers, decimated to about PREVIEW
pixels a side, as (y, x) or (band, y, x) floats. Its `image` may have only the three bands that are
shown. Pixel positions in a record are those of the full grid.
"""

import base64
import io
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from PIL import Image

from thermotile.report.colour_scales import ColourScale, stretch
from thermotile.report.ground import Ground
from thermotile.report.words import unit_text

if TYPE_CHECKING:  # matplotlib takes a second to import, and only one task of a scene needs it
    from matplotlib.axes import Axes

PREVIEW = 640


@dataclass(frozen=True)
class Picture:
    """A plot, as a PNG in a data URL."""

    title: str
    data_url: str
    caption: str = ""


@dataclass(frozen=True)
class Map:
    """An image of the ground. The page draws its legend, scale bar and labels as text."""

    title: str
    image: Image.Image
    caption: str = ""
    scale: ColourScale | None = None
    key: Sequence[tuple[str, str]] = ()
    """Colours that are not on the scale, each with its meaning."""
    ground: Ground | None = None
    """If given, the map gets its true shape, a scale bar and a north arrow."""
    labels: Sequence[tuple[float, float, str, str]] = ()
    """Short texts: the shares of the width and the height at which each lies, it, and its title."""

    @property
    def data_url(self) -> str:
        return _data_url(png(self.image))

    @property
    def aspect(self) -> float:
        """The width divided by the height."""
        size = self.ground or self.image
        return size.width / size.height


@dataclass(frozen=True)
class Table:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[Any]]
    caption: str = ""


def palette_image(codes: np.ndarray, colours: bytes) -> Image.Image:
    """Colour (y, x) codes by red, green and blue bytes. The code after the last is transparent."""
    image = Image.fromarray(codes.astype(np.uint8))
    image.putpalette(colours + b"\0\0\0")
    image.info["transparency"] = len(colours) // 3
    return image


def coloured(values: np.ndarray, scale: ColourScale) -> Image.Image:
    """Colour (y, x) values. NaN is transparent."""
    steps = np.clip((values - scale.low) * (254 / (scale.high - scale.low)), 0, 254)
    codes = np.where(np.isfinite(values), steps + 0.5, 255)
    return palette_image(codes, scale.colours(255).tobytes())


def colour_composite(bands: np.ndarray, clear: np.ndarray | None = None) -> Image.Image:
    """Show (3, y, x) values as red, green and blue, each stretched over the `clear` pixels."""
    planes = []
    for band in bands:
        low, high = stretch(band if clear is None else band[clear])
        planes.append(np.nan_to_num(np.clip((band - low) / (high - low), 0, 1)) ** 0.8 * 255)
    planes.append(np.isfinite(bands).all(axis=0) * 255)
    return Image.fromarray(np.dstack(planes).astype(np.uint8))


def png(image: Image.Image) -> bytes:
    buffer = io.BytesIO()
    # A picture of the ground seldom repeats itself, so a search for anything but runs is wasted.
    image.save(buffer, "png", compress_level=1, compress_type=zlib.Z_RLE)
    return buffer.getvalue()


def _data_url(content: bytes) -> str:
    return f"data:image/png;base64,{base64.b64encode(content).decode()}"


def map_picture(
    title: str,
    values: np.ndarray,
    colormap: str = "viridis",
    limits: tuple[float, float] | None = None,
    units: str = "",
    caption: str = "",
) -> Map:
    """Draw (y, x) values with a legend. Give maps that are to be compared the same `limits`."""
    scale = ColourScale(colormap, *(limits or stretch(values)), unit_text(units))
    return Map(title, coloured(values, scale), caption, scale)


def new_axes(x_label: str, y_label: str, size: tuple[float, float] = (5.6, 3.4)) -> "Axes":
    """Make axes for `plot_picture`. They belong to no pyplot state, so any thread may draw."""
    from matplotlib.figure import Figure

    axes = Figure(figsize=size).add_axes((0.17, 0.15, 0.8, 0.81))
    axes.set(xlabel=literal(x_label), ylabel=literal(y_label))
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def literal(text: str) -> str:
    """Keep matplotlib from reading `$` as a formula, or hiding a label that starts with `_`."""
    escaped = text.replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def plot_picture(title: str, axes: "Axes", caption: str = "") -> Picture:
    """Finish a plot, with a legend if any line has a label."""
    if axes.get_legend() is None and axes.get_legend_handles_labels()[1]:
        axes.legend(frameon=False, fontsize="small")
    buffer = io.BytesIO()
    figure: Any = axes.figure
    figure.savefig(buffer, format="png", dpi=110, pil_kwargs={"compress_level": 3})
    return Picture(title, _data_url(buffer.getvalue()), caption)
