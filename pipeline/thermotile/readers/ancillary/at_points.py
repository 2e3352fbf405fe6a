"""A raster or polygons looked up at scattered places, such as a swath's pixels."""

import numpy as np
import shapely

from thermotile.errors import InputError
from thermotile.files.archives import shown
from thermotile.kernels import warping
from thermotile.readers.ancillary.on_grid import VECTOR_ENDINGS, read_polygons, vector_members
from thermotile.readers.ancillary.raster_band import RasterBand, as_band
from thermotile_store import urls
from thermotile_store.grid import Window

_BLOCK = 2048


def is_vector(url: str) -> bool:
    """Tell a file of polygons from a raster: by its name, or a zip by the names in it."""
    name = urls.basename(url).lower()
    if name.endswith(".zip"):
        return bool(vector_members(urls.normalise(url)))
    return name.endswith((*VECTOR_ENDINGS, ".json"))


def pixel_groups(
    columns: np.ndarray, rows: np.ndarray, shape: tuple[int, int]
) -> list[tuple[Window, np.ndarray, tuple[np.ndarray, np.ndarray]]]:
    """Group flat pixel positions so that each group needs one small read.

    A group is a window, the indexes of its positions, and their rows and columns in the window.
    """
    on = np.flatnonzero((columns >= 0) & (columns < shape[1]) & (rows >= 0) & (rows < shape[0]))
    down, across = rows[on].astype(np.int64), columns[on].astype(np.int64)
    blocks = down // _BLOCK * (shape[1] // _BLOCK + 1) + across // _BLOCK
    groups = []
    for block in np.unique(blocks):
        members = blocks == block
        i, j = down[members], across[members]
        window = slice(int(i.min()), int(i.max()) + 1), slice(int(j.min()), int(j.max()) + 1)
        groups.append((window, on[members], (i - i.min(), j - j.min())))
    return groups


class RasterAt:
    """Reads a band's nearest physical value at latitudes and longitudes; NaN where it has none."""

    def __init__(self, source: str | RasterBand) -> None:
        self.band = as_band(source)
        with self.band.open() as dataset:
            self.grid = self.band.grid(dataset)
        if self.grid.crs is None:
            raise InputError(
                f"{shown(self.band.url)} has no CRS, so it cannot be placed on the swath"
            )

    def __call__(self, latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
        values, grid = np.full(latitude.size, np.nan, np.float32), self.grid
        x, y = _projected(latitude, longitude, str(grid.crs))
        if grid.crs and grid.crs.geographic:
            x = warping.near_longitude(x, (grid.affine @ (grid.width / 2, grid.height / 2))[0])
        columns, rows = warping.through(~grid.affine, x, y)
        with self.band.open() as dataset:
            for window, members, places in pixel_groups(columns, rows, dataset.shape):
                values[members] = self.band.read(dataset, window)[places]
        return values.reshape(latitude.shape)


class PolygonsAt:
    """Tells whether latitudes and longitudes lie in any of a file's polygons."""

    def __init__(self, url: str) -> None:
        polygons = read_polygons(url)
        self.area, self.crs = shapely.union_all(polygons.geometries), polygons.crs

    def __call__(self, latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
        # A prepared geometry may not be shared between threads, so each call has its own.
        area = shapely.from_wkb(self.area.wkb)
        shapely.prepare(area)
        x, y = _projected(latitude, longitude, self.crs)
        inside: np.ndarray = shapely.intersects_xy(area, x, y)
        return inside.reshape(latitude.shape)


def _projected(latitude: np.ndarray, longitude: np.ndarray, crs: str) -> tuple[np.ndarray, ...]:
    x, y = (np.ravel(degrees).astype(np.float64) for degrees in (longitude, latitude))
    return warping.reproject(x, y, "EPSG:4326", crs)
