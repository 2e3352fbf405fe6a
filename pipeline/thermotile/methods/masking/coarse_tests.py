"""Run the mask tests for sensors with pixels of 500 m or more, such as AVHRR."""

import math
from functools import partial
from typing import Any

import numpy as np

from thermotile import qa
from thermotile.kernels import warping
from thermotile.methods.masking.bands import Inputs
from thermotile.methods.masking.kernels import coarse_resolution
from thermotile.methods.masking.plan import Found, Request, Tests, bits_of
from thermotile.readers.ancillary.land_sea_mask import is_sea
from thermotile.scene import Scene, grid_of
from thermotile.tiling import Out, map_tiles

_ROLES = ("red", "nir", "swir1", "mwir", "thermal", "thermal2")


def is_coarse(scene: Scene, inputs: Inputs) -> bool:
    """Tell whether the scene has a thermal band, and its detector sees 500 m or more."""
    if "thermal" not in inputs:
        return False
    resolution = inputs["thermal"].band.resolution
    return "latitude" in scene if math.isnan(resolution) else resolution >= 500


def coarse_tests(scene: Scene, inputs: Inputs, request: Request) -> Tests:
    """Plan the tests. They need no statistics of the scene."""
    names = [n for n in ("sun_zenith", "view_zenith", "latitude", "longitude") if n in scene]
    grid = grid_of(scene)
    on_map = (grid.affine, str(grid.crs)) if grid.crs else None
    finds = {"cloud"}
    if on_map or "latitude" in names or inputs.keys() >= {"red", "nir"}:
        finds.add("water")
    if "red" in inputs and inputs.keys() & {"swir1", "mwir"}:
        finds.add("snow")
    finds &= request.wanted
    angles = {
        "sun_zenith": 90.0 - scene.attrs.get("sun_elevation", math.nan),
        "view_zenith": scene.attrs.get("view_zenith", 0.0),
    }

    def run() -> Found:
        (masks,) = map_tiles(
            partial(_classify, inputs, names, angles, on_map, request, bits_of(finds)),
            *(scene[name] for name in ("image", "qa", *names)),
            out=[Out(np.uint8)],
            halo=coarse_resolution.REACH,
            origin=True,
        )
        return Found(masks)

    caveat = "at night, low cloud over land is often missed and lakes count as land"
    return Tests(finds, run if finds else None, caveat)


def _classify(
    inputs: Inputs,
    names: list[str],
    scene_angles: dict[str, float],
    on_map: tuple[Any, str] | None,
    request: Request,
    found: int,
    image: np.ndarray,
    flags: np.ndarray,
    *blocks: np.ndarray,
    origin: tuple[int, int],
) -> np.ndarray:
    layers, shape = dict(zip(names, blocks, strict=True)), image.shape[1:]
    zenith = [layers["sun_zenith"]] if "sun_zenith" in layers else []
    bands = np.full((len(_ROLES), *shape), np.nan, np.float32)
    for plane, role in zip(bands, _ROLES, strict=True):
        if role in inputs:
            plane[:] = inputs[role].convert(image[inputs[role].index], *zenith)
    angles = np.empty((2, *shape), np.float32)
    angles[0], angles[1] = (layers.get(name, value) for name, value in scene_angles.items())
    latitude = longitude = np.full(shape, np.nan)
    if "latitude" in layers:
        latitude, longitude = layers["latitude"], layers["longitude"]
    elif on_map:
        rows, columns = np.indices(shape) + np.reshape(origin, (2, 1, 1)) + 0.5
        x, y = warping.through(on_map[0], columns, rows)
        longitude, latitude = warping.reproject(x, y, on_map[1], "EPSG:4326")
    coldest, sea = coarse_resolution.coldest_ground(latitude), is_sea(latitude, longitude)
    classes = coarse_resolution.classify_swath(bands, angles, coldest, sea)
    return np.asarray(request.trusted(flags) | (classes & found) * (flags & qa.FILL == 0))
