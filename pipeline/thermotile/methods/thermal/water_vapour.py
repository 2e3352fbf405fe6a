"""Estimate column water vapour from a scene itself: from its product, or from two bands."""

import math
from functools import partial
from typing import Any

import numpy as np

from thermotile import qa
from thermotile.errors import OPTION, NotApplicableError
from thermotile.methods.thermal.bands import find_coefficients
from thermotile.methods.thermal.kernels import water_vapour as kernels
from thermotile.methods.thermal.nodes import Field, Lattice
from thermotile.methods.thermal.options import MAX_VAPOUR_CM
from thermotile.readers.assemble import image_band
from thermotile.scene import Scene, bands_of, find_band, grid_of
from thermotile.sensors.sensor_file import Sensor
from thermotile.steps.conversions import Conversion, conversion
from thermotile.steps.output_grid import pixel_metres
from thermotile.steps.redo import masks_of
from thermotile.steps.user_rasters import spread_of
from thermotile.tiling import Out, collect, map_tiles, reduce_tiles

DEFAULT_CM = 2.0
ERRORS: dict[str, Any] = {"error": 0.1, "relative_error": 0.1}
"""The standard error of measured water vapour: 0.1 cm + 10%."""

_WINDOW_METRES = 2500
_FEWEST_WINDOWS = 5


def pending(source: str) -> Field:
    """Stand in, while planning, for water vapour that cannot be known without reading pixels."""
    return Field(np.array(DEFAULT_CM), {"source": source}, **ERRORS)


def from_product(scene: Scene, asked: Sensor | None, fit: bool) -> Field:
    """Find the column that gives a Level-2 product's own transmittance."""
    index = find_band(scene, "thermal")
    if "transmittance" not in scene or index is None:
        raise NotApplicableError("the product has no atmosphere")
    found = find_coefficients(scene, "single_channel", bands_of(scene)[index], asked)
    if found is None:
        raise NotApplicableError("no coefficients tie transmittance to water vapour")
    if not fit:
        return pending("product")
    kernel = partial(kernels.from_transmittance, psi1=found.table.psi[0])
    (values,) = map_tiles(kernel, scene["transmittance"], out=[Out()])
    spread = spread_of(scene, values)
    if not spread.known:
        raise NotApplicableError("the product has no transmittance on clear pixels")
    note = f"Water vapour, about {spread.mean:.2f} cm, is derived from the product's transmittance."
    span = spread.least, spread.mean, spread.most
    used = {"source": "product"}
    return Field(np.array(spread.mean), used, notes=(note,), pixels=values, span=span, **ERRORS)


def from_trusted_bands(scene: Scene, asked: Sensor | None, fit: bool) -> Field:
    """Do as `from_bands`, but only where nothing is known against the formula or the bands."""
    found = find_coefficients(scene, "water_vapour", None, asked)
    if not found or found.borrowed or found.table.caveat or scene.attrs.get("doubtful_bands"):
        raise NotApplicableError("the bands give no reliable water vapour")
    return from_bands(scene, asked, fit)


def from_bands(scene: Scene, asked: Sensor | None, fit: bool) -> Field:
    """Estimate water vapour by the covariance-variance ratio, in windows of clear land."""
    found, bands = find_coefficients(scene, "water_vapour", None, asked), bands_of(scene)
    first, second = (find_band(scene, role) for role in ("thermal", "thermal2"))
    if first is None or second is None or found is None:
        lacks = "coefficients for its sensor" if found is None else "a second thermal band"
        raise NotApplicableError(
            f"water vapour from the scene needs {lacks}; give {OPTION.water_vapour} a number or a "
            "file"
        )
    to_kelvin = [conversion(scene, bands[i], "brightness_temperature") for i in (first, second)]
    if not fit:
        return pending("scene")
    size = _window_size(scene, bands[first].resolution)
    rows, columns = (np.arange(0, side, size) + (size - 1) / 2 for side in grid_of(scene).shape)
    per_tile = partial(_window_sums, to_kelvin, size)
    inputs = masks_of(scene), image_band(scene, first), image_band(scene, second)
    sums = np.zeros((len(rows), len(columns), 6))
    for top, left, part in reduce_tiles(per_tile, list.__add__, *inputs, origin=True):
        sums[top : top + len(part), left : left + part.shape[1]] += part
    view: Any = scene.attrs.get("view_zenith", 0.0) if found.table.x == "log_ratio" else None
    if view is not None and "view_zenith" in scene:
        angles = scene["view_zenith"].data
        angles = angles[np.ceil(rows).astype(int).clip(max=angles.shape[0] - 1)]
        view = collect(angles[:, np.ceil(columns).astype(int).clip(max=angles.shape[1] - 1)])
    cm = kernels.from_ratio(kernels.transmittance_ratio(sums, size**2 / 2), found.table.c, view)
    cm[(cm < -0.5) | (cm > MAX_VAPOUR_CM)] = np.nan
    if (count := int(np.isfinite(cm).sum())) < _FEWEST_WINDOWS:
        raise NotApplicableError(
            f"water vapour from the scene needs {_FEWEST_WINDOWS} windows of clear, varied land, "
            f"and there are {count}; give {OPTION.water_vapour} a number or a file"
        )
    cm = np.maximum(kernels.smoothed(cm), 0)
    typical = float(np.median(cm))
    note = f"Water vapour, about {typical:.2f} cm, is estimated from the two thermal bands."
    return Field(
        np.array(typical),
        {"source": "scene", "windows": count, "window_size": size},
        found.table.error,
        notes=(note, *found.notes("water-vapour", scene)),
        pixels=Lattice(rows, columns).on_scene(scene, cm),
        span=(cm.min(), typical, cm.max()),
    )


def _window_size(scene: Scene, native: float) -> int:
    grid = grid_of(scene)
    pixel = pixel_metres(grid)
    metres = native if math.isnan(pixel) else pixel
    if not metres > 0:
        return 9
    # A small scene takes smaller windows, down to seven of the thermal band's own pixels.
    span = np.fmax(min(_WINDOW_METRES, min(grid.shape) * metres / 8), 7 * native)
    return max(9, round(span / metres))


def _window_sums(
    to_kelvin: list[Conversion],
    size: int,
    flags: np.ndarray,
    *bands: np.ndarray,
    origin: tuple[int, int],
) -> list[tuple[int, int, np.ndarray]]:
    clear = flags & (qa.UNUSABLE | qa.WATER | qa.SNOW) == 0
    if not clear.any():
        return []
    first, second = (convert(band) for convert, band in zip(to_kelvin, bands, strict=True))
    sums = kernels.window_sums(first, second, clear, size, origin)
    return [(origin[0] // size, origin[1] // size, sums)]
