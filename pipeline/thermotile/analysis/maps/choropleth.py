"""A printed map of a zonal result: each zone in the colour of its value."""

import numpy as np
import shapely

from thermotile.analysis.maps.content import asked_scale, main_notes, source_line
from thermotile.analysis.maps.dates import layer_named
from thermotile.analysis.maps.frame import frame_zones
from thermotile.analysis.maps.lettering import District
from thermotile.analysis.maps.options import MapOptions
from thermotile.analysis.maps.sheet import Content
from thermotile.analysis.zonal import report
from thermotile.analysis.zonal.read_zones import Zones, read_zones
from thermotile.analysis.zonal.summary import Row
from thermotile.analysis.zonal.table import SEPARATOR, read_summary
from thermotile.errors import OPTION, InputError, UsageError
from thermotile.options.units import from_kelvin, layer_conversion
from thermotile.readers.area import area_of
from thermotile.report import words
from thermotile.report.colour_scales import NO_VALUE
from thermotile.report.ground import DEGREES
from thermotile_store import urls

_MARGIN = 0.06


def zonal_content(
    url: str, zones: Zones | None, asked: MapOptions, time_of_day: str | None, pixels: int
) -> Content:
    """Colour the zones of a zonal result by one column of its summary.

    Parameters
    ----------
    url
        A table that `zonal` wrote.
    zones
        Its polygons. A GeoPackage has its own.
    asked, time_of_day
        What to show.
    pixels
        The width of the map.
    """
    rows = _chosen_rows(url, asked, time_of_day)
    column = _chosen_column(rows, asked.column)
    zones = _in_area(_zones_of(url, zones, {row["zone"] for row in rows}), asked)
    names = set(zones.names)
    rows = [row for row in rows if row[column] is not None and row["zone"] in names]
    if not (rows := [_converted(row, column, asked.units) for row in rows]):
        raise InputError(f"no zone of {urls.redact(url)} that has a value lies in the area")
    values = {row["zone"]: row[column] for row in rows}
    scale = asked_scale(report.column_scale(column, rows), np.array([*values.values()]), asked)
    grid, title = frame_zones(zones, pixels, _MARGIN), report.column_title(column, rows[0])
    districts, fills, palette = [], [], scale.hex_colours(256)
    # Small zones are drawn last, so that one which lies within another is seen.
    for index, shape in sorted(zones.on(grid).items(), key=lambda pair: -pair[1].area):
        text, fill = "", NO_VALUE
        if (value := values.get(zones.names[index])) is not None:
            text = words.number(value, scale.unit, scale.is_signed).replace("-", "\N{MINUS SIGN}")
            fill = palette[round(255 * min(max(scale.position(value), 0), 1))]
        districts.append(District(zones.names[index], shape, text))
        fills.append(fill)
    data = words.source_text(str(rows[0].get("platforms") or "").split(), credit=True)
    return Content(
        title=asked.title or title,
        subtitle=_period(rows),
        grid=grid,
        image=None,
        districts=districts,
        fills=fills,
        scale=scale,
        extremes=(min(values.values()), max(values.values())),
        quantity=words.with_unit(title, scale.unit),
        key=[(NO_VALUE, "No value")] if NO_VALUE in fills else [],
        notes=main_notes(_zonal_notes(rows, column, scale.unit), rows[0]["layer"]),
        source=source_line([f"Data: {data}."] if data else [], grid, asked),
    )


def _in_area(zones: Zones, asked: MapOptions) -> Zones:
    """Keep the zones that reach into the area. They stay whole, as their values are the whole's."""
    if (area := area_of(asked)) is None:
        return zones
    shapes = shapely.make_valid(zones.in_crs(DEGREES).shapes)
    kept = np.flatnonzero(shapely.area(shapely.intersection(shapes, area.shape)))
    return Zones([zones.names[index] for index in kept], zones.shapes[kept], zones.crs)


def _period(rows: list[Row]) -> str:
    parts, counts = [report.period_of(rows)], sorted({row["dates"] for row in rows})
    if counts[-1] > 1:
        fewest = f"{counts[0]} to " if len(counts) > 1 else ""
        parts.append(f"mean of {fewest}{counts[-1]} dates")
    if rows[0]["time_of_day"]:
        parts.append(f"by {rows[0]['time_of_day']}")
    return ", ".join(filter(None, parts))


def _chosen_rows(url: str, asked: MapOptions, time_of_day: str | None) -> list[Row]:
    """Read the summary's rows for one layer and time of day. Day is preferred."""
    groups = report.ranked_groups(read_summary(url))
    groups = {key: rows for key, rows in groups.items() if time_of_day in (None, key[1])}
    if not groups:
        when = f" by {time_of_day}" * bool(time_of_day)
        raise InputError(f"no zone of {urls.redact(url)} has a value{when}")
    layer = layer_named(asked.layer, list(dict.fromkeys(name for name, _ in groups)))
    return next(rows for (name, _), rows in groups.items() if name == layer)


def _chosen_column(rows: list[Row], asked: str | None) -> str:
    if asked is None:
        return report.mapped_column(rows)
    numeric = [k for k in rows[0] if any(isinstance(row[k], int | float) for row in rows)]
    for name in numeric:
        if name.casefold() == asked.strip().casefold().replace("-", "_"):
            return name
    raise UsageError(
        f"no zone has a number in {asked!r}; {OPTION.column} takes {', '.join(numeric)}"
    )


def _converted(row: Row, column: str, units: str) -> Row:
    """Convert a column and its error from the unit of the table to that of the map."""
    tables = {from_kelvin(name).symbol: name for name in ("kelvin", "celsius", "fahrenheit")}
    symbol, space, rest = row["unit"].partition(" ")
    if symbol not in tables or not report.has_unit(column):
        return row
    name = row["layer"] if column == "mean" else "heat_island"
    old, new = (layer_conversion(name, f"K{space}{rest}", each) for each in (tables[symbol], units))
    error = row.get(f"{column}_error")
    return row | {
        column: new(old.inverse(row[column])),
        f"{column}_error": error and error * new.scale / old.scale,
        "unit": new.symbol,
    }


def _zones_of(url: str, zones: Zones | None, names: set[str]) -> Zones:
    """Read the polygons of a zonal result, from the districts' file or its own GeoPackage."""
    if zones:
        if lacking := sorted(names - set(zones.names)):
            raise InputError(
                f"the file of {OPTION.zones} has no zone {lacking[0]!r}; give the file and the "
                f"{OPTION.name_field} that the table was made with"
            )
        return zones
    if not url.lower().endswith(".gpkg"):
        raise UsageError(f"{urls.redact(url)} has no polygons; give its zones with {OPTION.zones}")
    return read_zones(url, "zone", "summary")


def _zonal_notes(rows: list[Row], column: str, unit: str) -> list[str]:
    first = rows[0]
    nature = [words.NOT_AIR] * (first["layer"] in words.TEMPERATURES and report.has_unit(column))
    if column.startswith("heat_island") and first.get("rural"):
        nature.append(f"The rural reference is {first['rural']}.")
    if errors := [row[f"{column}_error"] for row in rows if row.get(f"{column}_error")]:
        typical = words.quantity(float(np.median(errors)), unit, decimals=2)
        nature.append(f"The standard error of a zone's value is typically ±{typical}.")
    caveats = str(first.get("caveats") or "").split(SEPARATOR)
    return [" ".join(nature), *caveats]
