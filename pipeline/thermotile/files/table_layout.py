"""Find the separator, the header and the rows of a table in text."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import islice
from typing import NamedTuple

from thermotile.errors import InputError
from thermotile.files import table_cells

Columns = Mapping[str, Sequence[str]]
"""Each column's name, with the other names that it may have, the likeliest first."""

_SEPARATORS = ("\t", ";", ",", "|", " ")
HEADER_WITHIN = 100
MAX_ROWS, MAX_COLUMNS, MAX_CELLS, MAX_LINE = 1_000_000, 4_096, 10_000_000, 1_000_000
_RULE = re.compile(r"[-=_]{3,}")
_COMMENT = ("#", "//", "```", "~~~")
_UNIT = re.compile(
    r"[(\[].*[)\]]|units?|text|-|%|k|kelvin|°?\s?[cf]|°|deg.{0,12}|celsius|[kcnuµμ]?m|met(er|re)s"
    r"|px|pixels?|dn|w\W.{0,20}|reflectance|radiance|[hk]?pa|mb|m(illi)?bars?|k?g\W{1,2}k?g.{0,4}"
    r"|utc|gmt|y{4}.*|gpm|ft|percent|fraction|m\W{1,2}s.{0,4}|kts?|knots?"
    r"|[\u2103\u2109]|[\xba\u02da][cf]",
    re.IGNORECASE,
)


class NoHeaderError(InputError):
    """No row has the columns that are required."""


class Row(NamedTuple):
    line: int
    cells: list[str]


def check_size(name: str, rows: int = 0, columns: int = 0, line: int = 0) -> None:
    """Refuse a table of too many rows, columns or cells, or with too long a line."""
    for size, limit, what in (
        (rows - HEADER_WITHIN, MAX_ROWS, "rows; keep only those that are needed"),
        (columns, MAX_COLUMNS, "columns; keep only those that are needed"),
        (rows * columns, MAX_CELLS, "cells; keep only the rows and columns that are needed"),
        (line, MAX_LINE, "characters in a line; put each row on a line of its own"),
    ):
        if size > limit:
            raise InputError(f"{name} is over the limit of {limit:,} {what}")


def _split(lines: Sequence[str], separator: str, start: int = 0) -> Iterator[Row]:
    """Yield the rows from line `start` on that hold anything, without their empty last cells."""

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
        row = [cell.strip(" \t\n\u200b\u3000") for cell in row]
        while row and not row[-1]:
            row.pop()
        if row:
            yield Row(line, row)
        line = start + reader.line_num + 1


def _first_rows(lines: Sequence[str], name: str, separator: str) -> list[Row]:
    """Split each line on its own, so that a stray quote in a title does not join lines."""
    rows = []
    for number, line in enumerate(lines[: 2 * HEADER_WITHIN], 1):
        try:
            rows += [Row(number, row.cells) for row in _split([line], separator)]
        except csv.Error:
            continue
        check_size(name, columns=len(rows[-1].cells) if rows else 0)
    return rows


def find_header(
    lines: Sequence[str], name: str, required: Columns, optional: Columns, headerless: Sequence[str]
) -> tuple[str, Row]:
    """Find the separator and the header row. `name` is the file's, for errors."""
    if not any(line.strip() for line in lines):
        raise InputError(f"{name} is empty; give a table with a header and rows")
    stated = re.fullmatch(r'"?sep=(.)"?[\s,;]*', lines[0], re.IGNORECASE)
    lines = ["", *lines[1 : 2 * HEADER_WITHIN]] if stated else lines
    readings = {s: _first_rows(lines, name, s) for s in ([stated[1]] if stated else _SEPARATORS)}
    found = {s: h for s, rows in readings.items() if (h := _header_in(rows, required, optional))}
    if not found and headerless:
        found = {s: h for s, rows in readings.items() if (h := _numbers_in(rows, headerless))}
    if not found:
        raise NoHeaderError(_no_header(name, readings.values(), required))

    def fit(separator: str) -> tuple[bool, bool]:
        header = found[separator]
        below = [r for r in readings[separator] if r.line > header.line and not _is_comment(r)]
        fitting = sum(1 < len(row.cells) <= len(header.cells) for row in below)
        return len(header.cells) > 1, 2 * fitting >= len(below)

    best = max(found, key=fit)
    return best, found[best]


def _header_in(rows: Sequence[Row], required: Columns, optional: Columns) -> Row | None:
    plain = [row for row in rows if not _is_comment(row)]
    width = max(Counter(len(row.cells) for row in plain[-20:]).most_common(1), default=(0, 0))[0]
    # numpy and gnuplot write the header as a comment.
    commented = [_uncommented(row) for row in rows if _is_comment(row)]
    fits = [
        row
        for row in plain + commented
        if required.keys() <= match_columns(row.cells, required).keys()
    ]
    known = [row for row in fits if required or match_columns(row.cells, optional)]
    if known:
        return next((row for row in known if len(row.cells) >= width), known[0])
    full = (row for row in fits if len(row.cells) >= width and all(row.cells[1:]))
    first = next(full, None)
    return first if first and not all(map(table_cells.is_number, first.cells)) else None


def _numbers_in(rows: Sequence[Row], names: Sequence[str]) -> Row | None:
    """Make a header for rows of bare numbers. None if the first such row has unknown headings."""
    for row in rows:
        if not _is_comment(row) and len(row.cells) == len(names):
            return (
                Row(row.line - 1, list(names))
                if all(map(table_cells.is_number, row.cells))
                else None
            )
    return None


def _no_header(name: str, readings: Iterable[list[Row]], required: Columns) -> str:
    rows = [row for reading in readings for row in reading[:HEADER_WITHIN]]
    if not required or not rows:
        return f"{name} has no header; add a first row that names the columns"
    best = max(rows, key=lambda row: len(match_columns(row.cells, required)))
    absent = [
        column + (f" (or {', '.join(required[column][:4])})" if required[column] else "")
        for column in required
        if column not in match_columns(best.cells, required)
    ]
    has = ", ".join(best.cells)[:120]
    return f"{name} has no column {' and no column '.join(absent)}; line {best.line} has {has!r}"


def match_columns(headings: Sequence[str], columns: Columns) -> dict[str, int]:
    """Find the position of each of the columns that the headings have."""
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


def _is_comment(row: Row) -> bool:
    is_rule = _RULE.match(row.cells[0]) and all(map(_RULE.fullmatch, row.cells))
    return bool(is_rule) or row.cells[0].startswith((*_COMMENT, ";"))


def _uncommented(row: Row) -> Row:
    first = row.cells[0].lstrip("#/; ")
    return Row(row.line, [first, *row.cells[1:]] if first else row.cells[1:] or [""])


def data_rows(lines: Sequence[str], name: str, separator: str, header: Row) -> list[Row]:
    """Read the rows below the header, less comments and totals, padded to its width."""
    width, rows, cells = len(header.cells), [], 0
    try:
        for row in _split(lines, separator, header.line):
            rows.append(row)
            if (cells := cells + len(row.cells)) > MAX_CELLS:
                check_size(name, len(rows), -(-cells // len(rows)))
    except csv.Error as error:
        raise InputError(
            f"{name} cannot be read as a table: {error}; look for an open quote"
        ) from None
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
            raise InputError(
                f"{name}, line {row.line}: a quote is opened and never closed; close it"
            )
        if len(row.cells) > width:
            hint = ". A decimal comma needs semicolons between the columns" * (separator == ",")
            raise InputError(
                f"{name}, line {row.line} has {len(row.cells)} cells, and the header {width}; give "
                f"each column a heading{hint}"
            )
        row.cells.extend([""] * (width - len(row.cells)))
    return rows


def is_units(row: Sequence[str], below: Sequence[str]) -> bool:
    """Tell whether a row holds the units of the numbers in the row below it."""
    above_numbers = [a for a, b in zip(row, below, strict=True) if a and table_cells.is_number(b)]
    stated = set(above_numbers) - {"-"} or set(row) <= {"", "-"}
    return bool(stated) and all(map(_UNIT.fullmatch, above_numbers))
