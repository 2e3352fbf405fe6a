"""What all swaths share: their layers of places and angles, and their form as a product."""

from collections.abc import Sequence
from functools import partial
from typing import Any, Protocol

import numpy as np

from thermotile.errors import InputError
from thermotile.readers.product import Channel, Product, Raster
from thermotile.scene import Layer
from thermotile.sensors.bands import Band
from thermotile_store.grid import Window, make_grid

LAYERS = {
    layer.name: layer
    for layer in (
        Layer("latitude", "Latitude", "degrees_north", use="support"),
        Layer("longitude", "Longitude", "degrees_east", use="support"),
        Layer("sun_zenith", "Zenith angle of the sun", "degree", use="support"),
        Layer("view_zenith", "Zenith angle of the satellite", "degree", use="support"),
        Layer(
            "relative_azimuth",
            "Azimuth between the sun and the satellite; 180 is towards the glint",
            "degree",
            use="support",
        ),
    )
}

_LOWEST_SUN_ZENITH = 89.0
_OUTLINE = (33, 5)


class Swath(Protocol):
    """Windows of a file. It is pickled, and holds nothing open."""

    def image(self, window: Window) -> np.ndarray:
        """Read reflectance and kelvin, as (band, y, x)."""

    def flags(self, window: Window) -> np.ndarray:
        """Read the (y, x) bits of `thermotile.qa`. Only the bands near 11 and 12 um set them."""

    def layer(self, name: str, window: Window) -> np.ndarray:
        """Read one of `LAYERS` in degrees, as (y, x)."""


def swath_product(
    name: str,
    swath: Swath,
    shape: tuple[int, int],
    bands: Sequence[Band],
    layers: Sequence[str],
    attrs: dict[str, Any],
) -> Product:
    grid = make_grid(shape)
    rasters = [
        Raster("image", grid, "float32", swath.image, tuple(map(Channel, bands)), flagged=True),
        Raster("qa", grid, "uint16", partial(_plane, np.uint16, swath.flags), target="qa"),
    ]
    for layer in layers:
        read = partial(_plane, np.float32, partial(swath.layer, layer))
        channels = (Channel(Band(layer)),)
        rasters.append(Raster(layer, grid, "float32", read, channels, LAYERS[layer]))
    return Product(name, grid, tuple(rasters), attrs | _planning_attrs(swath, shape, layers))


def _plane(dtype: type, read: Any, window: Window) -> np.ndarray:
    return np.asarray(read(window), dtype)[None]


def _planning_attrs(swath: Swath, shape: tuple[int, int], layers: Sequence[str]) -> dict[str, Any]:
    """Give the median sun elevation and a few positions, from which a plan chooses the map grid."""
    steps = (max(1, (size - 1) // (most - 1)) for size, most in zip(shape, _OUTLINE, strict=True))
    rows, columns = (slice(0, size, step) for size, step in zip(shape, steps, strict=True))
    latitude, longitude = (swath.layer(n, (rows, columns)) for n in ("latitude", "longitude"))
    known = np.isfinite(latitude + longitude)
    if not known.any():
        raise InputError("no pixel has a latitude and longitude, so the swath has no place")
    attrs = {"swath_places": np.round([latitude[known], longitude[known]], 3).astype(float)}
    if "sun_zenith" in layers:
        zeniths = swath.layer("sun_zenith", (rows, columns))
        if (zeniths := zeniths[np.isfinite(zeniths)]).size:
            return attrs | {"sun_elevation": round(90 - float(np.median(zeniths)), 2)}
    return attrs


def to_reflectance(sun_zenith: np.ndarray, sun_distance: float) -> np.ndarray:
    """Give the factor from albedo under an overhead sun at 1 AU to reflectance. NaN at night."""
    cosine = np.cos(np.radians(sun_zenith, dtype=np.float32))
    return sun_distance**2 / np.where(sun_zenith <= _LOWEST_SUN_ZENITH, cosine, np.float32(np.nan))
