"""Numbers, times and column names as they are typed in the cells of a table."""

import math
import re
import unicodedata
from collections.abc import Iterable
from datetime import UTC, datetime

MISSING = frozenset({"", "-", "--", "na", "n/a", "#n/a", "nan", "null", "none", "nodata"})
PERCENT = re.compile(r"%|per ?cent", re.IGNORECASE)

_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_COMMA = re.compile(r"[+-]?\d*,\d+([eE][+-]?\d+)?", re.ASCII)
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([., '])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d+)?", re.ASCII)
_UNIT = re.compile(r"\s*[(\[]([^()\[\]]{1,40})[)\]]\s*$")
_SIGNS = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'"})
_DATE_FORMS = ("%Y/%m/%d", "%d.%m.%Y", "%d %b %Y", "%d %B %Y", "%d-%b-%Y", "%b %d, %Y")
_SLASHED_FORMS = ("%d/%m/%Y", "%m/%d/%Y")


def split_unit(heading: str) -> tuple[str, str]:
    """`LST (K)` as `LST` and `K`."""
    found = _UNIT.search(heading[-80:])
    if not found or len(found[0]) == len(heading):
        return heading, ""
    return heading[: -len(found[0])], found[1].strip()


def name_key(name: str) -> str:
    """What is left of a name without letter case, spaces and punctuation, for comparing."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())


def _tidy(cell: str) -> str:
    return cell if cell.isascii() else unicodedata.normalize("NFKC", cell).translate(_SIGNS)


def is_number(cell: str) -> bool:
    cell = _tidy(cell)
    return any(form.fullmatch(cell) for form in (_PLAIN, _COMMA, _GROUPED))


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that the cells prove. `1,234` and `1.234` prove none."""
    marks = set()
    for cell in map(_tidy, cells):
        if _EITHER.fullmatch(cell):
            continue
        if grouped := _GROUPED.fullmatch(cell):
            marks.add(grouped[2] or {",": ".", ".": ","}.get(grouped[1], ""))
        elif _COMMA.fullmatch(cell):
            marks.add(",")
        elif "." in cell and _PLAIN.fullmatch(cell):
            marks.add(".")
    return marks - {""}


def parse_number(cell: str, decimal: str | None = ".", grouping: bool = False) -> float:
    """A finite number, or a ValueError that says what is wrong with the cell.

    `1,234` is read by the table's `decimal` mark (None: unknown). It is taken for thousands only
    with `grouping`.
    """
    cell = _tidy(cell)
    if _EITHER.fullmatch(cell) and cell[-4] != (decimal or "."):
        if not grouping:
            fraction, whole = cell.replace(",", "."), cell.replace(cell[-4], "")
            raise ValueError(
                f"could be {fraction} or {whole}; write all numbers with one decimal mark and "
                "no thousands separator"
            )
        cell = cell.replace(cell[-4], "")
    elif not _EITHER.fullmatch(cell) and (grouped := _GROUPED.fullmatch(cell)):
        cell = cell.replace(grouped[1], "")
    if not (_PLAIN.fullmatch(cell) or _COMMA.fullmatch(cell)):
        raise ValueError("is not a number")
    if not math.isfinite(value := float(cell.replace(",", "."))):
        raise ValueError("is too large")
    return value


def parse_time(cell: str) -> datetime:
    """A time in UTC, which is also the zone of a time that names none; or a ValueError."""
    try:
        readings = {datetime.fromisoformat(cell)}
    except ValueError:
        readings = {
            time
            for date in _DATE_FORMS + _SLASHED_FORMS
            for clock in ("", " %H:%M", " %H:%M:%S")
            if (time := _strptime(cell, date + clock))
        }
    if len(readings) != 1:
        problem = "could have the day or the month first" if readings else "is not a date"
        raise ValueError(f"{problem}; write it as 2024-01-31 or 2024-01-31T10:30Z")
    time = readings.pop()
    return time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)


def _strptime(cell: str, form: str) -> datetime | None:
    try:
        return datetime.strptime(cell, form)
    except ValueError:
        return None
