"""Real bands saved again as users save them: renamed, stacked, cast or scaled."""

import shutil

import numpy as np
import rasterio

import thermotile
from thermotile.steps.datasets import accept_scene


def read_band(path):
    with rasterio.open(path) as source:
        return source.read(1)


def write_bands(path, bands, like, names=None, nodata=None, **tags):
    """Write (y, x) arrays on the grid of the file `like`, with `names` as their descriptions."""
    bands = np.stack(bands)
    with rasterio.open(like) as source:
        grid = {"crs": source.crs, "transform": source.transform}
    count, height, width = bands.shape
    path.parent.mkdir(parents=True, exist_ok=True)
    layout = {"count": count, "height": height, "width": width, "dtype": bands.dtype.name}
    with rasterio.open(path, "w", "GTiff", nodata=nodata, **layout, **grid) as target:
        target.write(bands)
        target.descriptions = names or [None] * count
        target.update_tags(**tags)
    return path


class Sample:
    """A Landsat product of the sample data, whose files are known by their endings."""

    def __init__(self, folder, name):
        self.folder, self.name = folder, name

    def path(self, key):
        return self.folder / f"{self.name}_{key}{'' if '.' in key else '.TIF'}"

    def read(self, key):
        return read_band(self.path(key))

    def copy(self, folder, *keys, name="{id}_{key}"):
        """Copy files under the pattern `name`, keeping their extensions, and return the folder."""
        folder.mkdir(parents=True, exist_ok=True)
        for key in keys:
            stem = name.format(id=self.name, key=key.partition(".")[0])
            shutil.copyfile(self.path(key), folder / (stem + self.path(key).suffix))
        return folder

    def write(self, path, bands, names=None, **more):
        like = next(self.folder.glob(f"{self.name}_*B4.TIF"))
        return write_bands(path, bands, like, names, **more)

    def open(self):
        return thermotile.open_scene(self.path("MTL.txt"))


def samples(data):
    """Give the products that tests save again, by short names."""
    folders = {
        "l8": ("l7-l8-l1-c1-marburg", "LC08_L1TP_195025_20130707_20170503_01_T1"),
        "l7": ("l7-l8-l1-c1-marburg", "LE07_L1TP_195025_20010730_20170204_01_T1"),
        "l5": ("l5-l1-pre-para", "LT52240631988227CUB02"),
        "l8_level2": ("l8-l2sp-colombia", "LC08_L2SP_008059_20191201_20200825_02_T1"),
        "l5_level2": ("l5-l2sp-au-tiny", "LT05_L2SP_090084_19980308_20200909_02_T1"),
    }
    return {key: Sample(data / "landsat" / folder, name) for key, (folder, name) in folders.items()}


def notes_of(scene):
    return " ".join(accept_scene(scene, "test").attrs["assumptions"])
