"""What an option expects a raster to hold, and the signs that a raster holds something else."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

_LANDSAT_BAND = r"l[cemto]0?\d\w* .* b\d+"
_QUANTITIES = re.compile(
    r"\b(slope|aspect|hill ?shade|shaded relief|nd[vwbsm]i|evi|lai|albedo|reflectance|radiance|"
    r"fractions?|uncertainty|lst|sst|temperature|emissivity|geopotential|land ?cover|"
    rf"elevation|dem|qa pixel|bqa|{_LANDSAT_BAND})\b"
)
"""Words that say what a raster holds."""
_MOST_MASK_CODES = 8


@dataclass(frozen=True)
class Content:
    """A kind of raster that an option takes."""

    noun: str
    """Its name in messages."""
    words: str
    """A pattern of the words that name it in a band, a variable or a file."""
    foreign_units: str | None = None
    """A pattern of the units that it cannot have. With None, neither units nor names are checked:
    a mask is often made from another raster, and keeps that one's name and unit."""
    check_values: Callable[[np.ndarray], str | None] | None = None
    """Takes a sample of physical values, with NaN for nodata. Says why they cannot be right."""

    def is_named_in(self, label: str) -> bool:
        return bool(re.search(rf"\b({self.words})\b", _words(label)))

    def contradiction(self, label: str, file_name: str, unit: str) -> str | None:
        """Say how a band's label, its file's name or its unit shows that it holds another thing."""
        if self.foreign_units is None:
            return None
        if re.fullmatch(self.foreign_units, unit.strip(), re.I):
            return f"its unit is {unit!r:.40}"
        for what, text in (("its band is described as", label), ("its name is", file_name)):
            others = {m[0] for m in _QUANTITIES.finditer(_words(text))}
            others = {word for word in others if not self.is_named_in(word)}
            # A slope is often named after the DEM that it came from.
            if others & {"slope", "aspect", "hillshade"} or (others and not self.is_named_in(text)):
                return f"{what} {text!r:.80}"
            if self.is_named_in(text):
                break
        return None


def _words(text: str) -> str:
    return re.sub(r"[\W_]+", " ", text.lower())


def _span(values: np.ndarray) -> str:
    return f"from {np.nanmin(values):.6g} to {np.nanmax(values):.6g}"


def _distinct(values: np.ndarray) -> np.ndarray:
    return np.unique(values[np.isfinite(values)])


def _check_heights(values: np.ndarray) -> str | None:
    if len(distinct := _distinct(values)) > 50 and np.abs(distinct).max() <= 1:
        return f"all its values are {_span(values)}, as those of an index or a reflectance are"
    return None


def _check_mask(values: np.ndarray) -> str | None:
    distinct, rule = _distinct(values), "a mask has 0 for no, and one value, such as 1, for yes"
    if len(distinct) > _MOST_MASK_CODES:
        return f"it has many values, {_span(values)}; {rule}"
    has_codes = len(distinct) > 1 or distinct.max(initial=0) > 255
    if has_codes and distinct.all() and not np.isnan(values).any():
        return f"it has values {_span(values)} and no 0, so would flag every pixel; {rule}"
    return None


def _check_classes(values: np.ndarray) -> str | None:
    if len(distinct := _distinct(values)) > 50 and (distinct % 1).any():
        return f"its values, {_span(values)}, are not whole numbers; resample classes by nearest"
    return None


_TEMPERATURE_UNITS = r"(°|deg(rees?)?)?[\s_]*(k|c|f|kelvin|celsius|fahrenheit)"
_LENGTH_UNITS = r"m|met(er|re)s?|ft|foot|feet"
_OTHER_UNITS = r"[ckm]m|h?pa|deg(rees?)?|°|rad(ians?)?|(w|j|kg|m).*(/|-[12]).*"

ANY = Content("the values that are needed", "(?!)")
HEIGHTS = Content(
    "heights",
    r"\w*dem|dsm|dtm|srtm\w*|elev\w*|heights?|altitude|orog\w*|topo\w*|hgt",
    rf"{_TEMPERATURE_UNITS}|{_OTHER_UNITS}|%|percent",
    _check_heights,
)
CLOUD_MASK = Content("a cloud mask", r"cloud\w*", check_values=_check_mask)
WATER_MASK = Content("a water mask", r"water\w*", check_values=_check_mask)
CLASSES = Content(
    "land-cover classes",
    r"\w*class|classes|classification|land ?cover|land ?use|lulc|lc|lc type\d",
    check_values=_check_classes,
)
EMISSIVITY = Content(
    "emissivity", r"emis\w*|lse", rf"{_TEMPERATURE_UNITS}|{_LENGTH_UNITS}|{_OTHER_UNITS}"
)
PAN = Content(
    "a panchromatic band",
    rf"pan\w*|reflectance|radiance|{_LANDSAT_BAND}",
    rf"{_TEMPERATURE_UNITS}|{_LENGTH_UNITS}",
)
TEMPERATURE = Content(
    "a surface temperature",
    r"lst|sst|skt|st b\d+|(surface|skin|kinetic) temperature|^temperature$",
    rf"{_LENGTH_UNITS}|{_OTHER_UNITS}|%|percent",
)
