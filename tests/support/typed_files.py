"""The forms in which people save a file, and damage to it."""

import contextlib
import csv
import io
import os
import re
from datetime import datetime

import openpyxl
from hypothesis import settings
from hypothesis import strategies as st

import thermotile

TEXT_FORMS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "code page": lambda text: text.encode("cp1252"),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "no-break spaces": lambda text: text.replace(" ", "\xa0").encode(),
    "blank rows": lambda text: text.replace("\n", "\n\n").encode(),
}
TABLE_FORMS = {
    **TEXT_FORMS,
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ",").encode(),
    "tabs": lambda text: text.replace(",", "\t").encode(),
    "capitals": lambda text: text.upper().encode(),
    "lower case": lambda text: text.lower().encode(),
    "quoted": lambda text: re.sub(r"[^,\n]+", r'"\g<0>"', text).encode(),
    "remarks": lambda text: (
        text.replace("\n", ",checked\n").replace("checked", "Remarks", 1).encode()
    ),
    "title": lambda text: f"Field work, July\n\n{text}".encode(),
    "workbook": lambda text: workbook(csv.reader(io.StringIO(text))),
}

_PIECES = st.sampled_from(
    [*'{}()[]=",;:/.#%\n\r\t\x00 -+T0²é', "", "nan", "1e999", "1e99", "9" * 30, "13", "PM", "-9999",
     "END_GROUP", "GROUP = "]
)  # fmt: skip
_LENGTHS = st.integers(0, 4) | st.integers(0, 40)
_PLACES = st.integers(0, 9999).map(lambda n: n * 0.618034 % 1)
"""Spread evenly, though small numbers are drawn most often."""
EDITS = st.lists(st.tuples(_PLACES, _LENGTHS, _PIECES), min_size=1, max_size=4)


def fuzzed(examples):
    """Set a test's number of examples. THERMOTILE_FUZZ sets that of all."""
    return settings(max_examples=int(os.environ.get("THERMOTILE_FUZZ", examples)))


def damaged(text, edits):
    for place, length, piece in edits:
        at = int(place * len(text))
        text = text[:at] + piece + text[at + length :]
    return text


def workbook(rows):
    """The bytes of an .xlsx file whose numbers, percentages and times are typed as such."""
    book, content = openpyxl.Workbook(), io.BytesIO()
    for number, row in enumerate(rows, 1):
        for column, text in enumerate(row, 1):
            cell = book.active.cell(number, column, text)
            if re.fullmatch(r"-?[\d.]+%", text):
                cell.value, cell.number_format = float(text[:-1]) / 100, "0.0%"
            elif re.fullmatch(r"-?[\d.]+", text):
                cell.value = float(text)
            elif re.fullmatch(r"\d{4}-\d\d-\d\d \d\d:\d\d", text):
                cell.value = datetime.fromisoformat(text)
    book.save(content)
    return content.getvalue()


def saved(folder, content, name="Αρχείο 1.csv"):
    """Write text or bytes in a new folder, since readers remember a file by its size and time."""
    content = content.encode() if isinstance(content, str) else content
    path = folder / os.urandom(6).hex() / name
    path = path.with_suffix(".xlsx") if name.endswith("csv") and content[:2] == b"PK" else path
    path.parent.mkdir()
    path.write_bytes(content)
    return str(path)


@contextlib.contextmanager
def or_refused(name):
    """Let the block end in a short error of thermotile's that names the file."""
    try:
        yield
    except thermotile.ThermotileError as error:
        assert name in str(error) and len(str(error)) < 700, str(error)
