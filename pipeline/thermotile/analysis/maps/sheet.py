"""Lay out a finished map: title, map, scale bar, colour bar, key, notes and source.

All lengths are points, measured from the top left corner. Text is measured before it is placed, so
the page grows with it and nothing overlaps.
"""

import io
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import matplotlib
import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PathCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.patches import Rectangle
from matplotlib.path import Path
from odc.geo.geobox import GeoBox

from thermotile.analysis.maps.frame import edge_ticks
from thermotile.analysis.maps.lettering import LINE, District, Label, Lettering, place_labels
from thermotile.report.colour_scales import ColourScale
from thermotile.report.ground import Ground, measure

_INK, _QUIET = "#1d2329", "#4d5761"
_PLATE: dict[str, Any] = {"facecolor": "white", "edgecolor": "none", "alpha": 0.82}
_SETTINGS = {"pdf.fonttype": 42, "svg.fonttype": "none", "svg.hashsalt": "thermotile"}
"""Text stays text in PDF and SVG, where publishers require it and people can edit it."""
_MOST_PIXELS = 4000


@dataclass(frozen=True)
class Paper:
    """The page's width, and the sizes that follow from it."""

    millimetres: float
    dpi: int

    @property
    def width(self) -> float:
        return self.millimetres / 25.4 * 72

    @property
    def em(self) -> float:
        """The size of ordinary text. It grows with a poster, and stays legible in one column."""
        return max(7.0, 8.5 * self.millimetres / 180)

    @property
    def left(self) -> float:
        return 2.6 * self.em

    @property
    def inner(self) -> float:
        """The width of the map and of the text."""
        return self.width - self.left - 1.6 * self.em

    @property
    def map_pixels(self) -> int:
        return min(round(self.inner / 72 * self.dpi), _MOST_PIXELS)


@dataclass(frozen=True)
class Content:
    """All that a map shows."""

    title: str
    subtitle: str
    grid: GeoBox
    image: np.ndarray | None
    """(y, x, 4) colours on the grid. A choropleth has none."""
    districts: Sequence[District]
    """Their shapes are in the grid's pixels."""
    fills: Sequence[str]
    """A choropleth's colour for each district."""
    scale: ColourScale
    extremes: tuple[float, float]
    """The lowest and highest value on the map."""
    quantity: str
    """The label of the colour bar."""
    key: Sequence[tuple[str, str]]
    """Colours that are not on the scale, each with its meaning."""
    notes: Sequence[str]
    source: str


def draw_sheet(content: Content, paper: Paper, form: str) -> tuple[bytes, set[str]]:
    """Draw a map as png, pdf or svg. Give the file, and the letters that no font has."""
    # The user's own matplotlibrc must not change the layout, or ask for LaTeX.
    defaults: Any = {k: v for k, v in matplotlib.rcParamsDefault.items() if k != "backend"}
    with matplotlib.rc_context(defaults | _SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        sheet = _Sheet(content, paper)
        about = {"Title": " ".join(sheet.title)}
        about["Subject" if form == "pdf" else "Description"] = " ".join(sheet.small_print)
        buffer = io.BytesIO()
        sheet.figure.savefig(buffer, format=form, dpi=paper.dpi, metadata=about)
    return buffer.getvalue(), sheet.lettering.missing


class _Sheet:
    """Draws the parts from the top down, and then cuts the page to their height."""

    def __init__(self, content: Content, paper: Paper) -> None:
        self.content, self.paper, em = content, paper, paper.em
        texts = [content.title, content.subtitle, content.quantity, content.source, *content.notes]
        self.lettering = Lettering([*texts, *(each.name for each in content.districts)])
        self.small = self.lettering.font(max(0.85 * em, 6.5))
        self.figure = Figure()
        self.page = self.figure.add_axes((0, 0, 1, 1), zorder=1)
        self.page.set_axis_off()
        self.y = 1.3 * em
        self.title = self._write(content.title, self.lettering.font(1.6 * em, bold=True), 0.15)
        self._write(content.subtitle, self.lettering.font(1.1 * em), 0.6, _QUIET)
        numbered = self._map()
        bar = self._legend()
        self._write("; ".join(numbered), self.small, 0.6)
        self.small_print = [
            line
            for note in content.notes
            for line in self._write(note, self.small, 0.25, bullet=True)
        ]
        self.y += 0.3 * em
        self.small_print += self._write(content.source, self.small, 1.2, _QUIET)
        self.figure.set_size_inches(paper.width / 72, self.y / 72)
        self.page.set(xlim=(0, paper.width), ylim=(self.y, 0), aspect="auto")
        self._colour_bar(*bar)

    def _text(self, x: float, y: float, text: str, font: FontProperties, **style: Any) -> None:
        style = {"color": _INK, "va": "center_baseline", "zorder": 6, **style}
        self.page.text(x, y, text, fontproperties=font, parse_math=False, **style)

    def _write(
        self, text: str, font: FontProperties, gap: float, colour: str = _INK, bullet: bool = False
    ) -> list[str]:
        """Write a paragraph, and leave `gap` ems below it. Give its lines."""
        size, left = font.get_size_in_points(), self.paper.left
        lines = self.lettering.wrap(text, font, 0.98 * self.paper.inner - size * bullet)
        if bullet:
            self._text(left, self.y + size, "•", font, va="baseline")
        for line in lines:
            self._text(left + size * bullet, self.y + size, line, font, va="baseline", color=colour)
            self.y += LINE * size
        self.y += gap * self.paper.em * bool(lines)
        return lines

    def _map(self) -> list[str]:
        """Draw the map with all that lies on it. Give the key to its numbered districts."""
        content, left, top = self.content, self.paper.left, self.y
        step = self.paper.inner / content.grid.width
        right, bottom = left + self.paper.inner, top + step * content.grid.height
        edge = Rectangle((left, top), right - left, bottom - top, fill=False, lw=0.6, zorder=5)
        self.page.add_patch(edge)
        if content.image is not None:
            self.page.imshow(content.image, extent=(left, right, bottom, top), interpolation="none")
        districts = [
            District(d.name, shapely.transform(d.shape, lambda p: p * step + (left, top)), d.value)
            for d in content.districts
        ]
        self._districts(districts, edge)
        frame, ground = shapely.box(left, top, right, bottom), measure(content.grid)
        taken = [self._scale_bar(ground, frame)] if ground else []
        taken += [self._north(ground, frame)] if ground and ground.has_north else []
        labels, numbered = place_labels(districts, frame, taken, self.lettering, self.small)
        for label in labels:
            self._label(label)
        self._coordinates(frame)
        self.y = bottom + 2.4 * self.paper.em
        return numbered

    def _districts(self, districts: Sequence[District], edge: Rectangle) -> None:
        weight = self.paper.em / 8.5 * min(1.0, max(0.15, (60 / max(len(districts), 1)) ** 0.5))
        paths = [_path(district.shape) for district in districts]
        # On a raster, a light line under a dark one shows on every colour.
        under = [("none", "white", 1.5 * weight)] * (not self.content.fills)
        for fills, colour, width in [*under, (self.content.fills or "none", _INK, 0.55 * weight)]:
            shapes = PathCollection(paths, facecolors=fills, edgecolors=colour, linewidths=width)
            shapes.set(transform=self.page.transData, joinstyle="round")
            self.page.add_collection(shapes, autolim=False).set_clip_path(edge)

    def _label(self, label: Label) -> None:
        plate = {**_PLATE, "boxstyle": "round,pad=0.2"}
        text = "\n".join(label.lines)
        self._text(label.at.x, label.at.y, text, self.small, ha="center", va="center", bbox=plate)

    def _scale_bar(self, ground: Ground, frame: shapely.Geometry) -> shapely.Geometry:
        share, text = ground.scale_bar()
        em, length = self.paper.em, share * self.paper.inner
        left, bottom = frame.bounds[0] + 1.3 * em, frame.bounds[3] - em
        overhang = self.lettering.width(text, self.small) / 2 + 0.4 * em
        plate = (left - 0.8 * em, bottom - 1.9 * em), length + 0.8 * em + overhang, 2.4 * em
        self.page.add_patch(Rectangle(*plate, zorder=4, **_PLATE))
        for start, colour in ((left, _INK), (left + length / 2, "white")):
            half = Rectangle((start, bottom - 0.4 * em), length / 2, 0.4 * em, zorder=5)
            half.set(
                facecolor=colour, edgecolor=_INK, linewidth=0.5, gid=f"scale-bar-{start > left:d}"
            )
            self.page.add_patch(half)
        for x, label in ((left, "0"), (left + length, text)):
            self._text(x, bottom - 0.75 * em, label, self.small, ha="center", va="baseline")
        return shapely.box(*plate[0], plate[0][0] + plate[1], plate[0][1] + plate[2])

    def _north(self, ground: Ground, frame: shapely.Geometry) -> shapely.Geometry:
        em = self.paper.em
        centre = shapely.Point(frame.bounds[2] - 2 * em, frame.bounds[1] + 2 * em)
        plate = centre.buffer(1.45 * em)
        self.page.fill(*plate.exterior.xy, zorder=4, **_PLATE)
        turn = np.exp(1j * np.radians(ground.north))
        *arrow, letter = complex(centre.x, centre.y) + turn * em * np.array(
            [-1.2j, 0.4, -0.3j, -0.4, 0.6j]
        )
        self.page.fill(np.real(arrow), np.imag(arrow), color=_INK, linewidth=0, zorder=5)
        self._text(letter.real, letter.imag, "N", self.small, ha="center", va="center")
        return plate

    def _coordinates(self, frame: shapely.Geometry) -> None:
        """Mark longitudes along the bottom edge, and latitudes along the left one."""
        (left, top, right, bottom), em = frame.bounds, self.paper.em
        line: dict[str, Any] = {"color": _INK, "linewidth": 0.5}
        text = {"color": _QUIET, "ha": "center", "rotation_mode": "anchor", "va": "baseline"}
        for share, label in edge_ticks(self.content.grid, "bottom", (right - left) / (9 * em)):
            x = left + share * (right - left)
            self.page.plot([x, x], [bottom, bottom + 0.3 * em], **line)
            self._text(x, bottom + 1.25 * em, label, self.small, **text)
        for share, label in edge_ticks(self.content.grid, "left", (bottom - top) / (9 * em)):
            y = top + share * (bottom - top)
            self.page.plot([left, left - 0.3 * em], [y, y], **line)
            self._text(left - 0.6 * em, y, label, self.small, rotation=90, **text)

    def _legend(self) -> tuple[float, float]:
        """Write the colour bar's label and the key. Give the bar's top and its width."""
        paper, em, font = self.paper, self.paper.em, self.lettering.font(self.paper.em)
        self._write(self.content.quantity, font, 0.35)
        widths = [self.lettering.width(text, self.small) + 2.6 * em for _, text in self.content.key]
        is_beside = sum(widths) < 0.42 * paper.inner
        top, width = self.y, min(paper.inner - (sum(widths) + em) * is_beside, 42 * em)
        x, y = (paper.left + width + 2 * em, top) if is_beside else (paper.left, top + 3 * em)
        for (colour, text), taken in zip(self.content.key, widths, strict=True):
            self.page.add_patch(Rectangle((x, y), em, em, fc=colour, ec=_QUIET, linewidth=0.4))
            self._text(x + 1.4 * em, y + 0.8 * em, text, self.small, va="baseline")
            x += taken
        self.y = top + (3.2 if is_beside else 4.8) * em
        return top, width

    def _colour_bar(self, top: float, width: float) -> None:
        paper, scale, (lowest, highest) = self.paper, self.content.scale, self.content.extremes
        place = paper.left, self.y - top - paper.em, width, paper.em
        axes: Axes = self.figure.add_axes(tuple(np.divide(place, (paper.width, self.y) * 2)))
        extend = ("neither", "min", "max", "both")[
            (lowest < scale.low) + 2 * (highest > scale.high)
        ]
        colours = ScalarMappable(Normalize(scale.low, scale.high), scale.colormap)
        bar = self.figure.colorbar(
            colours, axes, orientation="horizontal", extend=extend, extendfrac=0.03
        )
        room = self.lettering.width(scale.label(scale.high), self.small) + 2.2 * paper.em
        values, labels = zip(*scale.ticks(max(5, min(11, int(width / room)))), strict=True)
        labels = tuple(label.replace("-", "\N{MINUS SIGN}") for label in labels)
        bar.set_ticks(values, labels=labels, fontproperties=self.lettering.font(paper.em))
        axes.tick_params(length=0.3 * paper.em, width=0.5, pad=0.2 * paper.em)
        axes.spines["outline"].set_linewidth(0.5)


def _path(shape: shapely.Geometry) -> Path:
    """Convert a shape to a path, less the detail that print cannot show."""
    parts = shapely.get_parts(shapely.normalize(shape.simplify(0.05)))
    rings = [Path(shapely.get_coordinates(ring), closed=True) for ring in shapely.get_rings(parts)]
    return Path.make_compound_path(*rings)
