"""Catalogs of results whose layers are given arrays, written as a run writes them."""

from dataclasses import dataclass

import dask.array as da
import numpy as np

from tests.support.scenes import UTM
from thermotile import qa
from thermotile.methods.lst.step import LST
from thermotile.methods.unmixing.step import FRACTIONS
from thermotile.runner.execute import execute
from thermotile.runner.jobs import Planned
from thermotile.runner.options import RunOptions
from thermotile.scene import new_scene, with_layer
from thermotile_store.grid import make_grid


@dataclass
class Given:
    """A synthetic result. NaN in `lst` is flagged as cloud, unless there are `flags`."""

    name: str
    time: str | None
    lst: np.ndarray
    transform: object = UTM
    crs: str = "EPSG:32635"
    flags: np.ndarray | None = None
    fractions: np.ndarray | None = None
    platform: str = "landsat-8"

    @property
    def urls(self):
        return [self.name]

    def digest(self):
        return self.name

    def plan(self, cluster):
        flags = np.isnan(self.lst) * qa.CLOUD if self.flags is None else self.flags
        attrs = {"id": self.name, "tile": 1024, "platform": self.platform, "datetime": self.time}
        grid = make_grid(self.lst.shape, self.transform, self.crs)
        scene = new_scene(grid, da.from_array(flags.astype(np.uint16), 1024), attrs)
        scene = with_layer(scene, LST, da.from_array(self.lst.astype(np.float32), 1024))
        if self.fractions is not None:
            values = da.from_array(self.fractions.astype(np.float32), (-1, 1024, 1024))
            scene = with_layer(scene, FRACTIONS, values, ["vegetation", "soil"])
        return Planned(scene, False, lambda url, notify: (scene, {}))


def write_catalog(out, results):
    summary = execute(results, str(out), RunOptions(workers=0))
    assert not summary.failed, summary.failed
    return out
