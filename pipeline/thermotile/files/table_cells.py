"""Numbers and column names as they are typed in the cells of a table."""

import math
import re
import unicodedata
from collections.abc import Iterable

MISSING = frozenset({"", "-", "--", "na", "n/a", "#n/a", "nan", "null", "none", "nodata"})
PERCENT = re.compile(r"%|per ?cent", re.IGNORECASE)

_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_COMMA = re.compile(r"[+-]?\d*,\d+([eE][+-]?\d+)?", re.ASCII)
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([., '])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d+)?", re.ASCII)
_UNIT = re.compile(r"\s*[(\[]([^()\[\]]{1,40})[)\]]\s*$")
_SIGNS = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'"})


def split_unit(heading: str) -> tuple[str, str]:
    """Split a heading such as `LST (K)` into `LST` and `K`."""
    found = _UNIT.search(heading[-80:])
    if not found or len(found[0]) == len(heading):
        return heading, ""
    return heading[: -len(found[0])], found[1].strip()


def name_key(name: str) -> str:
    """Remove letter case, spaces and punctuation from a name, for comparing."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())


def words(heading: str) -> list[str]:
    """Split a heading into lower-case words, also at `camelCase`. A HOBO's serial numbers go."""
    text = re.sub(r"\(LGR S/N.*", "", heading.replace("℃", "°C").replace("℉", "°F"))
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])|[º˚]", " ", text).casefold())


def _normalised(cell: str) -> str:
    return cell if cell.isascii() else unicodedata.normalize("NFKC", cell).translate(_SIGNS)


def is_number(cell: str) -> bool:
    cell = _normalised(cell)
    return any(form.fullmatch(cell) for form in (_PLAIN, _COMMA, _GROUPED))


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """Find the decimal marks that the cells use. `1,234` and `1.234` could use either."""
    marks = set()
    for cell in map(_normalised, cells):
        if _AMBIGUOUS.fullmatch(cell):
            continue
        if grouped := _GROUPED.fullmatch(cell):
            marks.add(grouped[2] or {",": ".", ".": ","}.get(grouped[1], ""))
        elif _COMMA.fullmatch(cell):
            marks.add(",")
        elif "." in cell and _PLAIN.fullmatch(cell):
            marks.add(".")
    return marks - {""}


def parse_number(cell: str, decimal: str | None = ".", grouping: bool = False) -> float:
    """Read a finite number, or raise a ValueError that says what is wrong with the cell.

    `1,234` is read by the table's `decimal` mark (None: unknown). It is taken for thousands only
    with `grouping`.
    """
    cell = _normalised(cell)
    if _AMBIGUOUS.fullmatch(cell) and cell[-4] != (decimal or "."):
        if not grouping:
            fraction, whole = cell.replace(",", "."), cell.replace(cell[-4], "")
            raise ValueError(
                f"could be {fraction} or {whole}; write all numbers with one decimal mark and "
                "no thousands separator"
            )
        cell = cell.replace(cell[-4], "")
    elif not _AMBIGUOUS.fullmatch(cell) and (grouped := _GROUPED.fullmatch(cell)):
        cell = cell.replace(grouped[1], "")
    if not (_PLAIN.fullmatch(cell) or _COMMA.fullmatch(cell)):
        raise ValueError("is not a number; correct it")
    if not math.isfinite(value := float(cell.replace(",", "."))):
        raise ValueError("is too large; correct it")
    return value
