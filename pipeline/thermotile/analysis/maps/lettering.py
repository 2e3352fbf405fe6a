"""Text on a printed map: its fonts, its measured size, and where the districts' names fit."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import shapely
from matplotlib import font_manager
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from thermotile.analysis.maps.frame import label_point

LINE = 1.3
"""The distance between lines, as a multiple of the font's size."""

_USUAL_FONT = "DejaVu Sans"
"""It comes with matplotlib, and has Latin, Greek, Cyrillic, Arabic and Hebrew letters."""
_MOST_LABELS = 80


class Lettering:
    """Measures and wraps text, in points, with fonts that have all the letters of `texts`."""

    def __init__(self, texts: Iterable[str]) -> None:
        self.families: list[str] = []
        self.missing = {letter for text in texts for letter in _printable(text) if letter != " "}
        """The letters that no installed font has."""
        fonts = font_manager.fontManager.ttflist
        for entry in sorted(fonts, key=lambda f: (f.name != _USUAL_FONT, "Sans" not in f.name)):
            if self.families and not self.missing:
                break
            if entry.name in self.families or entry.name.startswith("Last Resort"):
                continue
            try:
                font = font_manager.get_font(entry.fname)
            except (OSError, RuntimeError):  # it was removed since matplotlib listed it
                continue
            found = {letter for letter in self.missing if font.get_char_index(ord(letter))}
            if found or not self.families:
                self.families.append(entry.name)
                self.missing -= found

    def font(self, size: float, bold: bool = False) -> FontProperties:
        families = [*self.families, "sans-serif"]  # for an SVG on a computer that lacks the fonts
        return FontProperties(family=families, size=size, weight="bold" if bold else "normal")

    def width(self, text: str, font: FontProperties) -> float:
        return float(text_to_path.get_text_width_height_descent(text, font, ismath=False)[0])

    def wrap(self, text: str, font: FontProperties, width: float) -> list[str]:
        """Break text into lines of at most `width`. A word that is wider is broken too."""
        lines = [""]
        for word in filter(None, _printable(text).split(" ")):
            if self.width(joined := f"{lines[-1]} {word}".lstrip(" "), font) <= width:
                lines[-1] = joined
                continue
            while len(word) > 1 and (needed := self.width(word, font)) > width:
                cut = max(1, int(len(word) * width / needed) - 1)
                while cut > 1 and self.width(word[:cut], font) > width:
                    cut -= 1
                lines.append(word[:cut])
                word = word[cut:]
            lines.append(word)
        return [line for line in lines if line]


def _printable(text: str) -> str:
    """Replace control characters, which an SVG file may not hold."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]", " ", text)


@dataclass(frozen=True)
class District:
    name: str
    shape: shapely.Geometry
    value: str = ""
    """Text to write under the name."""


@dataclass(frozen=True)
class Label:
    at: shapely.Point
    lines: Sequence[str]


def place_labels(
    districts: Sequence[District],
    frame: shapely.Geometry,
    taken: Sequence[shapely.Geometry],
    lettering: Lettering,
    font: FontProperties,
) -> tuple[list[Label], list[str]]:
    """Write each district's name inside it. One that does not fit gets a number and a key entry.

    Parameters
    ----------
    districts
        Their shapes are in points.
    frame
        The map's edge, in points.
    taken
        Places that no label may cover.
    lettering, font
        What the labels are written with.
    """
    cut = [(each, shapely.make_valid(each.shape) & frame) for each in districts[: _MOST_LABELS + 1]]
    if len(cut) > _MOST_LABELS:
        return [], []
    key: list[str] = []
    labels, boxes, size = [], list(taken), font.get_size_in_points()

    def box_of(label: Label) -> shapely.Geometry:
        across = max(lettering.width(line, font) for line in label.lines) / 2 + size / 4
        down = len(label.lines) * LINE * size / 2 + size / 8
        x, y = label.at.x, label.at.y
        return shapely.box(x - across, y - down, x + across, y + down)

    def is_free(box: shapely.Geometry) -> bool:
        return frame.contains(box) and not shapely.intersects(box, boxes).any()

    unnamed = []
    for district, shape in sorted((pair for pair in cut if pair[1].area), key=lambda p: p[1].area):
        at, value = label_point(shape), [district.value] * bool(district.value)
        for width in (16 * size, 10 * size, 7 * size):
            lines = lettering.wrap(district.name, font, width) or [""]
            box = box_of(label := Label(at, [*lines, *value]))
            is_whole = len(lines) <= 3 and " ".join(lines).split() == district.name.split()
            if is_whole and is_free(box) and (box & shape).area > 0.85 * box.area:
                labels.append(label)
                boxes.append(box)
                break
        else:
            unnamed.append((district, at))
    for district, at in sorted(unnamed, key=lambda pair: (round(pair[1].y / 60), pair[1].x)):
        steps = ((0, 0), (0, -1), (0, 1), (1, 0), (-1, 0))
        near = (shapely.Point(at.x + 1.6 * size * x, at.y + 1.6 * size * y) for x, y in steps)
        tried = [Label(point, [str(len(key) + 1)]) for point in near]
        inside = (each for each in tried if district.shape.contains(each.at))
        label = next((each for each in inside if is_free(box_of(each))), tried[0])
        labels.append(label)
        boxes.append(box_of(label))
        key.append(
            f"{len(key) + 1}\xa0{district.name}" + f" ({district.value})" * bool(district.value)
        )
    return labels, key
