"""Synthetic results with further layers, methods and caveats, and files of zones to lay on them."""

from dataclasses import dataclass, field

import dask.array as da
import numpy as np
import pyogrio
import shapely

from tests.support.catalogs import Given
from tests.support.scenes import UTM
from thermotile.runner.jobs import Planned
from thermotile.scene import assume, record, with_layer


@dataclass
class Described(Given):
    """`layers` maps each further `Layer` to its values. `attrs` are the scene's."""

    layers: dict = field(default_factory=dict)
    method: str = "single-channel"
    caveats: tuple = ()
    attrs: dict = field(default_factory=dict)

    def plan(self, cluster):
        scene = super().plan(cluster).scene.assign_attrs({"masks": ["cloud"]} | self.attrs)
        for layer, values in self.layers.items():
            scene = with_layer(scene, layer, da.from_array(values.astype(np.float32), 1024))
        for text in self.caveats:
            scene = assume(scene, text)
        scene = record(scene, "lst", method=self.method)
        return Planned(scene, False, lambda url, notify: (scene, {}))


def pixel_box(top, bottom, left, right):
    """The outline of these rows and columns of the grid `UTM`."""
    return shapely.box(*(UTM @ (left, bottom)), *(UTM @ (right, top)))


def write_polygons(path, shapes, crs="EPSG:32635", **fields):
    columns = [np.array(v, object if isinstance(v[0], str) else None) for v in fields.values()]
    wkb = shapely.to_wkb(shapes)
    pyogrio.raw.write(path, wkb, columns, list(fields), crs=crs, geometry_type="Polygon")
    return str(path)


def annual_curve(times, mean, amplitude, peak_day, trend):
    """The temperature at `times`, which are days of the year and years."""
    days, years = times
    return mean + amplitude * np.cos(2 * np.pi * (days - peak_day) / 365.25) + trend * years
