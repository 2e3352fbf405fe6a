"""Read a table of measurements at points, as a logger or a spreadsheet wrote it."""

import re
from itertools import zip_longest

import numpy as np

from thermotile.analysis.validation.options import Scaling, StationOptions
from thermotile.analysis.validation.stations import Stations
from thermotile.errors import OPTION, InputError
from thermotile.files.row_times import TimeOptions, row_times
from thermotile.files.table_cells import name_key
from thermotile.files.table_layout import HEADER_WITHIN, Columns, NoHeaderError
from thermotile.files.tables import Table, read_table
from thermotile.options.units import from_kelvin

TOA5 = re.compile(r'^"?TOA5"?([,;\t])', re.I | re.M)
"""The start of a Campbell logger's file, and its separator."""
_PLACE = {
    "x": ("longitude", "lon", "long", "lng", "longitude_deg", "lon_deg", "lon_dd", "x", "easting"),
    "y": ("latitude", "lat", "latitude_deg", "lat_deg", "lat_dd", "y", "northing"),
}
_NAMES = ("station", "site", "name", "stationid", "siteid", "stationname", "sitename", "sensor")
_VALUE_WORDS = (
    "value|reference|measured|observed",
    "lst|sst|skin|surf|surface|tsurf|tskin|ts|irt|ground",
    "temperature|temp|temperatur|temperatura|t",
    "emissivity|truth",
)
"""Words in the heading of the measurements, the likeliest first."""
_OTHER_WORDS = "err|error|uncertainty|std|sd|sigma|qc|qa|flag|min|max|dew|dewpoint|panel|ptemp|batt"
_AIR_WORDS = "air|ta|tair|airtc|airtemp|t2m|2m"
_UNIT_WORDS = {
    "celsius": "(deg|o)?c|celsius|centigrade|tempc|airtc",
    "fahrenheit": "(deg|o)?f|fahrenheit|tempf",
    "kelvin": "(deg)?k|kelvin|tempk",
}


def read_logger_table(url: str, asked: StationOptions, scaling: Scaling) -> Stations:
    """Read each row's place, time and value. Temperatures of a known unit become kelvin."""
    table = _read(url, asked)
    times = row_times(table, TimeOptions(asked.date_order, asked.time_zone))
    unused, notes = [i for i in table.others if i not in times.columns], times.notes
    column = _value_column(table, unused, asked.value_column)
    if table.has_word(column, _AIR_WORDS):
        notes.append(
            f"The column {table.header[column]} seems to be of the air, whose temperature can "
            "differ greatly from that of the surface."
        )
    values = _values(table, column, scaling)
    named = [i for i, heading in enumerate(table.header) if name_key(heading) in _NAMES]
    names = np.array(table.texts(named[0], missing=True), object) if named else None
    x, y, in_degrees = _places(table, asked)
    seconds = times.at(x if in_degrees else 0)
    return Stations(x, y, in_degrees, values, seconds, names, tuple(notes), times.is_daily)


def _places(table: Table, asked: StationOptions) -> tuple[np.ndarray, np.ndarray, bool]:
    """Read each row's x and y, and tell whether they are longitude and latitude."""
    if asked.location:
        if "x" in table and any(len(set(table.texts(axis))) > 1 for axis in "xy"):
            raise InputError(f"{table.name} has several places of its own; drop {OPTION.location}")
        x, y = (np.full(len(table), degrees) for degrees in asked.location)
        return x, y, True
    x, y = table.numbers("x"), table.numbers("y")
    in_degrees = table.header[table.position("y")].strip().lower().startswith("lat")
    if in_degrees and (beyond := np.flatnonzero(np.abs(y) > 90)).size:
        raise table.error(int(beyond[0]), "y", "is no latitude; check the order of the columns")
    return x, y, in_degrees


def _read(url: str, asked: StationOptions) -> Table:
    def read(required: Columns) -> Table:
        return read_table(url, required, prepare=_plain_header)

    try:
        return read(_PLACE)
    except NoHeaderError as error:
        if not asked.location:
            raise InputError(f"{error}; for one station, give {OPTION.location} LON,LAT") from None
    return read({})


def _plain_header(text: str) -> str:
    """Give the tables of Campbell (TOA5) and HOBO loggers a one-line header. Lines stay put."""
    if toa5 := TOA5.search(text[:2000]):
        lines = text.split("\n", HEADER_WITHIN)
        start = text.count("\n", 0, toa5.start())
        filled = [at for at in range(start, len(lines) - 1) if lines[at].strip(' \t,;"')]
        if len(filled) >= 4:  # the logger, the names, their units, and how each was averaged
            names, units = (lines[at].replace('"', "").split(toa5[1]) for at in filled[1:3])
            headings = (f'"{n} ({unit})"' for n, unit in zip_longest(names, units, fillvalue=""))
            header = toa5[1].join(headings).replace(" ()", "")
            return "\n" * filled[3] + "\n".join([header, *lines[filled[3] + 1 :]])
    return re.sub(r'(?m)^"?#"?(?=[,;\t]"?[A-Za-z])', "row", text, count=1)


def _value_column(table: Table, unused: list[int], asked: str | None) -> int:
    if asked:
        keys = [name_key(heading) for heading in table.header]
        found = [i for i, key in enumerate(keys) if key == name_key(asked)]
        found = found or [i for i, key in enumerate(keys) if key.startswith(name_key(asked))]
        if len(found) != 1:
            known = ", ".join(table.header)
            raise InputError(f"{table.name} has no column {asked!r}; its columns are {known:.300}")
        return found[0]
    found = [
        i for i in unused if name_key(table.header[i]) not in (*_NAMES, "id", "row", "recordrn")
    ]
    likely = [i for i in found if not table.has_word(i, _OTHER_WORDS)]
    for words in _VALUE_WORDS:
        if named := [i for i in likely if table.has_word(i, words)]:
            # A heading that is only the word, as `lst` beside `lst_modis`, is the one meant.
            found = [i for i in named if re.fullmatch(words, name_key(table.header[i]))] or named
            break
    if len(found) == 1 and not likely and not table.has_word(found[0], "|".join(_VALUE_WORDS)):
        found = []  # it is an error, a flag or the logger's own temperature
    if len(found) != 1:
        headings = ", ".join(table.header[i] for i in found or range(len(table.header)))
        raise InputError(
            f"{table.name} does not say which column has the measurements ({headings:.300}); give "
            f"{OPTION.value_column}"
        )
    return found[0]


def _values(table: Table, column: int, scaling: Scaling) -> np.ndarray:
    values = table.readings(column)
    values[values == scaling.nodata] = np.nan
    stated = [unit for unit, words in _UNIT_WORDS.items() if table.has_word(column, words)]
    if scaling.is_rescaled:
        values, stated = values * (scaling.scale or 1) + (scaling.offset or 0), []
    unit = scaling.reference_units or (stated[0] if len(stated) == 1 else "kelvin")
    converted: np.ndarray = from_kelvin(unit).inverse(values)
    return converted
