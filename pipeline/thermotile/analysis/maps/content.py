"""What a printed map shows: a layer's pixels in colour, its notes and its source."""

import re
from collections.abc import Sequence
from dataclasses import replace

import matplotlib
import numpy as np
import pyproj
from odc.geo.geobox import GeoBox

from thermotile import __version__, qa
from thermotile.analysis.maps.lettering import District
from thermotile.analysis.maps.options import MapOptions
from thermotile.analysis.maps.raster import Raster
from thermotile.analysis.maps.sheet import Content
from thermotile.analysis.zonal.read_zones import Zones
from thermotile.errors import OPTION, UsageError
from thermotile.report import figures, words
from thermotile.report.colour_scales import NO_VALUE, ColourScale

_MOST_NOTES = 7
_SKIPPED_STEP = re.compile(r"step was skipped")
_OF_UNMIXING = re.compile(r"endmember|reference spectra|unmixed")


def raster_content(raster: Raster, zones: Zones | None, asked: MapOptions, pixels: int) -> Content:
    """Read a layer onto a map that is `pixels` wide."""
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
    on_colours = "" if asked.range else scale.water_note(values, flags)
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
        notes=main_notes(raster.notes(on_colours), raster.layer.name),
        source=source_line(raster.source(), grid, asked),
    )


def asked_scale(scale: ColourScale, values: np.ndarray, asked: MapOptions) -> ColourScale:
    """Apply the colours and limits that were asked for. Refuse limits that miss all the values."""
    if asked.colormap:
        names = [name for name in matplotlib.colormaps if name.lower() == asked.colormap.lower()]
        if not names:
            raise UsageError(
                f"{OPTION.colormap} {asked.colormap!r} is not one of matplotlib's; try inferno, "
                "magma, viridis, YlOrRd or RdBu_r"
            )
        scale = replace(scale, colormap=names[0])
    if not asked.range:
        return scale
    (low, high), lowest, highest = asked.range, np.nanmin(values), np.nanmax(values)
    if high < lowest or low > highest:
        raise UsageError(
            f"{OPTION.range} {low:g},{high:g} holds none of the values, which run from "
            f"{lowest:.4g} to {highest:.4g} {scale.unit}; give it in that unit"
        )
    return replace(scale, low=low, high=high)


def main_notes(notes: Sequence[str], layer: str) -> list[str]:
    """Choose the notes that bear most on a layer, and word them for a reader with no terminal."""
    kept = [note for note in notes if note and not _SKIPPED_STEP.search(note)]
    if not layer.startswith(("fractions", "shade", "residual")):
        kept.sort(key=lambda note: bool(_OF_UNMIXING.search(note)))
    shown = [words.without_advice(re.sub(r"(?<=figures of )\S+:", "one:", note)) for note in kept]
    if (more := len(shown) - _MOST_NOTES) > 1:
        shown[_MOST_NOTES:] = [f"The report of this result has {more} more caveats."]
    return shown


def source_line(parts: Sequence[str], grid: GeoBox, asked: MapOptions) -> str:
    crs = pyproj.CRS(str(grid.crs))
    method = crs.coordinate_operation.method_name if crs.coordinate_operation else crs.name
    projection = f"Projection: {method if crs.name == 'unknown' else crs.name}."
    return " ".join(
        [*parts, projection, f"Made with thermotile {__version__}.", asked.credit or ""]
    )
