"""The sheets of an Excel workbook (.xlsx) as text, for the reader of tables."""

import csv
import io
import re
import warnings
import zipfile
from datetime import date, datetime, time, timedelta
from typing import Any

from thermotile.errors import InputError
from thermotile.files.archives import local_copy, shown
from thermotile.files.text import MAX_TEXT_BYTES
from thermotile_store import urls

_MAX_UNPACKED_BYTES = 2**30


def is_workbook(url: str) -> bool:
    return urls.basename(url).lower().endswith((".xlsx", ".xlsm"))


def read_sheets(url: str) -> dict[str, str]:
    """Read each visible sheet that holds anything, as tab-separated text with a line for each row.

    Numbers have a decimal point, times are in ISO 8601, and a formula gives its saved result.
    """
    import openpyxl

    path = local_copy(url)
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > _MAX_UNPACKED_BYTES:
                raise InputError(f"{shown(url)} is over the limit of 1 GB unpacked; save it as CSV")
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            visible = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
            sheets = {sheet.title: _as_text(sheet, url) for sheet in visible}
    except InputError:
        raise
    except Exception as error:  # openpyxl has no one error for a damaged file
        raise InputError(
            f"{shown(url)} cannot be read as a workbook; save it again as .xlsx or CSV, with no "
            "password"
        ) from error
    return {name: text for name, text in sheets.items() if text.strip()}


def _as_text(sheet: Any, url: str) -> str:
    buffer = io.StringIO()
    writer = csv.writer(buffer, delimiter="\t", lineterminator="\n")
    sheet.reset_dimensions()  # some programs state a wrong size
    for row in sheet.iter_rows():
        writer.writerow([_cell_text(cell) for cell in row])
        if buffer.tell() > MAX_TEXT_BYTES:
            raise InputError(f"{shown(url)} is over the limit of {MAX_TEXT_BYTES:,} characters")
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
    return "" if value is None else " ".join(str(value).split())
