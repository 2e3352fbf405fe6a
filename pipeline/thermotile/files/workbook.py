"""The sheets of an Excel workbook (.xlsx) as text, for the reader of tables."""

import csv
import io
import re
import warnings
import zipfile
from datetime import date, datetime, time, timedelta
from functools import lru_cache
from typing import Any

from thermotile.errors import InputError
from thermotile.files.archives import local_copy, shown
from thermotile.files.table_layout import MAX_CELLS, check_size
from thermotile.files.text import MAX_TEXT_BYTES
from thermotile_store import urls

MAX_UNPACKED_BYTES, MAX_TAGS = 256 * 2**20, 20_000_000
"""A cell has about four tags of XML, so that is five million cells."""
_LAST_ROW, _LAST_COLUMN = 2**20, 2**14
"""Those of Excel, which may save a whole sheet of empty cells."""


def is_workbook(url: str) -> bool:
    return urls.basename(url).lower().endswith((".xlsx", ".xlsm"))


def read_sheets(url: str) -> dict[str, str]:
    """Read each visible sheet that holds anything, as tab-separated text with a line for each row.

    Numbers have a decimal point, times are in ISO 8601, and a formula gives its saved result.
    """
    local_copy(url)  # which refuses a missing file by name
    return _read_sheets(url, urls.stamp_of(url))


@lru_cache(maxsize=1)
def _read_sheets(url: str, stamp: str) -> dict[str, str]:
    import openpyxl

    path = local_copy(url)
    try:
        with zipfile.ZipFile(path) as archive:
            _check_contents(archive, shown(url))
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            visible = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
            sheets = {sheet.title: _as_text(sheet, shown(url)) for sheet in visible}
    except InputError:
        raise
    except Exception as error:  # openpyxl has no one error for a damaged file
        raise InputError(
            f"{shown(url)} cannot be read as a workbook; save it again as .xlsx or CSV, with no "
            "password"
        ) from error
    return {name: text for name, text in sheets.items() if text.strip()}


def _check_contents(archive: zipfile.ZipFile, name: str) -> None:
    """Refuse too large a workbook now, since parsing it would take minutes."""
    members, remedy = archive.infolist(), "save the table as CSV"
    if sum(member.file_size for member in members) > MAX_UNPACKED_BYTES:
        limit = f"{MAX_UNPACKED_BYTES // 2**20} MiB"
        raise InputError(f"{name} is over the limit of {limit} unpacked; {remedy}")
    tags = 0
    for member in members:
        content = archive.read(member) if member.filename.endswith(".xml") else b""
        if (tags := tags + content.count(b"<")) > MAX_TAGS:
            raise InputError(f"{name} is over the limit of {MAX_TAGS // 4:,} cells; {remedy}")
        if (rows := content.count(b"<row")) > _LAST_ROW:
            check_size(name, rows)
        if (columns := content.count(b"<c ") // (rows or 1)) > _LAST_COLUMN:
            check_size(name, columns=columns)


def _as_text(sheet: Any, name: str) -> str:
    buffer, cells = io.StringIO(), 0
    writer = csv.writer(buffer, delimiter="\t", lineterminator="\n")
    sheet.reset_dimensions()  # some programs state a wrong size
    for number, row in enumerate(sheet.iter_rows(), 1):
        if (cells := cells + len(row)) > MAX_CELLS or number > _LAST_ROW:
            check_size(name, number, -(-cells // number))
        writer.writerow([_cell_text(cell) for cell in row])
        if buffer.tell() > MAX_TEXT_BYTES:
            raise InputError(
                f"{name} is over the limit of {MAX_TEXT_BYTES:,} characters; keep only the rows "
                "and columns that are needed"
            )
    return buffer.getvalue()


def _cell_text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime):
        value = (value + timedelta(seconds=0.5)).replace(microsecond=0)
        shows_time = re.search("[hH]", cell.number_format) or value.time() != time()
        return str(value.isoformat() if shows_time else value.date())
    if isinstance(value, timedelta):
        return "{}:{:02}".format(*divmod(round(value.total_seconds() / 60), 60))
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, int | float) and cell.number_format.endswith("%"):
        return f"{100 * value:.15g}%"
    return "" if value is None else " ".join(str(value).split())
