"""The grid of band files that have lost their georeferencing, from the MTL."""

from dataclasses import replace

from affine import Affine
from odc.geo.geobox import GeoBox

from thermotile.errors import InputError
from thermotile.readers.landsat.mtl import Mtl
from thermotile.readers.stored_bands import StoredBand
from thermotile_store.grid import make_grid


def placed(stored: dict[str, StoredBand], mtl: Mtl, notes: list[str]) -> dict[str, StoredBand]:
    """Georeference the bands that have no CRS, if the MTL allows. Caveats go to `notes`."""
    lost = {key: band for key, band in stored.items() if band.grid.crs is None}
    if not lost:
        return stored
    crs = _crs(mtl)
    grids = {key: _grid(band.grid, key, mtl, crs) for key, band in lost.items()}
    if all(grids.values()):
        notes.append("The band files lack georeferencing, which was taken from the MTL.")
        if (pan := grids.get("B8")) and _shape(mtl, "REFLECTIVE") != _multispectral_shape(pan):
            notes.append("The pan band's size is not the MTL's, so it may be one pixel off.")
    elif len(lost) == len(stored):
        notes.append(
            "The band files lack georeferencing and are not the size that the MTL states, so the "
            "scene is not georeferenced."
        )
        main = next(band.grid for key, band in stored.items() if key != "B8" or len(stored) == 1)
        grids = {key: _stretched(band.grid, main) for key, band in lost.items()}
    else:
        key = next(key for key, grid in grids.items() if grid is None)
        raise InputError(
            f"{mtl.origin}: the file of {key} has no georeferencing, unlike the others, and is not "
            "the size that the MTL states; get the file again"
        )
    return stored | {key: replace(lost[key], grid=grid) for key, grid in grids.items() if grid}


def _crs(mtl: Mtl) -> str | None:
    projection = mtl.text("MAP_PROJECTION").upper()
    if projection == "UTM":
        zone = int(mtl.required("UTM_ZONE", -60, 60))
        return f"EPSG:{(32600 if zone > 0 else 32700) + abs(zone)}" if zone else None
    return "EPSG:3031" if projection == "PS" and mtl.number("TRUE_SCALE_LAT") == -71 else None


def _shape(mtl: Mtl, kind: str) -> tuple[float | None, float | None]:
    return mtl.number(f"{kind}_LINES"), mtl.number(f"{kind}_SAMPLES")


def _multispectral_shape(pan: GeoBox) -> tuple[float, float]:
    """Give the other bands' shape from the pan band's, which has 2n - 1 pixels for their n."""
    return (pan.height + 1) / 2, (pan.width + 1) / 2


def _grid(own: GeoBox, key: str, mtl: Mtl, crs: str | None) -> GeoBox | None:
    if crs is None:
        return None
    if not own.affine.is_identity:
        return make_grid(own.shape.yx, own.affine, crs)
    for kind in ("REFLECTIVE", "THERMAL"):
        lines, samples = _shape(mtl, kind)
        rows, columns = _multispectral_shape(own) if key == "B8" else own.shape.yx
        if lines and samples and max(abs(rows - lines), abs(columns - samples)) <= 0.5:
            size = mtl.required(f"GRID_CELL_SIZE_{kind}", 1, 1e5) / (2 if key == "B8" else 1)
            x, y = (mtl.required(f"CORNER_UL_PROJECTION_{axis}_PRODUCT") for axis in "XY")
            return make_grid(
                own.shape.yx, Affine(size, 0, x - size / 2, 0, -size, y + size / 2), crs
            )
    return None


def _stretched(own: GeoBox, main: GeoBox) -> GeoBox:
    return make_grid(own.shape.yx, Affine.scale(main.width / own.width, main.height / own.height))
