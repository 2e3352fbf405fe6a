"""ENVI headers, of images and of spectral libraries, as producers really write them."""

import math
import re
from dataclasses import dataclass

import numpy as np

from thermotile.errors import InputError
from thermotile.files.text import read_text
from thermotile_store import urls

MAX_HEADER_BYTES = 16 * 2**20

DATA_TYPES = {1: "u1", 2: "i2", 3: "i4", 4: "f4", 5: "f8", 12: "u2", 13: "u4", 14: "i8", 15: "u8"}

_NEW_ENTRY = re.compile(r"[ \t]*[A-Za-z][\w \t]{0,60}=")
_WAVELENGTH_UNITS = {
    r"nm|nano ?met(er|re)s?": 1e-3,
    r"[u\u00b5\u03bc]m|microns?|micro ?met(er|re)s?": 1.0,
    r"mm|milli ?met(er|re)s?": 1e3,
    r"cm|centi ?met(er|re)s?": 1e4,
    r"m|met(er|re)s?": 1e6,
    r"angstroms?": 1e-4,
}
_NUMBER = r"(?<![\d.,])(\d{1,6}(?:[.,]\d{1,20})?)"
_NAMED_WITH_UNIT = re.compile(
    _NUMBER + r"[ _]?(nm|nanomet\w+|[u\u00b5\u03bc]m|micron\w*|micromet\w+)(?![a-z])", re.I
)
_NAMED_BARE = re.compile(r"(?<![\d.])(\d{1,5}\.\d{1,20})(?![\d.])|^(\d{3,5})$|\((\d{3,5})\)")


@dataclass(frozen=True)
class Header:
    """A header's entries. Every method raises InputError, naming the file and the entry."""

    name: str
    """The file, for messages."""
    entries: dict[str, str]
    """Keys are in lower case, with single spaces. Values are without braces, and never empty."""

    def __contains__(self, key: str) -> bool:
        return key in self.entries

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.name}: {problem}")

    def text(self, key: str, default: str = "") -> str:
        return " ".join(self.entries.get(key, default).split())

    def number(self, key: str, default: float = math.nan) -> float:
        return self._float(key, self.entries[key]) if key in self else default

    def integer(self, key: str, default: int | None = None, minimum: int = 0) -> int:
        if key not in self:
            if default is None:
                raise self.error(f"the header has no '{key}'; add the line '{key} = ...'")
            return default
        value = self.number(key)
        if not (value.is_integer() and minimum <= value < 2**53):
            raise self.error(f"{key} = {self.text(key):.40} must be a whole number from {minimum}")
        return int(value)

    def strings(self, key: str) -> list[str]:
        """Split an entry into its items. An absent entry has none."""
        items = [" ".join(item.split()) for item in self.entries.get(key, "").split(",")]
        return items if items[-1] else items[:-1]

    def numbers(self, key: str, count: int) -> np.ndarray | None:
        """Parse a list of exactly `count` numbers. Give None if the entry is absent."""
        if key not in self:
            return None
        text = self.entries[key].strip(",; \t\n")
        # The second way of splitting is for lists with decimal commas.
        ways = [re.split(pattern, text) for pattern in (r"[,;\s]+", r",?[;\s]+,?\s*")]
        items = next((way for way in ways if len(way) == count), None)
        if items is None:
            raise self.error(
                f"'{key}' lists {len(ways[0]):,} values for {count:,} bands; correct the header"
            )
        return np.array([self._float(key, item) for item in items])

    def _float(self, key: str, text: str) -> float:
        try:
            return float(text.strip("\"' \t\n").replace(",", ".").replace("\u2212", "-"))
        except ValueError:
            raise self.error(f"'{key}' holds {text[:40]!r}, which is not a number") from None

    @property
    def is_library(self) -> bool:
        return "library" in self.text("file type").lower()

    @property
    def shape(self) -> tuple[int, int, int]:
        """Bands, lines and samples. A library has a spectrum a line, and a wavelength a sample."""
        lines, samples = (self.integer(key, minimum=1) for key in ("lines", "samples"))
        return self.integer("bands", 1, minimum=1), lines, samples

    @property
    def spectrum_length(self) -> int:
        return self.shape[2 if self.is_library else 0]

    @property
    def dtype(self) -> np.dtype:
        """The stored type, in the stored byte order."""
        code = self.integer("data type")
        if code not in DATA_TYPES:
            known = ", ".join(map(str, DATA_TYPES))
            raise self.error(f"data type = {code} is not one of the real types {known}")
        if (order := self.integer("byte order", 0)) > 1:
            raise self.error(f"byte order = {order} must be 0 (little-endian) or 1 (big-endian)")
        return np.dtype("<>"[order] + DATA_TYPES[code])

    @property
    def interleave(self) -> str:
        value = self.text("interleave", "bsq" if self.shape[0] == 1 else "").lower().strip("\"'")
        if value not in ("bsq", "bil", "bip"):
            found = f"interleave = {value:.40}" if value else "the header has no 'interleave'; it"
            raise self.error(f"{found} must be bsq, bil or bip")
        return value

    @property
    def offset(self) -> int:
        """Bytes before the first value."""
        return self.integer("header offset", 0)

    def check_size(self, data_name: str, size: int) -> None:
        """Refuse a data file whose size is not the one that the header describes."""
        bands, lines, samples = self.shape
        expected = self.offset + bands * lines * samples * self.dtype.itemsize
        if size != expected:
            offset = f" + an offset of {self.offset}" if self.offset else ""
            raise InputError(
                f"{data_name} has {size} bytes, but its header describes {expected} bytes "
                f"({lines} lines x {samples} samples x {bands} bands x {self.dtype.itemsize}"
                f"{offset}); copy the file again, or correct {urls.basename(self.name)}"
            )

    def usable(self) -> np.ndarray:
        """Tell for each band whether the bad-band list keeps it."""
        flags = self.numbers("bbl", self.spectrum_length)
        return np.ones(self.spectrum_length, bool) if flags is None else flags != 0

    def wavelengths(self) -> tuple[np.ndarray, np.ndarray]:
        """Read the bands' centres and widths in um, with NaN where they are unknown.

        With no unit stated, values are nanometres if they reach 100, and else micrometres: no
        optical sensor lies on the wrong side of that.
        """
        count, unit = self.spectrum_length, self.text("wavelength units").lower().strip("\"'")
        key = "wavelength" if "wavelength" in self else "wavelengths"
        centres, widths = self.numbers(key, count), self.numbers("fwhm", count)
        if centres is None or unit == "index":
            # The widths are in the header's unit if it has one, and else in that of the names.
            centres, named = wavelengths_in_names(self.strings("band names"), count)
            if named and (stated := _micrometres_in(unit)):
                centres = centres * (_micrometres_in(named) or 1) / stated
            else:
                unit = named
        if widths is None:
            widths = np.full(count, np.nan)
        centres, widths = (np.where((x > 0) & (x < 1e12), x, np.nan) for x in (centres, widths))
        if np.isnan(centres).all():
            return centres, centres.copy()
        if re.match("wave ?number|cm-1|1/cm", unit):
            return 1e4 / centres, 1e4 * widths / centres**2
        plausible = 1e-3 if np.nanmax(centres) >= 100 else 1.0
        factor = _micrometres_in(unit) or plausible
        if not 0.1 <= np.nanmedian(centres) * factor <= 250:
            if factor == plausible:
                return centres * np.nan, widths * np.nan
            raise self.error(
                f"wavelength units = {unit}, but the wavelengths run from {np.nanmin(centres):g} "
                f"to {np.nanmax(centres):g}; correct the unit"
            )
        return centres * factor, widths * factor


def _micrometres_in(unit: str) -> float | None:
    return next((f for name, f in _WAVELENGTH_UNITS.items() if re.fullmatch(name, unit)), None)


def wavelengths_in_names(names: list[str], count: int) -> tuple[np.ndarray, str]:
    """Parse wavelengths and their unit from names such as `Band 3 (450.5 nm)` or `450.5`."""
    if len(names) != count:
        return np.full(count, np.nan), ""
    names = [name[-200:] for name in names]
    found = [_NAMED_WITH_UNIT.search(name) for name in names]
    if any(found):
        scales = [math.nan if not m else 1e-3 if m[2][0] in "nN" else 1.0 for m in found]
        values = np.array([float(m[1].replace(",", ".")) if m else math.nan for m in found])
        return (values * scales, "um") if 1.0 in scales else (values, "nm")
    bare = [_NAMED_BARE.findall(name) for name in names]
    if count > 1 and all(bare):
        values = np.array([float("".join(matches[-1])) for matches in bare])
        optical = ((values >= 0.2) & (values <= 20)).all() or (values >= 200).all()
        numbering = np.array_equal(values, np.arange(count) + 1)
        if optical and np.median(np.diff(values)) and not numbering:
            return values, ""
    return np.full(count, np.nan), ""


def parse_header(text: str, name: str = "header") -> Header:
    """Parse a header's text. A key that comes twice keeps its last value."""
    lines = re.split(r"\r\n|\r|\n", text.replace("\0", "").lstrip("\ufeff"))
    lines = [line for line in lines if not line.lstrip().startswith((";", "#"))]
    entries: dict[str, str] = {}
    at = 0
    while at < len(lines):
        key, equals, value = lines[at].partition("=")
        key, value, at = " ".join(key.lower().replace("_", " ").split()), value.strip(), at + 1
        if equals and not value and at < len(lines) and lines[at].lstrip().startswith("{"):
            value, at = lines[at].strip(), at + 1
        if value.startswith("{"):
            value, at = _braced(value[1:], lines, at, key, name)
        else:
            value = value.partition(";")[0].strip()
        if key and value:
            entries[key] = value
    if not entries.keys() & {"samples", "lines", "bands"}:
        raise InputError(f"{name} is not an ENVI header: it has no 'samples', 'lines' or 'bands'")
    return Header(name, entries)


def _braced(first: str, lines: list[str], at: int, key: str, name: str) -> tuple[str, int]:
    """Read a value up to its closing brace. Give it with the number of the next line."""
    parts: list[str] = []
    depth, line = 1, first
    while True:
        depth += line.count("{") - line.count("}")
        # Prose may hold a brace that is never closed.
        if depth <= 0 or (line.rstrip().endswith("}") and line.count("{") < line.count("}")):
            return "\n".join([*parts, line.rpartition("}")[0]]).strip(), at
        parts.append(line)
        entry_follows = at < len(lines) and _NEW_ENTRY.match(lines[at])
        if entry_follows and line.rstrip().endswith("}") and len(parts) == 1:
            return line.rpartition("}")[0].strip(), at
        if at == len(lines):
            raise InputError(f"{name}: the '{{' after '{key:.40}' is never closed; add its '}}'")
        line, at = lines[at], at + 1


def read_header(url: str) -> Header:
    """Read the header at a path or URL."""
    return parse_header(read_text(url, MAX_HEADER_BYTES), urls.redact(url))
