"""Small synthetic catalogs and districts for maps, and a reader of the SVG files that they give."""

import base64
import io
import json
import re
from dataclasses import dataclass
from xml.etree import ElementTree

import numpy as np
import pyproj
import shapely
from affine import Affine
from PIL import Image

from tests.support.catalogs import Given, write_catalog
from thermotile import qa
from thermotile.scene import Layer, assume, with_layer

CRS, PLACE, SHAPE = "EPSG:32635", Affine(30, 0, 330_000, 0, -30, 3_912_000), (60, 80)
CAVEAT = "No water vapour was given, so 2.0 cm was assumed; give --water-vapour."
NAMES = (
    "Άγιος Νικόλαος",
    "<b>$x_1$ & co",
    "Δημοτική Κοινότητα Αγίου Ιωάννη Κνωσού και Περιχώρων του Ηρακλείου " + "Κρήτης" * 25,
    "Αγρός",
)
ERROR = Layer("lst_uncertainty", "Uncertainty of LST", "K", step=0.01)
_SVG = "{http://www.w3.org/2000/svg}"


@dataclass
class WithUncertainty(Given):
    """A result with a caveat, whose uncertainty is a tenth of its LST above 280 K."""

    def plan(self, cluster):
        planned = super().plan(cluster)
        scene = with_layer(planned.scene, ERROR, (planned.scene["lst"].data - 280) / 10)
        scene = assume(scene, CAVEAT)
        return type(planned)(scene, False, lambda url, notify: (scene, {}))


def write_city(folder):
    """Write three summers and an overcast day, and districts of 20 columns each.

    The west is the warmest, and cools by 1 K a year while the east warms by 0.5 K. The last five
    rows are cold water. The middle summer is the clearest.
    """
    random, results = np.random.default_rng(0), []
    for year, cloudy_rows in enumerate((20, 4, 10, SHAPE[0])):
        west_to_east = np.repeat([312 - year, 308, 304, 300 + year / 2], 20)
        lst = np.round(west_to_east + random.uniform(-1, 1, SHAPE), 2)
        flags = np.zeros(SHAPE, np.uint16)
        lst[-5:], flags[-5:] = 288, qa.WATER
        lst[:cloudy_rows], flags[:cloudy_rows] = np.nan, qa.CLOUD
        green = np.where(flags, np.nan, np.round(random.random(SHAPE), 4))
        time, fractions = f"{2019 + year}-07-15T09:00:00Z", np.array([green, 1 - green])
        results.append(WithUncertainty(f"Σκηνή-{year}", time, lst, PLACE, CRS, flags, fractions))
    boxes = {name: (20 * n, 0, 20 * n + 20, SHAPE[0]) for n, name in enumerate(NAMES)}
    return (
        write_catalog(folder / "city", results),
        write_zones(folder / "zones.json", boxes),
        results,
    )


def degrees(column, row):
    """Give the longitude and latitude of a position in the city's pixels."""
    to_degrees = pyproj.Transformer.from_crs(CRS, "EPSG:4326", always_xy=True)
    return to_degrees.transform(*(PLACE @ (column, row)))


def write_zones(path, boxes):
    """Write named boxes of left, top, right and bottom, given in the city's pixels."""
    features = [
        {
            "type": "Feature",
            "properties": {"name": name},
            "geometry": shapely.transform(
                shapely.box(*box), lambda points: np.column_stack(degrees(*points.T))
            ).__geo_interface__,
        }
        for name, box in boxes.items()
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return path


class Svg:
    """A map that was written as SVG."""

    def __init__(self, path):
        self.source = path.read_text()
        self.root = ElementTree.parse(path).getroot()
        self.lines = [element.text for element in self.root.iter(f"{_SVG}text")]
        self.text = " ".join(self.lines).replace("\xa0", " ")

    def image(self):
        """Give the map's (y, x, 4) colours, and the size of one pixel in points."""
        element = next(e for e in self.root.iter(f"{_SVG}image") if "matrix" in e.get("transform"))
        encoded = element.get("{http://www.w3.org/1999/xlink}href").partition(",")[2]
        size = float(re.search(r"matrix\((\S+)", element.get("transform"))[1])
        return np.array(Image.open(io.BytesIO(base64.b64decode(encoded))).convert("RGBA")), size

    def metres_per_point(self):
        """Read the scale from the scale bar, as a person with a ruler would."""
        half = self.root.find(f".//{_SVG}g[@id='scale-bar-0']/{_SVG}path").get("d")
        across = np.array(re.findall(r"[\d.]+", half), float)[::2]
        length, unit = next(t.split() for t in self.lines if re.fullmatch(r"[\d,]+ k?m", t))
        return float(length) * (1000 if unit == "km" else 1) / (2 * np.ptp(across))
