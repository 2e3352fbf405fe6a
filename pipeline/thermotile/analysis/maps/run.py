"""Make a map file from a catalog or a zonal result."""

import os
from dataclasses import dataclass
from functools import partial
from typing import Any

from thermotile.analysis.maps.choropleth import zonal_content
from thermotile.analysis.maps.content import asked_scale, raster_content
from thermotile.analysis.maps.geotiff import style_url, write_geotiff
from thermotile.analysis.maps.options import MapOptions
from thermotile.analysis.maps.raster import choose_raster
from thermotile.analysis.maps.sheet import Paper, draw_sheet
from thermotile.analysis.options import Selection
from thermotile.analysis.zonal.read_zones import read_zones
from thermotile.analysis.zonal.table import FORMATS
from thermotile.errors import OPTION, UsageError
from thermotile.files.outputs import Path, output_file
from thermotile.options.declare import take, validated
from thermotile_store import urls

_PICTURES, _RASTERS = ("png", "pdf", "svg"), ("tif", "tiff")
_WIDEST_PNG = 10_000


@dataclass(frozen=True)
class Written:
    files: list[str]
    notes: list[str]
    """Warnings for the person who made the map."""


def write_map(source: Path, out: Path, **options: Any) -> Written:
    """Draw a layer of a scene or composite, or the zones of a zonal result.

    Parameters
    ----------
    source
        A catalog, one of its items, or a table that `zonal` wrote.
    out
        The .png, .pdf, .svg or .tif to write.
    options
        Those of `MapOptions` and `Selection`.
    """
    selection = validated(Selection, take(options, Selection))
    asked, source, out = validated(MapOptions, options), os.fspath(source), os.fspath(out)
    form, paper = _ending(out), Paper(asked.width, asked.dpi)
    is_zonal = _ending(source) in FORMATS and urls.basename(source) != "index.parquet"
    _check(form, is_zonal, asked, selection)
    target = output_file(out, asked.overwrite)
    zones = read_zones(asked.zones, asked.name_field, asked.zones_layer) if asked.zones else None
    notes: list[str] = []
    if is_zonal:
        content = zonal_content(source, zones, asked, selection.time_of_day, paper.map_pixels)
    else:
        raster, notes = choose_raster(source, zones, asked, selection)
        notes += raster.date.caveats
        if form in _RASTERS:
            output_file(style_url(out), asked.overwrite)
            title, adjust = asked.title or raster.layer.title, partial(asked_scale, asked=asked)
            write_geotiff(raster, target, title, asked.credit or "", adjust)
            if zones:
                notes.append(f"A GeoTIFF holds no districts. {OPTION.aoi} cuts it to polygons.")
            return Written([out, style_url(out)], notes)
        content = raster_content(raster, zones, asked, paper.map_pixels)
    picture, missing = draw_sheet(content, paper, form)
    if missing and form != "svg":
        notes.append(
            f"No installed font has the letters {''.join(sorted(missing)[:12])}, so they are drawn "
            "as boxes. Write an .svg file, which uses the fonts of the program that shows it."
        )
    urls.write_bytes(target, picture)
    return Written([out], notes)


def _ending(url: str) -> str:
    return os.path.splitext(urls.basename(url))[1][1:].lower()


def _check(form: str, is_zonal: bool, asked: MapOptions, selection: Selection) -> None:
    """Refuse a call that cannot work, or that has an option which would do nothing."""
    if form not in _PICTURES + _RASTERS:
        raise UsageError(f"{OPTION.out} must end in .png, .pdf, .svg or .tif")
    if form == "png" and asked.width / 25.4 * asked.dpi > _WIDEST_PNG:
        raise UsageError(
            f"the picture would be over {_WIDEST_PNG:,} pixels wide; lower {OPTION.dpi}, or write "
            "a .pdf"
        )
    if is_zonal and form in _RASTERS:
        raise UsageError(
            "a zonal result has polygons and no pixels; write a .png, .pdf or .svg, or open the "
            f"file of `thermotile zonal {OPTION.out} zones.gpkg` in a GIS"
        )
    given = asked.model_fields_set | selection.model_fields_set
    unused = {"item", *Selection.model_fields} - {"time_of_day"} if is_zonal else {"column"}
    if wrong := sorted(given & unused):
        kind = "a zonal result" if is_zonal else "a catalog"
        raise UsageError(f"{OPTION[wrong[0]]} does not apply to {kind}; leave it out")
