"""Which threshold tests a scene's bands allow, and the class that they give each pixel."""

import math
import operator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import dask.array as da
import numpy as np

from thermotile.errors import NotApplicableError
from thermotile.kernels import warping
from thermotile.kernels.radiometry import planck, planck_constants
from thermotile.methods.masking.kernels import coarse_resolution, fine_resolution
from thermotile.readers.ancillary.land_sea_mask import is_sea
from thermotile.scene import Scene, bands_of, find_band, grid_of
from thermotile.sensors.bands import Band
from thermotile.steps.conversions import Conversion, conversion
from thermotile.steps.sun_geometry import centre_of
from thermotile.tiling import Out, map_tiles, reduce_tiles

_WAVELENGTHS = {
    "blue": (0.45, 0.48, 0.515),
    "green": (0.52, 0.56, 0.60),
    "red": (0.62, 0.66, 0.69),
    "nir": (0.775, 0.86, 0.92),
    "swir1": (1.55, 1.62, 1.75),
    "mwir": (3.5, 3.75, 4.0),
    "thermal": (10.2, 10.9, 11.6),
    "thermal2": (11.7, 12.0, 12.5),
}
"""For bands that have no role: the shortest, best and longest, in um."""
_FINE = ("blue", "green", "red", "nir", "swir1", "thermal")
_COARSE = ("red", "nir", "swir1", "mwir", "thermal", "thermal2")
_LOWEST_SUN = 5.0
_SOLID_ANGLE_OF_SUN = 6.8e-5
_FEWEST_CLEAR = 20

Inputs = dict[str, tuple[int, Conversion]]
"""By role: a band's index, and what takes it to reflectance or brightness temperature."""


@dataclass(frozen=True)
class Tests:
    classes: da.Array | None
    """(2, y, x): each pixel's class, and that of the surface where the first is cloud."""
    finds: frozenset[str]
    used: dict[str, Any] = field(default_factory=dict)
    cloud_caveat: str = ""


def threshold_tests(scene: Scene, cloud: bool, insist: bool, fit: bool) -> Tests:
    """Test for water and snow, and for `cloud`; with `insist`, even without a thermal band.

    Without `fit`, no pixel is read and the classes are not to be computed.
    """
    inputs = _inputs(scene)
    bands = bands_of(scene)
    used: dict[str, Any] = {"bands": {role: bands[i].name for role, (i, _) in inputs.items()}}
    if "thermal" in inputs and _is_coarse(scene, bands[inputs["thermal"][0]]):
        return _coarse_tests(scene, inputs, used)
    finds = set()
    if "nir" in inputs and inputs.keys() & {"green", "red"}:
        finds.add("water")
    if inputs.keys() >= {"green", "nir", "swir1"}:
        finds.add("snow")
    if cloud and ("thermal" in inputs or (insist and "snow" in finds)):
        finds.add("cloud")
    if not finds:
        return Tests(None, frozenset())
    lit = bool(inputs.keys() & {"green", "red"})
    corrected = any(bands[i].quantity == "surface_reflectance" for i, _ in inputs.values())
    haze = 0.06 if corrected else 0.08
    cool = frigid = math.nan
    arrays = [scene[name] for name in ("image", "sun_zenith") if name in scene]
    if "cloud" in finds and "thermal" in inputs and fit:
        counts = reduce_tiles(partial(_histogram, inputs, haze), operator.add, *arrays)
        centre = centre_of(scene)
        cool, frigid = _limits(counts, lit, centre[0] if centre else math.nan)
        used |= {"cloud_if_white_below": cool if lit else None, "cloud_below": frigid}
    kernel = partial(_classify, inputs, haze, cool, frigid)
    (classes,) = map_tiles(kernel, *arrays, out=[Out(np.uint8, 2)])
    return Tests(classes, frozenset(finds), used, _caveat(inputs, lit))


def _caveat(inputs: Inputs, lit: bool) -> str:
    if "thermal" not in inputs:
        return "without a thermal band, white roofs may pass for cloud"
    if not lit:
        return "from temperature alone, so low and thin cloud is missed"
    snow = "" if "swir1" in inputs else ", and snow passes for cloud"
    return f"thin cloud and cloud shadow are missed{snow}"


def _limits(counts: np.ndarray, lit: bool, latitude: float) -> tuple[float, float]:
    """The temperatures under which white, and anything, is cloud."""
    land, water = counts
    coldest = float(coarse_resolution.coldest_ground(latitude))
    if not lit:
        return math.nan, float(np.fmax(fine_resolution.quantile(land, 0.75) - 25.0, coldest))
    if land.sum() >= _FEWEST_CLEAR:
        return min(fine_resolution.quantile(land, 0.175) - 1.0, 300.0), coldest
    if water.sum() >= _FEWEST_CLEAR:
        return min(fine_resolution.quantile(water, 0.5) - 1.0, 300.0), coldest
    return 295.0, coldest


def _inputs(scene: Scene) -> Inputs:
    bands = bands_of(scene)
    night = "sun_zenith" not in scene and scene.attrs.get("sun_elevation", 90) < _LOWEST_SUN
    found: Inputs = {}
    for role, (shortest, best, longest) in _WAVELENGTHS.items():
        index = find_band(scene, role)
        if index is None:
            near = [
                i for i, b in enumerate(bands) if b.usable and shortest <= b.wavelength <= longest
            ]
            index = min(near, key=lambda i: abs(bands[i].wavelength - best), default=None)
        if index is None or (night and best < 3) or index in (i for i, _ in found.values()):
            continue
        try:
            found[role] = index, _conversion(scene, bands[index])
        except NotApplicableError:
            continue
    return found


def _conversion(scene: Scene, band: Band) -> Conversion:
    if band.is_thermal:
        return conversion(scene, band, "brightness_temperature")
    if band.quantity == "surface_reflectance":
        return conversion(scene, band, "surface_reflectance")
    # A black-body sun at mid height is near enough for tests that rest mostly on ratios.
    if math.isnan(band.solar_irradiance):
        sun = float(planck(5778.0, *planck_constants(band.wavelength))) * _SOLID_ANGLE_OF_SUN
        band = replace(band, solar_irradiance=sun)
    elevation = scene.attrs.get("sun_elevation", 50.0)
    return conversion(scene.assign_attrs(sun_elevation=elevation), band, "toa_reflectance")


def _flat(inputs: Inputs, image: np.ndarray, *zenith: np.ndarray) -> list[np.ndarray]:
    absent = np.empty(0, np.float32)
    planes = {r: change(image[i], *zenith) for r, (i, change) in inputs.items() if r in _FINE}
    return [np.require(planes.get(role, absent), np.float32, ["C", "W"]).ravel() for role in _FINE]


def _histogram(inputs: Inputs, haze: float, *blocks: np.ndarray) -> np.ndarray:
    counts: np.ndarray = fine_resolution.clear_temperatures(*_flat(inputs, *blocks), haze)
    return counts


def _classify(
    inputs: Inputs, haze: float, cool: float, frigid: float, *blocks: np.ndarray
) -> np.ndarray:
    classes = np.empty(blocks[0].shape[1:], np.uint8)
    fine_resolution.classify(*_flat(inputs, *blocks), haze, cool, frigid, classes.ravel())
    return np.broadcast_to(classes, (2, *classes.shape))


def _is_coarse(scene: Scene, thermal: Band) -> bool:
    return "latitude" in scene if math.isnan(thermal.resolution) else thermal.resolution >= 500


def _coarse_tests(scene: Scene, inputs: Inputs, used: dict[str, Any]) -> Tests:
    names = [n for n in ("sun_zenith", "view_zenith", "latitude", "longitude") if n in scene]
    grid = grid_of(scene)
    on_map = (grid.affine, str(grid.crs)) if grid.crs else None
    constants = {
        "sun_zenith": 90.0 - scene.attrs.get("sun_elevation", math.nan),
        "view_zenith": scene.attrs.get("view_zenith", 0.0),
    }
    (classes,) = map_tiles(
        partial(_classify_swath, inputs, names, constants, on_map),
        scene["image"],
        *(scene[name] for name in names),
        out=[Out(np.uint8, 2)],
        halo=coarse_resolution.REACH,
        origin=True,
    )
    finds = {"cloud"}
    if on_map or "latitude" in names or inputs.keys() >= {"red", "nir"}:
        finds.add("water")
    if "red" in inputs and inputs.keys() & {"swir1", "mwir"}:
        finds.add("snow")
    caveat = "at night, low cloud over land is often missed and lakes count as land"
    return Tests(classes, frozenset(finds), used, caveat)


def _classify_swath(
    inputs: Inputs,
    names: list[str],
    constants: dict[str, float],
    on_map: tuple[Any, str] | None,
    image: np.ndarray,
    *blocks: np.ndarray,
    origin: tuple[int, int],
) -> np.ndarray:
    layers, shape = dict(zip(names, blocks, strict=True)), image.shape[1:]
    zenith = [layers["sun_zenith"]] if "sun_zenith" in layers else []
    bands = np.full((len(_COARSE), *shape), np.nan, np.float32)
    for plane, role in zip(bands, _COARSE, strict=True):
        if role in inputs:
            plane[:] = inputs[role][1](image[inputs[role][0]], *zenith)
    angles = np.empty((2, *shape), np.float32)
    angles[0], angles[1] = (layers.get(name, value) for name, value in constants.items())
    latitude = longitude = np.full(shape, np.nan)
    if "latitude" in layers:
        latitude, longitude = layers["latitude"], layers["longitude"]
    elif on_map:
        rows, columns = np.indices(shape) + np.reshape(origin, (2, 1, 1)) + 0.5
        x, y = warping.through(on_map[0], columns, rows)
        longitude, latitude = warping.reproject(x, y, on_map[1], "EPSG:4326")
    coldest, sea = coarse_resolution.coldest_ground(latitude), is_sea(latitude, longitude)
    classes: np.ndarray = coarse_resolution.classify_swath(bands, angles, coldest, sea)
    return classes
