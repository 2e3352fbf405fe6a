"""Where ASTER's pixels lie. Its metadata places the centres of the corner pixels."""

import math
from collections.abc import Mapping

import numpy as np
import pyproj
from affine import Affine
from odc.geo.geobox import GeoBox

from thermotile.errors import InputError
from thermotile.readers.aster.granule import PIXEL_METRES, Granule
from thermotile_store.grid import make_grid

Shape = tuple[int, int]

_TO_CORNER = Affine.translation(-0.5, -0.5)
_CORNERS = ("UPPERLEFT", "UPPERRIGHT", "LOWERLEFT")


def hdf_grids(granule: Granule, shapes: Mapping[str, Shape]) -> dict[str, GeoBox]:
    """Make each telescope's grid: north-up for L1T, and along the orbit for other levels.

    The file's Latitude arrays are not used, as L1B's are geocentric: up to 21 km from the map's.
    """
    crs, origin, across, down = _frame(granule)
    finest = min(shapes, key=PIXEL_METRES.__getitem__)
    size, (_, columns) = PIXEL_METRES[finest], shapes[finest]
    # Where the corners are those of the finest band alone, the telescopes share their edges.
    fitted = abs(np.hypot(*across) - (columns - 1) * size) < size / 2
    grids = {}
    for telescope, shape in shapes.items():
        own = PIXEL_METRES[telescope]
        steps = [
            _step(side, count, own, granule.name)
            for side, count in zip((across, down), shape[::-1], strict=True)
        ]
        transform = Affine(*np.column_stack([*steps, origin]).ravel().tolist()) @ _TO_CORNER
        if fitted and shape[1] * own == columns * size:
            transform @= Affine.translation(*[(1 - size / own) / 2] * 2)
        grids[telescope] = make_grid(shape, transform, crs)
    return grids


def _step(side: np.ndarray, count: int, size: int, name: str) -> np.ndarray:
    """Give the vector from one pixel to the next. L1B's far corners lie a pixel past the image."""
    length = float(np.hypot(*side))
    if not length or not (count - 1.5) * size <= length <= (count + 0.5) * size:
        raise InputError(
            f"{name}: its corners are {length:,.0f} m apart, which is not {count} pixels of "
            f"{size} m; the file was cut without its metadata, so use the original or a GeoTIFF"
        )
    return side / length * size


def _frame(granule: Granule) -> tuple[str, np.ndarray, np.ndarray, np.ndarray]:
    """Find the CRS, the first pixel's centre, and the vectors along the image's two sides."""
    keys = [key for key in granule.values if key.startswith("MPMETHOD")]
    if (method := "".join(granule.first(*keys)) or "UTM").upper() != "UTM":
        raise InputError(f"{granule.name} is in the projection {method:.20}; order it in UTM")
    codes = [key for key in granule.values if key.startswith("UTMZONECODE")]
    (zone,) = granule.numbers("UTMZONENUMBER", *codes, "UTMZONE", limit=60) or (0,)
    degrees = [granule.numbers(corner, count=2, limit=360) for corner in _CORNERS]
    first, last = (granule.numbers(key, count=2) for key in ("UPPERLEFTM", "LOWERRIGHTM"))
    if zone and first and last:
        (top, left), (bottom, right) = first, last
        # A southern L1T has negative northings in the northern zone, or the usual false northing.
        southern = top > 0 and (degrees[0][0] < 0 if degrees[0] else zone < 0)
        sides = np.array([right - left, 0.0]), np.array([0.0, bottom - top])
        return _utm(zone, southern), np.array([left, top]), *sides
    if not zone or not all(degrees):
        missing = "corners (UPPERLEFT and the others)" if zone else "UTM zone"
        raise InputError(f"{granule.name} does not state its {missing}; get the file again")
    crs = _utm(zone, zone < 0)
    latitudes, longitudes = np.array(degrees).T
    to_map = pyproj.Transformer.from_crs("EPSG:4326", crs, always_xy=True)
    origin, right, below = np.column_stack(to_map.transform(longitudes, latitudes))
    return crs, origin, right - origin, below - origin


def _utm(zone: float, southern: bool) -> str:
    return f"EPSG:{(32700 if southern else 32600) + abs(int(zone))}"


def corrected_grid(grid: GeoBox, size: int) -> GeoBox | None:
    """Correct the grid of a GeoTIFF whose edges were set to the centres of its corner pixels.

    Its n pixels then span n - 1, and are 29.989 m for 30. The first centre was a multiple of the
    pixel size, which also places a crop. None for any other grid.
    """
    a, b, left, d, e, top = grid.affine[:6]
    centres = [_true_centre(edge, step, size) for edge, step in ((left, a), (-top, -e))]
    if b or d or centres[0] is None or centres[1] is None:
        return None
    transform = Affine(size, 0, centres[0], 0, -size, -centres[1]) @ _TO_CORNER
    return make_grid(grid.shape.yx, transform, grid.crs)


def _true_centre(edge: float, step: float, size: int) -> float | None:
    if not 0 < (lost := size - step) < size / 8 or size / lost > 20_000:
        return None
    centre = math.ceil(edge / size - 1e-4) * size
    counts = size / lost, (centre - edge) / lost  # of the original's pixels, and of those cut off
    return centre if all(abs(count - round(count)) < 0.2 for count in counts) else None
