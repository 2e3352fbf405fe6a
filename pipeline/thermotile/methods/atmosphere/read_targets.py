"""Read a table of field targets, with the position and measured reflectance of each."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from thermotile.errors import InputError
from thermotile.files import table_cells
from thermotile.files.tables import Table, read_table
from thermotile.readers.band_names import role_named
from thermotile.sensors.bands import Band

MAX_TARGETS = 1_000
MAX_WINDOW = 101

_POSITION_COLUMNS = {
    "pixel": ("column", "row"),
    "map": ("x", "y"),
    "degrees": ("longitude", "latitude"),
}
_COLUMNS = {
    "name": ["target", "site", "id", "label", "point", "panel"],
    "column": ["col", "sample"],
    "row": ["line"],
    "x": ["easting", "east"],
    "y": ["northing", "north"],
    "longitude": ["lon", "long", "lng"],
    "latitude": ["lat"],
    "window": ["size"],
    "band": ["wavelength"],
    "reflectance": ["rho", "refl"],
    "note": ["notes", "comment", "comments", "description", "date", "time"],
}
_WAVELENGTH = re.compile(r"(\d+(?:[.,]\d+)?)\s*(nm|[uµμ]m)?", re.IGNORECASE)
_MAX_REFLECTANCE = 1.2


@dataclass(frozen=True)
class Targets:
    file: str
    names: list[str]
    frame: str
    """`pixel`, `map` or `degrees`."""
    places: np.ndarray
    """(2, target): columns and rows, x and y, or longitudes and latitudes."""
    windows: np.ndarray
    """(target,): the side of the square of pixels that is averaged."""
    headings: list[str]
    """Band names or wavelengths. One empty heading means the same reflectance in all bands."""
    reflectances: np.ndarray
    """(target, heading), NaN where it was not measured."""

    def in_bands(self, bands: Sequence[Band]) -> np.ndarray:
        """Match the reflectances to bands, as (target, band). A band with none gets NaN."""
        if self.headings == [""]:
            return np.repeat(self.reflectances, len(bands), axis=1)
        found = [_band_named(heading, bands) for heading in self.headings]
        if None in found and (wavelengths := _wavelengths(self.headings)) is not None:
            return np.array([_band_means(wavelengths, row, bands) for row in self.reflectances])
        result = np.full((len(self.names), len(bands)), np.nan)
        for heading, index, column in zip(self.headings, found, self.reflectances.T, strict=True):
            if index is None or found.count(index) > 1:
                problem = "is not a band of the scene" if index is None else "names a band twice"
                raise InputError(
                    f"{self.file}: {heading[:60]!r} {problem}; name each of "
                    f"{', '.join(band.name for band in bands[:12])} once, or give only wavelengths"
                )
            result[:, index] = column
        return result


def read_targets(url: str) -> Targets:
    """Read a table with one row for each target, or one row for each target and band."""
    table, frame = _open_table(url)
    places = np.array([table.numbers(column) for column in _POSITION_COLUMNS[frame]])
    windows = table.numbers("window") if "window" in table else np.ones(len(table))
    if (wrong := np.flatnonzero((windows % 2 != 1) | (windows < 1) | (windows > MAX_WINDOW))).size:
        raise table.error(wrong[0], "window", f"is not an odd number of pixels, 1 to {MAX_WINDOW}")
    names = table.texts("name", missing=True) if "name" in table else [""] * len(table)
    names = [name or f"line {line}" for name, line in zip(names, table.lines, strict=True)]
    if "band" in table and "reflectance" in table:
        rows, headings, values = _read_long_form(table, places)
    else:
        columns = table.others or [table.position(c) for c in ["reflectance"] if c in table]
        if not columns:
            raise InputError(
                f"{table.name} has no reflectances; add a column for each band, such as B4"
            )
        rows = list(range(len(table)))
        headings = [_heading(table.header[c]) if table.others else "" for c in columns]
        values = np.array([_read_reflectances(table, column) for column in columns]).T
    if not 2 <= len(rows) <= MAX_TARGETS:
        raise InputError(
            f"{table.name} has {len(rows):,} targets, and a line needs 2 to {MAX_TARGETS:,}: give "
            "at least a dark and a bright one"
        )
    kept = [names[row] for row in rows]
    return Targets(table.name, kept, frame, places[:, rows], windows[rows], headings, values)


def _open_table(url: str) -> tuple[Table, str]:
    """Read the table, and name the kind of coordinates that it has."""
    for frame in ("degrees", "map", "pixel"):
        required = {column: _COLUMNS[column] for column in _POSITION_COLUMNS[frame]}
        try:
            return read_table(url, required, _COLUMNS), frame
        except InputError as error:
            if "has no column" not in str(error):
                raise
    table = read_table(url)
    raise InputError(
        f"{table.name} does not say where the targets are: it needs the columns longitude and "
        f"latitude, x and y, or column and row, and has {', '.join(table.header)[:120]!r}"
    )


def _heading(text: str) -> str:
    name, unit = table_cells.split_unit(text)
    return f"{name}{unit}" if unit in ("nm", "um") else table_cells.PERCENT.sub("", name).strip()


def _read_long_form(table: Table, places: np.ndarray) -> tuple[list[int], list[str], np.ndarray]:
    """Group rows by position. Return each target's first row, the headings and the values."""
    labels, measured = table.texts("band"), _read_reflectances(table, table.position("reflectance"))
    headings = list({table_cells.name_key(label): label for label in labels}.values())
    columns = {table_cells.name_key(heading): index for index, heading in enumerate(headings)}
    spectra: dict[tuple[float, ...], tuple[int, np.ndarray]] = {}
    for row, (label, value) in enumerate(zip(labels, measured, strict=True)):
        if (place := tuple(places[:, row])) not in spectra:
            if len(spectra) > MAX_TARGETS:
                break
            spectra[place] = row, np.full(len(headings), np.nan)
        spectrum, column = spectra[place][1], columns[table_cells.name_key(label)]
        if not np.isnan(spectrum[column]):
            raise table.error(row, "band", "is given twice for this target")
        spectrum[column] = value
    rows, values = zip(*spectra.values(), strict=True)
    return list(rows), headings, np.array(values)


def _read_reflectances(table: Table, column: int) -> np.ndarray:
    values = table.fractions(column)
    if (wrong := np.flatnonzero((values < 0) | (values > _MAX_REFLECTANCE))).size:
        hint = "is not a reflectance from 0 to 1; if it is in percent, add (%) to the heading"
        raise table.error(wrong[0], column, hint)
    return values


def _band_named(heading: str, bands: Sequence[Band]) -> int | None:
    def key(name: str) -> str:
        return re.sub(
            r"^(reflectance|refl|rho|sr)?(band|b|channel|ch)?0*", "", table_cells.name_key(name)
        )

    role = role_named(heading)
    for fits in (lambda band: key(band.name) == key(heading), lambda band: band.role == role != ""):
        if (index := next((i for i, band in enumerate(bands) if fits(band)), None)) is not None:
            return index
    return None


def _wavelengths(headings: list[str]) -> np.ndarray | None:
    """Parse the headings as wavelengths in um or nm, and return um. None if they are not."""
    found = [match for heading in headings if (match := _WAVELENGTH.fullmatch(heading))]
    if len(found) < len(headings):
        return None
    values = np.array([float(match[1].replace(",", ".")) for match in found])
    if values.min() >= 250:
        return values / 1000
    return values if (values != values.round()).any() else None


def _band_means(wavelengths: np.ndarray, spectrum: np.ndarray, bands: Sequence[Band]) -> np.ndarray:
    """Average a spectrum over each band. A band with no measurement in or near it gets NaN."""
    order = [i for i in np.argsort(wavelengths) if np.isfinite(spectrum[i])]
    wavelengths, spectrum = wavelengths[order], spectrum[order]
    result = np.full(len(bands), np.nan)
    for index, band in enumerate(bands):
        half = band.fwhm / 2 if band.fwhm > 0 else 0.0
        gaps = np.abs(wavelengths - band.wavelength)
        if (gaps <= half).sum() == 1:
            result[index] = spectrum[gaps.argmin()]
        elif (gaps <= max(half, 0.01)).any():
            across = band.wavelength + half * np.linspace(-1, 1, 41)
            result[index] = np.interp(across, wavelengths, spectrum).mean()
    return result
