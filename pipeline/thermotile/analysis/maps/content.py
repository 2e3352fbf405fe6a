"""What a printed map shows: a layer's pixels, or the zones of a zonal result."""

import re
from collections.abc import Sequence
from dataclasses import replace

import matplotlib
import numpy as np
import pyproj
from odc.geo.geobox import GeoBox

from thermotile import __version__, qa
from thermotile.analysis.maps.dates import layer_named
from thermotile.analysis.maps.frame import frame_zones
from thermotile.analysis.maps.lettering import District
from thermotile.analysis.maps.options import MapOptions
from thermotile.analysis.maps.raster import Raster
from thermotile.analysis.maps.sheet import Content
from thermotile.analysis.zonal import report
from thermotile.analysis.zonal.read_zones import Zones, read_zones
from thermotile.analysis.zonal.summary import Row
from thermotile.analysis.zonal.table import SEPARATOR, read_summary
from thermotile.errors import OPTION, InputError, UsageError
from thermotile.options.units import from_kelvin, layer_conversion
from thermotile.readers.area import area_of
from thermotile.report import figures, words
from thermotile.report.colour_scales import NO_VALUE, ColourScale
from thermotile.report.ground import DEGREES
from thermotile_store import urls

_MOST_NOTES = 7
_SKIPPED_STEP = re.compile(r"step was skipped")
_OF_UNMIXING = re.compile(r"endmember|reference spectra|unmixed")


def raster_content(raster: Raster, asked: MapOptions, pixels: int) -> Content:
    """Read a layer onto a map that is `pixels` wide."""
    zones = _asked_zones(asked)
    grid = raster.frame(pixels, zones)
    values, flags = raster.read(grid)
    if (gaps := np.isnan(values)).all():
        raise raster.nothing_to_show()
    scale = asked_scale(raster.layer.scale(values[~gaps], flags[~gaps]), values, asked)
    image = np.array(figures.coloured(values, scale).convert("RGBA"))
    gaps &= flags & qa.FILL == 0
    water = gaps & (flags & (qa.WATER | qa.CLOUD) == qa.WATER)
    others = gaps & ~water
    is_cloud = (flags[others] & (qa.CLOUD | qa.SHADOW) != 0).all()
    key = []
    for found, colour, meaning in (
        (water, scale.water_colour, "Water"),
        (others, NO_VALUE, "Cloud or its shadow" if is_cloud else "No value"),
    ):
        if found.any():
            image[found] = [*bytes.fromhex(colour[1:]), 255]
            key.append((colour, meaning))
    placed = zones.on(grid) if zones else {}
    return Content(
        title=asked.title or raster.layer.title,
        subtitle=raster.date.period,
        grid=grid,
        image=image,
        districts=[District(zones.names[i], shape) for i, shape in placed.items() if zones],
        fills=[],
        scale=scale,
        extremes=(float(np.nanmin(values)), float(np.nanmax(values))),
        quantity=words.with_unit(raster.layer.title, scale.unit),
        key=key,
        notes=_main_notes(
            raster.notes("" if asked.range else scale.water_note(values, flags)), raster.layer.name
        ),
        source=_source_line(raster.source(), grid, asked),
    )


def zonal_content(url: str, asked: MapOptions, time_of_day: str | None, pixels: int) -> Content:
    """Colour the zones of a zonal result by one column of its summary."""
    rows = _chosen_rows(url, asked, time_of_day)
    column = _chosen_column(rows, asked.column)
    rows = [_converted(row, column, asked.units) for row in rows if row[column] is not None]
    zones = _zones_of(url, asked, {row["zone"] for row in rows})
    area = area_of(asked)
    grid = frame_zones(Zones([], np.array([area.shape]), DEGREES) if area else zones, pixels, 0.06)
    values = {row["zone"]: row[column] for row in rows}
    scale = asked_scale(report.column_scale(column, rows), np.array([*values.values()]), asked)
    # Small zones are drawn last, so that one which lies within another is seen.
    placed = sorted(zones.on(grid).items(), key=lambda pair: -pair[1].area)
    districts, fills, palette = [], [], scale.hex_colours(256)
    for index, shape in placed:
        value = values.get(zones.names[index])
        text = "" if value is None else words.number(value, scale.unit, scale.is_signed)
        districts.append(District(zones.names[index], shape, text.replace("-", "\N{MINUS SIGN}")))
        step = None if value is None else round(255 * min(max(scale.position(value), 0), 1))
        fills.append(NO_VALUE if step is None else palette[step])
    first, title = rows[0], report.column_title(column, rows[0])
    is_day = first["time_of_day"] == "day"
    dates = sorted({row["dates"] for row in rows})
    count = f"{dates[0]} to " * (len(dates) > 1) + words.counted(dates[-1], "date")
    when = report.period_of(rows), f"mean of {count}" * (dates[-1] > 1), "by day" * is_day
    data = words.source_text(str(first.get("platforms") or "").split(), credit=True)
    return Content(
        title=asked.title or title,
        subtitle=", ".join(filter(None, when)),
        grid=grid,
        image=None,
        districts=districts,
        fills=fills,
        scale=scale,
        extremes=(min(values.values()), max(values.values())),
        quantity=words.with_unit(title, scale.unit),
        key=[(NO_VALUE, "No value")] * (NO_VALUE in fills),
        notes=_main_notes(_zonal_notes(rows, column, scale.unit), first["layer"]),
        source=_source_line([f"Data: {data}."] * bool(data), grid, asked),
    )


def _asked_zones(asked: MapOptions) -> Zones | None:
    """Read the districts, if the options name any."""
    return read_zones(asked.zones, asked.name_field, asked.zones_layer) if asked.zones else None


def asked_scale(scale: ColourScale, values: np.ndarray, asked: MapOptions) -> ColourScale:
    """Apply the colours and limits that were asked for. Refuse limits that miss all the values."""
    if asked.colormap:
        names = {name.casefold(): name for name in sorted(matplotlib.colormaps)}
        if asked.colormap.casefold() not in names:
            raise UsageError(
                f"{OPTION.colormap} {asked.colormap!r} is not one of matplotlib's; try inferno, "
                "magma, viridis, YlOrRd or RdBu_r"
            )
        exact = asked.colormap in matplotlib.colormaps
        scale = replace(
            scale, colormap=asked.colormap if exact else names[asked.colormap.casefold()]
        )
    if not asked.range:
        return scale
    (low, high), lowest, highest = asked.range, np.nanmin(values), np.nanmax(values)
    if high < lowest or low > highest:
        raise UsageError(
            f"{OPTION.range} {low:g},{high:g} holds none of the values, which run from "
            f"{lowest:.4g} to {highest:.4g} {scale.unit}; give it in that unit"
        )
    return replace(scale, low=low, high=high)


def _main_notes(notes: Sequence[str], layer: str) -> list[str]:
    """Choose the notes that bear most on a layer, and word them for a reader with no terminal."""
    kept = [note for note in notes if note and not _SKIPPED_STEP.search(note)]
    if not layer.startswith(("fractions", "shade", "residual")):
        kept.sort(key=lambda note: bool(_OF_UNMIXING.search(note)))
    shown = [words.without_advice(re.sub(r"(?<=figures of )\S+:", "one:", note)) for note in kept]
    if (more := len(shown) - _MOST_NOTES) > 1:
        shown[_MOST_NOTES:] = [f"The report of this result has {more} more caveats."]
    return shown


def _source_line(parts: Sequence[str], grid: GeoBox, asked: MapOptions) -> str:
    crs = pyproj.CRS(str(grid.crs))
    method = crs.coordinate_operation.method_name if crs.coordinate_operation else crs.name
    projection = f"Projection: {method if crs.name == 'unknown' else crs.name}."
    return " ".join(
        [*parts, projection, f"Made with thermotile {__version__}.", asked.credit or ""]
    )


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


def _zones_of(url: str, asked: MapOptions, names: set[str]) -> Zones:
    """Read the polygons of a zonal result, from the districts' file or its own GeoPackage."""
    if zones := _asked_zones(asked):
        if lacking := sorted(names - set(zones.names)):
            raise InputError(
                f"{urls.redact(asked.zones or '')} has no zone {lacking[0]!r}; give the "
                f"{OPTION.zones} and {OPTION.name_field} that the table was made with"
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
