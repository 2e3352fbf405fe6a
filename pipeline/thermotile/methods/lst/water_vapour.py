"""Column water vapour for a scene: given, from a file, from the product, or from its own bands."""

import math
from functools import partial
from typing import Any, NamedTuple

import dask.array as da
import numpy as np

from thermotile import qa
from thermotile.errors import OPTION, InputError, NotApplicableError
from thermotile.kernels import warping
from thermotile.methods.lst.kernels import water_vapour as kernels
from thermotile.methods.lst.options import MAX_VAPOUR_CM
from thermotile.methods.thermal.bands import find_coefficients
from thermotile.readers.rasters import open_raster
from thermotile.readers.weather.archive import Archive, open_archive
from thermotile.readers.weather.variables import SURFACE, WATER_VAPOUR
from thermotile.scene import Scene, bands_of, find_band, grid_of, tile_of
from thermotile.sensors.sensor_file import Sensor
from thermotile.steps.conversions import Conversion, conversion
from thermotile.steps.output_grid import pixel_metres
from thermotile.steps.user_rasters import on_scene, spread_of
from thermotile.tiling import Out, collect, from_reader, map_tiles, reduce_tiles
from thermotile_store import urls
from thermotile_store.grid import Window
from thermotile_store.times import parse_time

DEFAULT_CM, DEFAULT_ERROR = 2.0, 1.3

_NODES = 128
"""Along a scene's longer side, at which a coarse field is looked up."""
_WINDOW_METRES = 2500
_FEWEST_WINDOWS = 5


class Vapour(NamedTuple):
    """In cm."""

    values: float | da.Array
    typical: float
    error: float
    used: dict[str, Any]
    notes: tuple[str, ...] = ()


def find_vapour(scene: Scene, source: float | str, asked: Sensor | None, fit: bool) -> Vapour:
    """Without `fit`, none of the scene's pixels is read, and `typical` may be NaN."""
    if isinstance(source, float):
        return Vapour(source, source, _error_of(source), {"source": "given"})
    if source == "scene":
        return _from_bands(scene, asked, fit)
    if source != "auto":
        url = urls.normalise(source)
        archive = open_archive(url)
        return _from_field(scene, archive, fit) if archive else _from_raster(scene, url, fit)
    for find in (_from_product, _from_trusted_bands):
        try:
            return find(scene, asked, fit)
        except NotApplicableError:
            continue
    note = (
        f"No water vapour was given, so {DEFAULT_CM} +- {DEFAULT_ERROR} cm was assumed; give "
        f"{OPTION.water_vapour}."
    )
    return Vapour(DEFAULT_CM, DEFAULT_CM, DEFAULT_ERROR, {"source": "default"}, (note,))


def _error_of(cm: float) -> float:
    return 0.1 + 0.1 * (DEFAULT_CM if math.isnan(cm) else cm)


def _pending(source: str) -> Vapour:
    return Vapour(DEFAULT_CM, math.nan, _error_of(math.nan), {"source": source})


def _gap_note(name: str, typical: float) -> str:
    return f"Where {name} has no value, water vapour is {typical:.2f} cm, flagged `fallback`."


def _from_raster(scene: Scene, url: str, fit: bool) -> Vapour:
    with open_raster(url) as dataset:
        tags = {key.lower(): value for key, value in (dataset.tags() | dataset.tags(1)).items()}
        unit = dataset.units[0] or tags.get("units") or tags.get("unit") or "cm"
    factor, _ = WATER_VAPOUR.conversion(unit, urls.redact(url))
    raw = on_scene(scene, url, "bilinear")
    if not fit:
        return _pending("raster")
    (values,) = map_tiles(partial(np.multiply, np.float32(factor)), raw, out=[Out()])
    spread = spread_of(scene, values)
    if spread.missing and not spread.known:
        raise InputError(f"{urls.redact(url)} has no water vapour on the scene's clear pixels")
    if spread.least < 0 or spread.most > MAX_VAPOUR_CM:
        raise InputError(
            f"{urls.redact(url)} has water vapour from {spread.least:g} to {spread.most:g}, not 0 "
            f"to {MAX_VAPOUR_CM:g} cm; if it is in kg/m2, divide it by 10 or set its unit, and "
            "set its nodata"
        )
    name = urls.basename(url)
    notes = (_gap_note(name, spread.mean),) * bool(spread.missing)
    used = {"source": "raster", "file": name}
    return Vapour(values, spread.mean, _error_of(spread.mean), used, notes)


def _from_field(scene: Scene, archive: Archive, fit: bool) -> Vapour:
    url, grid, time = archive.url, grid_of(scene), scene.attrs.get("datetime")
    step = math.ceil(max(grid.shape) / _NODES)
    if grid.crs is not None:
        rows, columns = (np.arange(0, size + step - 1, step) + 0.5 for size in grid.shape)
        x, y = warping.through(grid.affine, *np.meshgrid(columns, rows))
        longitude, latitude = warping.reproject(x, y, str(grid.crs), "EPSG:4326")
    elif "latitude" not in scene:
        raise InputError(f"the scene has no CRS, so {urls.redact(url)} cannot be placed on it")
    elif not fit:
        return _pending("field")
    else:
        step = min(step, 8)
        latitude, longitude = (collect(scene[n][::step, ::step]) for n in ("latitude", "longitude"))
    moment = parse_time(time).replace(tzinfo=None) if time else None
    levels, files = archive.sample(WATER_VAPOUR, moment, latitude, longitude)
    nodes = levels[SURFACE]
    typical = float(np.nanmean(nodes))
    if not 0 <= typical <= MAX_VAPOUR_CM:
        raise InputError(f"{urls.redact(url)} gives {typical:g} cm of water vapour; check its unit")
    notes = (_gap_note(files[0], typical),) * bool(np.isnan(nodes[np.isfinite(latitude)]).any())
    used = {"source": "field", "file": ", ".join(files)}
    return Vapour(_spread_out(scene, nodes, step, 0), typical, _error_of(typical), used, notes)


def _spread_out(scene: Scene, nodes: np.ndarray, step: int, first: float) -> da.Array:
    """Nodes that lie every `step` pixels from pixel `first`, at every pixel."""
    read = partial(_between_nodes, nodes.astype(np.float32), step, first)
    return from_reader(read, grid_of(scene).shape.yx, tile_of(scene), [Out()])[0]


def _between_nodes(nodes: np.ndarray, step: int, first: float, window: Window) -> np.ndarray:
    rows, columns = ((np.arange(part.start, part.stop) - first) / step for part in window)
    return kernels.spread_out(nodes, rows, columns)


def _from_product(scene: Scene, asked: Sensor | None, fit: bool) -> Vapour:
    """The column that gives a Level-2 product's own transmittance."""
    index = find_band(scene, "thermal")
    if "transmittance" not in scene or index is None:
        raise NotApplicableError("the product has no atmosphere")
    found = find_coefficients(scene, "single_channel", bands_of(scene)[index], asked)
    if found is None:
        raise NotApplicableError("no coefficients tie transmittance to water vapour")
    if not fit:
        return _pending("product")
    kernel = partial(kernels.from_transmittance, psi1=found.table.psi[0])
    (values,) = map_tiles(kernel, scene["transmittance"], out=[Out()])
    if math.isnan(typical := spread_of(scene, values).mean):
        raise NotApplicableError("the product has no transmittance on clear pixels")
    note = f"Water vapour, about {typical:.2f} cm, is derived from the product's transmittance."
    return Vapour(values, typical, _error_of(typical), {"source": "product"}, (note,))


def _from_trusted_bands(scene: Scene, asked: Sensor | None, fit: bool) -> Vapour:
    found = find_coefficients(scene, "water_vapour", None, asked)
    if not found or found.borrowed or found.table.caveat or scene.attrs.get("doubtful_bands"):
        raise NotApplicableError("the bands give no sure water vapour")
    return _from_bands(scene, asked, fit)


def _from_bands(scene: Scene, asked: Sensor | None, fit: bool) -> Vapour:
    """By the covariance-variance ratio over windows of clear land, smoothed over their like."""
    found, bands = find_coefficients(scene, "water_vapour", None, asked), bands_of(scene)
    first, second = (find_band(scene, role) for role in ("thermal", "thermal2"))
    if first is None or second is None or found is None:
        lacks = "coefficients for its sensor" if found is None else "a second thermal band"
        raise NotApplicableError(
            f"water vapour from the scene needs {lacks}; give {OPTION.water_vapour} a number or a "
            "file"
        )
    readers = [(i, conversion(scene, bands[i], "brightness_temperature")) for i in (first, second)]
    if not fit:
        return _pending("scene")
    size = _window_size(scene, bands[first].resolution)
    shape = tuple(-(-side // size) for side in grid_of(scene).shape)
    per_tile = partial(_window_sums, readers, size)
    sums = np.zeros((*shape, 6))
    for top, left, part in reduce_tiles(
        per_tile, list.__add__, scene["image"], scene["qa"], origin=True
    ):
        sums[top : top + len(part), left : left + part.shape[1]] += part
    view: Any = scene.attrs.get("view_zenith", 0.0) if found.table.x == "log_ratio" else None
    if view is not None and "view_zenith" in scene:
        rows, columns = (np.arange(size // 2, n * size, size) for n in shape)
        picked = scene["view_zenith"].data
        view = collect(
            picked[rows.clip(max=len(picked) - 1)][:, columns.clip(max=picked.shape[1] - 1)]
        )
    nodes = kernels.from_ratio(kernels.transmittance_ratio(sums, size**2 / 2), found.table.c, view)
    nodes[(nodes < -0.5) | (nodes > MAX_VAPOUR_CM)] = np.nan
    if (count := int(np.isfinite(nodes).sum())) < _FEWEST_WINDOWS:
        raise NotApplicableError(
            f"water vapour from the scene needs {_FEWEST_WINDOWS} windows of clear, varied land, "
            f"and there are {count}; give {OPTION.water_vapour} a number or a file"
        )
    nodes = np.maximum(kernels.smoothed(nodes), 0)
    typical = float(np.median(nodes))
    note = f"Water vapour, about {typical:.2f} cm, is estimated from the two thermal bands."
    notes = (note, *found.notes("water-vapour", scene))
    values = _spread_out(scene, nodes, size, (size - 1) / 2)
    used = {"source": "scene", "windows": count, "window_size": size}
    return Vapour(values, typical, found.table.error, used, notes)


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
    readers: list[tuple[int, Conversion]],
    size: int,
    image: np.ndarray,
    flags: np.ndarray,
    origin: tuple[int, int],
) -> list[tuple[int, int, np.ndarray]]:
    first, second = (change(image[index]) for index, change in readers)
    clear = flags & (qa.UNUSABLE | qa.WATER | qa.SNOW) == 0
    sums = kernels.window_sums(first, second, clear, size, origin)
    return [(origin[0] // size, origin[1] // size, sums)]
