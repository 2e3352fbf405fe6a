"""A layer for a GIS: a GeoTIFF in the map's unit, with its statistics, and a QGIS style."""

import math
import tempfile
from collections.abc import Callable
from functools import reduce
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import rasterio
import rasterio.shutil
from odc.geo.geobox import GeoBox

from thermotile import __version__
from thermotile.analysis.maps.raster import Raster
from thermotile.kernels.layer_statistics import merge_summaries, statistics, summarise
from thermotile.report import words
from thermotile.report.colour_scales import ColourScale
from thermotile_store import urls

_SAMPLED = 250_000
_STOPS = 33


def style_url(url: str) -> str:
    """Name the style that QGIS applies when it opens the GeoTIFF at `url`."""
    return f"{url.rpartition('.')[0]}.qml"


def write_geotiff(
    raster: Raster,
    url: str,
    title: str,
    credit: str,
    adjust: Callable[[ColourScale, np.ndarray], ColourScale],
) -> None:
    """Write a layer as float32 on its own grid, and its style beside it.

    Parameters
    ----------
    raster
        The pixels. An area cuts them out, and does not resample them.
    url
        The file to write.
    title, credit
        Text for the file's metadata.
    adjust
        Changes the usual colours, given these and the lowest and highest value.
    """
    grid = raster.own_grid()
    grid = grid[raster.area.window(grid)] if raster.area else grid
    with tempfile.TemporaryDirectory(prefix="thermotile-") as folder:
        staged, finished = Path(folder, "staged.tif"), Path(folder, "map.tif")
        scale, found = _stage(raster, grid, staged)
        scale = adjust(scale, np.array([found["minimum"], found["maximum"]]))
        tags = {f"STATISTICS_{name.upper()}": found[name] for name in found if name != "count"}
        tags["STATISTICS_VALID_PERCENT"] = 100 * found["count"] / math.prod(grid.shape.yx)
        with rasterio.open(staged, "r+") as dataset:
            dataset.update_tags(1, **tags)
            dataset.set_band_description(1, words.with_unit(raster.layer.title, scale.unit))
            dataset.set_band_unit(1, raster.layer.convert.symbol)
            dataset.update_tags(
                TIFFTAG_DOCUMENTNAME=title,
                TIFFTAG_SOFTWARE=f"thermotile {__version__}",
                PERIOD=raster.date.period,
                SOURCE=" ".join([*raster.source(), credit]).strip(),
                ITEMS=" ".join(scene.result.id for scene in raster.date.scenes),
                CAVEATS=" ".join(raster.notes()),
            )
        # Every GIS reads deflate. Not all read the zstd of the catalog's own files.
        options = {"compress": "DEFLATE", "level": 1, "predictor": "YES", "bigtiff": "IF_SAFER"}
        rasterio.shutil.copy(staged, finished, driver="COG", resampling="AVERAGE", **options)
        urls.move_in(finished, url)
    urls.write_bytes(style_url(url), qgis_style(scale))


def _stage(raster: Raster, grid: GeoBox, path: Path) -> tuple[ColourScale, dict[str, float]]:
    """Write the values a block at a time. Give their usual colours and their statistics."""
    every = math.ceil(math.sqrt(grid.width * grid.height / _SAMPLED))
    layout = {"width": grid.width, "height": grid.height, "count": 1, "dtype": "float32"}
    place = {"crs": grid.crs and grid.crs.wkt, "transform": grid.affine, "nodata": math.nan}
    summaries, samples = [], []
    with rasterio.open(path, "w", "GTiff", **layout, **place, tiled=True) as dataset:
        for (rows, columns), values, flags in raster.blocks(grid):
            dataset.write(
                values, 1, window=((rows.start, rows.stop), (columns.start, columns.stop))
            )
            summaries.append(summarise(values.reshape(1, -1), math.nan))
            valid = np.flatnonzero(np.isfinite(values))[:: every**2]
            samples.append((values.ravel()[valid], flags.ravel()[valid]))
    found = statistics(reduce(merge_summaries, summaries)[0], 1.0, 0.0)
    if not found["count"]:
        raise raster.nothing_to_show()
    values, flags = map(np.concatenate, zip(*samples, strict=True))
    return raster.layer.scale(values, flags), found


def qgis_style(scale: ColourScale) -> bytes:
    """Write a QML file that draws band 1 in the scale's colours, with its unit in the legend."""

    def add(parent: ElementTree.Element, tag: str, **attributes: object) -> ElementTree.Element:
        return ElementTree.SubElement(parent, tag, {k: str(v) for k, v in attributes.items()})

    root = ElementTree.Element("qgis", version="3.22.0", styleCategories="Symbology")
    renderer = add(
        add(root, "pipe"),
        "rasterrenderer",
        type="singlebandpseudocolor",
        band=1,
        opacity=1,
        classificationMin=scale.low,
        classificationMax=scale.high,
    )
    add(add(renderer, "minMaxOrigin"), "limits").text = "None"
    shader = add(
        add(renderer, "rastershader"),
        "colorrampshader",
        colorRampType="INTERPOLATED",
        classificationMode=2,
        clip=0,
        minimumValue=scale.low,
        maximumValue=scale.high,
    )
    suffix = f" {scale.unit}".rstrip()
    values = np.linspace(scale.low, scale.high, _STOPS)
    for value, colour in zip(values, scale.hex_colours(_STOPS), strict=True):
        label = scale.label(float(f"{value:.5g}")) + suffix
        add(shader, "item", value=f"{value:.10g}", color=colour, alpha=255, label=label)
    add(shader, "rampLegendSettings", useContinuousLegend=1, suffix=suffix, orientation=2)
    ElementTree.indent(root)
    return b"<!DOCTYPE qgis>\n" + ElementTree.tostring(root, encoding="utf-8") + b"\n"
