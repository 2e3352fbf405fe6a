"""Read and write tables that people save or type.

    table = read_table(url, {"name": ["class"], "emissivity": ["e"]}, optional={"sd": []})
    table.texts("name"), table.numbers("emissivity"), "sd" in table
    {table.header[i]: table.numbers(i) for i in table.others}

Names are matched without case, spaces, punctuation or a unit in brackets.
"""

import math
import numbers
import os
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from thermotile.errors import InputError
from thermotile.files import table_cells, table_times
from thermotile.files.table_layout import (
    Columns,
    NoHeaderError,
    check_size,
    data_rows,
    find_header,
    is_units,
    match_columns,
)
from thermotile.files.text import read_text
from thermotile.files.workbook import is_workbook, read_sheets
from thermotile_store import urls

T = TypeVar("T")
_FORMULA = re.compile(r"'*[=+\-@#;/`~\t\r\uff1d\uff0b\uff0d\uff20]")
_HIDDEN_FORMULA = re.compile(r"[;\t][\"']*[=+\-@\uff1d\uff0b\uff0d\uff20]")
_SPECIAL = re.compile(r'[,;"\t\r\n]')
_GAP_CODES = (-99, -99.9, -99.99, 999, 999.9, 6999, 7999, 9999, 9999.9, 99999)
"""Loggers write these for a gap, and also any number from -999 down."""


@dataclass(frozen=True)
class Table:
    """Cells as text, converted on request. A column is named, or given by its position."""

    name: str
    """The file, as messages call it."""
    header: tuple[str, ...]
    """The headings, as they are written."""
    units: tuple[str, ...]
    """Each column's unit, from a heading such as `LST (K)` or a row of units. May be empty."""
    rows: Sequence[Sequence[str]]
    lines: Sequence[int]
    """Each row's line in the file, from 1."""
    columns: Mapping[str, int]
    """The position of each column that was asked for and found."""
    preamble: tuple[str, ...]
    """The lines above the header: titles and comments."""
    separator: str
    decimal: str | None = None
    """The decimal mark to assume where no cell shows it."""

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
        """Tell whether a column has only words: no digit, and no error such as `#REF!`."""
        column = [row[position] for row in self.rows]
        if re.search(r"\d|#\S+[!?]", " ".join([self.header[position], *column])):
            return False
        return any(cell.casefold() not in table_cells.MISSING for cell in column)

    def position(self, column: str | int) -> int:
        return self.columns[column] if isinstance(column, str) else column

    def unit(self, column: str | int) -> str:
        return self.units[self.position(column)]

    def has_word(self, column: str | int, pattern: str) -> bool:
        """Tell whether a word of the heading or the unit, in lower case, matches the pattern."""
        words = table_cells.words(f"{self.header[self.position(column)]} {self.unit(column)}")
        return any(re.fullmatch(pattern, word) for word in words)

    def texts(self, column: str | int, missing: bool = False) -> list[str]:
        """Read the cells as text. An empty one is an error unless `missing` allows it."""
        position = self.position(column)
        found = [_unguarded(row[position]) for row in self.rows]
        if not missing and "" in found:
            raise self.error(found.index(""), column, "is empty")
        return found

    def numbers(self, column: str | int, missing: bool = False) -> np.ndarray:
        """Read finite float64 values. With `missing`, an empty cell, `n/a` or `NaN` gives NaN.

        `50%` is 0.5. If one number of a column has that sign, all must.
        """
        has_signs = self._has_percent_signs(column)
        cells = (cell.rstrip(" %") for cell in self.texts(column, missing=True))
        marks = table_cells.decimal_marks(cells) or self._decimal_marks
        # Semicolons suggest a decimal comma, but nothing there says that 1.234 means 1234.
        usual = {";": ","}.get(self.separator) if not marks else None
        decimal = next(iter(marks)) if len(marks) == 1 else usual or self.decimal
        grouping = decimal == "." and self.separator == ","

        def convert(cell: str) -> float:
            if missing and cell.casefold() in table_cells.MISSING:
                return math.nan
            mark = "." if usual and "." in cell else decimal
            value = table_cells.parse_number(cell.removesuffix("%").rstrip(), mark, grouping)
            if has_signs and not cell.endswith("%"):
                raise ValueError("has no % sign, as others in its column have; write all alike")
            return value

        return np.array(self.converted(column, convert), np.float64) / (100 if has_signs else 1)

    def fractions(self, column: str | int, in_percent: bool = False) -> np.ndarray:
        """Read numbers as fractions of 1, with NaN where there is none.

        They are in percent if the cells, the heading, the unit or `in_percent` say so.
        """
        heading = f"{self.header[self.position(column)]} {self.unit(column)}"
        is_stated = in_percent or table_cells.PERCENT.search(heading)
        divisor = 100 if is_stated and not self._has_percent_signs(column) else 1
        return self.numbers(column, missing=True) / divisor

    def _has_percent_signs(self, column: str | int) -> bool:
        position = self.position(column)
        return any(row[position].endswith("%") for row in self.rows)

    def readings(self, column: str | int) -> np.ndarray:
        """Read an instrument's numbers. An empty cell, or a code such as -9999, gives NaN."""
        values = self.numbers(column, missing=True)
        return np.where((values <= -999) | np.isin(values, _GAP_CODES), np.nan, values)

    def local_times(self, column: str | int, order: str | None = None) -> list[datetime]:
        """Read times as they are written. Only those that name a zone have one.

        `order` is `dmy`, `mdy` or `ymd`. By default it is the one that the column's dates show.
        """
        order = order or table_times.date_order(self.texts(column, missing=True))
        return self.converted(column, lambda cell: table_times.parse_time(cell, order))

    def error(self, row: int, column: str | int, problem: str) -> InputError:
        """Make an error such as `f.csv, line 4, column e: '98' is over 1`."""
        position = self.position(column)
        cell = self.rows[row][position]
        what = (
            f"{cell[:60]!r} {problem}" if cell else "the cell is empty; fill it, or remove the row"
        )
        heading = self.header[position][:60] or position + 1
        return InputError(f"{self.name}, line {self.lines[row]}, column {heading}: {what}")

    def converted(self, column: str | int, convert: Callable[[str], T]) -> list[T]:
        """Convert each cell. A ValueError becomes an InputError that names the cell."""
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
    prepare: Callable[[str], str] = str,
) -> Table:
    """Read a table that has at least one row, or raise an InputError.

    Parameters
    ----------
    url
        Path or URL of a text file or an .xlsx workbook. A workbook must have one sheet that fits.
    required, optional
        The columns to find. The header is the first row that has the required ones.
    headerless
        The columns of a file that has only rows of numbers.
    prepare
        Changes the text before it is parsed.
    """
    name = urls.redact(os.fspath(url))
    if not is_workbook(name):
        return parse_table(prepare(read_text(url)), name, required, optional, headerless)
    tables, errors = {}, []
    for title, text in read_sheets(urls.normalise(url)).items():
        try:
            label = f"{name}, sheet {title}"
            table = parse_table(prepare(text), label, required, optional, headerless)
            tables[title] = replace(table, decimal=".")
        except NoHeaderError as error:
            errors.append(error)
    if len(tables) > 1:
        raise InputError(
            f"{name} has tables on the sheets {', '.join(tables)}; put the rows on one sheet"
        )
    if not tables:
        raise errors[0] if errors else InputError(f"{name} is empty; put the table on a sheet")
    return next(iter(tables.values()))


def parse_table(
    text: str,
    name: str,
    required: Columns | None = None,
    optional: Columns | None = None,
    headerless: Sequence[str] = (),
) -> Table:
    """Parse a table as `read_table` does, from text that `decode` or `read_text` gave."""
    required, optional = required or {}, optional or {}
    text = text.rstrip(" \t\n,;")  # a spreadsheet may save a million empty rows
    check_size(name, rows=text.count("\n"))
    lines = text.split("\n")
    check_size(name, line=max(map(len, lines)))
    separator, header = find_header(lines, name, required, optional, headerless)
    check_size(name, sum(map(bool, lines)), len(header.cells))
    rows = data_rows(lines, name, separator, header)
    units = [table_cells.split_unit(heading)[1] for heading in header.cells]
    if len(rows) > 1 and is_units(rows[0].cells, rows[1].cells):
        units = [old or new.strip("()[] ") for old, new in zip(units, rows[0].cells, strict=True)]
        del rows[0]
    if not rows:
        raise InputError(
            f"{name} has a header on line {header.line} and no rows below it; add them"
        )
    columns = match_columns(header.cells, {**required, **optional})
    keys = [table_cells.name_key(heading) for heading in header.cells]
    for position in columns.values():
        if keys[position] and keys.count(keys[position]) > 1:
            twice = header.cells[position]
            raise InputError(
                f"{name}, line {header.line}: two columns are named {twice!r}; rename one"
            )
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


def _unguarded(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def _guarded(value: Any) -> str:
    if isinstance(value, str):
        return f"'{value}" if _FORMULA.match(value) else value
    if value is None or (isinstance(value, numbers.Real) and not math.isfinite(value)):
        return ""
    return value.isoformat() if isinstance(value, datetime) else str(value)


def format_csv(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """Format CSV that `parse_table` reads back unchanged.

    Text that a spreadsheet would run as a formula gets a leading apostrophe. None and NaN are
    empty cells. Pass numbers as numbers: the text `-1` would be guarded too.
    """
    lines = []
    for row in (header, *rows):
        texts = [_guarded(value) for value in row]
        # A spreadsheet that splits at semicolons must not find a formula after one.
        quote_all = texts == [""] or _HIDDEN_FORMULA.search(",".join(texts))
        lines.append(",".join(_quoted(t) if quote_all or _SPECIAL.search(t) else t for t in texts))
    return "\n".join(lines) + "\n"


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'


def write_csv(
    url: str | os.PathLike[str], header: Sequence[str], rows: Iterable[Sequence[Any]]
) -> None:
    """Write CSV in one step, as UTF-8, with a byte-order mark where Excel would need one."""
    text = format_csv(header, rows)
    urls.write_bytes(urls.normalise(url), text.encode("utf-8" if text.isascii() else "utf-8-sig"))
