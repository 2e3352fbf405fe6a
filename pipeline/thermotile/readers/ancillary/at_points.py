"""A raster or polygons looked up at scattered places, such as a swath's pixels."""

from dataclasses import dataclass

import numpy as np
import shapely

from thermotile.errors import InputError
from thermotile.kernels import warping
from thermotile.readers.ancillary.on_grid import read_polygons
from thermotile.readers.rasters import open_raster, ranges_of, raster_grid
from thermotile_store import urls
from thermotile_store.grid import Window

VECTOR_ENDINGS = (".geojson", ".json", ".gpkg", ".shp", ".zip", ".kml", ".fgb")

_BLOCK = 2048


def is_vector(url: str) -> bool:
    return urls.basename(url).lower().endswith(VECTOR_ENDINGS)


def pixel_groups(
    columns: np.ndarray, rows: np.ndarray, shape: tuple[int, int]
) -> list[tuple[Window, np.ndarray, tuple[np.ndarray, np.ndarray]]]:
    """Flat pixel positions, gathered so that each group needs one small read.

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


@dataclass(frozen=True)
class RasterAt:
    """A band's nearest stored value at latitudes and longitudes; NaN where it has none."""

    url: str
    band: int = 1

    def __post_init__(self) -> None:
        with open_raster(self.url) as dataset:
            if raster_grid(dataset).crs is None:
                raise InputError(
                    f"{urls.redact(self.url)} has no CRS, so it cannot be placed on the swath"
                )

    def __call__(self, latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
        values = np.full(latitude.size, np.nan, np.float32)
        with open_raster(self.url) as dataset:
            grid = raster_grid(dataset)
            x, y = _projected(latitude, longitude, str(grid.crs))
            if grid.crs and grid.crs.geographic:
                x = warping.near_longitude(x, (grid.affine @ (grid.width / 2, grid.height / 2))[0])
            columns, rows = warping.through(~grid.affine, x, y)
            for window, members, places in pixel_groups(columns, rows, dataset.shape):
                stored = dataset.read(self.band, window=ranges_of(window), masked=True)
                values[members] = stored[places].astype(np.float32).filled(np.nan)
        return values.reshape(latitude.shape)


class PolygonsAt:
    """Whether latitudes and longitudes lie in any of a file's polygons."""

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
