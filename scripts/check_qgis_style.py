"""Check that QGIS draws a GeoTIFF of `thermotile map` in its style's colours, with its legend.

Run it with the Python that has QGIS, such as Debian's with the package python3-qgis:

    /usr/bin/python3 scripts/check_qgis_style.py heat.tif [picture.png]

It needs no display. The exit status is 1 if a colour or the legend is wrong.
"""

import os
import sys
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from osgeo import gdal
from qgis import core
from qgis.PyQt.QtCore import QSize
from qgis.PyQt.QtGui import QColor, QImage, QPainter

_TOLERANCE = 4
"""Of 255. QGIS looks colours up in a table of its own."""


def render(layer: Any) -> Any:
    """Draw a layer with one pixel for each of its own."""
    settings = core.QgsMapSettings()
    settings.setLayers([layer])
    settings.setDestinationCrs(layer.crs())
    settings.setExtent(layer.extent())
    settings.setOutputSize(QSize(layer.width(), layer.height()))
    settings.setBackgroundColor(QColor(0, 0, 0, 0))
    job = core.QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()
    return job.renderedImage().convertToFormat(QImage.Format_RGBA8888)


def save_with_legend(image: Any, model: Any, path: str) -> None:
    """Save the map with QGIS's own legend beside it."""
    page = QImage(image.width() + 400, max(image.height(), 300), QImage.Format_RGB32)
    page.fill(QColor("white"))
    painter = QPainter(page)
    painter.drawImage(0, 0, image)
    painter.translate(image.width() + 10, 0)
    context = core.QgsRenderContext.fromQPainter(painter)
    painter.scale(context.scaleFactor(), context.scaleFactor())
    core.QgsLegendRenderer(model, core.QgsLegendSettings()).drawLegend(context)
    painter.end()
    page.save(path)


def check(path: str, picture: str | None = None) -> bool:
    """Open the file as a user would, and compare what QGIS draws with the style beside it."""
    layer = core.QgsRasterLayer(path, Path(path).stem)
    image, values = render(layer), gdal.Open(path).ReadAsArray()
    drawn = np.frombuffer(image.bits().asstring(image.byteCount()), np.uint8)
    drawn, valid = drawn.reshape(*values.shape, 4), np.isfinite(values)
    items = ElementTree.parse(Path(path).with_suffix(".qml")).findall(".//item")
    stops = [float(item.attrib["value"]) for item in items]
    colours = np.array([list(bytes.fromhex(item.attrib["color"][1:])) for item in items])
    expected = np.column_stack([np.interp(values[valid], stops, band) for band in colours.T])
    error = np.abs(drawn[valid][:, :3] - expected).max()
    is_clear = np.array_equal(drawn[..., 3] > 0, valid)
    print(f"QGIS {core.Qgis.QGIS_VERSION}, renderer {layer.renderer().type()}")
    print(f"{valid.sum():,} pixels; largest error of a colour: {error:.1f} of 255")
    print(f"Transparent where there is no value, and only there: {is_clear}")

    tree = core.QgsLayerTree()
    node, model = tree.addLayer(layer), core.QgsLayerTreeModel(tree)
    ramps = [n for n in model.layerLegendNodes(node) if isinstance(n, core.QgsColorRampLegendNode)]
    shader = layer.renderer().shader().rasterShaderFunction()
    legend = [(shader.minimumValue(), shader.maximumValue(), n.settings().suffix()) for n in ramps]
    print(f"Legend: {legend}")
    if picture:
        save_with_legend(image, model, picture)
    has_legend = [ends[:2] for ends in legend] == [(stops[0], stops[-1])]
    return bool(error <= _TOLERANCE and is_clear and has_legend)


if __name__ == "__main__":
    os.environ["QT_QPA_PLATFORM"] = "offscreen"
    application = core.QgsApplication([], False)
    application.initQgis()
    passed = check(*sys.argv[1:])
    application.exitQgis()
    sys.exit(not passed)
