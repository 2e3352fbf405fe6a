"""Read a table that gives each land-cover code an emissivity, or the name of a built-in cover."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from thermotile.errors import InputError
from thermotile.files.tables import Table, read_table

_CODE = {"code": ["class code", "value", "id", "class id", "dn", "gridcode", "class"]}
_OPTIONAL = {
    "emissivity": ["e", "emis", "lse", "epsilon", "\u03b5"],
    "cover": ["name", "class name", "label", "land cover", "description", "class"],
    "sd": ["std", "stdev", "uncertainty", "error", "spread"],
}


class LandClass(NamedTuple):
    code: int
    cover: str
    emissivity: np.ndarray
    """In each band that was asked for; NaN where the table gives none."""
    sd: float


def read_classes(url: str, bands: Sequence[str]) -> list[LandClass]:
    """Read the table at `url` for the thermal bands named in `bands`.

    The column `emissivity` is for the first band. Any band may have a column of its own.
    """
    own = {f"band {i}": _headings(name) for i, name in enumerate(bands)}
    table = read_table(url, _CODE, own | _OPTIONAL, headerless=("code", "emissivity"))
    columns = ["band 0" if "band 0" in table else "emissivity", *list(own)[1:]]
    if columns[0] not in table and "cover" not in table:
        raise InputError(
            f"{table.name} has no column emissivity, {bands[0]} or cover; it has "
            f"{', '.join(table.header)[:120]}"
        )
    values = np.column_stack([_fractions(table, column, 0.01, 1) for column in columns])
    covers = table.texts("cover", missing=True) if "cover" in table else [""] * len(table)
    spreads = _fractions(table, "sd", 0, 0.5).tolist()
    return [LandClass(*row) for row in zip(_codes(table), covers, values, spreads, strict=True)]


def _headings(band: str) -> list[str]:
    return [band, f"emissivity {band}", f"e {band}", f"band {band.lstrip('Bb')}"]


def _codes(table: Table) -> list[int]:
    codes: dict[int, None] = {}
    for row, code in enumerate(table.numbers("code")):
        if code != round(code) or abs(code) > 2**24:
            raise table.error(row, "code", f"is not a whole number up to {2**24:,}")
        if int(code) in codes:
            raise table.error(row, "code", "is listed twice")
        codes[int(code)] = None
    return list(codes)


def _fractions(table: Table, column: str, low: float, high: float) -> np.ndarray:
    if column not in table:
        return np.full(len(table), np.nan)
    values = table.fractions(column)
    for row in np.flatnonzero((values < low) | (values > high)):
        raise table.error(int(row), column, f"is not a fraction from {low:g} to {high:g}")
    return values
