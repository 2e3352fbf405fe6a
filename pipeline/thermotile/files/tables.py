"""The one reader, and writer, of tables that people save or type.

    table = read_table(url, {"name": ["class"], "emissivity": ["e"]}, optional={"sd": []})
    table.texts("name"), table.numbers("emissivity"), "sd" in table
    {table.header[i]: table.numbers(i) for i in table.others}

Names are matched without case, spaces, punctuation or a unit in brackets.
"""

import csv
import io
import math
import numbers
import os
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from itertools import islice
from typing import Any, NamedTuple, TypeVar

import numpy as np

from thermotile.errors import InputError
from thermotile.files import table_cells
from thermotile.files.text import read_text
from thermotile_store import urls

MAX_ROWS = 1_000_000
MAX_COLUMNS = 4_096

T = TypeVar("T")
Columns = Mapping[str, Sequence[str]]
"""Each column's name, with the other names that it may have, the likeliest first."""

_SEPARATORS = ("\t", ";", ",", "|", " ")
_HEADER_WITHIN = 100
_COMMENT = ("#", "//", "```", "~~~")
_FORMULA = re.compile(r"'*[=+\-@#;/`~\t\r\uff1d\uff0b\uff0d\uff20]")
_UNIT = re.compile(
    r"[(\[].*[)\]]|units?|text|-|%|k|kelvin|°?\s?[cf]|°|deg.{0,12}|celsius|[kcnuµμ]?m|met(er|re)s"
    r"|px|pixels?|dn|w\W.{0,20}|reflectance|radiance",
    re.IGNORECASE,
)


class _Row(NamedTuple):
    line: int
    cells: list[str]


@dataclass(frozen=True)
class Table:
    """Cells as text, converted on request. A column is named, or given by its position."""

    name: str
    """The file, as messages call it."""
    header: tuple[str, ...]
    """As written."""
    units: tuple[str, ...]
    """From `LST (K)` or a row of units; else empty."""
    rows: Sequence[Sequence[str]]
    lines: Sequence[int]
    """Each row's line in the file, from 1."""
    columns: Mapping[str, int]
    """The position of each column that was asked for and found."""
    preamble: tuple[str, ...]
    """The lines above the header: titles and comments."""
    separator: str

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, column: str) -> bool:
        return column in self.columns

    @cached_property
    def others(self) -> list[int]:
        """The positions of the columns that have a heading and were not asked for, less remarks."""
        headed = (i for i, text in enumerate(self.header) if text)
        return [i for i in headed if i not in self.columns.values() and not self._is_remark(i)]

    def _is_remark(self, position: int) -> bool:
        """Words, with no digit in them or their heading, and no spreadsheet's error: `#REF!`."""
        column = [row[position] for row in self.rows]
        if re.search(r"\d|#\S+[!?]", " ".join([self.header[position], *column])):
            return False
        return any(cell.casefold() not in table_cells.MISSING for cell in column)

    def position(self, column: str | int) -> int:
        return self.columns[column] if isinstance(column, str) else column

    def unit(self, column: str | int) -> str:
        return self.units[self.position(column)]

    def texts(self, column: str | int, missing: bool = False) -> list[str]:
        """The column's cells. An empty one is an error unless `missing` allows it."""
        position = self.position(column)
        found = [_unguarded(row[position]) for row in self.rows]
        if not missing and "" in found:
            raise self.error(found.index(""), column, "is empty")
        return found

    def numbers(self, column: str | int, missing: bool = False) -> np.ndarray:
        """Finite float64 values. With `missing`, an empty cell, `n/a` or `NaN` gives NaN."""
        marks = table_cells.decimal_marks(self.texts(column, missing=True)) or self._decimal_marks
        # Semicolons suggest a decimal comma, but nothing there says that 1.234 means 1234.
        usual = {";": ","}.get(self.separator) if not marks else None
        decimal = next(iter(marks)) if len(marks) == 1 else usual
        grouping = decimal == "." and self.separator == ","

        def convert(cell: str) -> float:
            if missing and cell.casefold() in table_cells.MISSING:
                return math.nan
            return table_cells.parse_number(
                cell, "." if usual and "." in cell else decimal, grouping
            )

        return np.array(self._converted(column, convert), np.float64)

    def times(self, column: str | int) -> list[datetime]:
        """Times in UTC."""
        return self._converted(column, table_cells.parse_time)

    def error(self, row: int, column: str | int, problem: str) -> InputError:
        """An error to raise, such as `f.csv, line 4, column e: '98' is over 1`."""
        position = self.position(column)
        cell = self.rows[row][position]
        what = f"{cell[:60]!r} {problem}" if cell else "the cell is empty"
        heading = self.header[position][:60] or position + 1
        return InputError(f"{self.name}, line {self.lines[row]}, column {heading}: {what}")

    def _converted(self, column: str | int, convert: Callable[[str], T]) -> list[T]:
        values = []
        for row, cell in enumerate(self.texts(column, missing=True)):
            try:
                values.append(convert(cell))
            except ValueError as error:
                raise self.error(row, column, str(error)) from None
        return values

    @cached_property
    def _decimal_marks(self) -> set[str]:
        return table_cells.decimal_marks(cell for row in self.rows[:1000] for cell in row)


def read_table(
    url: str | os.PathLike[str],
    required: Columns | None = None,
    optional: Columns | None = None,
    headerless: Sequence[str] = (),
) -> Table:
    """The table at a path or URL, with at least one row; or an InputError.

    The header is the first row that has the `required` columns. A file with no such row, whose
    rows are numbers, is read as having the columns `headerless`, if those are given.
    """
    name = urls.redact(os.fspath(url))
    return parse_table(read_text(url), name, required, optional, headerless)


def parse_table(
    text: str,
    name: str,
    required: Columns | None = None,
    optional: Columns | None = None,
    headerless: Sequence[str] = (),
) -> Table:
    """As `read_table`, for text that `decode` or `read_text` gave."""
    required, optional = required or {}, optional or {}
    if text.count("\n") > MAX_ROWS + _HEADER_WITHIN:
        raise InputError(f"{name} is over the limit of {MAX_ROWS:,} rows")
    lines = text.split("\n")
    separator, header = _find_header(lines, name, required, optional, headerless)
    if len(header.cells) > MAX_COLUMNS:
        raise InputError(f"{name} is over the limit of {MAX_COLUMNS:,} columns")
    rows = _data_rows(lines, name, separator, header)
    units = [table_cells.split_unit(heading)[1] for heading in header.cells]
    if len(rows) > 1 and _is_units(rows[0].cells, rows[1].cells):
        units = [old or new.strip("()[] ") for old, new in zip(units, rows[0].cells, strict=True)]
        del rows[0]
    if not rows:
        raise InputError(f"{name} has a header on line {header.line} and no rows below it")
    columns = _match(header.cells, {**required, **optional})
    keys = [table_cells.name_key(heading) for heading in header.cells]
    for position in columns.values():
        if keys[position] and keys.count(keys[position]) > 1:
            twice = header.cells[position]
            raise InputError(f"{name}, line {header.line}: two columns are named {twice!r}")
    return Table(
        name,
        tuple(map(_unguarded, header.cells)),
        tuple(units),
        [row.cells for row in rows],
        [row.line for row in rows],
        columns,
        tuple(line for line in lines[: max(header.line - 1, 0)] if line.strip()),
        separator,
    )


def _split(lines: Sequence[str], separator: str, start: int = 0) -> Iterator[_Row]:
    """The rows from line `start` on that hold anything, without their empty last cells."""

    def prepared(line: str) -> str:
        if separator == " ":
            return line.replace("\t", " ").strip() + "\n"
        if separator == "|":
            return "\n" if re.fullmatch(r"[\s|:-]*", line) else line.strip().strip("|") + "\n"
        return line + "\n"

    source = map(prepared, islice(lines, start, None))
    reader = csv.reader(source, delimiter=separator, skipinitialspace=True)
    line = start + 1
    for row in reader:
        row = [cell.replace("\xa0", " ").strip(" \t\n\u200b\u3000") for cell in row]
        while row and not row[-1]:
            row.pop()
        if row:
            yield _Row(line, row)
        line = start + reader.line_num + 1


def _first_rows(lines: Sequence[str], separator: str) -> list[_Row]:
    """Each line on its own, so that a stray quote in a title swallows nothing."""
    rows = []
    for number, line in enumerate(lines[: 2 * _HEADER_WITHIN], 1):
        try:
            rows += [_Row(number, row.cells) for row in _split([line], separator)]
        except csv.Error:
            continue
    return rows


def _find_header(
    lines: Sequence[str], name: str, required: Columns, optional: Columns, headerless: Sequence[str]
) -> tuple[str, _Row]:
    if not any(line.strip() for line in lines):
        raise InputError(f"{name} is empty")
    stated = re.fullmatch(r'"?sep=(.)"?[\s,;]*', lines[0], re.IGNORECASE)
    lines = ["", *lines[1 : 2 * _HEADER_WITHIN]] if stated else lines
    readings = {s: _first_rows(lines, s) for s in ([stated[1]] if stated else _SEPARATORS)}
    found = {s: h for s, rows in readings.items() if (h := _header_in(rows, required, optional))}
    if not found and headerless:
        found = {s: h for s, rows in readings.items() if (h := _numbers_in(rows, headerless))}
    if not found:
        raise InputError(_no_header(name, readings.values(), required))

    def fit(separator: str) -> tuple[bool, bool]:
        header = found[separator]
        below = [r for r in readings[separator] if r.line > header.line and not _is_comment(r)]
        fitting = sum(1 < len(row.cells) <= len(header.cells) for row in below)
        return len(header.cells) > 1, 2 * fitting >= len(below)

    best = max(found, key=fit)
    return best, found[best]


def _header_in(rows: Sequence[_Row], required: Columns, optional: Columns) -> _Row | None:
    plain = [row for row in rows if not _is_comment(row)]
    width = max(Counter(len(row.cells) for row in plain[-20:]).most_common(1), default=(0, 0))[0]
    # numpy and gnuplot write the header as a comment.
    commented = [_uncommented(row) for row in rows if _is_comment(row)]
    fits = [
        row for row in plain + commented if required.keys() <= _match(row.cells, required).keys()
    ]
    known = [row for row in fits if required or _match(row.cells, optional)]
    if known:
        return next((row for row in known if len(row.cells) >= width), known[0])
    full = (row for row in fits if len(row.cells) >= width and all(row.cells[1:]))
    first = next(full, None)
    return first if first and not all(map(table_cells.is_number, first.cells)) else None


def _numbers_in(rows: Sequence[_Row], names: Sequence[str]) -> _Row | None:
    """A header for rows of bare numbers. A heading that we do not know is never passed over."""
    for row in rows:
        if not _is_comment(row) and len(row.cells) == len(names):
            return (
                _Row(row.line - 1, list(names))
                if all(map(table_cells.is_number, row.cells))
                else None
            )
    return None


def _no_header(name: str, readings: Iterable[list[_Row]], required: Columns) -> str:
    rows = [row for reading in readings for row in reading[:_HEADER_WITHIN]]
    if not required or not rows:
        return f"{name} has no header; add a first row that names the columns"
    best = max(rows, key=lambda row: len(_match(row.cells, required)))
    absent = [
        column + (f" (or {', '.join(required[column][:4])})" if required[column] else "")
        for column in required
        if column not in _match(best.cells, required)
    ]
    has = ", ".join(best.cells)[:120]
    return f"{name} has no column {' and no column '.join(absent)}; line {best.line} has {has!r}"


def _match(headings: Sequence[str], columns: Columns) -> dict[str, int]:
    whole = [table_cells.name_key(heading) for heading in headings]
    bare = [table_cells.name_key(table_cells.split_unit(heading)[0]) for heading in headings]
    found: dict[str, int] = {}
    for column, aliases in columns.items():
        places = (
            i
            for key in map(table_cells.name_key, (column, *aliases))
            for keys in (whole, bare)
            for i, other in enumerate(keys)
            if other == key and i not in found.values()
        )
        if (place := next(places, None)) is not None:
            found[column] = place
    return found


def _is_comment(row: _Row) -> bool:
    return row.cells[0].startswith((*_COMMENT, ";"))


def _uncommented(row: _Row) -> _Row:
    first = row.cells[0].lstrip("#/; ")
    return _Row(row.line, [first, *row.cells[1:]] if first else row.cells[1:] or [""])


def _data_rows(lines: Sequence[str], name: str, separator: str, header: _Row) -> list[_Row]:
    try:
        rows = list(_split(lines, separator, header.line))
    except csv.Error as error:
        raise InputError(
            f"{name} cannot be read as a table: {error}; look for an open quote"
        ) from None
    width = len(header.cells)
    # Where every row starts with #, those are names such as #1.
    numbered = [row for row in rows if re.match(r"#\w", row.cells[0]) and len(row.cells) == width]
    rows = [row for row in rows if not _is_comment(row)] or numbered
    rows = [row for row in rows if row.cells != header.cells]
    if len(rows) > 1 and table_cells.name_key(rows[-1].cells[0]) in ("total", "totals", "sum"):
        rows.pop()
    for row in rows:
        if (
            "\n" in row.cells[-1]
            and row is rows[-1]
            and "".join(lines[row.line - 1 :]).count('"') % 2
        ):
            raise InputError(f"{name}, line {row.line}: a quote is opened and never closed")
        if len(row.cells) > width:
            hint = "; a decimal comma needs semicolons between the columns" * (separator == ",")
            raise InputError(
                f"{name}, line {row.line} has {len(row.cells)} cells, and the header {width}{hint}"
            )
        row.cells.extend([""] * (width - len(row.cells)))
    return rows


def _is_units(row: Sequence[str], below: Sequence[str]) -> bool:
    above_numbers = [a for a, b in zip(row, below, strict=True) if a and table_cells.is_number(b)]
    stated = set(above_numbers) - {"-"} or set(row) <= {"", "-"}
    return bool(stated) and all(map(_UNIT.fullmatch, above_numbers))


def _unguarded(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def _guarded(value: Any) -> str:
    if isinstance(value, str):
        return f"'{value}" if _FORMULA.match(value) else value
    if value is None or (isinstance(value, numbers.Real) and not math.isfinite(value)):
        return ""
    return value.isoformat() if isinstance(value, datetime) else str(value)


def format_csv(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """CSV that `parse_table` reads back as it was.

    Text that a spreadsheet would run as a formula gets a leading apostrophe. None and NaN are
    empty cells. Pass numbers as numbers: the text `-1` would be guarded too.
    """
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    quoting = csv.writer(buffer, lineterminator="\n", quoting=csv.QUOTE_ALL)
    for row in (header, *rows):
        texts = [_guarded(value) for value in row]
        (quoting if re.search(r"[;\t]", "".join(texts)) else writer).writerow(texts)
    return buffer.getvalue()


def write_csv(
    url: str | os.PathLike[str], header: Sequence[str], rows: Iterable[Sequence[Any]]
) -> None:
    """Write `format_csv` at once, as UTF-8; with a byte-order mark where Excel would need one."""
    text = format_csv(header, rows)
    urls.write_bytes(urls.normalise(url), text.encode("utf-8" if text.isascii() else "utf-8-sig"))
