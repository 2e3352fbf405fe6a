"""Read control points from CSV, QGIS .points, ENVI .pts, or a raster's own metadata."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyproj
from pyproj.crs.coordinate_operation import UTMConversion

from thermotile.errors import OPTION, InputError
from thermotile.files import table_cells
from thermotile.files.tables import Table, parse_table, read_table
from thermotile.files.text import read_text
from thermotile.files.workbook import is_workbook
from thermotile_store import urls

MAX_POINTS = 10_000
MAX_BYTES = 8 * 2**20

_LONGITUDE, _LATITUDE = ("longitude", "lon", "long", "lng"), ("latitude", "lat")


def _axis_names(axis: str, kinds: str) -> list[str]:
    return [name for kind in kinds.split() for name in (kind + axis, axis + kind)]


_IMAGE, _MAP = "pixel image img source src warp", "map base geo world ground ref target dst utm"
# A plain x or y means the image's only if no other column does. The map's then needs another name.
_REQUIRED = {
    "column": ["col", "sample", "pixel", "px", *_axis_names("x", _IMAGE), "u", "x"],
    "row": ["line", "py", *_axis_names("y", _IMAGE), "v", "y"],
    "easting": ["x", *_LONGITUDE, "east", *_axis_names("x", _MAP), "e"],
    "northing": ["y", *_LATITUDE, "north", *_axis_names("y", _MAP), "n"],
}
_OPTIONAL = {
    "id": ["name", "point", "gcp", "label", "point id", "gcp id", "no"],
    "height": ["z", "elevation", "elev", "altitude", "h"],
    "enable": ["enabled", "use", "active"],
    "scene": [],
    "crs": ["epsg", "srs"],
}
_YES, _NO = ("1", "true", "yes", "y", "on", ""), ("0", "false", "no", "n", "off")
_ENVI_DATUMS = {
    "wgs84": 4326, "wgs72": 4322, "northamerica1927": 4267, "northamerica1983": 4269,
    "european1950": 4230, "etrs89": 4258, "gda94": 4283,
}  # fmt: skip


@dataclass(frozen=True, eq=False)
class ControlPoints:
    """Pairs of positions in an image and on a map."""

    name: str
    """The source of the points, for messages."""
    ids: np.ndarray
    pixels: np.ndarray
    """(n, 2) columns and rows, from the image's upper left corner."""
    places: np.ndarray
    """(n, 2) eastings and northings, or longitudes and latitudes."""
    enabled: np.ndarray
    crs: str | None = None
    form: str = "table"
    """The kind of source: `table`, `degrees` (a table of longitudes), `bare` (one with no header),
    `qgis`, `envi`, `base` (`places` are pixels of a base image), `own` or `ties`.
    """

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, chosen: np.ndarray) -> "ControlPoints":
        fields = ("ids", "pixels", "places", "enabled")
        return replace(self, **{name: getattr(self, name)[chosen] for name in fields})


def numbered_points(
    name: str, pixels: np.ndarray, places: np.ndarray, **fields: Any
) -> ControlPoints:
    """Make points that are all enabled, with ids that count from 1."""
    _check_count(name, len(pixels))
    ids = np.array([str(i + 1) for i in range(len(pixels))], object)
    return ControlPoints(name, ids, pixels, places, np.ones(len(ids), bool), **fields)


def own_points(stated: Mapping[str, Any], name: str) -> ControlPoints:
    """Read the points in a scene's `gcps` attribute."""
    values = np.array(stated["points"], float)
    if not np.isfinite(values[:, :4]).all():
        raise InputError(f"{name} include one that is not a number; give others with {OPTION.gcps}")
    return numbered_points(name, values[:, :2], values[:, 2:4], crs=stated.get("crs"), form="own")


def read_points(url: str, scene_names: tuple[str, ...] = ()) -> ControlPoints:
    """Read a file of points. If it has a `scene` column, keep the rows for `scene_names`."""
    if is_workbook(url):
        table = read_table(url, _REQUIRED, _OPTIONAL, headerless=list(_REQUIRED))
        return _of_scene(table, "\n".join(table.preamble), scene_names)
    return _parse_points(read_text(url, MAX_BYTES), urls.redact(url), scene_names)


def _parse_points(text: str, name: str, scene_names: tuple[str, ...] = ()) -> ControlPoints:
    """Parse points. The format is recognised from the text, not from the file's name."""
    _check_count(name, text.count("\n") // 10)
    comments = [line for line in text.split("\n") if line.lstrip(' \t"').startswith(";")]
    if re.search(r"\bENVI\b|\bImage\s*\(\s*x\s*[,;]\s*y", "\n".join(comments), re.I):
        return _from_envi(text, name, "\n".join(comments))
    table = parse_table(text, name, _REQUIRED, _OPTIONAL, headerless=list(_REQUIRED))
    return _of_scene(table, text, scene_names)


def _of_scene(table: Table, text: str, scene_names: tuple[str, ...]) -> ControlPoints:
    points = _from_table(table, text)
    if "scene" not in table:
        return points
    scenes = table.texts("scene")
    wanted = {scene.casefold() for scene in scene_names}
    selected = [bool({s.casefold(), s.casefold().rpartition(".")[0]} & wanted) for s in scenes]
    if not any(selected):
        listed = ", ".join(list(dict.fromkeys(scenes))[:5])
        raise InputError(f"{table.name} has points for {listed:.200}, and none for this scene")
    return points[np.array(selected)]


def _check_count(name: str, count: int) -> None:
    if count > MAX_POINTS:
        raise InputError(f"{name} is over the limit of {MAX_POINTS:,} points; use fewer")


def _from_table(table: Table, text: str) -> ControlPoints:
    _check_count(table.name, len(table))
    keys = {
        k: table_cells.name_key(table_cells.split_unit(table.header[i])[0])
        for k, i in table.columns.items()
    }
    if (keys["column"] == "x") != (keys["row"] == "y") or (keys["easting"] in _LONGITUDE) != (
        keys["northing"] in _LATITUDE
    ):
        found = ", ".join(table.header[table.columns[name]] for name in _REQUIRED)
        raise InputError(
            f"{table.name}: {found} are not two pairs of coordinates; name them column, row, x, y"
        )
    values = np.column_stack([_coordinates(table, name) for name in _REQUIRED])
    form = "degrees" if keys["easting"] in _LONGITUDE else "table"
    if keys["easting"] in _axis_names("x", "base"):
        form = "base"
    elif keys["easting"] == "mapx" and keys["row"] in ("sourcey", "pixely") and "enable" in table:
        form = "qgis"
    elif not re.search("northing", text, re.I) and table.header == tuple(_REQUIRED):
        form = "bare"
    points = numbered_points(
        table.name, values[:, :2], values[:, 2:], crs=_stated_crs(table), form=form
    )
    if "id" in table:
        given = table.texts("id", missing=True)
        ids = [own[:40] or number for own, number in zip(given, points.ids, strict=True)]
        points = replace(points, ids=np.array(ids, object))
    return replace(points, enabled=_enabled(table)) if "enable" in table else points


def _coordinates(table: Table, column: str) -> np.ndarray:
    values = table.numbers(column)
    if (huge := np.abs(values) > 1e10).any():
        raise table.error(int(np.argmax(huge)), column, "is too large for a coordinate")
    if table.unit(column).lower() == "km":
        return values * 1000
    return values


def _enabled(table: Table) -> np.ndarray:
    words = [re.sub(r"[.,]0+$", "", word.lower()) for word in table.texts("enable", missing=True)]
    for row, word in enumerate(words):
        if word not in _YES + _NO:
            raise table.error(row, "enable", "is neither 1 nor 0")
    return np.array([word in _YES for word in words])


def _stated_crs(table: Table) -> str | None:
    """Read the CRS from a column, or from a `#CRS:` line as QGIS writes it."""
    lines = (re.match(r"[\s\"]*#\s*CRS\s*[:=](.*)", line, re.I) for line in table.preamble)
    stated = {found[1].strip(' \t,;"') for found in lines if found}
    if "crs" in table:
        stated |= set(table.texts("crs", missing=True))
    systems = {_parse_crs(text, table.name) for text in stated if text}
    if len(systems) > 1:
        raise InputError(f"{table.name} names several CRSs; give all its points in one")
    return next(iter(systems), None)


def _parse_crs(text: str, name: str) -> str:
    # A spreadsheet splits WKT at its commas and doubles its quotes, but keeps the code at its end.
    code = re.search(r"(?:ID|AUTHORITY)\[\W*EPSG\W+(\d{4,6})\W*\]\]\W*$", text[-80:], re.I)
    for form in (text, *([f"EPSG:{code[1]}"] if code else [])):
        # PROJ would treat any other text as a name, and pick the CRS with the most similar name.
        if re.match(r"\d+$|\w+:\S+$|\w+\[|\+proj|urn:", form):
            try:
                crs = pyproj.CRS.from_user_input(form).to_2d()
            except pyproj.exceptions.CRSError:
                continue
            if crs.is_projected or crs.is_geographic:
                return _crs_text(crs)
    raise InputError(f"{name}: {text[:60]!r} is not a CRS; write one such as EPSG:32635")


def _crs_text(crs: pyproj.CRS, confidence: int = 100) -> str:
    code = crs.to_epsg(confidence)
    return f"EPSG:{code}" if code else crs.to_wkt()


def _from_envi(text: str, name: str, comments: str) -> ControlPoints:
    """Parse ENVI points. Map positions come first, and pixels count from (1, 1) at the corner."""
    layout = table_cells.name_key(comments)
    on_base = bool(re.search("imagetoimage|baseimagexy|basefile", layout)) and "mapxy" not in layout
    names = ["x", "y", *["z"] * bool(re.search("mapxy(z|elev)", layout)), "column", "row"]
    names = ["file"] * ("imagefile" in layout and "rigorous" in layout) + names
    rows = [_envi_row(line, n, name, names) for n, line in enumerate(text.split("\n"), 1)]
    values = dict(
        zip(names, np.array([row for row in rows if row]).reshape(-1, len(names)).T, strict=True)
    )
    if not len(values["x"]):
        raise InputError(f"{name} has ENVI's header and no points below it")
    if len(set(values.get("file", []))) > 1:
        raise InputError(f"{name} has the points of several images; save one file for each image")
    places, pixels = (np.column_stack([values[k] for k in p]) for p in ("xy", ("column", "row")))
    if on_base:
        return numbered_points(name, pixels - 1, places - 1, form="base")
    crs = _envi_crs(comments)
    return numbered_points(name, pixels - 1, places, crs=crs, form="envi")


def _envi_row(line: str, number: int, name: str, names: list[str]) -> list[float]:
    line = line.strip(' \t,"')
    if not line or line.startswith((";", "#")):
        return []
    for separators in (r",?[\s;]+", r"[\s;,]+"):  # the first keeps decimal commas
        if len(items := re.split(separators, line.rstrip(";"))) == len(names):
            try:
                row = [
                    table_cells.parse_number(item, "," if "," in item else ".") for item in items
                ]
            except ValueError:
                break
            if max(map(abs, row)) <= 1e10:
                return row
    raise InputError(
        f"{name}, line {number}: {line[:80]!r} is not {len(names)} coordinates "
        f"({', '.join(names)}), as ENVI's header says it should be"
    )


def _envi_crs(comments: str) -> str | None:
    """Read the CRS if it is UTM or geographic, on a common datum. ENVI does not define others."""
    found = re.search(r"projection\s+info\s*=\s*\{([^}]{0,400})", comments, re.I)
    keys = [table_cells.name_key(item) for item in re.split("[,;]", found[1])] if found else [""]
    datum = next((_ENVI_DATUMS[key] for key in keys if key in _ENVI_DATUMS), None)
    units = next((key.removeprefix("units") for key in keys if key.startswith("units")), "")
    if datum and keys[0] == "geographiclatlon" and units in ("", "degrees"):
        return f"EPSG:{datum}"
    zone = re.fullmatch(r"utm ([1-9]|[1-5]\d|60) ([ns])(?:orth|outh)?", " ".join(keys[:3]))
    if not (datum and zone and units in ("", "meters")):
        return None
    conversion = UTMConversion(zone[1], zone[2].upper())
    return _crs_text(pyproj.crs.ProjectedCRS(conversion, geodetic_crs=pyproj.CRS(datum)), 70)
